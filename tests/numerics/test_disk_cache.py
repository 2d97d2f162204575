"""Each case is a new process on a tiny package that has the real compiler's files."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from bayesego import _numerics

FILES = {
    "constants.py": "GAIN = 2.0\n",
    # As in BART, the helper's file names neither Numba nor the decorator that caches.
    "helper.py": (
        "from bayesego._numerics.compiling import inlined\n"
        "from bayesego import constants as c\n"
        "@inlined\n"
        "def scaled(x):\n"
        "    return c.GAIN * x\n"
    ),
    "outer.py": (
        "from bayesego._numerics.compiling import compiled\n"
        "from bayesego.helper import (\n    scaled,\n)\n"
        "@compiled\n"
        "def f(x):\n"
        "    return scaled(x) + 1\n"
        "@compiled\n"
        "def g(x):\n"
        "    return scaled(x) + 1\n"
    ),
}
# Numba would spend much of each process on importing SciPy's BLAS.
WITHOUT_SCIPY = "import sys; sys.modules['scipy'] = None"
CALLS = "from bayesego.outer import f, g\nassert f(10.0) == g(10.0)\nprint(f(10.0))"


def write_package(folder):
    package = folder / "bayesego"
    (package / "_numerics").mkdir(parents=True)
    for name in ("compiling.py", "disk_cache.py", "pipeline.py"):
        shutil.copy(Path(_numerics.__file__).with_name(name), package / "_numerics")
    for name, text in {"__init__.py": "", **FILES}.items():
        (package / name).write_text(text)
    return package


@pytest.fixture
def package(tmp_path):
    return write_package(tmp_path)


@pytest.fixture(scope="module")
def first_use(tmp_path_factory):
    package = write_package(tmp_path_factory.mktemp("first"))
    return package, call(package)[1]


@pytest.fixture
def cached(first_use, tmp_path):
    return shutil.copytree(first_use[0], tmp_path / "bayesego")


def call(package, before=""):
    """The value of f(10), which is that of g(10), and what was said on the way."""
    code = f"{WITHOUT_SCIPY}\n{before}\n{CALLS}"
    env = {k: v for k, v in os.environ.items() if not k.startswith("NUMBA")}
    done = subprocess.run(
        [sys.executable, "-B", "-c", code], cwd=package.parent, env=env, capture_output=True
    )
    assert done.returncode == 0, done.stderr.decode()
    return float(done.stdout), done.stderr.decode()


def test_the_cache_serves_until_anything_compiled_into_it_changes(first_use, cached):
    assert "Compiling" in first_use[1]
    assert call(cached) == (21, "")
    (cached / "constants.py").write_text("GAIN = 3.0\n")
    assert call(cached)[0] == 31
    assert len(list(cached.rglob("*.nbi"))) == 2  # one for each function


def test_a_truncated_cache_is_made_again(cached):
    for pattern in ("outer.f-*.nbi", "outer.g-*.nbc"):
        (file,) = cached.rglob(pattern)
        file.write_bytes(file.read_bytes()[:-20])
    value, said = call(cached)
    assert value == 21 and "Compiling" in said
    assert call(cached) == (21, "")


def test_a_full_disk_costs_only_time(package):
    no_files = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))"
    value, said = call(package, no_files)
    assert value == 21
    assert "NUMBA_CACHE_DIR" in said


def test_a_numba_without_the_private_hooks_costs_only_time(package):
    gone = "import numba.core.caching as c; del c.IndexDataCacheFile"
    value, said = call(package, gone)
    assert value == 21
    assert "earlier Numba" in said
    assert not list(package.rglob("*.nbi"))
