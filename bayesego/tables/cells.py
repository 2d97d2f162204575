"""Recognising what a cell of a table holds: a number, a missing value, a date or a unit."""

import datetime
import re
from collections.abc import Sequence
from typing import NamedTuple

from bayesego.errors import MAX_ROWS, InputError
from bayesego.space.inputs import plain_value
from bayesego.space.numerals import is_known_unit, read_numeral


class Row(NamedTuple):
    """The trimmed cells of a row, with the number that an editor or spreadsheet shows for it."""

    number: int
    cells: list[str]


_PLAIN_NUMBER = re.compile(r"-?\d{1,99}(\.\d{1,99})?(e[+-]\d\d)?")
_NO_UNIT = re.compile(r"[-\u2013\u2014]+|1|none|n/?a|unitless|dimensionless|units?:?", re.I)
_UNDER_WAY = re.compile(r"running|queued|waiting|submitted|started|in.progress", re.I)
_PENDING = re.compile(
    rf"|pending|planned|candidate|staged|to ?do|tbd|\?+|{_UNDER_WAY.pattern}", re.I
)
_GAP = re.compile(
    r"""[+-]?(?:nan(?:\(\w*\))?|inf(?:inity)?|∞|1\.\#\w+)|n[./]?a\.?|<na>|null|none|nil|missing
    |n\.?d\.?|[-\u2013\u2014.]+|\*+|\#{3,}|err:\d+
    |\#(?:n/?[avdb]|div/0!|name\?|[^\W\d]{3,8}!|[¡¿]\w+[!?])""",
    re.VERBOSE | re.I,
)
_FAILURE = re.compile(
    r"(?<!no )(?<!not )(?<![a-z])(fail|err(or|ored)?\b|crash|diverg|(un|no[nt]?.?)converg"
    r"|timed?.?out|abort|killed|cancel|abandon|pruned|early.stopped|stale\b|out.of.memory)",
    re.I,
)
_MONTH = r"(?:jan|feb|m[aä]r|apr|ma[yi]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-z]*\.?"
_DATE = re.compile(
    rf"""(?:[a-z]{{3,9}},?\ )?
    (?:\d{{4}}([-/.])\d\d?\1\d\d?|\d\d?([-/.])\d\d?\2(?:\d\d){{1,2}}(?!\d)|\d\d?:\d\d
    |\d\d?\.?[-\ ]{_MONTH}|{_MONTH}[-\ ]\d)""",
    re.VERBOSE | re.I,
)


def as_cell(value: object) -> str:
    """The text for a value from a workbook or a data frame."""
    value = plain_value(value) if type(value) not in (str, float, int) else value
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    if isinstance(value, float) and repr(value)[-4:-3] == ".":
        return f"{value!r}0"  # unlike the text "1.234", it cannot mean 1234
    return "" if value is None else str(value).strip()


def is_number(text: str) -> bool:
    """Whether the cell holds a number, in any notation."""
    return bool(text) and (bool(_PLAIN_NUMBER.fullmatch(text)) or read_numeral(text) is not None)


def is_export(header: Sequence[str]) -> bool:
    """Whether a header is that of a campaign's export: id, status, inputs, outputs and reason."""
    keys = [re.sub("^(run_)+", "", name.strip().casefold()) for name in header]
    return keys[:2] == ["id", "status"] and "reason" in keys[4:]


def is_pending(text: str) -> bool:
    """Whether the cell is empty, or says that its value is still to come."""
    return bool(_PENDING.fullmatch(text))


def is_under_way(text: str) -> bool:
    """Whether the cell says that a run has begun and not ended."""
    return bool(_UNDER_WAY.fullmatch(text))


def is_missing(text: str) -> bool:
    """Whether the cell stands for a missing number, such as NaN, #N/A or "failed"."""
    return is_pending(text) or bool(_GAP.fullmatch(text)) or is_failure(text)


def is_failure(text: str) -> bool:
    """Whether the cell says in words that a run failed."""
    return bool(_FAILURE.search(text))


def is_date(text: str) -> bool:
    """Whether the cell starts with a date or a time of day."""
    return bool(_DATE.match(text))


def is_unit(text: str) -> bool:
    """Whether the cell could stand in a row of units."""
    bracketed = re.fullmatch(r"\[.*\]|\(.*\)", text)
    return bool(bracketed or _NO_UNIT.fullmatch(text)) or is_known_unit(text)


def too_many_rows(source: str) -> InputError:
    """The error for a table over the limit."""
    return InputError(f"{source} is over the limit of {MAX_ROWS:,} rows in a table. Use a subset.")
