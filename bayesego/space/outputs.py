"""Helpers for outputs that tables and campaigns share: standard errors, limits and curves."""

import math
import numbers
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from bayesego._settings import Finite, admits
from bayesego._types import Array
from bayesego.errors import InputError
from bayesego.space.censoring import as_bound
from bayesego.space.numerals import read_numeral

MAX_VALUES = 10_000  # in one curve

# Quantities computed from a curve. Each takes the positions, and curves along the last axis.
READINGS: dict[str, Callable[[Array, Array], Array]] = {
    "max": lambda t, y: y.max(axis=-1),
    "min": lambda t, y: y.min(axis=-1),
    "range": lambda t, y: np.ptp(y, axis=-1),
    "last": lambda t, y: y[..., -1],
    "integral": lambda t, y: np.trapezoid(y, t),
    "mean": lambda t, y: np.trapezoid(y, t) / np.ptp(t),
    "argmax": lambda t, y: t[y.argmax(axis=-1)],
    "argmin": lambda t, y: t[y.argmin(axis=-1)],
}


def error_name(output: str) -> str:
    """The output, or the column, that holds the standard error of another."""
    return f"se({output})"


def filled(stated: Array) -> Array | None:
    """Fill in missing errors with the root mean square of the rest. None if all are exact."""
    known = stated[~np.isnan(stated)]
    return np.nan_to_num(stated, nan=np.sqrt(np.mean(known**2))) if known.any() else None


def checked_limits(limits: Any) -> dict[str, list[float | None]]:
    """The [low, high] of each output, with None for an open end."""
    try:
        ends = {str(name): [_end(low), _end(high)] for name, (low, high) in limits.items()}
    except (AttributeError, TypeError, ValueError):
        raise InputError(
            f"limits must map an output's name to (low, high), with None for an open end, "
            f"not {limits!r}."
        ) from None
    for name, (low, high) in ends.items():
        if (low, high) == (None, None) or (low is not None and high is not None and low >= high):
            raise InputError(
                f"The limits of {name!r} need a low end, a high end, or both with low below high."
            )
    return ends


def _end(value: Any) -> float | None:
    if not isinstance(value, numbers.Real | None) or value != value:
        raise TypeError
    return None if value is None or not admits(Finite, value) else float(value)


def replicates_differ(U: Array, Y: Array, censored: Array | None = None) -> bool:
    """Whether runs with the same inputs differ, in any column of Y, by more than rounding."""
    order = np.lexsort(U.T)
    is_repeat = np.append(False, (U[order[1:]] == U[order[:-1]]).all(axis=1))
    if not is_repeat.any():
        return False
    # A censored value contradicts only the values on the wrong side of its bound.
    sides, starts = 0 if censored is None else censored, np.flatnonzero(~is_repeat)
    at_least, at_most = (np.where(sides == side, np.nan, Y)[order] for side in (-1, 1))
    # These reductions pass over missing values.
    highs, lows = np.fmax.reduceat(at_least, starts), np.fmin.reduceat(at_most, starts)
    high, low = np.fmax.reduce(highs), np.fmin.reduce(lows)
    return bool((highs - lows > 1e-9 * (high - low) + 1e-13 * np.abs(high)).any())


def column_name(curve: str, position: float) -> str:
    """The column of a table that holds a curve at one position."""
    return f"{curve}@{position:.12g}"


@lru_cache(maxsize=4 * MAX_VALUES)
def curve_and_position(column: str) -> tuple[str, float] | None:
    """Undo `column_name`, also where the position has a decimal comma."""
    curve, _, text = column.rpartition("@")
    numeral = read_numeral(text.strip()) if curve else None
    is_plain = numeral and not numeral.unit and text[-1] != ")" and math.isfinite(numeral.value)
    return (curve, numeral.value) if numeral and is_plain else None


def as_curve(name: str, value: Any, *, sort: bool = True) -> tuple[Array | None, Array]:
    """The positions, if they are given, and the values. A missing value is NaN.

    Without `sort`, both stay in the order given.
    """
    if hasattr(value, "index") and hasattr(value, "to_numpy") and value.ndim == 1:  # a Series
        value = value.to_numpy() if value.index.dtype.kind != "f" else (value.index, value)
    try:
        array = np.ma.filled(np.ma.asarray(value).astype(float), np.nan)
    except (TypeError, ValueError):
        array = np.empty(())
    array = array.T if array.ndim == 2 and len(array) > 2 else array
    if array.ndim == 1 or (array.ndim == 2 and len(array) == 1):
        return None, _finite_or_nan(array.ravel())
    if array.ndim != 2 or not np.isfinite(array[0]).all():
        raise InputError(
            f"The curve {name!r} must be an array of numbers, or (positions, values) of equal "
            "length with no position missing."
        )
    order = np.argsort(array[0], kind="stable") if sort else slice(None)
    return array[0, order], _finite_or_nan(array[1, order])


def level_of(name: str, value: Any) -> float:
    """A number itself, a censored result's bound, or a curve's mean. NaN for anything else."""
    if isinstance(value, float):
        return value
    if (bound := as_bound(value)) is not None:
        return float(bound)
    values = as_curve(name, value)[1] if isinstance(value, tuple) else np.empty(0)
    return float(np.nanmean(values)) if np.isfinite(values).any() else math.nan


def _finite_or_nan(values: Array) -> Array:
    return np.where(np.isfinite(values), values, np.nan)
