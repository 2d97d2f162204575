import errno
import io
import os
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest

from bayesego import __version__, cli
from bayesego._progress import progress
from bayesego.cli import output
from bayesego.designs.named import KINDS
from bayesego.errors import InputError
from tests.cli.running import bayesego

DESIGN = ["design", "--dim", "2", "--kind", "random"]
PROGRAM = [sys.executable, "-m", "bayesego"]
HOSTILE = "[red]a[/b] :smile: \x1b[2J\x9b"


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture(autouse=True)
def without_tracebacks(monkeypatch):
    monkeypatch.delenv("BAYESEGO_DEBUG", raising=False)


def test_version():
    assert bayesego("--version") == (0, f"bayesego {__version__}\n", "")


def test_help_lists_every_command_and_loads_nothing_heavy():
    code = "import sys, bayesego.cli as c; c.main(['--help']); print(*sys.modules, file=sys.stderr)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert all(f"  {name} " in done.stdout for name in cli.COMMANDS)
    assert not {"numpy", "pandas", "scipy", "numba", "matplotlib"} & set(done.stderr.split())


@pytest.mark.parametrize("name", cli.COMMANDS)
def test_every_command_offers_json(name):
    assert "--json" in bayesego(name, "--help").out


@pytest.mark.parametrize("arguments", [["desing"], ["design", "--nope"], ["design", "-n", "two"]])
def test_a_wrong_command_line_is_status_2(arguments):
    status, out, err = bayesego(*arguments)
    assert (status, out) == (2, "")
    assert "Error" in err


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (InputError("Mend \x1b[0m it."), 2, "Error: Mend \\x1b[0m it.\n"),
        (FileNotFoundError(errno.ENOENT, "No such file", "a.db"), 2, "a.db: No such file"),
        (OSError(errno.ENOSPC, "No space left", "a.csv"), 1, "Error: a.csv: No space left.\n"),
        (MemoryError(), 1, "not enough memory"),
        (ZeroDivisionError("oops"), 1, "ZeroDivisionError: oops"),
        (KeyboardInterrupt(), 130, ""),
    ],
)
def test_errors_become_statuses(monkeypatch, error, status, message):
    def fail(*_, **__):
        raise error

    monkeypatch.setitem(KINDS, "random", fail)
    result = bayesego(*DESIGN)
    assert (result.status, result.out) == (status, "")
    assert message in result.err
    assert "Traceback" not in result.err


def test_a_warning_is_one_plain_line(monkeypatch):
    def warn(n, dim, rng):
        warnings.warn("Careful.", stacklevel=1)
        return rng.random((n, dim))

    monkeypatch.setitem(KINDS, "random", warn)
    assert bayesego(*DESIGN).err.startswith("Warning: Careful.\n20 points")


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_full_disk_and_a_closed_pipe_end_without_a_traceback():
    with open("/dev/full", "w") as full:
        done = subprocess.run([*PROGRAM, "--version"], stdout=full, stderr=subprocess.PIPE)
    assert (done.returncode, done.stderr) == (1, b"Error: No space left on device.\n")
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*PROGRAM, "--version"], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (1, b"")


@pytest.mark.parametrize("n_rows", [1, 2001])
def test_a_terminal_shows_users_text_as_typed(monkeypatch, n_rows):
    monkeypatch.setattr(sys, "stdout", screen := Terminal())
    output.show_rows(pd.DataFrame({HOSTILE: [HOSTILE] * n_rows, "x": 1 / 3}))
    assert screen.getvalue().count("[red]a[/b] :smile: \\x1b[2J\\x9b") == n_rows + 1
    assert "\x1b[2J" not in screen.getvalue()
    assert "0.333333" in screen.getvalue().split()


def test_a_progress_bar_shows_users_text_as_typed(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "200")
    monkeypatch.setattr("bayesego._progress._BEFORE_BAR", 0.0)
    monkeypatch.setattr(sys, "stderr", screen := Terminal())
    with progress("Running", 4) as update:
        update(3, HOSTILE)
    assert "3/4" in screen.getvalue()
    assert "[red]a[/b] :smile: \\x1b[2J" in screen.getvalue()


def test_json_is_strict(capsys):
    output.show_json({"a": np.array([1.5, np.nan]), "b": pd.DataFrame({"n": [1], "y": [np.inf]})})
    printed = "".join(capsys.readouterr().out.split())
    assert printed == '{"a":[1.5,null],"b":[{"n":1,"y":null}]}'


def test_an_input_is_not_overwritten_under_another_name(tmp_path):
    (tmp_path / "runs.xlsx").write_text("x")
    (tmp_path / "link.csv").symlink_to(tmp_path / "runs.xlsx")
    with pytest.raises(InputError, match="would be lost"):
        output.check_output(tmp_path / "link.csv", None, f"{tmp_path}/runs.xlsx#Sheet")
