"""A disk cache for compiled code, which is never out of date and never stops a program.

Numba checks only a function's own file for changes, although it also compiles in functions and
constants from other files, and it raises an error if the cache is damaged or unwritable. Neither
behaviour has a public setting, so this module uses Numba's private hooks. If a version of Numba
lacks them, each process compiles the code again.
"""

import ast
import hashlib
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba

_ROOT = Path(__file__).parents[2]
_UNWRITABLE = (
    "bayesego cannot keep its compiled code on disk, so each process compiles it again. "
    "Set NUMBA_CACHE_DIR to a folder that you can write to."
)
_UNKNOWN_NUMBA = (
    f"bayesego cannot keep compiled code with Numba {numba.__version__}, so each process compiles "
    "it again. Upgrade bayesego, or install an earlier Numba."
)


def keep_on_disk(dispatcher: Any, say: Callable[[str], None]) -> None:
    """Attach a disk cache to a Numba function, or call `say` with the reason why that failed."""
    try:
        if not hasattr(dispatcher._cache, "load_overload"):
            raise AttributeError("load_overload")
        dispatcher._cache = _Cache(dispatcher.py_func, say)
    except (OSError, RuntimeError):
        say(_UNWRITABLE)
    except (ImportError, AttributeError, TypeError):
        say(_UNKNOWN_NUMBA)


class _Cache:
    """Numba's cache, with a hash of all the source code that was compiled in each file name."""

    def __init__(self, function: Callable[..., Any], say: Callable[[str], None]) -> None:
        from numba.core.caching import IndexDataCacheFile

        source = Path(function.__code__.co_filename)
        self.inner, self.say, self.stamp = _in_writable_folder(function), say, _stamp(source)
        self.pattern = f"{source.stem}.{function.__qualname__}-*.nb[ic]"
        if not isinstance(self.inner._cache_file, IndexDataCacheFile):
            raise TypeError("_cache_file")
        name = f"{self.inner._impl.filename_base}.{self.stamp}"
        self.inner._cache_file = IndexDataCacheFile(self.inner.cache_path, name, self.stamp)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.inner, name)

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return self.inner.load_overload(*arguments)
        except Exception:  # a damaged pickle can raise anything
            with suppress(OSError):
                self.inner.flush()
            return None

    def save_overload(self, *arguments: Any) -> None:
        try:
            self.inner.save_overload(*arguments)
        except Exception:
            self.say(_UNWRITABLE)
        for file in Path(self.inner.cache_path).glob(self.pattern):
            if self.stamp not in file.name:
                with suppress(OSError):
                    file.unlink()


def _in_writable_folder(function: Callable[..., Any]) -> Any:
    from numba.core.caching import FunctionCache

    config: Any = numba.config
    chosen = config.CACHE_DIR
    try:
        return FunctionCache(function)
    except RuntimeError:  # neither the install folder nor the user's cache folder is writable
        config.CACHE_DIR = _private_temporary_folder()
        return FunctionCache(function)
    finally:
        config.CACHE_DIR = chosen


@cache
def _private_temporary_folder() -> str:
    """Return a folder that only this user can write to, because the cache is loaded as code."""
    if hasattr(os, "getuid"):
        folder = Path(tempfile.gettempdir(), f"bayesego-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
        if status.st_uid == os.getuid() and not status.st_mode & 0o077:
            return str(folder)
    return tempfile.mkdtemp(prefix="bayesego-")


@cache
def _stamp(source: Path) -> str:
    """Hash a file with every file of the package that it imports, directly or not."""
    files = [source]
    for file in files:
        files += [found for found in _read(file)[1] if found not in files]
    return hashlib.sha256(b"".join(_read(file)[0] for file in files)).hexdigest()[:16]


@cache
def _read(source: Path) -> tuple[bytes, list[Path]]:
    text = source.read_bytes()
    return text, list(dict.fromkeys(_imported(ast.parse(text))))


def _imported(module: ast.Module) -> Iterator[Path]:
    """Compiled code sees only a module's globals, so imports inside functions do not count."""
    for node in module.body:
        if isinstance(node, ast.Import | ast.ImportFrom):
            package = getattr(node, "module", None)
            for alias in node.names:
                names = [f"{package}.{alias.name}", package] if package else [alias.name]
                places = [_ROOT.joinpath(*n.split(".")) for n in names if n.startswith("bayesego.")]
                files = [f for p in places for f in (p.with_suffix(".py"), p / "__init__.py")]
                yield from [file for file in files if file.is_file()][:1]
