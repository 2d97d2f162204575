"""Conversion of new points, in any accepted form, to a table of the inputs."""

import os
from typing import Any

import numpy as np
import pandas as pd

from bayesego._types import Array
from bayesego.errors import InputError
from bayesego.space import Space
from bayesego.space.inputs import Choice, Input, Real, resting_value
from bayesego.space.space import is_gap
from bayesego.surrogates.columns import checked, in_order, named_columns
from bayesego.tables.names import match
from bayesego.tables.points import match_columns, points_in, values_of
from bayesego.tables.table import Table, open_table, table_of


def as_points(new: Any, space: Space) -> pd.DataFrame:
    """One validated column for each input, in order. A DataFrame keeps its index."""
    if isinstance(new, str | os.PathLike):
        return points_of_table(open_table(new), space).reset_index(drop=True)
    index = new.index if isinstance(new, pd.DataFrame) else None
    return pd.DataFrame(as_columns(new, space), index)


def as_columns(new: Any, space: Space) -> dict[str, Array]:
    """As `as_points` without the cost of a DataFrame, for points that are not in a file."""
    columns = named_columns(new, space.names)
    if columns is None:
        columns = in_order(new, space.names)
    columns, gaps = _completed(columns, space)
    if not set(space.names) <= set(columns):  # the names may be spelt as in a file
        found = match_columns(table_of(pd.DataFrame(columns=list(columns))), space.names)
        columns = {name: columns[column] for name, column in found.items()}
    points = {name: _values(name, input_, columns[name]) for name, input_ in space.inputs.items()}
    space.at_rest(points, gaps)
    return points


def _completed(columns: dict[str, Any], space: Space) -> tuple[dict[str, Any], dict[str, Array]]:
    """Fill in a missing fidelity with the highest, and missing values of conditional inputs."""
    n, gaps = max(map(len, columns.values()), default=0), {}
    for name, level in space.at_top().held.items():
        columns = columns if match(name, list(columns)) else columns | {name: [level] * n}
    for name in space.conditions:
        own, rest = match(name, list(columns)) or name, resting_value(space.inputs[name])
        given = list(columns.get(own, [None] * n))
        gaps[name] = np.array([is_gap(value) for value in given], dtype=bool)
        columns = columns | {own: [rest if is_gap(value) else value for value in given]}
    return columns, gaps


def points_of_table(table: Table, space: Space) -> pd.DataFrame:
    """The inputs in a file, indexed by its row numbers."""
    loose = Space({name: _loosened(input_) for name, input_ in space.inputs.items()})
    return points_in(table, loose).set_axis(table.rows)


def _values(name: str, input_: Input, column: Any) -> Array:
    try:
        values = checked(name, input_, column)
    except InputError:
        if np.ndim(column) != 1 or np.asarray(column).dtype.kind in "fcmM":
            raise
        # Texts such as "45%" or "Steel " mean here what they meant in the table of runs.
        return values_of(table_of(pd.DataFrame({name: column})), name, _loosened(input_))
    whole = not isinstance(input_, Choice) and np.asarray(column).dtype.kind in "iu"
    return np.asarray(column) if whole else values


def _loosened(input_: Input) -> Input:
    """Treat a discrete numeric input as real, since predictions between its values are defined."""
    return (
        input_
        if isinstance(input_, Choice)
        else Real(input_.low, input_.high, input_.log, when=input_.when)
    )
