"""Running a user's model file, and finding its code again when a saved fit names it.

A saved fit or campaign contains no code, only a module name that ends in a digest of the source.
When the user loads a model file by its path, a copy is kept under that name in the user's own state
folder. A stored file can therefore run only code that this user has already chosen to run.
"""

import contextlib
import hashlib
import importlib
import os
import re
from pathlib import Path
from types import ModuleType

from bayesego._files import replacing
from bayesego._user_code import run_module
from bayesego.errors import InputError

_NAME = re.compile(re.escape(__name__) + r"\.(\w*)_[0-9a-f]{32}", re.ASCII)


def _folder() -> Path:
    state = os.environ.get("XDG_STATE_HOME", "")
    home = state if os.path.isabs(state) else os.path.expanduser("~/.local/state")
    return Path(home, "bayesego", "models")


def _search_path() -> list[str]:
    # With no home folder the path is relative, and the working folder cannot be trusted.
    return [str(_folder())] if _folder().is_absolute() else []


# The copies are imported as submodules of this one, so their classes can be pickled for other
# processes.
__path__ = _search_path()


def run_file(path: Path, source: str) -> ModuleType:
    """Run the source of a model file as a module, once in each process."""
    stem = re.sub(r"\W", "_", path.stem, flags=re.ASCII)[:60]
    name = f"{stem}_{hashlib.sha256(source.encode()).hexdigest()[:32]}"
    module = run_module(f"{__name__}.{name}", path, source)
    for folder in map(Path, _search_path()):
        with contextlib.suppress(OSError):  # without a copy, the model still works in this process
            _keep(folder / f"{name}.py", source)
    return module


def recall(module_name: str) -> ModuleType | None:
    """The module that `run_file` gave this name, or None if the name is not of that kind."""
    match = _NAME.fullmatch(module_name)
    if match is None:
        return None
    __path__[:] = _search_path()
    importlib.invalidate_caches()
    try:
        return importlib.import_module(module_name)
    except ImportError as error:
        if error.name != module_name:
            raise InputError(f"The model {match[1]}.py cannot run here: {error}.") from error
        raise InputError(
            f"This needs the model file {match[1]}.py, exactly as it was when it was used, because "
            "stored files never contain code. Get that file, check it, and load it once with "
            f"`--surrogate {match[1]}.py` in any command, or `load_model` in Python."
        ) from None


def _keep(copy: Path, source: str) -> None:
    if not copy.exists():
        copy.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with replacing(copy) as stream:
            stream.write(source.encode())
