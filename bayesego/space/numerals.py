"""Numbers as people write them, in a cell or an option."""

import math
import re
from functools import lru_cache
from typing import NamedTuple

from bayesego.errors import InputError


class Numeral(NamedTuple):
    """A parsed number. Only forms such as "1,234" and "1.234" are ambiguous."""

    value: float  # with a single mark read as the decimal mark
    mark: str = ""  # the decimal mark that the cell implies, if any
    grouped: bool = False  # it shows separators of thousands
    as_thousands: float | None = None  # the value if the mark separates thousands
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


@lru_cache(maxsize=4096)
def read_numeral(text: str) -> Numeral | None:
    """Read 1.5, 1,5, 1 234,5, 1.0D+03, 45%, (3.2), $12 or 12 mm. None if it is not a number."""
    text = text.translate(_PLAIN_SIGNS)
    if text[-1:] in (")", "-"):  # accountants write negative numbers as (3.2) or 3.2-
        text = re.sub(r"^\((.+)\)$|^(.+\d)-$", r"-\1\2", text)
    found = _NUMERAL.fullmatch(text) if len(text) < 400 else None
    if not found:
        return None
    digits, unit = found["digits"], (found["unit"] or found["currency"] or "").strip()
    if unit and not (is_known_unit(unit) or unit == "¥"):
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
        ambiguous = other and not found["exponent"] and _GROUPED[other].fullmatch(digits)
        return Numeral(value(marks), marks, False, value("") if ambiguous else None, unit)
    for mark, pattern in _GROUPED.items():
        if pattern.fullmatch(digits):
            return Numeral(value(mark), mark if marks.strip(" '") else "", True, None, unit)
    return None


def read_number(text: str, whole: str, forms: str) -> float:
    """Parse an unambiguous finite number. `whole` and `forms` describe the option in errors."""
    numeral = read_numeral(text.strip())
    ambiguous = numeral and numeral.mark == "," and numeral.as_thousands is not None
    if numeral is None or ambiguous or not math.isfinite(numeral.value):
        raise InputError(f"In {whole!r}, {text.strip()!r} is not a plain number. Write {forms}.")
    exact = abs(numeral.value) >= 2**53 and text.strip().lstrip("+-").isdecimal()
    return int(text) if exact else numeral.value  # a float would lose digits


def is_known_unit(text: str) -> bool:
    """Whether the text is a usual unit, or a product or ratio of some."""
    parts = re.split(r"(?<!°)[/*· ]", text.removeprefix("1/"))
    return all(_UNIT.fullmatch(part) for part in parts)
