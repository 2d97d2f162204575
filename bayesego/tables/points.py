"""The values of known inputs in a table: candidates, an earlier design, or points to predict."""

import os
from typing import Any

import numpy as np
import pandas as pd

from bayesego._types import Array
from bayesego.errors import InputError
from bayesego.space import Space
from bayesego.space.inputs import Choice, Input, Integer
from bayesego.space.numerals import read_numeral
from bayesego.tables.names import fold, match
from bayesego.tables.roles import categories
from bayesego.tables.table import Table, open_table


def read_points(path: str | os.PathLike[str], space: Space) -> pd.DataFrame:
    """Read the columns named as the inputs of `space`, in its order. Others are ignored."""
    return points_in(open_table(path), space)


def points_in(table: Table, space: Space) -> pd.DataFrame:
    """Like `read_points`, for a table that is open."""
    columns = match_columns(table, space.names)
    if not len(table.rows):
        raise InputError(f"{table.source} has a header but no rows. Add one row per point.")
    return pd.DataFrame({n: values_of(table, columns[n], i) for n, i in space.inputs.items()})


def match_columns(table: Table, names: list[str]) -> dict[str, str]:
    """The table's column for each input."""
    columns = {name: column for name in names if (column := match(name, table.names))}
    # Beside an input "t", a lone column "t" must not also serve for the input "T".
    taken = list(columns.values())
    columns = {n: c for n, c in columns.items() if n == c or taken.count(c) == 1}
    if missing := [name for name in names if name not in columns]:
        raise InputError(
            f"{table.source} has no column for {', '.join(map(repr, missing))}. Its columns are "
            f"{', '.join(table.names)}. Give every input a column, named in the first row."
        )
    return columns


def values_of(table: Table, name: str, input_: Input) -> Array:
    """A column as values of an input. They may lie outside its bounds."""
    if isinstance(input_, Choice):
        values = choices_in(table, name, input_)
        known = ", ".join(map(str, input_.values))
        refuse(table, name, pd.isna(values), f"is not one of {known}. Mend the cell.")
        return values
    values = table.numbers(name)
    refuse(table, name, np.isnan(values), "is not a number. Fill the cell, or delete the row.")
    if input_.log:
        refuse(table, name, values <= 0, "cannot lie on a log scale. Use a linear one.")
    if isinstance(input_, Integer):
        remedy = f'Mend the cell, or pass --bounds "{name}=real".'
        refuse(table, name, values % 1 != 0, f"is not a whole number. {remedy}")
        return values.astype(int) if (np.abs(values) < 2**53).all() else values
    return values


def choices_in(table: Table, name: str, choice: Choice) -> Array:
    """The choice that each cell names, or None."""

    def meant(label: str) -> Any:
        numeral = read_numeral(label)
        exact = [value for value in choice.values if str(value) == label]
        near = [value for value in choice.values if fold(str(value)) == fold(label)]
        equal = [value for value in choice.values if numeral and value == numeral.value]
        return next(iter(exact + near + equal), None)

    labels = categories(table, name)
    lookup = {label: meant(label) for label in set(labels)}
    return np.array([lookup[label] for label in labels], dtype=object)


def refuse(table: Table, name: str, wrong: Array, problem: str) -> None:
    """Raise the error for the first cell of a column that is `wrong`."""
    if wrong.any():
        place = int(wrong.argmax())
        cell = table.columns[name][place]
        raise table.error(place, name, f"{repr(cell[:40]) if cell else 'an empty cell'} {problem}")
