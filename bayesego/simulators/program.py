"""An external program as a function from inputs to outputs."""

import copy
import itertools
import json
import os
import re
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
    last_match,
    last_words,
    printable,
)
from bayesego.simulators.process import describe_exit, execute
from bayesego.simulators.retrying import Signs, TransientFailure
from bayesego.simulators.staging import INPUTS, Staging, place_of, write

FAILURE = "failure.txt"
_CANCEL = ".cancel"

PathLike = str | os.PathLike[str]


class Program:
    """An external program as a function from a dict of inputs to a dict of outputs.

    Each call runs `command` in a new folder, and raises `RunFailed` if it gives no result. The
    object can be pickled, so any executor can call it.

    Args:
        command: The program and its arguments, which may contain placeholders.
        outputs: Where to read each output. By default, `y` is the last number printed.
        formulas: Outputs that are computed from the others.
        templates: Text files to fill in and write to the run's folder.
        files: Files and folders to copy to the run's folder.
        stdin: A template that is also passed as standard input.
        env: Extra environment variables, which may contain placeholders.
        timeout: The number of seconds after which a run is ended and fails.
        ignore_exit_status: Whether to judge a run by its output alone.
        failure: A pattern that marks the run as failed if the program prints it.
        retry_on: Patterns and exit statuses that mark a failure as transient.
        source: The folder that paths are relative to.
        folder: Where to keep the run folders. By default they are deleted.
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
        retry_on: Sequence[str | int] = (),
        source: PathLike = ".",
        folder: PathLike | None = None,
    ) -> None:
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
        self._transient = Signs(retry_on)
        self._stdin = None if stdin is None else place_of(stdin)
        results = {STDOUT, STDERR, *(place_of(o.file) for o in self.outputs.values() if o.file)}
        templates = [*templates, *([] if stdin is None else [stdin])]
        self._staging = Staging(self.source, command, templates, files, results)
        self.command = self._staging.command
        self._token = secrets.token_hex(8)
        self._n_cancels = 0

    def keeping(self, folder: PathLike) -> "Program":
        """Return a copy of the program that keeps its run folders under `folder`."""
        program = copy.copy(self)
        program.folder = Path(folder).absolute()
        return program

    def check(self, example: Mapping[str, Any]) -> None:
        """Check before any run that inputs like `example` can fill every placeholder."""
        values = self._values(example, 1, self.source)
        texts = [("command", argument) for argument in self.command]
        texts += [("env", value) for value in self.env.values()]
        texts += self._staging.texts.items()
        used = {name for formula in self.formulas.values() for name in formula.names}
        for where, text in texts:
            try:
                if "\0" in placeholders.fill(text, values) and where not in self._staging.texts:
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
        for path in self._staging.borrowed.values():
            warnings.warn(
                f"The command names {path}, so each run gets a copy of it. If it is left over "
                "from a manual test, delete it. If it is an input, list it under files, or put "
                f"{{{{spec_dir}}}}/ before its name so that the original is read.",
                stacklevel=2,
            )

    def check_installed(self) -> None:
        """Raise an `InputError` if the program cannot be started on this machine."""
        name = self.command[0]
        if "{{" in name or place_of(name) in self._staging.texts:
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

    def __call__(self, run: Any) -> dict[str, Any]:
        """Evaluate a campaign's run, or a plain dict of inputs."""
        before = self._cancellations()
        x, number = (run, None) if isinstance(run, Mapping) else (run.x, run.id)
        with self._new_folder(number) as folder:
            values = self._values(x, number or 0, folder)
            env = {key: placeholders.fill(text, values) for key, text in self.env.items()}
            write(folder / INPUTS, json.dumps(dict(x), default=lambda value: value.item()) + "\n")
            try:
                with self._staging.staged(folder, values):
                    status = execute(
                        [placeholders.fill(argument, values) for argument in self.command],
                        folder,
                        stdin=None if self._stdin is None else folder / self._stdin,
                        env=env | self._staging.search_path(env),
                        timeout=self.timeout,
                        cancelled=lambda: self._cancellations() not in (before, (before[0], "")),
                    )
                if (failure := self._reported_failure(folder, status)) is None:
                    return self._read_outputs(folder, status, x)
            except RunFailed as error:
                # A run that timed out may have been waiting for a licence.
                failure = _printed(folder, self._transient.patterns, TransientFailure)
                failure = failure or _with_last_lines(error, folder)
            # If a full disk was the cause, this raises an OSError, so the design is not blamed.
            write(folder / FAILURE, f"{failure}\n")
            raise failure

    def cancel(self) -> None:
        """End the runs in progress. Copies in other processes are notified through a file."""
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

    def _reported_failure(self, folder: Path, status: int) -> RunFailed | None:
        """Return the failure that the program signalled through `retry_on` or `failure`, if any."""
        transient = _printed(folder, self._transient.patterns, TransientFailure)
        if transient is None and status in self._transient.statuses:
            transient = _with_last_lines(TransientFailure(describe_exit(status)), folder)
        return transient or _printed(folder, [self.failure] if self.failure else [], RunFailed)

    def _read_outputs(self, folder: Path, status: int, x: Mapping[str, Any]) -> dict[str, Any]:
        if status != 0 and not self.ignore_exit_status:
            raise RunFailed(describe_exit(status))
        results = {name: output.read(name, folder) for name, output in self.outputs.items()}
        for name, formula in self.formulas.items():
            results[name] = formula.evaluate(name, {**x, **results})
        return results

    def _values(self, x: Mapping[str, Any], number: int, folder: Path) -> dict[str, Any]:
        built_in = {"run_id": number, "run_dir": str(folder), "spec_dir": str(self.source)}
        return {**x, **{name: value for name, value in built_in.items() if name not in x}}

    @contextmanager
    def _new_folder(self, number: int | None) -> Iterator[Path]:
        """Yield an empty folder. An earlier attempt is renamed, so no result can be stale."""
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


def _printed(
    folder: Path, patterns: Sequence[re.Pattern[str]], kind: type[RunFailed]
) -> RunFailed | None:
    for pattern, name in itertools.product(patterns, (STDERR, STDOUT)):
        if match := last_match(pattern, folder / name):
            return kind(printable(" ".join(match[0].split())[:200]))
    return None


def _with_last_lines(error: RunFailed, folder: Path) -> RunFailed:
    said = last_words(folder)
    return type(error)(f"{error}; the program said: {said}" if said else str(error))
