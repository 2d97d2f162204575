"""The kinds of input, each with its map to and from the unit cube."""

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesego._types import Array
from bayesego.errors import InputError, unknown

# Proposals keep this many digits, so that a spreadsheet or a CSV reader returns them unchanged.
_DIGITS = 12
_EXACT = 2**53  # floats hold every whole number up to here


@dataclass(frozen=True)
class _Range:
    low: float
    high: float
    log: bool = False

    width = 1

    def __post_init__(self) -> None:
        for end in (self.low, self.high):
            if isinstance(end, bool) or not isinstance(end, numbers.Real) or not _finite(end):
                raise InputError(f"low and high must be finite numbers, not {end!r}.")
        if not self.low < self.high or not _finite(self.bounds[1] - self.bounds[0]):
            raise InputError(f"low ({self.low}) must be below high ({self.high}).")
        if max(map(abs, self.bounds)) > max(_EXACT, 1e12 * (self.bounds[1] - self.bounds[0])):
            raise InputError(
                f"{self.low} and {self.high} are too close for their size to tell the values "
                "between them apart. Use the difference from low as the input."
            )
        if not isinstance(self.log, bool | np.bool_):
            raise InputError(f"log must be true or false, not {self.log!r}.")
        if self.log and self.low <= 0:
            raise InputError(f"A log scale needs low above 0, not {self.low}. Raise it.")

    @property
    def bounds(self) -> tuple[float, float]:
        """The ends as floats, which NumPy needs of an integer of over 63 bits."""
        return float(self.low), float(self.high)

    def _scaled(self, values: Any) -> Any:
        return np.log(values) if self.log else values

    def scaled_ends(self) -> tuple[float, float]:
        return self._scaled(self.bounds[0]), self._scaled(self.bounds[1])

    def value_at(self, u: Array) -> Array:
        """The values at these fractions of the range, with every digit."""
        start, end = self.scaled_ends()
        scaled = start + u * (end - start)
        return np.exp(scaled) if self.log else scaled

    def encode(self, values: Any) -> Array:
        """Values as a column; those outside the bounds fall outside [0, 1]."""
        start, end = self.scaled_ends()
        return ((self._scaled(np.asarray(values, dtype=float)) - start) / (end - start))[:, None]

    def contains(self, value: Any) -> bool:
        return bool(self.low <= value <= self.high)

    def check(self, value: Any) -> Any:
        """A user's value in the form in which it is stored."""
        if not _finite(value := plain_value(value)):
            raise InputError(f"{value!r} is not a finite number.")
        number = float(value)
        if self.log and number <= 0:
            raise InputError(f"{value!r} cannot lie on a log scale. Use a linear one.")
        return number

    def to_record(self) -> dict[str, Any]:
        return {"low": self.low, "high": self.high, "log": bool(self.log)}


@dataclass(frozen=True)
class Real(_Range):
    """Any number in a range.

    Args:
        low: The least value.
        high: The greatest value.
        log: Give each decade equal attention. It needs `low` above 0.
    """

    def decode(self, U: Array) -> Array:
        values, (low, high) = self.value_at(U[:, 0]), self.bounds
        span = (high - low) * (values / high if self.log else 1.0)
        span = np.maximum(span, 1e-3 * np.abs(values))  # never more than 15 digits in all
        unit = 10.0 ** np.minimum(_DIGITS - 1 - np.floor(np.log10(span)), 300)
        rounded = np.clip(np.rint(values * unit) / unit, low, high)
        return np.where(U[:, 0] <= 0, low, np.where(U[:, 0] >= 1, high, rounded))

    def plain(self, value: Any) -> float:
        return float(min(max(float(f"{value + 0.0:.15g}"), self.low), self.high))


@dataclass(frozen=True)
class Integer(_Range):
    """A whole number in a range.

    Args:
        low: The least value, included.
        high: The greatest value, included.
        log: Give each decade equal attention. It needs `low` above 0.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.low % 1 or self.high % 1:
            raise InputError(f"An integer needs whole bounds, not {self.low} and {self.high}.")

    def scaled_ends(self) -> tuple[float, float]:
        # Half a step more at each end gives the extreme values their full share.
        return self._scaled(self.low - 0.5), self._scaled(self.high + 0.5)

    def value_at(self, u: Array) -> Array:
        return np.rint(super().value_at(u))

    def decode(self, U: Array) -> Array:
        return np.clip(self.value_at(U[:, 0]), *self.bounds)

    def plain(self, value: Any) -> int:
        return min(max(int(value), int(self.low)), int(self.high))

    def check(self, value: Any) -> int:
        number = super().check(value)
        if number % 1:
            raise InputError(f"{value!r} is not a whole number.")
        if abs(number) >= _EXACT and str(value).strip().lstrip("+-").isdecimal():
            return int(value)  # the float has lost digits
        return int(number)

    def to_record(self) -> dict[str, Any]:
        return super().to_record() | {"integer": True}


@dataclass(frozen=True)
class Choice:
    """One of several unordered values.

    Args:
        values: Texts or numbers, all different.
    """

    values: Sequence[Any]

    def __post_init__(self) -> None:
        if isinstance(self.values, str | Mapping) or not np.iterable(self.values):
            raise InputError(f"Choices must be a list, not {self.values!r}.")
        values = tuple(v.item() if isinstance(v, np.generic) else v for v in self.values)
        if not all(isinstance(v, str | int | float) and v == v for v in values):
            raise InputError(f"Choices must be texts or numbers, not {values!r}.")
        if not values or len(set(values)) < len(values):
            raise InputError(f"Choices must be at least one, and all different: {values!r}.")
        object.__setattr__(self, "values", values)

    @property
    def width(self) -> int:
        """One column per value, so that no order is implied; two values need only one."""
        return len(self.values) if len(self.values) > 2 else 1

    def encode(self, values: Any) -> Array:
        position = {value: i for i, value in enumerate(self.values)}
        index = np.array([position[value] for value in values], dtype=int)
        return np.eye(self.width)[index] if self.width > 1 else index[:, None].astype(float)

    def decode(self, U: Array) -> Array:
        index = U.argmax(axis=1) if self.width > 1 else (U[:, 0] > 0.5) * (len(self.values) - 1)
        return np.array(self.values, dtype=object)[index]

    def plain(self, value: Any) -> Any:
        return value

    def contains(self, value: Any) -> bool:
        return value in self.values

    def check(self, value: Any) -> Any:
        """The choice itself, also where a file or a command line has made it text."""
        value = plain_value(value)
        for matches in (lambda v: v == value, lambda v: str(v) == str(value)):
            for choice in filter(matches, self.values):
                return choice
        raise unknown("choice", value, map(str, self.values))

    def to_record(self) -> dict[str, Any]:
        return {"choices": list(self.values)}


Input = Real | Integer | Choice


def plain_value(value: Any) -> Any:
    """One item of NumPy's or pandas's as Python's own; None if it is masked or missing."""
    if type(value).__name__ in ("MaskedConstant", "NAType", "NaTType"):
        return None
    if getattr(value, "size", None) == 1 and hasattr(value, "item"):
        return None if np.ma.is_masked(value) else value.item()
    return value


def _finite(value: Any) -> bool:
    try:
        return math.isfinite(float(value))
    except (TypeError, ValueError, OverflowError):
        return False


def as_input(description: Any) -> Input:
    """Take an input as it is, from a pair (low, high), or from a spec's table."""
    if isinstance(description, Real | Integer | Choice):
        return description
    if isinstance(description, Mapping):
        keys = ["choices"] if "choices" in description else ["low", "high", "log", "integer"]
        for key in description.keys() - keys:
            raise unknown("key", key, dict.fromkeys([*keys, "choices"]))
        if "choices" in description:
            return Choice(description["choices"])
        if not {"low", "high"} <= description.keys():
            raise InputError("Give both low and high, or choices.")
        integer = description.get("integer", False)
        if not isinstance(integer, bool):
            raise InputError(f"integer must be true or false, not {integer!r}.")
        kind = Integer if integer else Real
        return kind(description["low"], description["high"], description.get("log", False))
    if isinstance(description, tuple | list | np.ndarray) and len(description) == 2:
        return Real(*description)
    raise InputError(f"Give a pair (low, high), Real, Integer or Choice, not {description!r}.")
