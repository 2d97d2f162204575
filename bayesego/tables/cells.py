"""What one cell of a table may hold: a number in some notation, a gap, a date or a unit."""

import datetime
import re
from typing import NamedTuple

from bayesego.errors import MAX_ROWS, InputError


class Row(NamedTuple):
    """The trimmed cells of a row, with the number that an editor or spreadsheet shows for it."""

    number: int
    cells: list[str]


class Numeral(NamedTuple):
    """A number as written. Only "1,234" and "1.234" have two readings."""

    value: float  # taking a lone mark for the decimal one
    mark: str = ""  # the decimal mark that the cell implies, if any
    grouped: bool = False  # it shows separators of thousands
    as_thousands: float | None = None  # the other reading
    unit: str = ""


_PLAIN_SIGNS = str.maketrans("\u2212\u2013\xa0\u202f\u2009\u2019", "--   '", "\u200b\u200e\u200f")
_PLAIN_SIGNS |= {code + 0xFEE0: code for code in range(0x21, 0x7F)}  # full-width forms
_NUMERAL = re.compile(
    r"""'?(?P<sign>[+-]?)(?P<currency>[$€£¥]\ ?)?(?P<late_sign>-?)
    (?P<digits>[.,]?\d(?:[\d.,]|[ '](?=\d{3}(?!\d)))*)
    (?:(?:[eEdDqQ]|\ ?[x\u00d7*]\ ?10\^)(?P<exponent>[+-]?\d{1,4})
      |(?<=\d{4})(?P<fortran>[+-]\d{3}))?
    (?P<unit>\ ?(?:[^\W\d_]|[%°€$£]).{0,11})?""",
    re.VERBOSE,
)
_GROUPED = {
    mark: re.compile(rf"[1-9]\d{{0,2}}(?:(?:{group}\d\d)*[{group} ']\d{{3}})+(?:[{mark}]\d*)?")
    for mark, group in ((".", ","), (",", r"\."))
}
_UNIT = re.compile(
    r"""(?:[pnuµμmcdhkMG]?(?:m|g|s|A|K|N|J|W|V|F|H|S|T|L|l|Pa|Hz|Nm|Wh|eV|mol|M|bar|rad|[oO]hms?|Ω)
    |°\ ?[CFK]?|deg(?:rees?|\ ?[CF])?|C|%|sec|min|h|hrs?|days?|rpm|ppm|psi|ksi|atm|dB|in|ft|lbf?
    |(?:milli|centi|kilo)?(?:met(?:er|re)|gram|second|volt|amp|watt|newton|bar)s?|percent|bar[ag]
    |[cC]elsius|[kK]elvin|minutes|hours|inch(?:es)?|kn|mph
    |wt\ ?%|[$€£]|USD|EUR)(?:\^?-?[234²³])?""",
    re.VERBOSE,
)
_NO_UNIT = re.compile(r"[-\u2013\u2014]+|1|none|n/?a|unitless|dimensionless|units?:?", re.I)
_PENDING = re.compile(r"|pending|running|queued|planned|to ?do|tbd|\?+", re.I)
_GAP = re.compile(
    r"""[+-]?(?:nan(?:\(\w*\))?|inf(?:inity)?|∞|1\.\#\w+)|n[./]?a\.?|<na>|null|none|nil|missing
    |n\.?d\.?|[-\u2013\u2014.]+|\*+|\#{3,}|err:\d+
    |\#(?:n/?[avdb]|div/0!|name\?|[^\W\d]{3,8}!|[¡¿]\w+[!?])""",
    re.VERBOSE | re.I,
)
_FAILURE = re.compile(
    r"(?<!no )\b(fail|err(or)?\b|crash|diverg|(un|no[nt]?.?)converg|timed?.?out|abort|killed)", re.I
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
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    if isinstance(value, float) and repr(value)[-4:-3] == ".":
        return f"{value!r}0"  # unlike the text "1.234", it cannot mean 1234
    return "" if value is None else str(value).strip()


def read_numeral(text: str) -> Numeral | None:
    """Read 1.5, 1,5, 1 234,5, 1.0D+03, 45%, (3.2), $12 or 12 mm. None if it is no number."""
    text = text.translate(_PLAIN_SIGNS)
    if text[-1:] in (")", "-"):  # accountants write negative numbers as (3.2) or 3.2-
        text = re.sub(r"^\((.+)\)$|^(.+\d)-$", r"-\1\2", text)
    found = _NUMERAL.fullmatch(text) if len(text) < 400 else None
    if not found:
        return None
    digits, unit = found["digits"], (found["unit"] or found["currency"] or "").strip()
    if unit and not (_is_known_unit(unit) or unit == "¥"):
        return None
    sign = found["late_sign"] or found["sign"]
    power = int(found["exponent"] or found["fortran"] or 0) - 2 * (unit == "%")

    def value(mark: str) -> float:
        kept = re.sub(rf"[^\d{mark}]", "", digits).replace(",", ".")
        return float(f"{sign}{kept}e{power}")

    marks = re.sub(r"\d", "", digits)
    if found["fortran"] and marks != ".":  # Fortran drops the E of 0.1234E+101; 2024-001 is a name
        return None
    if marks in ("", ".", ","):
        other = {".": ",", ",": "."}.get(marks)
        doubtful = other and not found["exponent"] and _GROUPED[other].fullmatch(digits)
        return Numeral(value(marks), marks, False, value("") if doubtful else None, unit)
    for mark, pattern in _GROUPED.items():
        if pattern.fullmatch(digits):
            return Numeral(value(mark), mark if marks.strip(" '") else "", True, None, unit)
    return None


def is_number(text: str) -> bool:
    """Whether the cell holds a number, in any notation."""
    return read_numeral(text) is not None


def is_pending(text: str) -> bool:
    """Whether the cell is empty, or says that its value is still to come."""
    return bool(_PENDING.fullmatch(text))


def is_missing(text: str) -> bool:
    """Whether the cell stands for a number that is not there, such as NaN, #N/A or "failed"."""
    return is_pending(text) or bool(_GAP.fullmatch(text)) or is_failure(text)


def is_failure(text: str) -> bool:
    """Whether the cell says in words that a run failed."""
    return bool(_FAILURE.search(text))


def is_date(text: str) -> bool:
    """Whether the cell starts with a date or a time of day."""
    return bool(_DATE.match(text))


def is_unit(text: str) -> bool:
    """Whether the cell could stand in a row of units."""
    return bool(re.fullmatch(r"\[.*\]|\(.*\)", text) or _NO_UNIT.fullmatch(text)) or _is_known_unit(
        text
    )


def too_many_rows(source: str) -> InputError:
    """The error for a table over the limit."""
    return InputError(f"{source} is over the limit of {MAX_ROWS:,} rows in a table. Use a subset.")


def _is_known_unit(text: str) -> bool:
    parts = re.split(r"(?<!°)[/*· ]", text.removeprefix("1/"))
    return all(_UNIT.fullmatch(part) for part in parts)
