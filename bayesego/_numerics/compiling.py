"""The one way in which the package compiles a kernel."""

import hashlib
import os
import re
import sys
import tempfile
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numba
from numba.core import event

_ROOT = Path(__file__).parents[1]
_IMPORT = re.compile(r"^from bayesego\.([\w.]+) import ([\w, ]*)", re.MULTILINE)
_COMPILED = re.compile(rb"^@compiled|^(from|import) numba", re.MULTILINE)


def compiled(function: Callable[..., Any] | None = None, /, **options: Any) -> Any:
    """Compile with Numba, without the GIL and cached on disk: `@compiled`, `@compiled(inline=...)`.

    Division by zero gives inf or NaN as in NumPy, which also spares a test per division.
    """
    if function is None:
        return partial(compiled, **options)
    dispatcher = numba.njit(nogil=True, error_model="numpy", **options)(function)
    if dispatcher is function:  # NUMBA_DISABLE_JIT
        return dispatcher
    try:
        dispatcher.enable_caching()
    except RuntimeError:  # neither the install folder nor the user's cache folder is writable
        numba.config.CACHE_DIR = _private_temporary_folder()  # type: ignore[attr-defined]
        dispatcher.enable_caching()
    # Numba watches only the kernel's own file, so it would keep stale copies of the kernels
    # called from other files. Its index has no public way to take another stamp.
    index = getattr(dispatcher._cache, "_cache_file", None)
    if index is not None:
        index._source_stamp = _stamp(Path(function.__code__.co_filename))
    return dispatcher


@cache
def _stamp(path: Path) -> str:
    """Hash a file with every file of kernels that it imports, directly or not."""
    digest = hashlib.sha256(path.read_bytes())
    for module, names in _IMPORT.findall(path.read_text(encoding="utf-8")):
        place = _ROOT.joinpath(*module.split("."))
        files = [place.with_suffix(".py"), *(place / f"{n.strip()}.py" for n in names.split(","))]
        for file in files:
            if file != path and file.is_file() and _COMPILED.search(file.read_bytes()):
                digest.update(_stamp(file).encode())
    return digest.hexdigest()


@cache
def _private_temporary_folder() -> str:
    """Cached kernels are loaded as code, so nobody else may be able to write to their folder."""
    if hasattr(os, "getuid"):
        folder = Path(tempfile.gettempdir(), f"bayesego-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
        if status.st_uid == os.getuid() and not status.st_mode & 0o077:
            return str(folder)
    return tempfile.mkdtemp(prefix="bayesego-")


class _CompileNotice(event.Listener):
    """Say once why the first use is slow. A kernel read from the cache raises no event."""

    said = False

    def on_start(self, started: event.Event) -> None:
        module = started.data["dispatcher"].__module__ or ""  # generated functions have none
        if not self.said and module.startswith("bayesego."):
            self.said = True
            print("Compiling bayesego's kernels. This happens once.", file=sys.stderr)

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _CompileNotice())
