"""An external program as a function from inputs to outputs."""

import copy
import itertools
import json
import os
import secrets
import shutil
import tempfile
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from bayesego.errors import InputError, RunFailed
from bayesego.simulators import placeholders
from bayesego.simulators.formulas import Formula
from bayesego.simulators.outputs import (
    STDERR,
    STDOUT,
    Output,
    compile_pattern,
    is_inside,
    last_match,
    last_words,
    printable,
)
from bayesego.simulators.process import describe_exit, execute

INPUTS = "inputs.json"
FAILURE = "failure.txt"
_CANCEL = ".cancel"

PathLike = str | os.PathLike[str]


class _Announced(RunFailed):
    """A failure whose reason is the program's own words already."""


class Program:
    """Runs `command` for a dict of inputs, in a folder of its own, and reads a dict of outputs.

    `templates` and `stdin` are filled in and written to that folder, and `files` are copied as
    they are; all are relative to `source`. Run folders are kept under `folder`, or thrown away
    if it is None. `formulas` add outputs that are computed from the others. A run with no answer
    raises `RunFailed`. The object pickles, so that any executor can call it.
    """

    takes_run = True  # a campaign then passes the run, whose id names the folder

    def __init__(
        self,
        command: Sequence[str],
        outputs: Mapping[str, Output] | None = None,
        *,
        formulas: Mapping[str, Formula] | None = None,
        templates: Sequence[str] = (),
        files: Sequence[str] = (),
        stdin: str | None = None,
        env: Mapping[str, str] | None = None,
        timeout: float | None = None,
        ignore_exit_status: bool = False,
        failure: str | None = None,
        source: PathLike = ".",
        folder: PathLike | None = None,
    ) -> None:
        from bayesego.tables import read_text  # a worker that only runs a program needs no pandas

        if isinstance(command, str) or not command or not command[0]:
            raise InputError(
                'command must be a list of arguments, such as ["ngspice", "-b", "filter.cir"]. '
                "No shell reads it; for pipes or redirection, put them in a script."
            )
        if timeout is not None and not timeout > 0:
            raise InputError(f"timeout must be a positive number of seconds, not {timeout!r}.")
        self.outputs = dict(outputs or {"y": Output()})
        self.formulas = dict(formulas or {})
        self.env = dict(env or {})
        self.timeout = timeout
        self.ignore_exit_status = ignore_exit_status
        self.failure = None if failure is None else compile_pattern(failure)
        self.source = Path(source).absolute()
        self.folder = None if folder is None else Path(folder).absolute()
        self._stdin = None if stdin is None else _place(stdin)
        self._templates = self._locate([*templates, *([] if stdin is None else [stdin])])
        # Read once: editing a template must not change a campaign that is under way.
        self._texts = {place: read_text(path) for place, path in self._templates.items()}
        self._files = self._locate(files)
        self._check_places()
        self.command = [self._anchor(argument) for argument in command]
        self._token = secrets.token_hex(8)
        self._n_cancels = 0

    def keeping(self, folder: PathLike) -> "Program":
        """The same program, with its run folders kept under `folder`."""
        program = copy.copy(self)
        program.folder = Path(folder).absolute()
        return program

    def check(self, example: Mapping[str, Any]) -> None:
        """Find, before any run, each placeholder that inputs like `example` cannot fill."""
        values = self._values(example, 1, self.source)
        texts = [("command", argument) for argument in self.command]
        texts += [("env", value) for value in self.env.values()]
        texts += self._texts.items()
        used = {name for formula in self.formulas.values() for name in formula.names}
        for where, text in texts:
            try:
                if "\0" in placeholders.fill(text, values) and where not in self._texts:
                    raise InputError("An argument cannot hold a NUL character. Remove it.")
            except InputError as error:
                raise InputError(f"In {where}: {error}") from None
            used |= placeholders.names_in(text, values)
        if unused := [name for name in example if name not in used]:
            warnings.warn(
                f"No placeholder uses {', '.join(unused)}, so the program sees it only in "
                f"{INPUTS}. Put {{{{{unused[0]}}}}} in the command or in a template.",
                stacklevel=2,
            )

    def check_installed(self) -> None:
        """Refuse a program that this machine cannot start."""
        name = self.command[0]
        if "{{" in name or _place(name) in self._templates:
            return
        if os.path.dirname(name):
            name = str(self.source / name)
        if shutil.which(name, path=self.env.get("PATH")):
            return
        if os.path.isfile(name):
            raise InputError(
                f"The program {name} is not executable. Run chmod +x on it, or put its "
                "interpreter first in the command."
            )
        hint = " Give each argument as an item of its own." if " " in name else ""
        raise InputError(
            f"The program {name!r} was not found. Install it, or give its path in command.{hint}"
        )

    def __call__(self, run: Any) -> dict[str, float]:
        """Evaluate a campaign's run, or a plain dict of inputs."""
        before = self._cancellations()
        x, number = (run, None) if isinstance(run, Mapping) else (run.x, run.id)
        with self._new_folder(number) as folder:
            values = self._values(x, number or 0, folder)
            self._prepare(folder, x, values)
            try:
                status = execute(
                    [placeholders.fill(argument, values) for argument in self.command],
                    folder,
                    stdin=None if self._stdin is None else folder / self._stdin,
                    env={key: placeholders.fill(text, values) for key, text in self.env.items()},
                    timeout=self.timeout,
                    cancelled=lambda: self._cancellations() not in (before, (before[0], "")),
                )
                return self._answer(folder, status, x)
            except RunFailed as error:
                said = "" if isinstance(error, _Announced) else last_words(folder)
                reason = f"{error}; the program said: {said}" if said else str(error)
                # If a full disk was the cause, this raises, and the design is not blamed.
                _write(folder / FAILURE, reason + "\n")
                raise RunFailed(reason) from None

    def cancel(self) -> None:
        """End the runs that are under way. Copies in other processes hear of it through a file."""
        self._n_cancels += 1
        if self.folder is not None:
            with suppress(OSError):
                (self.folder / _CANCEL).write_text(f"{self._token} {self._n_cancels}")

    def _cancellations(self) -> tuple[int, str]:
        note = ""
        if self.folder is not None:
            with suppress(OSError):
                note = (self.folder / _CANCEL).read_text()
        return self._n_cancels, note if note.startswith(self._token) else ""

    def _answer(self, folder: Path, status: int, x: Mapping[str, Any]) -> dict[str, float]:
        for name in (STDERR, STDOUT):
            if self.failure and (match := last_match(self.failure, folder / name)):
                raise _Announced(printable(" ".join(match[0].split())[:200]))
        if status != 0 and not self.ignore_exit_status:
            raise RunFailed(describe_exit(status))
        answer = {name: output.read(name, folder) for name, output in self.outputs.items()}
        for name, formula in self.formulas.items():
            answer[name] = formula.evaluate(name, {**x, **answer})
        return answer

    def _values(self, x: Mapping[str, Any], number: int, folder: Path) -> dict[str, Any]:
        built_in = {"run_id": number, "run_dir": str(folder), "spec_dir": str(self.source)}
        return {**x, **{name: value for name, value in built_in.items() if name not in x}}

    @contextmanager
    def _new_folder(self, number: int | None) -> Iterator[Path]:
        """An empty folder: an earlier attempt is moved aside, so no result can be stale."""
        if self.folder is None:
            with tempfile.TemporaryDirectory(prefix="run-", ignore_cleanup_errors=True) as name:
                yield Path(name)
            return
        self.folder.mkdir(parents=True, exist_ok=True)
        if number is None:
            yield Path(tempfile.mkdtemp(prefix="run-", dir=self.folder))
            return
        folder = self.folder / f"{number:04d}"
        if folder.exists():
            spares = (folder.with_suffix(f".old{k}") for k in itertools.count(1))
            folder.rename(next(spare for spare in spares if not spare.exists()))
        folder.mkdir()
        yield folder

    def _prepare(self, folder: Path, x: Mapping[str, Any], values: Mapping[str, Any]) -> None:
        _write(folder / INPUTS, json.dumps(dict(x), default=lambda value: value.item()) + "\n")
        for place, path in self._files.items():
            (folder / place).parent.mkdir(parents=True, exist_ok=True)
            (shutil.copytree if path.is_dir() else shutil.copy)(path, folder / place)
        for place, text in self._texts.items():
            (folder / place).parent.mkdir(parents=True, exist_ok=True)
            _write(folder / place, placeholders.fill(text, values))
            if text.startswith("#!"):
                (folder / place).chmod(0o755)
        # A copied case folder may hold the result of a run made by hand.
        for output in self.outputs.values():
            if output.file is not None and (folder / output.file).is_file():
                (folder / output.file).unlink()

    def _locate(self, names: Sequence[str]) -> dict[str, Path]:
        """Map each file's place in a run's folder to its original."""
        found: dict[str, Path] = {}
        for name in names:
            path = self.source / name.replace("\\", "/")
            if not name or not os.path.exists(path):
                raise InputError(f"{name!r} does not exist in {self.source}. Check its name.")
            if found.setdefault(_place(name), path) != path:
                raise InputError(f"Two files would be copied to {_place(name)}. Rename one.")
        return found

    def _check_places(self) -> None:
        read = {STDOUT, STDERR, *self._output_files()}
        for place, path in {**self._files, **self._templates}.items():
            if place in read:
                raise InputError(
                    f"{place} is both copied to a run's folder and read as its result. "
                    "Give the two files different names."
                )
            if self.source.resolve().is_relative_to(path.resolve()):
                raise InputError(f"{path} holds the spec itself. List the files that a run needs.")

    def _output_files(self) -> list[str]:
        return [_place(output.file) for output in self.outputs.values() if output.file]

    def _anchor(self, argument: str) -> str:
        """Make a file beside the spec reachable from the run's folder, unless it has a copy."""
        local = [*self._templates, *self._files, *self._output_files(), INPUTS]
        relative = argument.replace("\\", "/")
        for place in local:
            if Path(relative).is_relative_to(place):
                return argument
            if not is_inside(relative) and self._templates.get(place) == self.source / relative:
                return place
        path = self.source / relative
        return str(path) if os.path.isfile(path) else argument


def _place(name: str) -> str:
    """Where a file goes in a run's folder: at its own relative path, if that stays inside."""
    path = Path(name.replace("\\", "/"))
    return path.as_posix() if is_inside(str(path)) else path.name


def _write(path: Path, text: str) -> None:
    try:
        path.write_text(text, encoding="utf-8")
    except OSError as error:  # a failed write does not name its file
        raise OSError(error.errno, error.strerror, str(path)) from error
