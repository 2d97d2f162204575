"""The kinds of input, each with its map to and from the unit cube."""

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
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
    step: float | None = field(default=None, kw_only=True, repr=False)
    when: str | None = field(default=None, kw_only=True, repr=False)

    width = 1

    def __post_init__(self) -> None:
        for end in (self.low, self.high):
            if isinstance(end, bool) or not isinstance(end, numbers.Real) or not _finite(end):
                raise InputError(f"low and high must be finite numbers, not {end!r}.")
        if not self.low < self.high or not _finite(self.bounds[1] - self.bounds[0]):
            raise InputError(f"low ({self.low}) must be below high ({self.high}).")
        if max(map(abs, self.bounds)) > max(_EXACT, 1e12 * (self.bounds[1] - self.bounds[0])):
            raise InputError(
                f"{self.low} and {self.high} are too close for their size: floating-point numbers "
                "cannot resolve the values between them. Use the difference from low as the input."
            )
        if not isinstance(self.log, bool | np.bool_):
            raise InputError(f"log must be true or false, not {self.log!r}.")
        if self.log and self.low <= 0:
            raise InputError(
                f"A log scale needs low above 0, not {self.low}. Raise low, or use a linear scale."
            )
        if self.step is not None:
            is_number = isinstance(self.step, numbers.Real) and not isinstance(self.step, bool)
            if not is_number or not 1e-12 < self.step / (self.high - self.low) <= 1:
                raise InputError(
                    f"step must be above 0 and fit within the range, not {self.step!r}."
                )

    @property
    def n_values(self) -> float:
        """The number of values that the input can take; infinite if it is continuous."""
        return (
            math.inf
            if self.step is None
            else (self.high - self.low) / self.step * (1 + 1e-12) // 1 + 1
        )

    def listed(self) -> Sequence[Any]:
        """Return all the values of an input that has finitely many."""
        return self.nearest(self.low + np.arange(self.n_values) * (self.step or 1)).tolist()

    def nearest(self, values: Array) -> Array:
        """Round `values` to the input's grid. A continuous input leaves them unchanged."""
        if self.step is None:
            return values
        exact = (
            self.low
            + np.clip(np.rint((values - self.low) / self.step), 0, self.n_values - 1) * self.step
        )
        # Round, so that 7 * 0.05 gives 0.35 and not 0.35000000000000003.
        unit = 10.0 ** (13 - math.ceil(math.log10(max(map(abs, self.bounds)))))
        return np.rint(exact * unit) / unit if 1 < unit < 1e22 else exact

    @property
    def bounds(self) -> tuple[float, float]:
        """The bounds as floats, since NumPy cannot handle integers of more than 63 bits."""
        return float(self.low), float(self.high)

    def _scaled(self, values: Any) -> Any:
        return np.log(values) if self.log else values

    def scaled_ends(self) -> tuple[float, float]:
        return self._scaled(self.bounds[0]), self._scaled(self.bounds[1])

    def number_at(self, u: Array) -> Array:
        """Return the numbers at these fractions of the range, without rounding to the grid."""
        start, end = self.scaled_ends()
        scaled = start + u * (end - start)
        return np.exp(scaled) if self.log else scaled

    def value_at(self, u: Array) -> Array:
        """Return the allowed values nearest to these fractions of the range, at full precision."""
        return self.nearest(self.number_at(u))

    def encode(self, values: Any) -> Array:
        """Map values to a column in [0, 1]. Values outside the bounds map outside [0, 1]."""
        start, end = self.scaled_ends()
        return ((self._scaled(np.asarray(values, dtype=float)) - start) / (end - start))[:, None]

    def contains(self, value: Any) -> bool:
        is_allowed = self.n_values == math.inf or self._is_near(value)
        return bool(self.low <= value <= self.high and is_allowed)

    def _is_near(self, value: float) -> bool:
        return bool(
            abs(self.nearest(np.array(float(value))) - value) <= 1e-9 * (self.step or abs(value))
        )

    def check(self, value: Any) -> Any:
        """Validate a value given by the user, and return it in the form in which it is stored."""
        if not _finite(value := plain_value(value)):
            raise InputError(f"{value!r} is not a finite number.")
        number = float(value)
        if self.log and number <= 0:
            raise InputError(
                f"{value!r} is not positive, so it cannot lie on a log scale. Use a linear scale."
            )
        return (
            float(self.nearest(np.array(number))) if self.step and self._is_near(number) else number
        )

    def to_record(self) -> dict[str, Any]:
        return {"low": self.low, "high": self.high, "log": bool(self.log)} | _given(
            self, "step", "when"
        )


@dataclass(frozen=True)
class Real(_Range):
    """A continuous input. A pair `(low, high)` is short for `Real(low, high)`.

    Args:
        low: The lower bound.
        high: The upper bound.
        log: Whether to search and model the input on a logarithmic scale. This requires `low` to be
            positive.
        step: A grid spacing. Only `low` plus whole multiples of `step` are then proposed.
        when: A condition on other inputs, such as "damper == 'tuned'". The input is active only
            where the condition holds.

    Examples:
        >>> inputs = {"stiffness": be.Real(1e3, 1e7, log=True), "gap": be.Real(0, 2, step=0.05)}
    """

    def decode(self, U: Array) -> Array:
        if self.n_values < math.inf:
            return self.value_at(np.clip(U[:, 0], 0, 1))
        values, (low, high) = self.value_at(U[:, 0]), self.bounds
        span = (high - low) * (values / high if self.log else 1.0)
        span = np.maximum(span, 1e-3 * np.abs(values))  # never more than 15 digits in all
        unit = 10.0 ** np.minimum(_DIGITS - 1 - np.floor(np.log10(span)), 300)
        rounded = np.clip(np.rint(values * unit) / unit, low, high)
        return np.where(U[:, 0] <= 0, low, np.where(U[:, 0] >= 1, high, rounded))

    def plain(self, value: Any) -> float:
        return float(min(max(float(f"{value + 0.0:.15g}"), self.low), self.high))


@dataclass(frozen=True, init=False)
class Ordinal(Real):
    """An input that takes one of a list of numbers, such as the standard values of a resistor.

    Unlike with `Choice`, the surrogate assumes that nearby values give similar results.

    Args:
        values: At least two different numbers.
        log: Whether to search and model the input on a logarithmic scale. This requires positive
            values.
        when: A condition on other inputs. The input is active only where the condition holds.

    Examples:
        >>> inputs = {"resistor": be.Ordinal([1.0, 2.2, 4.7, 10.0], log=True)}
    """

    values: tuple[Any, ...] = ()

    def __init__(
        self, values: Sequence[float], log: bool = False, *, when: str | None = None
    ) -> None:
        given = Choice(values).values
        if len(given) < 2 or not all(isinstance(v, int | float) and _finite(v) for v in given):
            raise InputError(f"An ordinal needs two finite numbers or more, not {given!r}.")
        super().__init__(min(given), max(given), log, when=when)
        object.__setattr__(self, "values", tuple(sorted(given)))

    @property
    def n_values(self) -> float:
        return len(self.values)

    def listed(self) -> Sequence[Any]:
        return self.values

    def nearest(self, values: Array) -> Array:
        known = np.array(self.values, dtype=float)
        between = np.sqrt(known[1:] * known[:-1]) if self.log else (known[1:] + known[:-1]) / 2
        return known[np.searchsorted(between, values)]

    def plain(self, value: Any) -> Any:
        return min(self.values, key=lambda known: abs(known - value))

    def check(self, value: Any) -> Any:
        number = super().check(value)
        return self.plain(number) if self._is_near(number) else number

    def to_record(self) -> dict[str, Any]:
        return {"values": list(self.values), "log": bool(self.log)} | _given(self, "when")


@dataclass(frozen=True)
class Integer(_Range):
    """An integer input.

    Args:
        low: The lower bound, inclusive.
        high: The upper bound, inclusive.
        log: Whether to search and model the input on a logarithmic scale. This requires `low` to be
            positive.
        step: A grid spacing. Only `low` plus whole multiples of `step` are then proposed.
        when: A condition on other inputs. The input is active only where the condition holds.

    Examples:
        >>> inputs = {"blades": be.Integer(2, 7)}
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.low % 1 or self.high % 1:
            raise InputError(f"An integer needs whole bounds, not {self.low} and {self.high}.")
        if (self.step or 1) % 1:
            raise InputError(f"An integer needs a whole step, not {self.step}. Use Real.")

    @property
    def n_values(self) -> float:
        return float(1 + (int(self.high) - int(self.low)) // int(self.step or 1))

    def listed(self) -> Sequence[Any]:
        return range(int(self.low), int(self.high) + 1, int(self.step or 1))

    def nearest(self, values: Array) -> Array:
        return np.rint(super().nearest(values))

    def contains(self, value: Any) -> bool:
        return bool(
            self.low <= value <= self.high and not (self.step and (value - self.low) % self.step)
        )

    def scaled_ends(self) -> tuple[float, float]:
        # Extending each end by 0.5 gives the extreme values as much of the axis as the others.
        return self._scaled(self.low - 0.5), self._scaled(self.high + 0.5)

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
    """A categorical input, which takes one of several unordered values.

    Args:
        values: The categories, as distinct strings or numbers.
        when: A condition on other inputs. The input is active only where the condition holds.

    Examples:
        >>> inputs = {"solvent": be.Choice(["water", "ethanol", "toluene"])}
    """

    values: Sequence[Any]
    when: str | None = field(default=None, kw_only=True, repr=False)

    def __post_init__(self) -> None:
        if isinstance(self.values, str | Mapping) or not np.iterable(self.values):
            raise InputError(f"Choices must be a list, not {self.values!r}.")
        values = tuple(v.item() if isinstance(v, np.generic) else v for v in self.values)
        if not all(isinstance(v, str | int | float) and v == v for v in values):
            raise InputError(f"Choices must be strings or numbers, not {values!r}.")
        if not values or len(set(values)) < len(values):
            raise InputError(
                "Choices must be a non-empty list of values that are all different, not "
                f"{values!r}."
            )
        object.__setattr__(self, "values", values)

    @property
    def width(self) -> int:
        """The number of columns in the one-hot encoding. Two values need only one column."""
        return len(self.values) if len(self.values) > 2 else 1

    @property
    def n_values(self) -> float:
        return len(self.values)

    def listed(self) -> Sequence[Any]:
        return self.values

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
        """Return the category that matches `value`, which may have been read as a string."""
        value = plain_value(value)
        for matches in (lambda v: v == value, lambda v: str(v) == str(value)):
            for choice in filter(matches, self.values):
                return choice
        raise unknown("choice", value, map(str, self.values))

    def to_record(self) -> dict[str, Any]:
        return {"choices": list(self.values)} | _given(self, "when")


Input = Real | Integer | Choice


def plain_value(value: Any) -> Any:
    """Convert a NumPy or pandas scalar to a Python value, or to None if it is masked or missing."""
    if type(value).__name__ in ("MaskedConstant", "NAType", "NaTType"):
        return None
    if getattr(value, "size", None) == 1 and hasattr(value, "item"):
        return None if np.ma.is_masked(value) else value.item()
    return value


def _given(input_: Any, *names: str) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(input_, name)) is not None}


def resting_value(input_: Input) -> Any:
    """Return the value that an inactive input takes: its mid-range, or its first category."""
    return input_.plain(input_.decode(np.full((1, input_.width), 0.5))[0])


def _finite(value: Any) -> bool:
    try:
        return math.isfinite(float(value))
    except (TypeError, ValueError, OverflowError):
        return False
