"""Users' functions, named as `module:name` and looked for beside the spec first."""

import inspect
import sys
import sysconfig
from dataclasses import dataclass
from operator import attrgetter
from pathlib import Path
from types import ModuleType
from typing import Any

from bayesego._user_code import import_from, module_file
from bayesego.errors import InputError
from bayesego.study.fingerprint import code_digest, imported_packages

_loaded: dict["Code", tuple[ModuleType, Any]] = {}


@dataclass(frozen=True)
class Code:
    """A reference to a function, with the digest that its code had when the spec was read."""

    module: str
    name: str
    folder: Path
    digest: str

    @classmethod
    def find(cls, reference: str, folder: Path) -> "Code":
        """Hash the source without importing it, so that a report needs none of the packages."""
        module, _, name = reference.partition(":")
        module = module.removesuffix(".py").replace("/", ".")
        if not all(part.isidentifier() for part in f"{module}.{name}".split(".")):
            raise InputError(f'{reference!r} must have the form "module:name".')
        return cls(module, name, folder, _digest(module, folder))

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
        found = _load(self)
        if not callable(found) and not hasattr(found, or_with):
            raise InputError(f"{self} is a {type(found).__name__}. Name a function or a class.")
        return found


def accepted(function: Any, **offered: Any) -> dict[str, Any]:
    """The subset of the offered keyword arguments that a user's function or class accepts."""
    try:
        names = inspect.signature(function).parameters
    except (TypeError, ValueError):  # compiled code may have no signature
        return {}
    return {name: value for name, value in offered.items() if name in names}


def _digest(module: str, folder: Path) -> str:
    if file := module_file(folder, module):
        return code_digest(file, folder)
    installed = {sysconfig.get_path(key) for key in ("stdlib", "purelib", "platlib")}
    for entry in map(Path, sys.path):
        if entry.name.endswith("-packages") or any(map(entry.is_relative_to, installed)):
            continue
        if module.split(".")[0] != "bayesego" and (file := module_file(entry, module)):
            return code_digest(file, entry)
    return "installed"


def _load(code: Code) -> Any:
    module, found = _loaded.get(code, (None, None))
    if module is not None and sys.modules.get(code.module) is module:
        return found
    if module_file(code.folder, code.module) and _digest(code.module, code.folder) != code.digest:
        raise InputError(f"{code} was edited while the study ran. Run the study again.")
    try:
        module = import_from(code.folder, code.module)
        _loaded[code] = module, attrgetter(code.name)(module)
    except InputError as error:
        raise InputError(f"Cannot load {code}: {error}") from error
    except (Exception, SystemExit) as error:
        raise InputError(
            f"Cannot load {code}: {type(error).__name__}: {error}. "
            f"Modules are looked for in {code.folder}, then among the installed ones."
        ) from error
    return _loaded[code][1]
