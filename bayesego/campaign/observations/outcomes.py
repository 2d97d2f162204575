"""Reading a function's return value, or the argument of `tell`, as a run's result."""

import math
import numbers
import reprlib
import sys
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from bayesego.errors import InputError, RunFailed
from bayesego.space.censoring import Bound, read_bound
from bayesego.space.outputs import MAX_VALUES, as_curve, level_of


class Result(NamedTuple):
    """The fields of a `Run` that its outcome decides."""

    status: Literal["pending", "done", "failed", "discarded"]
    y: float | None
    outputs: dict[str, Any]
    reason: str | None = None


PENDING = Result("pending", None, {})


def read_result(
    outcome: Any, responses: Sequence[str], needed: Sequence[str], curve: bool = False
) -> Result:
    """Read a number, one number per response, a dict of outputs, or a `RunFailed`.

    Any of the numbers may be censored, as in ">5000". With `curve`, the only response may be a
    curve, and its mean is then the run's `y`.
    """
    if isinstance(outcome, RunFailed):
        return _failure(str(outcome), {})
    if curve and is_curve(
        given := outcome.get(responses[0]) if isinstance(outcome, Mapping) else outcome
    ):
        stored = _curve(responses[0], given)
        rest = outcome if isinstance(outcome, Mapping) else {}
        result = read_result(
            {**rest, responses[0]: level_of(responses[0], stored)}, responses, needed
        )
        return result._replace(outputs=result.outputs | {responses[0]: stored})
    named = _by_name(outcome, responses, needed)
    outputs = {
        name: _number(name, value) if name in needed else _extra(name, value)
        for name, value in named.items()
    }
    outputs = {name: value for name, value in outputs.items() if value is not None}
    # As text, a censored output keeps its sign in any table or JSON that it is copied to.
    kept = {name: str(v) if isinstance(v, Bound) else v for name, v in outputs.items()}
    for name in needed:
        if not math.isfinite(value := outputs.get(name, 0.0)):
            extras = {k: v for k, v in kept.items() if k not in needed or is_finite(outputs[k])}
            return _failure(f"{name} is {None if named[name] is None else value}", extras)
    if missing := [name for name in needed if name not in outputs]:
        raise InputError(
            f"The result lacks {', '.join(missing)}. Give a dict with: {', '.join(needed)}."
        )
    return Result("done", outputs[responses[0]], kept)


def read_sources(outcome: Any, sources: Sequence[str]) -> dict[str, Any]:
    """Read the outputs from which a goal derives its response. Any may be a curve, or missing."""
    if not isinstance(outcome, Mapping) and len(sources) == 1:
        outcome = {sources[0]: outcome}
    elif isinstance(outcome, list | tuple) and len(outcome) == len(sources):
        outcome = dict(zip(sources, outcome, strict=True))
    named = _by_name(outcome, sources, sources)
    return {
        name: _curve(name, value) if name in sources and is_curve(value) else _extra(name, value)
        for name, value in named.items()
    }


def is_curve(value: Any) -> bool:
    return np.iterable(value) and not isinstance(value, str | Mapping) and _elements(value).size > 1


def _curve(name: str, value: Any) -> tuple[Any, ...]:
    positions, values = as_curve(name, value)
    if len(values) > MAX_VALUES:
        raise InputError(
            f"The curve {name!r} has {len(values):,} values, over the limit of {MAX_VALUES:,}. "
            "Keep fewer of its points."
        )
    return _plain(values if positions is None else (positions, values))


def is_finite(output: Any) -> bool:
    """Whether a stored output is a finite number."""
    return isinstance(output, float) and math.isfinite(output)


def _failure(reason: str, extras: dict[str, Any]) -> Result:
    # A program's message may hold bytes that are not valid text, which SQLite would refuse.
    return Result("failed", None, extras, reason.encode(errors="replace").decode())


def _by_name(outcome: Any, responses: Sequence[str], needed: Sequence[str]) -> dict[str, Any]:
    if hasattr(outcome, "keys"):
        labels = list(outcome.keys())
        # A Series that was cut from a table keeps the labels of its rows, or of its one column.
        incidental = len(labels) == 1 or not any(isinstance(label, str) for label in labels)
        if isinstance(outcome, Mapping) or not incidental or {*map(str, labels)} & {*needed}:
            named = {str(name): value for name, value in outcome.items()}
            if len(named) < len(labels):
                raise InputError(f"The result names an output twice: {labels}. Keep one.")
            return named
    values = _elements(outcome).ravel()
    if len(values) == 1 and not math.isfinite(_number(responses[0], values[0])):
        return {responses[0]: values[0]}
    if len(values) != len(responses):
        raise InputError(
            f"Expected {len(responses)} number(s) for {', '.join(responses)}, "
            f"not {reprlib.repr(outcome)}."
        )
    return dict(zip(responses, values, strict=True))


def _elements(value: Any) -> np.ndarray:
    """The value as an array of objects. Masked elements become NaN, unlike in `np.asarray`."""
    if isinstance(value, list | tuple):
        parts = [_elements(part) for part in value]
        if len({part.shape for part in parts}) == 1:
            return np.stack(parts)
        return np.fromiter(value, dtype=object)
    if np.ma.isMaskedArray(value):
        return np.where(np.ma.getmaskarray(value), math.nan, value.data.astype(object))
    return np.asarray(value, dtype=object)


def _as_float(value: Any) -> float | None:
    """The value as a float: NaN for any kind of missing value, and None if it is not a number."""
    if isinstance(value, float):
        return float(value)
    pandas = sys.modules.get("pandas")
    if value is None or (pandas and (value is pandas.NA or value is pandas.NaT)):
        return math.nan
    if isinstance(value, numbers.Complex) and not isinstance(value, numbers.Real):
        return math.nan if value != value else None if value.imag else float(value.real)
    try:
        return float(value)
    except OverflowError:
        return math.inf if value > 0 else -math.inf
    except (TypeError, ValueError):
        return None


def _number(name: str, value: Any) -> float:
    elements = _elements(value)
    if elements.size == 1 and (bound := read_bound(name, elements.item())) is not None:
        return bound
    if elements.size != 1 or (number := _as_float(elements.item())) is None:
        hint = " For a curve, give the goal Functional, Calibrate or Explore." * (elements.size > 2)
        raise InputError(f"{name} must be a number, not {reprlib.repr(value)}.{hint}")
    return number


def _extra(name: str, value: Any) -> Any:
    """Convert an output that is only stored. If that fails, warn, and keep the run's result."""
    try:
        size = math.prod(getattr(value, "shape", ()))  # known without a copy
        elements = _elements(value if size <= 2 * MAX_VALUES else None)
        has_positions = elements.ndim == 2 and 2 in elements.shape
        if max(size, elements.size) > MAX_VALUES * (1 + has_positions):
            raise ValueError(f"it has more than {MAX_VALUES:,} values")
        return _plain(elements.item() if elements.size == 1 else elements.tolist())
    except (TypeError, ValueError) as error:
        warnings.warn(
            f"The output {name!r} cannot be stored, and was left out: {error}. Give numbers, "
            "texts or arrays, or save it yourself and give the file's name.",
            stacklevel=2,
        )
        return None


def _plain(value: Any) -> Any:
    """Convert to JSON values. NaN becomes None, and lists become tuples to keep a run immutable."""
    if isinstance(value, Bound):
        return str(value)
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return tuple(map(_plain, value))
    if hasattr(value, "__array__"):
        value = _elements(value).tolist()
        if isinstance(value, list):
            return _plain(value)
    if (number := _as_float(value)) is not None:
        return None if math.isnan(number) else number
    if isinstance(value, str) or hasattr(value, "__fspath__") or hasattr(value, "isoformat"):
        return str(value)
    raise TypeError(f"it holds a {type(value).__name__}")
