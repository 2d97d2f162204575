"""Censored results, such as ">5000", which are known only to be above or below a bound.

Arrays describe censoring by a side for each value: 1 if the true result is above the value, -1 if
it is below, and 0 if the value is exact. Negating the results negates their sides.
"""

import math
import re
from typing import Any, Self

from bayesego.errors import InputError
from bayesego.space.numerals import read_numeral

_ABOVE, _BELOW = ">≥≧⩾\uff1e", "<≤≦⩽\uff1c"
# Two results that differ only in whether the bound itself is allowed have the same likelihood.
SIGN = rf"(?:=?[{_ABOVE}{_BELOW}]=?)"
_SIGNED = re.compile(rf"\s*'?({SIGN})\s*(.*\S)\s*")


class Bound(float):
    """A censored result. It counts as its bound in arithmetic, and is printed with its sign."""

    side: int

    def __new__(cls, value: float, side: int) -> Self:
        bound = super().__new__(cls, value)
        bound.side = int(side)
        return bound

    def __getnewargs__(self) -> tuple[float, int]:  # type: ignore[override]
        return float(self), self.side

    def __format__(self, spec: str) -> str:
        digits = format(float(self), spec) if spec else repr(float(self)).removesuffix(".0")
        return (">" if self.side > 0 else "<") + digits

    def __repr__(self) -> str:
        return format(self)


def split_sign(text: str) -> tuple[int, str]:
    """Split ">= 5,5" into (1, "5,5"). A text that is not a sign and a number gives (0, text)."""
    found = _SIGNED.fullmatch(text)
    if found is None or read_numeral(found[2]) is None:
        return 0, text
    return (1 if found[1].strip("=") in _ABOVE else -1), found[2]


def as_bound(value: Any) -> Bound | None:
    """The censored result that a value states, or None if it does not clearly state one."""
    if not isinstance(value, str):
        return value if isinstance(value, Bound) else None
    side, digits = split_sign(value)
    numeral = read_numeral(digits) if side else None
    if numeral is None or numeral.unit or not math.isfinite(numeral.value):
        return None
    is_ambiguous = numeral.mark == "," and numeral.as_thousands is not None
    return None if is_ambiguous else Bound(numeral.value, side)


def read_bound(name: str, value: Any) -> Bound | None:
    """`as_bound` for a result that must be numeric, so that an unreadable bound is an error."""
    bound = as_bound(value)
    if bound is None and isinstance(value, str) and _SIGNED.fullmatch(value) and value != "<NA>":
        raise InputError(
            f"{name} is {value[:40]!r}, which cannot be read as a censored result. Write the sign "
            "and then a finite number with no unit or thousands separator, such as '>5000'."
        )
    return bound


def side_of(value: Any) -> int:
    """1 for a result such as ">5000", -1 for one such as "<0.01", and 0 for any other value."""
    return 0 if (bound := as_bound(value)) is None else bound.side


def as_reported(value: float, side: int) -> float | str:
    """An exact value as it is, and a censored one as text such as ">5000"."""
    return str(Bound(value, side)) if side and math.isfinite(value) else value
