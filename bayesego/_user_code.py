"""Loading a user's Python file, which holds a model or the functions that a study names."""

import importlib
import sys
import threading
import traceback
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from types import ModuleType

from bayesego.errors import InputError

_importing = threading.RLock()
_local_modules: dict[str, tuple[Path, Path, bytes]] = {}  # name: its folder, file and source


def run_module(name: str, path: Path, source: str | bytes) -> ModuleType:
    """Run the source of the file `path` as the module `name`, once in each process."""
    with _importing:
        if name in sys.modules:
            return sys.modules[name]
        spec = spec_from_file_location(name, path.absolute())
        # Dataclasses look up their module in sys.modules, so register it before running it.
        module = sys.modules[name] = module_from_spec(spec) if spec else ModuleType(name)
        try:
            exec(compile(source, str(path), "exec"), module.__dict__)
        except BaseException as error:
            del sys.modules[name]
            if not isinstance(error, Exception | SystemExit):
                raise
            missing = isinstance(error, ModuleNotFoundError)
            remedy = "Install the package that provides it." if missing else "Correct that file."
            raise InputError(f"{failure(error, str(path))} {remedy}") from error
        return module


def failure(error: BaseException, filename: str) -> str:
    """Describe an exception from the user's code, with the line at which it was raised."""
    frames = traceback.extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if frame.filename == filename]
    reason = str(error).strip().rstrip(".")
    if isinstance(error, SyntaxError) and error.filename == filename:
        lines, reason = [error.lineno], error.msg
    place = f"{filename}, line {lines[-1]}" if lines else filename
    return f"{place}: {type(error).__name__}: {reason}."


def module_file(folder: Path, name: str) -> Path | None:
    """The source of a dotted module name, if it lies under `folder`."""
    place = folder.joinpath(*name.split("."))
    options = (place / "__init__.py", place.parent / f"{place.name}.py")
    return next((file for file in options if file.is_file()), None)


def import_from(folder: Path, name: str) -> ModuleType:
    """Import the current version of a module from `folder`, or else an installed module."""
    with _importing:
        _forget_outdated(folder)
        # The folder stays on the path, for imports made inside the user's functions.
        if str(folder) in sys.path:
            sys.path.remove(str(folder))
        sys.path.insert(0, str(folder))
        importlib.invalidate_caches()
        # Cached bytecode is validated by size and whole seconds, so it can hide a quick edit.
        before, sys.dont_write_bytecode = sys.dont_write_bytecode, True
        try:
            if (file := module_file(folder, name)) is None:
                return importlib.import_module(name)
            if package := name.rpartition(".")[0]:
                importlib.import_module(package)
            module = run_module(name, file, file.read_bytes())
        finally:
            sys.dont_write_bytecode = before
            _remember(folder)
    if Path(getattr(module, "__file__", None) or "").resolve() != file.resolve():
        raise InputError(f"Another module called {name} is already in use. Rename {file.name}.")
    return module


def _remember(folder: Path) -> None:
    paths = [path for path in folder.iterdir() if path.stem != "bayesego"]
    names = {path.stem for path in paths}
    if packages := tuple(f"{path.name}." for path in paths if not path.suffix and path.is_dir()):
        names.update(name for name in list(sys.modules) if name.startswith(packages))
    for name in names - _local_modules.keys():
        if module := sys.modules.get(name):
            file = module_file(folder, name)
            if file and str(file.absolute()) == getattr(module, "__file__", None):
                _local_modules[name] = (folder, file, file.read_bytes())


def _forget_outdated(folder: Path) -> None:
    """Unload the user's modules if any has been edited, or came from another folder.

    A notebook or a Dask worker lives long enough for either to happen.
    """
    for home in {home for home, _, _ in _local_modules.values() if home.is_dir()}:
        _remember(home)
    if any(
        home != folder or not file.is_file() or file.read_bytes() != source
        for home, file, source in _local_modules.values()
    ):
        for name, (home, _, _) in _local_modules.items():
            sys.modules.pop(name, None)
            if str(home) in sys.path:
                sys.path.remove(str(home))
        _local_modules.clear()
