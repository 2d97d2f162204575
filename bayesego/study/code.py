"""Users' functions, named as `module:name` and looked for beside the spec first."""

import importlib
import inspect
import sys
import sysconfig
import threading
from dataclasses import dataclass
from functools import cache
from operator import attrgetter
from pathlib import Path
from typing import Any

from bayesego.errors import InputError
from bayesego.study.fingerprint import code_digest, imported_packages, module_file

_importing = threading.RLock()
_local_modules: dict[str, tuple[Path, Path, bytes]] = {}  # name: spec's folder, file, source


@dataclass(frozen=True)
class Code:
    """A reference to a function, with the digest that its code had when the spec was read."""

    module: str
    name: str
    folder: Path
    digest: str

    @classmethod
    def find(cls, reference: str, folder: Path) -> "Code":
        """Read the source, but import nothing: a study's page needs none of its optimisers."""
        module, _, name = reference.partition(":")
        module = module.removesuffix(".py").replace("/", ".")
        if not all(part.isidentifier() for part in f"{module}.{name}".split(".")):
            raise InputError(f'{reference!r} must have the form "module:name".')
        return cls(module, name, folder, _digest(module, name, folder))

    def __str__(self) -> str:
        return f"{self.module}:{self.name}"

    def identity(self) -> str:
        return f"{self} {self.digest}"

    def imports(self) -> set[str]:
        """The packages that the module names, for the record of versions."""
        file = module_file(self.folder, self.module)
        return imported_packages(file) if file else {self.module.split(".")[0]}

    def load(self, *, or_with: str = "__call__") -> Any:
        """Import the function, or else an object that has the attribute `or_with`."""
        with _importing:
            found = _load(self)
        if not callable(found) and not hasattr(found, or_with):
            raise InputError(f"{self} is a {type(found).__name__}. Name a function or a class.")
        return found


def accepted(function: Any, **offered: Any) -> dict[str, Any]:
    """Those of the offered keywords that a user's function or class has a parameter for."""
    try:
        names = inspect.signature(function).parameters
    except (TypeError, ValueError):  # compiled code may have no signature
        return {}
    return {name: value for name, value in offered.items() if name in names}


def _digest(module: str, name: str, folder: Path) -> str:
    if file := module_file(folder, module):
        return code_digest(file, name.split(".")[0], folder)
    installed = {sysconfig.get_path(key) for key in ("stdlib", "purelib", "platlib")}
    for entry in map(Path, sys.path):
        if entry.name.endswith("-packages") or any(map(entry.is_relative_to, installed)):
            continue
        if module.split(".")[0] != "bayesego" and (file := module_file(entry, module)):
            return code_digest(file, name.split(".")[0], entry)
    return "installed"


@cache
def _load(code: Code) -> Any:
    if module_file(code.folder, code.module) and (
        _digest(code.module, code.name, code.folder) != code.digest
    ):
        raise InputError(f"{code} was edited while the study ran. Run the study again.")
    _forget_outdated(code.folder)
    try:
        return attrgetter(code.name)(_import(code.module, code.folder))
    except (Exception, SystemExit) as error:
        raise InputError(
            f"Cannot load {code}: {type(error).__name__}: {error}. "
            f"Modules are looked for in {code.folder}, then among the installed ones."
        ) from error


def _import(name: str, folder: Path) -> Any:
    # The folder stays on the path, for imports made inside the user's functions.
    if str(folder) in sys.path:
        sys.path.remove(str(folder))
    sys.path.insert(0, str(folder))
    importlib.invalidate_caches()
    # Bytecode is matched by size and whole seconds, so it can outlive a quick edit.
    before, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        module = importlib.import_module(name)
    finally:
        sys.dont_write_bytecode = before
        _remember(folder)
    file = module_file(folder, name)
    if file and Path(getattr(module, "__file__", None) or "").resolve() != file.resolve():
        raise ImportError(f"another module called {name} is already in use; rename {file.name}")
    return module


def _remember(folder: Path) -> None:
    local = {path.stem for path in folder.iterdir()} - {"bayesego"}
    for name, module in list(sys.modules.items()):
        if name.split(".")[0] in local and name not in _local_modules:
            file = module_file(folder, name)
            if file and str(file) == getattr(module, "__file__", None):
                _local_modules[name] = (folder, file, file.read_bytes())


def _forget_outdated(folder: Path) -> None:
    """A notebook or a Dask worker outlives an edit, and may meet one name in two folders."""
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
        _load.cache_clear()
