"""Finished replicates on disk, as lines of JSON that are only ever appended.

    records/PROBLEM-DIGEST/designs.jsonl          each replicate's first design
    records/PROBLEM-DIGEST/METHOD-DIGEST.jsonl    one line for each replicate
    records/adopted.json                          where format 1 put what now has another name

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

from bayesego._files import replacing
from bayesego.errors import InputError
from bayesego.study.fingerprint import digest
from bayesego.study.methods import Method
from bayesego.study.objectives import StudyProblem

FORMAT = 2
DESIGNS = "designs.jsonl"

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
            _check_format(line, self.path)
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
        self.folder, self._records = folder, folder / "records"
        self.adopted: dict[Path, Path] = {}  # by the path that it would have, where a part is
        for line in _lines(file := self._records / "adopted.json"):
            _check_format(line, file)
            for pair in line["paths"].items():
                new, old = (self._records.joinpath(*_parts(name)) for name in pair)
                self.adopted[new] = old

    def save_adopted(self) -> None:
        pairs = [[p.relative_to(self._records).as_posix() for p in e] for e in self.adopted.items()]
        with replacing(self._records / "adopted.json") as stream:
            stream.write(json.dumps({"format": FORMAT, "paths": dict(pairs)}).encode() + b"\n")

    def create(self) -> None:
        """Make the folder now, so that no replicate runs only to find it read-only."""
        try:
            self._records.mkdir(parents=True, exist_ok=True)
            if not os.access(self._records, os.W_OK):
                raise PermissionError(errno.EACCES, "Permission denied")
        except OSError as error:
            raise InputError(
                f"Cannot write to {self.folder}: {error.strerror}. Name another output folder."
            ) from None

    def designs(self, problem: StudyProblem) -> Path:
        return self.home(problem) / DESIGNS

    def log_file(self, problem: StudyProblem, method: Method) -> Path:
        name = _file_name(method.name, [method.identity(), method.defaults])
        path = self.home(problem) / f"{name}.jsonl"
        return self.adopted.get(path, path)

    def log(self, problem: StudyProblem, method: Method) -> Log:
        """The replicates of this very method on this very problem."""
        exact = self.log_file(problem, method)
        if not exact.exists():
            for log in self.variants(problem, method):
                if all(map(method.made, log.headers)):
                    return log
        return Log.read(exact)

    def variants(self, problem: StudyProblem, method: Method) -> list[Log]:
        """Every stored form of the method on this problem, the most recently run first."""
        logs = map(Log.read, sorted(self.home(problem).glob(f"{_slug(method.name)}-*.jsonl")))
        own = [log for log in logs if log.headers and log.headers[0].get("name") == method.name]
        return sorted(own, key=lambda log: log.headers[-1]["date"], reverse=True)

    def has_other_form(self, problem: StudyProblem, current: Iterable[StudyProblem]) -> bool:
        """Whether there are results for the problem as it was before some change."""
        own = {self.home(other) for other in current if other.name == problem.name}
        return bool(set(self.homes(problem)) - own)

    def homes(self, problem: StudyProblem, *, kept_runs: bool = False) -> list[Path]:
        """The folders of every stored form of the problem, or of its kept runs."""
        parent = self._records / "runs" if kept_runs else self._records
        return sorted(parent.glob(f"{_slug(problem.name)}-*"))

    def home(self, problem: StudyProblem, identity: Any = None) -> Path:
        """The folder of a problem, or the one that it had under another `identity`."""
        records, name = self._records, _file_name(problem.name, identity or problem.identity())
        if "role" in problem.settings:
            records /= "runs"
        if "table" not in problem.settings:
            return self.adopted.get(records / name, records / name)
        if problem.files_digest:
            return records / f"{name}-{problem.files_digest}"
        # Results may be read where their table is not.
        logs = [Log.read(path) for path in records.glob(f"{name}-*/*.jsonl")]
        dated = [(header["date"], log.path.parent) for log in logs for header in log.headers]
        return max(dated)[1] if dated else records / name


def _check_format(header: Record, path: Path) -> None:
    if not isinstance(header["format"], int) or header["format"] > FORMAT:
        raise InputError(
            f"{path} has study format {header['format']}, and this bayesego reads up to {FORMAT}. "
            "Upgrade bayesego."
        )


def _lines(path: Path) -> Iterator[Record]:
    for text in path.read_bytes().splitlines() if path.exists() else ():
        try:
            line = json.loads(text)
        except ValueError:  # torn by a crash, so that replicate runs again
            continue
        if isinstance(line, dict):
            yield line


def _parts(name: str) -> list[str]:
    """A stored path, which cannot lead out of the store."""
    return re.findall(r"\w[\w.-]*", name)


def _slug(name: str) -> str:
    return re.sub(r"[^a-z0-9]+", "_", name.lower())[:40]


def _file_name(name: str, identity: Any) -> str:
    return f"{_slug(name)}-{digest([name, identity])}"
