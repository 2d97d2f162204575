"""Finished replicates on disk, as lines of JSON that are only ever appended.

    records/PROBLEM-DIGEST/designs.jsonl          each replicate's first design
    records/PROBLEM-DIGEST/METHOD-DIGEST.jsonl    one line for each replicate

A study of prediction has a folder for each size, noise and design of a problem. That of a table
ends in a second digest, of the file. Kept runs have folders of their own, under records/runs/.

A line with the key "format" is a header, and describes the lines that follow it. Each method has
files of its own, so processes that run different methods can share a store.
"""

import errno
import json
import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from bayesego.errors import InputError
from bayesego.study.fingerprint import digest
from bayesego.study.methods import Method
from bayesego.study.objectives import StudyProblem

FORMAT = 1

Record = dict[str, Any]


@dataclass
class Log:
    """What one file holds. A replicate that failed and later finished counts as finished."""

    path: Path
    headers: list[Record] = field(default_factory=list)
    done: dict[int, Record] = field(default_factory=dict)
    errors: dict[int, str] = field(default_factory=dict)
    _last_header: Record | None = None

    @classmethod
    def read(cls, path: Path) -> "Log":
        log = cls(path)
        for line in _lines(path):
            log._take(line)
        return log

    def append(self, record: Record, header: Record) -> None:
        """Store a record durably, after its header unless that was the last one written."""
        lines = [record]
        if header != self._last_header:
            now = datetime.now(UTC).isoformat(timespec="seconds")
            lines.insert(0, {"format": FORMAT, "date": now, **header})
        text = "".join(
            json.dumps(line, separators=(",", ":"), default=str) + "\n" for line in lines
        )
        self.path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with self.path.open("a+b") as stream:
                if stream.tell():
                    stream.seek(-1, os.SEEK_END)
                    text = text if stream.read(1) == b"\n" else "\n" + text  # after a torn line
                stream.write(text.encode())
                stream.flush()
                os.fsync(stream.fileno())
        except OSError as error:  # a failed write does not name its file
            raise OSError(error.errno, error.strerror, str(self.path)) from error
        self._last_header = header
        for line in lines:
            self._take(line)

    def _take(self, line: Record) -> None:
        if "format" in line:
            if not isinstance(line["format"], int) or line["format"] > FORMAT:
                raise InputError(
                    f"{self.path} has study format {line['format']}, and this bayesego reads up "
                    f"to {FORMAT}. Upgrade bayesego."
                )
            self.headers.append(line)
        elif isinstance(number := line.get("replicate"), int) and number not in self.done:
            if "error" in line:
                self.errors[number] = line["error"]
            else:
                self.done[number] = line
                self.errors.pop(number, None)


class Store:
    def __init__(self, folder: Path) -> None:
        if any(path.is_file() for path in (folder, *folder.parents)):
            raise InputError(f"{folder} cannot be a folder, as a file is in the way. Name another.")
        self.folder = folder

    def create(self) -> None:
        """Make the folder now, so that no replicate runs only to find it read-only."""
        try:
            (self.folder / "records").mkdir(parents=True, exist_ok=True)
            if not os.access(self.folder / "records", os.W_OK):
                raise PermissionError(errno.EACCES, "Permission denied")
        except OSError as error:
            raise InputError(
                f"Cannot write to {self.folder}: {error.strerror}. Name another output folder."
            ) from None

    def designs(self, problem: StudyProblem) -> Path:
        return self._home(problem) / "designs.jsonl"

    def log(self, problem: StudyProblem, method: Method) -> Log:
        """The replicates of this very method on this very problem."""
        name = _file_name(method.name, [method.identity(), method.defaults])
        exact = self._home(problem) / f"{name}.jsonl"
        if not exact.exists():
            for log in self.variants(problem, method):
                if all(map(method.made, log.headers)):
                    return log
        return Log.read(exact)

    def variants(self, problem: StudyProblem, method: Method) -> list[Log]:
        """Every stored form of the method on this problem, the most recently run first."""
        logs = map(Log.read, sorted(self._home(problem).glob(f"{_slug(method.name)}-*.jsonl")))
        own = [log for log in logs if log.headers and log.headers[0].get("name") == method.name]
        return sorted(own, key=lambda log: log.headers[-1]["date"], reverse=True)

    def has_other_form(self, problem: StudyProblem, current: Iterable[StudyProblem]) -> bool:
        """Whether there are results for the problem as it was before some change."""
        homes = set((self.folder / "records").glob(f"{_slug(problem.name)}-*"))
        return bool(homes - {self._home(other) for other in current if other.name == problem.name})

    def _home(self, problem: StudyProblem) -> Path:
        records, name = self.folder / "records", _file_name(problem.name, problem.identity())
        if "role" in problem.settings:
            return records / "runs" / name
        if "table" not in problem.settings:
            return records / name
        if problem.files_digest:
            return records / f"{name}-{problem.files_digest}"
        # Results may be read where their table is not.
        logs = [Log.read(path) for path in records.glob(f"{name}-*/*.jsonl")]
        dated = [(header["date"], log.path.parent) for log in logs for header in log.headers]
        return max(dated)[1] if dated else records / name


def _lines(path: Path) -> Iterator[Record]:
    for text in path.read_bytes().splitlines() if path.exists() else ():
        try:
            line = json.loads(text)
        except ValueError:  # torn by a crash, so that replicate runs again
            continue
        if isinstance(line, dict):
            yield line


def _slug(name: str) -> str:
    return re.sub(r"[^a-z0-9]+", "_", name.lower())[:40]


def _file_name(name: str, identity: Any) -> str:
    return f"{_slug(name)}-{digest([name, identity])}"
