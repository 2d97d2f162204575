"""Points given as named columns: recognising them, validating them and encoding them."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bayesego._types import Array
from bayesego.errors import InputError
from bayesego.space import Space
from bayesego.space.inputs import Choice, Input, Integer


def named_columns(points: Any, names: Sequence[str]) -> dict[str, Any] | None:
    """The columns of a data frame, a dict, a list of dicts, a Series or a record array.

    Return None if `points` has no names, in which case it is taken to be in the order of `names`.
    """
    if isinstance(points, np.ndarray):
        fields = points.dtype.names
        return None if fields is None else {name: np.atleast_1d(points[name]) for name in fields}
    if hasattr(points, "columns"):
        labels = list(points.columns)
        numbered = labels == list(range(len(labels))) and not set(names) <= set(map(str, labels))
        return None if numbered else _distinct([(label, points[label]) for label in labels])
    if isinstance(points, Mapping):
        return _broadcast(_distinct(list(points.items())))
    if hasattr(points, "keys"):
        return _of_series(points, names)
    if isinstance(points, list | tuple) and any(map(_is_named_point, points)):
        if not all(map(_is_named_point, points)):
            raise InputError("Some points have names and some have none. Make each one a dict.")
        rows = [_distinct(list(point.items())) for point in points]
        return {key: [row.get(key) for row in rows] for key in {k: 0 for r in rows for k in r}}
    return None


def in_order(new: Any, names: list[str]) -> dict[str, Array]:
    """Name the columns of unnamed points, by the order of the inputs."""
    # An object array stops NumPy from converting numbers to text when the row also holds text.
    rows = new if isinstance(new, np.ndarray) else np.array(new, dtype=object)
    if rows.ndim < 2:
        rows = rows.reshape(
            (-1, 1) if len(names) == 1 else (1, -1) if rows.size else (0, len(names))
        )
    if rows.ndim != 2 or rows.shape[1] != len(names):
        raise InputError(
            f"The points have the shape {rows.shape}. Give one row per point, with a column for "
            f"each of {', '.join(names)}."
        )
    return dict(zip(names, np.asanyarray(rows).T, strict=True))


def by_name(columns: Mapping[str, Any], names: Sequence[str]) -> dict[str, Any]:
    """The columns called `names`, in that order. Others are ignored."""
    if missing := [name for name in names if name not in columns]:
        raise InputError(
            f"The points have no column for {', '.join(map(repr, missing))}. Their columns are "
            f"{', '.join(columns) or 'none'}. Name one after each input of the fit "
            f"({', '.join(names)}), or give a plain array."
        )
    return {name: columns[name] for name in names}


def encode(space: Space, columns: Mapping[str, Any]) -> Array:
    """Encode columns in the user's units as rows of the unit cube. The rows may lie outside it."""
    values = space.at_rest({n: checked(n, i, columns[n]) for n, i in space.inputs.items()})
    return np.hstack([i.encode(values[n]) for n, i in space.inputs.items()])


def checked(name: str, input_: Input, values: Any) -> Array:
    """Validate a column of an input's values. An integer input may take fractional values here."""
    try:
        if isinstance(input_, Choice):
            meant = {
                value: input_.check(_as_read(value, input_)) for value in dict.fromkeys(values)
            }
            return np.array([meant[value] for value in values], dtype=object)
        if np.asarray(values).dtype.kind in "cmM":
            raise TypeError("Dates, durations and complex numbers are not plain numbers.")
        numbers = as_floats(values)
    except (TypeError, ValueError) as error:
        raise InputError(f"Input {name!r}: {error}") from None
    if numbers.ndim != 1:
        raise InputError(f"Input {name!r} has shape {numbers.shape}. Give one value per point.")
    wrong = ~np.isfinite(numbers) | (input_.log & (numbers <= 0))
    if wrong.any():
        raise InputError(
            f"Input {name!r} is {numbers[wrong][0]:g} in rows {np.flatnonzero(wrong)[:10].tolist()}"
            f". Give finite numbers{', above 0 for its log scale' * input_.log}."
        )
    return numbers


def as_floats(values: Any) -> Array:
    """Numbers as an array, with NaN for those that are masked."""
    if isinstance(values, np.ma.MaskedArray):
        return np.ma.filled(values.astype(float), np.nan)
    return np.asarray(values, dtype=float)


# An emulator passes its surrogate columns that keep the user's units where possible, so that the
# surrogate's descriptions and parameters do too. A log input becomes `log10(r)`, and a category
# becomes `kind=a`. Scaled by `model_box`, these columns give the same unit cube as `Space.encode`.


def model_names(space: Space) -> list[str]:
    """The name of each of the surrogate's columns."""
    names = []
    for name, input_ in space.inputs.items():
        if isinstance(input_, Choice):
            names += [f"{name}={value}" for value in input_.values[-input_.width :]]
        else:
            names.append(f"log10({name})" if input_.log else name)
    return names


def model_box(space: Space) -> Array:
    """The bounds of the surrogate's columns: (space.dim, 2)."""
    box: list[Any] = []
    for input_ in space.inputs.values():
        if isinstance(input_, Choice):
            box += [(0.0, 1.0)] * input_.width
        else:
            box.append(np.log10(coded_range(input_)) if input_.log else coded_range(input_))
    return np.array(box, dtype=float) + lone_choices(space)[:, None]


def model_columns(space: Space, points: Any) -> Array:
    """The surrogate's columns for checked points, which are given by name."""
    columns, points = [], space.at_rest(points)
    for name, input_ in space.inputs.items():
        if isinstance(input_, Choice):
            columns.append(input_.encode(points[name]))
        else:
            values = as_floats(points[name])
            columns.append(np.log10(values) if input_.log else values)
    return np.column_stack(columns) + lone_choices(space)


def lone_choices(space: Space) -> Array:
    """Mark the columns of categories with one value. Their indicator is 1, but the cube has 0."""
    inputs = space.inputs.values()
    lone = [isinstance(input_, Choice) and len(input_.values) == 1 for input_ in inputs]
    return np.repeat(lone, [input_.width for input_ in inputs])


def coded_range(input_: Any) -> tuple[float, float]:
    """The values of a numeric input that are coded as 0 and 1."""
    half = 0.5 if isinstance(input_, Integer) else 0.0
    return input_.low - half, input_.high + half


def _as_read(value: Any, choice: Choice) -> Any:
    """Match a boolean to the categories "TRUE" and "FALSE" that a table's column is read as."""
    text = str(value).upper()
    return text if isinstance(value, bool | np.bool_) and text in choice.values else value


def _is_named_point(point: Any) -> bool:
    return hasattr(point, "keys") and any(isinstance(key, str) for key in point.keys())  # noqa: SIM118


def _of_series(series: Any, names: Sequence[str]) -> dict[str, Any] | None:
    """A Series is one point if its index holds names, and else a column."""
    if _is_named_point(series) and (len(names) > 1 or names[0] in series):
        return _broadcast(_distinct(list(series.items())))
    return {series.name: series} if isinstance(series.name, str) else None


def _distinct(pairs: list[tuple[Any, Any]]) -> dict[str, Any]:
    for name, count in Counter(str(label) for label, _ in pairs).items():
        if count > 1:
            raise InputError(f"The points have {count} columns named {name!r}. Rename one.")
    return {str(label): values for label, values in pairs}


def _broadcast(columns: dict[str, Any]) -> dict[str, Any]:
    """Repeat scalar values, so that a dict can vary one input and hold the others fixed."""
    lone = {n for n, v in columns.items() if isinstance(v, str) or not np.iterable(v)}
    orders = [tuple(values.keys()) for values in columns.values() if hasattr(values, "keys")]
    if len(set(orders)) > len(set(map(frozenset, orders))):
        raise InputError("The columns have their rows in different orders. Make them a DataFrame.")
    columns = {n: list(v.values()) if isinstance(v, Mapping) else v for n, v in columns.items()}
    lengths = {name: len(values) for name, values in columns.items() if name not in lone}
    if len(set(lengths.values())) > 1:
        raise InputError(f"The columns differ in length: {lengths}. Give each a value per point.")
    n = max(lengths.values(), default=1)
    return {name: [values] * n if name in lone else values for name, values in columns.items()}
