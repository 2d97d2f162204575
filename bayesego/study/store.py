"""A study's finished replicates, as logs of JSON lines that are only ever appended to.

    PROBLEM-DIGEST/designs.jsonl          each replicate's initial design
    PROBLEM-DIGEST/METHOD-DIGEST.jsonl    one line for each replicate
    adopted.json                          the names that format 1 gave to some of these

A prediction study has a folder for each size, noise level and design of a problem. The folder of a
table ends in a second digest, that of the file. Stored training and test runs have folders of
their own, under runs/. `archive.py` keeps all of these on disk.

A line with the key "format" is a header, and describes the lines that follow it.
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
from bayesego.study.archive import ADOPTED, MANIFEST, Contents, RecordsFolder
from bayesego.study.fingerprint import digest
from bayesego.study.methods import Method
from bayesego.study.objectives import StudyProblem

FORMAT = 2
DESIGNS = "designs.jsonl"

Record = dict[str, Any]


@dataclass
class Log:
    """The content of one log. A replicate that failed and later finished counts as finished."""

    name: str
    headers: list[Record] = field(default_factory=list)
    done: dict[int, Record] = field(default_factory=dict)
    errors: dict[int, str] = field(default_factory=dict)
    last_written_header: Record | None = None

    def add(self, line: Record) -> None:
        if "format" in line:
            self.headers.append(line)
        elif isinstance(number := line.get("replicate"), int) and number not in self.done:
            if "error" in line:
                self.errors[number] = line["error"]
            else:
                self.done[number] = line
                self.errors.pop(number, None)


class Store:
    """The logs in a study's results folder, as they were when the store was opened.

    Args:
        folder: The results folder.
        contents: The logs, if they were read from a records file instead.
    """

    def __init__(self, folder: Path, contents: Contents | None = None) -> None:
        if any(path.is_file() for path in (folder, *folder.parents)):
            raise InputError(
                f"{folder} cannot be a folder, because a file is in the way. Name another folder."
            )
        self.folder, self.records = folder, RecordsFolder(folder)
        contents = self.records.read() if contents is None else contents
        check_format(contents.get(MANIFEST, b""), self.records.archive)
        self._folders: dict[str, Contents] = {}
        for name, content in sorted(contents.items()):
            self._folders.setdefault(name.rpartition("/")[0], {})[name] = content
        self.adopted: dict[str, str] = {}  # from the name that a log or folder would have today
        for line in self._lines(ADOPTED):
            self.adopted |= line["paths"]

    def __contains__(self, name: str) -> bool:
        """Whether there is a folder or a log of this name."""
        return name in self._folders or bool(self._content(name))

    def read(self, name: str) -> Log:
        log = Log(name)
        for line in self._lines(name):
            log.add(line)
        return log

    def logs(self, home: str, prefix: str = "") -> list[Log]:
        """The logs in a problem's folder whose file names start with `prefix`."""
        names = self._folders.get(home, ())
        return [self.read(name) for name in names if name.startswith(f"{home}/{prefix}")]

    def append(self, log: Log, record: Record, header: Record) -> None:
        """Store a record durably, after its header unless that was the last one written."""
        lines = [record]
        if header != log.last_written_header:
            now = datetime.now(UTC).isoformat(timespec="seconds")
            lines.insert(0, {"format": FORMAT, "date": now, **header})
        self.records.append(log.name, _encoded(lines))
        log.last_written_header = header
        for line in lines:
            log.add(line)

    def save_adopted(self) -> None:
        self.records.append(ADOPTED, _encoded([{"format": FORMAT, "paths": self.adopted}]))

    def create(self) -> None:
        """Make the folder now, so that no replicate runs only to find it read-only."""
        try:
            self.records.path.mkdir(parents=True, exist_ok=True)
            if not all(os.access(path, os.W_OK) for path in (self.folder, self.records.path)):
                raise PermissionError(errno.EACCES, "Permission denied")
        except OSError as error:
            raise InputError(
                f"Cannot write to {self.folder}: {error.strerror}. Name another output folder."
            ) from None

    def designs(self, problem: StudyProblem) -> str:
        return f"{self.home(problem)}/{DESIGNS}"

    def log_name(self, problem: StudyProblem, method: Method) -> str:
        stem = _file_name(method.name, [method.identity(), method.defaults])
        name = f"{self.home(problem)}/{stem}.jsonl"
        return self.adopted.get(name, name)

    def log(self, problem: StudyProblem, method: Method) -> Log:
        """The replicates of this method on this problem, both with their present settings."""
        exact = self.log_name(problem, method)
        if exact not in self:
            for log in self.variants(problem, method):
                if all(map(method.matches, log.headers)):
                    return log
        return self.read(exact)

    def variants(self, problem: StudyProblem, method: Method) -> list[Log]:
        """Every stored version of the method on this problem, the most recently run first."""
        logs = self.logs(self.home(problem), f"{_slug(method.name)}-")
        own = [log for log in logs if log.headers and log.headers[0].get("name") == method.name]
        return sorted(own, key=lambda log: log.headers[-1]["date"], reverse=True)

    def has_other_version(self, problem: StudyProblem, current: Iterable[StudyProblem]) -> bool:
        """Whether there are results for the problem as it was before some change."""
        own = {self.home(other) for other in current if other.name == problem.name}
        return bool(set(self.homes(problem)) - own)

    def homes(self, problem: StudyProblem, *, kept_runs: bool = False) -> list[str]:
        """The folders of every stored version of the problem, or of its stored runs."""
        prefix = "runs/" * kept_runs + f"{_slug(problem.name)}-"
        return [home for home in self._folders if home.startswith(prefix)]

    def home(self, problem: StudyProblem, identity: Any = None) -> str:
        """The folder of a problem, or the one that it had under another `identity`."""
        name = _file_name(problem.name, identity or problem.identity())
        if "role" in problem.settings:
            name = f"runs/{name}"
        if "table" not in problem.settings:
            return self.adopted.get(name, name)
        if problem.files_digest:
            return f"{name}-{problem.files_digest}"
        # The table is absent, so use the results of the version of it that ran last.
        homes = [home for home in self._folders if home.startswith(f"{name}-")]
        dated = [
            (h["date"], home) for home in homes for log in self.logs(home) for h in log.headers
        ]
        return max(dated)[1] if dated else name

    def _content(self, name: str) -> bytes:
        return self._folders.get(name.rpartition("/")[0], {}).get(name, b"")

    def _lines(self, name: str) -> Iterator[Record]:
        return _decoded(self._content(name), f"The log {name} of {self.folder}")


def check_format(content: bytes, source: Path) -> None:
    """Refuse a manifest that a newer release wrote."""
    next(_decoded(content, str(source)), None)


def _encoded(lines: list[Record]) -> bytes:
    texts = (json.dumps(line, separators=(",", ":"), default=str) + "\n" for line in lines)
    return "".join(texts).encode()


def _decoded(content: bytes, source: str) -> Iterator[Record]:
    for text in content.splitlines():
        try:
            line = json.loads(text)
        except (ValueError, RecursionError):  # cut short by a crash, so the replicate runs again
            continue
        if not isinstance(line, dict):
            continue
        if not isinstance(version := line.get("format", FORMAT), int) or version > FORMAT:
            raise InputError(
                f"{source} has study format {version}, but this version of bayesego reads formats "
                f"up to {FORMAT}. Upgrade bayesego."
            )
        yield line


def _slug(name: str) -> str:
    return re.sub(r"[^a-z0-9]+", "_", name.lower())[:40]


def _file_name(name: str, identity: Any) -> str:
    return f"{_slug(name)}-{digest([name, identity])}"
