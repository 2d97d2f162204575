"""Reading a number, or a curve, from what a program wrote."""

import codecs
import math
import re
import warnings
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import Any

from bayesego.errors import InputError, RunFailed
from bayesego.space.outputs import MAX_VALUES

STDOUT = "stdout.txt"
STDERR = "stderr.txt"

_BLOCK = 1 << 20
_OVERLAP = 1 << 16  # the longest match that is sure to be found across two blocks

# Fortran writes D or Q for E, and drops the letter before an exponent of three digits.
_NUMBER = re.compile(
    r"(?P<digits>[+-]?(?:\d+(?:\.\d*)?|\.\d+))"
    r"(?:[edq](?P<power>[+-]?\d+)|(?P<bare>[+-]\d{3})(?![\d.]))?",
    re.IGNORECASE,
)
_NOT_FINITE = r"[+-]?(?:1\.\#[a-z]+\d*|(?:nan[qs]?|inf(?:inity)?)(?!\w))"
# A NaN, or the stars of a Fortran field that overflowed, must not uncover the number before it.
_OVERFLOW = r"(?<=[=:])[ \t]*\*{3,}"
_ANY_NUMBER = re.compile(
    rf"({_OVERFLOW}|(?:(?<![\w.])|(?<=\d)(?=-))(?:{_NOT_FINITE}|{_NUMBER.pattern}))", re.IGNORECASE
)
_ERROR = re.compile(r"\W*(fatal|error)\b", re.IGNORECASE)
_STACK_FRAME = re.compile(r"#\d+ 0x|at \S+:\d+$|Backtrace for")
_COLOUR = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")


@dataclass(frozen=True)
class Output:
    """Where one answer is: the last match of `pattern` in `file`.

    By default it is the last number on standard output. With `column`, it is a curve: that column
    of a table, `along` another. Columns have names, or numbers from 1.
    """

    pattern: str | None = None
    file: str | None = None
    column: str | int | None = None
    along: str | int | None = None

    def __post_init__(self) -> None:
        if self.column is None and self.along is not None:
            raise InputError("along names the positions of a curve. Give its column too.")
        if self.column is not None and self.pattern is not None:
            raise InputError("A curve is a column of a table, and takes no pattern. Keep one.")
        if self.pattern is not None and compile_pattern(self.pattern).groups > 1:
            raise InputError(
                f"The pattern '{self.pattern}' has several groups. Keep one pair of brackets, "
                "round the number, and write the others as (?:...)."
            )
        if self.file is not None and not is_inside(self.file):
            raise InputError(
                f"The output file {self.file!r} is not inside the run's folder, so one run could "
                "read another's result. Have the program write it in its working folder."
            )

    def read(self, name: str, folder: Path) -> Any:
        """The output's value in the folder of a run that has ended."""
        path = folder / (self.file or STDOUT)
        where = self.file or "standard output"
        if not path.is_file():
            raise RunFailed(f"the program did not write {where}")
        if self.column is not None:
            return self._curve(name, path)
        pattern = _ANY_NUMBER if self.pattern is None else compile_pattern(self.pattern)
        match = last_match(pattern, path)
        if match is None:
            raise RunFailed(f"no number for {name} in {where}")
        text = (match[1 if pattern.groups else 0] or "").strip()
        value = parse_number(text)
        if not math.isfinite(value):
            raise RunFailed(f"{name} is {text[:40]!r}, not a finite number")
        return value

    def _curve(self, name: str, path: Path) -> Any:
        from bayesego.tables.names import find
        from bayesego.tables.table import open_table

        def numbers(column: str | int) -> Any:
            if isinstance(column, int) and column > len(table.names):
                raise InputError(f"It has only {len(table.names)} column(s).")
            named = (
                table.names[column - 1] if isinstance(column, int) else find(column, table.names)
            )
            return table.numbers(named)

        assert self.column is not None
        try:
            table = open_table(path, expected=self.column if isinstance(self.column, str) else None)
            values = numbers(self.column)
            positions = None if self.along is None else numbers(self.along)
        except InputError as error:
            raise RunFailed(f"no curve for {name}: {error}") from None
        if (values == values).sum() < 2 or (
            positions is not None and (positions != positions).any()
        ):
            raise RunFailed(f"{name} has under 2 values, or lacks a position, in {path.name}")
        # An adaptive solver's steps are far more than a curve needs.
        rows = (
            slice(None)
            if len(values) <= MAX_VALUES
            else [*range(0, len(values) - 1, -(-len(values) // (MAX_VALUES - 1))), -1]
        )
        if not isinstance(rows, slice):
            warnings.warn(f"{name} has over {MAX_VALUES:,} values, and was thinned.", stacklevel=1)
        return values[rows] if positions is None else (positions[rows], values[rows])


def is_inside(name: str) -> bool:
    """Whether a relative path names something below the folder that it starts from."""
    path = PurePath(name)
    return bool(path.parts) and not path.anchor and ".." not in path.parts and "\0" not in name


def compile_pattern(pattern: str) -> re.Pattern[str]:
    try:
        return re.compile(pattern, re.MULTILINE)
    except (re.error, OverflowError) as error:
        raise InputError(f"The pattern '{pattern}' is not a regular expression: {error}.") from None


def parse_number(text: str) -> float:
    """Read a number as C or Fortran writes it; anything else gives NaN.

    A suffix is not dropped: SPICE's `1.5m` is not 1.5.
    """
    bare = text.replace("\N{MINUS SIGN}", "-").lstrip(" \t([{\"'").rstrip(" \t.,;)]}\"'")
    match = _NUMBER.fullmatch(bare)
    if match is None or (match["bare"] and "." not in match["digits"]):
        return math.nan
    return float(f"{match['digits']}e{match['power'] or match['bare'] or 0}")


def last_match(pattern: re.Pattern[str], path: Path) -> re.Match[str] | None:
    """Search a file of any size from its end, in little memory."""
    for text in _blocks_from_end(path):
        if last := deque(pattern.finditer(text), maxlen=1):
            return last[0]
    return None


def last_words(folder: Path) -> str:
    """What the program said last on standard error and on standard output, on one line."""
    return " | ".join(line for name in (STDERR, STDOUT) for line in _telling_lines(folder / name))


def _telling_lines(path: Path) -> list[str]:
    """The last two lines, after the first that speaks of an error, which is often the cause."""
    text = next(_blocks_from_end(path), "")[-_OVERLAP:] if path.is_file() else ""
    lines = [" ".join(line.split()) for line in text.splitlines()]
    lines = [line for line in lines if line and not _STACK_FRAME.match(line)]
    errors = [line for line in lines[:-2] if _ERROR.match(line)]
    return [printable(line[:200]) for line in errors[:1] + lines[-2:]]


def printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else "?" for letter in text)


def _blocks_from_end(path: Path) -> Iterator[str]:
    """Overlapping pieces of text, the last first, each cut at line ends where it has any."""
    size = path.stat().st_size
    with path.open("rb") as stream:
        marks = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}
        encoding = marks.get(stream.read(2), "utf-8")
        for start in reversed(range(0, max(size - _OVERLAP, 1), _BLOCK)):
            stream.seek(start)
            text = _clean(stream.read(_BLOCK + _OVERLAP).decode(encoding, errors="replace"))
            if start > 0:
                text = text[text.find("\n", 0, _OVERLAP // 4) + 1 :]
            if start + _BLOCK + _OVERLAP < size:
                text = text[: text.rfind("\n", -_OVERLAP // 4)]
            yield text


def _clean(text: str) -> str:
    text = text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    return _COLOUR.sub("", text).replace("\N{MINUS SIGN}", "-")
