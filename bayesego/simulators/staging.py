"""Copying a run's files into its own folder, so that no run writes to the user's originals."""

import os
import re
import shutil
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from bayesego.errors import InputError
from bayesego.simulators import placeholders
from bayesego.simulators.outputs import is_inside

INPUTS = "inputs.json"

_INTERPRETER = re.compile(
    r"(i?python|pypy|py|(ba|da|k|z|t?c)?sh|pwsh|perl|ruby|node|php|lua|julia|Rscript|octave(-cli)?"
    r"|tclsh)[\d.]*(\.exe)?"
)
_SCRIPTS = (".py", ".sh", ".bash", ".r", ".jl", ".pl", ".rb", ".js", ".lua", ".tcl", ".jar")
_EXECUTABLES = (b"#!", b"\x7fELF", b"\xcf\xfa\xed\xfe", b"\xca\xfe\xba\xbe", b"MZ")


class Staging:
    """The files that a run needs, by their paths in the run's folder, and its resolved command.

    A script that the command names stays where it is, so that it finds the modules beside it. Any
    other file that the command names is `borrowed`: the program might write to it, so it gets a
    copy. `results` are the paths that the run itself must write.
    """

    def __init__(
        self,
        source: Path,
        command: Sequence[str],
        templates: Sequence[str],
        files: Sequence[str],
        results: Collection[str],
    ) -> None:
        from bayesego.tables import read_text  # a worker that only runs a program needs no pandas

        self.source, self._results = source, results
        self._files, filled = self._locate(files), self._locate(templates)
        # Read once: editing a template must not change a campaign that is under way.
        self.texts = {place: read_text(path) for place, path in filled.items()}
        self._listed = self._files | filled
        self._check_places()
        self.borrowed: dict[str, Path] = {}
        scripts = _script_positions(command, source)
        self.command = [self._resolve(word, i in scripts) for i, word in enumerate(command)]

    def search_path(self, env: Mapping[str, str]) -> dict[str, str]:
        """The variable that lets a borrowed Python file import from beside its original."""
        folders = [str(path.parent) for path in self.borrowed.values() if path.suffix == ".py"]
        given = env.get("PYTHONPATH", os.environ.get("PYTHONPATH"))
        return {"PYTHONPATH": os.pathsep.join(filter(None, [*folders, given]))} if folders else {}

    @contextmanager
    def staged(self, folder: Path, values: Mapping[str, Any]) -> Iterator[None]:
        """Fill a run's folder. Borrowed files that the run only read are removed again."""
        borrowed = {place: path for place, path in self.borrowed.items() if path.exists()}
        for place, path in (self._files | borrowed).items():
            (folder / place).parent.mkdir(parents=True, exist_ok=True)
            # Both follow links, so nothing in the folder leads out of it.
            (shutil.copytree if path.is_dir() else shutil.copy2)(path, folder / place)
        for place, text in self.texts.items():
            (folder / place).parent.mkdir(parents=True, exist_ok=True)
            write(folder / place, placeholders.fill(text, values))
            if text.startswith("#!"):
                (folder / place).chmod(0o755)
        for place in self._results:  # a copied case may hold the result of a run made by hand
            if (folder / place).is_file():
                (folder / place).unlink()
        before = {folder / place: _stamp(folder / place) for place in borrowed}
        try:
            yield
        finally:
            for copy, stamp in before.items():
                with suppress(OSError):
                    if _stamp(copy) == stamp:
                        copy.unlink()

    def _locate(self, names: Sequence[str]) -> dict[str, Path]:
        found: dict[str, Path] = {}
        for name in names:
            path = beside(self.source, name)
            if not name or not os.path.exists(path):
                raise InputError(f"{name!r} does not exist in {self.source}. Check its name.")
            if found.setdefault(place_of(name), path) != path:
                raise InputError(f"Two files would be copied to {place_of(name)}. Rename one.")
        return found

    def _check_places(self) -> None:
        for place, path in self._listed.items():
            if place in self._results:
                raise InputError(
                    f"{place} is both copied to a run's folder and read as its result. "
                    "Give the two files different names."
                )
            if self.source.resolve().is_relative_to(path.resolve()):
                raise InputError(
                    f"{path} holds the spec itself. List only the files that a run needs."
                )

    def _resolve(self, argument: str, is_script: bool) -> str:
        """Return the argument to pass to the program, for one that may name a file by the spec."""
        path, place = beside(self.source, argument), place_of(argument)
        inside = is_inside(argument.replace("\\", "/"))
        taken = [*self._listed, *self._results, INPUTS]
        if inside and any(Path(place).is_relative_to(other) for other in taken):
            return argument
        if self._listed.get(place) == path:
            return place
        if os.path.isabs(argument) or not os.path.isfile(path):
            return argument
        if is_script:
            return str(path)
        if not inside:  # in a folder of its own, where its name can clash with nothing
            place = f"borrowed{len(self.borrowed)}/{place}"
            place = next((p for p, other in self.borrowed.items() if other == path), place)
        self.borrowed[place] = path
        return argument if inside and "\\" not in argument else place


def _script_positions(command: Sequence[str], source: Path) -> set[int]:
    """Return the positions in the command of the arguments that are scripts.

    These are the program itself, executable files, the argument of an interpreter, or else the
    first argument with a script's suffix.
    """
    found, interpreted, has_script = set(), False, False
    for i, word in enumerate(command):
        if interpreted and word.startswith("-") and not re.match(r"-$|-[mc]", word):
            continue
        is_output = re.match(r"-o$|--?out", command[i - 1])
        by_name = word.lower().endswith(_SCRIPTS) and not (has_script or is_output)
        if i == 0 or interpreted or by_name or _is_executable(beside(source, word)):
            found.add(i)
            has_script |= (interpreted or by_name) and os.path.isfile(beside(source, word))
        interpreted = bool(_INTERPRETER.fullmatch(os.path.basename(word)))
    return found


def _is_executable(path: Path) -> bool:
    """Check the file's first bytes too, since on many shared disks every file is executable."""
    if not (os.path.isfile(path) and os.access(path, os.R_OK | os.X_OK)):
        return False
    with path.open("rb") as stream:
        return stream.read(4).startswith(_EXECUTABLES)


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


def beside(folder: Path, name: str) -> Path:
    """Resolve a path from a spec, which may use Windows separators, against `folder`."""
    return folder / name.replace("\\", "/")


def place_of(name: str) -> str:
    """Return a file's path in a run's folder: its own relative path, if that stays inside."""
    path = Path(name.replace("\\", "/"))
    return path.as_posix() if is_inside(str(path)) else path.name


def write(path: Path, text: str) -> None:
    try:
        path.write_text(text, encoding="utf-8")
    except OSError as error:  # a failed write does not name its file
        raise OSError(error.errno, error.strerror, str(path)) from error
