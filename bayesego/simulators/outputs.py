"""Reading an output from what a program wrote."""

import codecs
import math
import re
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import Any

from bayesego.errors import InputError, RunFailed
from bayesego.space import fields
from bayesego.space.censoring import SIGN, as_reported, split_sign

STDOUT = "stdout.txt"
STDERR = "stderr.txt"

_BLOCK = 1 << 20
_OVERLAP = 1 << 16  # the longest match that is sure to be found across two blocks

_NUMBER = re.compile(fields.NUMBER, re.IGNORECASE)
_NOT_FINITE = r"[+-]?(?:1\.\#[a-z]+\d*|(?:nan[qs]?|inf(?:inity)?)(?!\w))"
# A NaN, or the asterisks of a Fortran field that overflowed, must match too. Otherwise the number
# before it would be taken as the result.
_OVERFLOW = r"(?<=[=:])[ \t]*\*{3,}"
# A number starts a word, or fills a Fortran field that touches another number or a label.
_START = r"(?<![\w.])|(?<=\d)(?=[+-]|inf|nan)|(?<=[a-z])(?=-\d*\.\d|\d\.\d+[edq][+-]\d\d)"
_ANY_NUMBER = re.compile(
    rf"({_OVERFLOW}|(?:{_START})(?:{_NOT_FINITE}|{fields.NUMBER}(?:\.{fields.NUMBER})*))",
    re.IGNORECASE,
)
# Asterisks at the end of a line are a field, unless they frame a heading or form a long rule.
_STARS = re.compile(r"^(?![ \t]*\*+[^*\n]+\*)(?:.*[^*\n])?(\*{3,20}) *$", re.MULTILINE)
_EXPONENT = re.compile(r"[edq][+-]\d+|[+-]\d{3}(?![\d.])", re.IGNORECASE)
# The sign of a censored result starts a word, or joins a name to the number. So it is not the end
# of an arrow ("-> 5" or "=> 5"), of a prompt ("c> 5") or of a tag ("<y>5").
_SIGN_BEFORE = re.compile(rf"(?<![^\s:(,;\"'])(?!=)({SIGN})[ \t]*$|^[^<]*[\w)=](?!=)({SIGN})$")
_ERROR = re.compile(r"\W*(fatal|error)\b", re.IGNORECASE)
_STACK_FRAME = re.compile(r"#\d+ 0x|at \S+:\d+$|Backtrace for")
_COLOUR = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")


@dataclass(frozen=True)
class Output:
    """Where to find one output: the last match of `pattern` in `file`.

    By default it is the last number on standard output. With `column`, the output is a curve: the
    values in that column of a table, at the positions in the column `along`. A column is identified
    by its name, or by its number counting from 1.
    """

    pattern: str | None = None
    file: str | None = None
    column: str | int | None = None
    along: str | int | None = None

    def __post_init__(self) -> None:
        if self.column is None and self.along is not None:
            raise InputError("along names the positions of a curve. Give its column too.")
        if self.column is not None and self.pattern is not None:
            raise InputError(
                "A curve is read from a column of a table, and takes no pattern. Keep either "
                "column or pattern."
            )
        if self.pattern is not None and compile_pattern(self.pattern).groups > 1:
            raise InputError(
                f"The pattern '{self.pattern}' has several groups. Keep one pair of parentheses, "
                "around the number, and write the others as (?:...)."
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
            from bayesego.simulators.curves import read_curve  # tables are slow to import

            return read_curve(name, path, self.column, self.along)
        pattern = _ANY_NUMBER if self.pattern is None else compile_pattern(self.pattern)
        match = last_match(pattern, path)
        if match is None:
            raise RunFailed(f"no number for {name} in {where}")
        text = _last_field(match) if self.pattern is None else _captured(match)
        side, digits = split_sign(text)
        value = parse_number(digits)
        if not math.isfinite(value):
            raise RunFailed(f"{name} is {text[:40]!r}, not a finite number")
        return as_reported(value, side or _side_before(match, self.pattern or ""))


def _side_before(match: re.Match[str], pattern: str) -> int:
    """The side of a sign such as ">" just before the number, unless the pattern expects it."""
    text, group = match.string, min(match.re.groups, 1)
    before = text[text.rfind("\n", 0, match.start(group)) + 1 : match.start(group)]
    found = _SIGN_BEFORE.search(before[-200:])
    sign, after = found and (found[1] or found[2]), text[match.end(group) :].partition("\n")[0]
    if not sign or sign[0] in pattern or (sign == "<" and ">" in after):
        return 0
    return split_sign(f"{sign}0")[0]


def _captured(match: re.Match[str]) -> str:
    """Return what the user's pattern captured, with any exponent that the pattern missed."""
    group = min(match.re.groups, 1)
    text = (match[group] or "").strip()
    is_mantissa = re.fullmatch(r"[+-]?\d*\.\d+", text) and match[group].endswith(text)
    exponent = _EXPONENT.match(match.string, match.end(group)) if is_mantissa else None
    return text + exponent[0] if exponent else text


def _last_field(match: re.Match[str]) -> str:
    """The last number, or the stars of a later field that overflowed."""
    text = match.string
    start = text.rfind("\n", 0, match.start()) + 1
    for stars in _STARS.finditer(text, start):
        # A line of stars that appears twice frames some text.
        if stars.start(1) >= match.end() and text.splitlines().count(stars[0]) == 1:
            return stars[1]
    if match[1].count(".") > 1:  # fields that touch
        row = text[start : match.end()]
        for touching in (row, match[1]):
            if fields.is_row(touching) and (edges := fields.column_edges([touching])):
                last = fields.cut(touching, edges)[-1]
                return last if len(last) > 4 else match[1]  # 1.2.3 is a version
    return match[1].strip()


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
    if not _NUMBER.fullmatch(bare):
        return math.nan
    return float(re.sub(r"[dDqQ]|(?<=[\d.])(?=[+-])", "e", bare))


def last_match(pattern: re.Pattern[str], path: Path) -> re.Match[str] | None:
    """Search a file of any size from its end, in little memory."""
    for text in _blocks_from_end(path):
        if last := deque(pattern.finditer(text), maxlen=1):
            return last[0]
    return None


def last_words(folder: Path) -> str:
    """Return the last lines of the program's standard error and standard output, on one line."""
    return " | ".join(line for name in (STDERR, STDOUT) for line in _last_lines(folder / name))


def _last_lines(path: Path) -> list[str]:
    """Return the last two lines, preceded by the first error line, which is often the cause."""
    text = next(_blocks_from_end(path), "")[-_OVERLAP:] if path.is_file() else ""
    lines = [" ".join(line.split()) for line in text.splitlines()]
    lines = [line for line in lines if line and not _STACK_FRAME.match(line)]
    errors = [line for line in lines[:-2] if _ERROR.match(line)]
    return [printable(line[:200]) for line in errors[:1] + lines[-2:]]


def printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else "?" for letter in text)


def _blocks_from_end(path: Path) -> Iterator[str]:
    """Yield overlapping blocks of a file from last to first, cut at line ends where possible."""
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
