"""The values of known inputs in a table: candidates, an earlier design, or points to predict."""

import difflib
import re
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesego._types import Array
from bayesego._wording import argument
from bayesego.errors import InputError
from bayesego.space import Point, Space
from bayesego.space.inputs import Choice, Input, Integer, resting_value
from bayesego.space.numerals import read_numeral
from bayesego.tables.layout import rows_text
from bayesego.tables.names import fold, match, match_each, stem
from bayesego.tables.outcomes import is_status, said_to_fail
from bayesego.tables.roles import COUNTS_UP, categories, why_not_input
from bayesego.tables.table import Source, Table, open_table

_NAMING = ("an index", "notes", COUNTS_UP)


def read_points(
    path: Source, space: Space, *, failed: bool = True, encoding: str | None = None
) -> pd.DataFrame:
    """Read the values of known inputs from a table. Other columns are ignored.

    Args:
        path: A file, in any form that `read_table` accepts, or a DataFrame.
        space: The inputs to read, such as `campaign.space`.
        failed: Whether to keep the rows whose status says that they failed.
        encoding: The encoding of a text file, as for `read_table`.

    Returns:
        A DataFrame with one column for each input, in the order of `space`.
    """
    table = open_table(path, encoding=encoding)
    points = points_in(table, space)
    return points if failed else without_failures(points, table)


def without_failures(points: pd.DataFrame, table: Table) -> pd.DataFrame:
    """Drop the points whose status says that they failed, since they are not worth a run."""
    taken = [column for name in points if (column := match(name, table.names))]
    failed = said_to_fail(table, taken)
    if failed.all():
        raise InputError(f"Every row of {table.source} failed. To try again, clear the status.")
    if failed.any():
        warnings.warn(
            f"Left out {rows_text(table.rows[failed])} of {table.source}: the status is failed. "
            "To try again, clear the status.",
            stacklevel=2,
        )
    return points[~failed].reset_index(drop=True)


def points_in(table: Table, space: Space) -> pd.DataFrame:
    """Like `read_points`, for a table that is open."""
    assumed = {n: v for n, v in space.at_top().held.items() if not match(n, table.names)}
    columns = match_columns(table, [name for name in space.names if name not in assumed])
    if not len(table.rows):
        raise InputError(f"{table.source} has a header but no rows. Add one row per point.")
    found = pd.DataFrame({n: values_of(table, c, space.inputs[n]) for n, c in columns.items()})
    points = found.assign(**assumed)[space.names]
    space.at_rest(points, {name: table.is_blank(columns[name]) for name in space.conditions})
    return points


def labels_in(table: Table, inputs: Sequence[str]) -> dict[str, list[str]]:
    """Return the other columns that identify a row's sample: text, and serial numbers."""
    taken = {match(name, table.names) for name in inputs}

    def is_label(name: str) -> bool:
        if name in taken or table.is_blank(name).all() or is_status(table, name):
            return False
        return not table.is_numeric(name) or why_not_input(table, name) in _NAMING

    return {name: list(table.labels(name)) for name in filter(is_label, table.names)}


def frame_of(points: Sequence[Point], names: Sequence[str]) -> pd.DataFrame:
    """Points as a table in which each value keeps its type: beside 0.5, the choice 1 is not 1.0."""
    columns = {name: [point[name] for point in points] for name in names}
    kinds = {name: object if len(set(map(type, v))) > 1 else None for name, v in columns.items()}
    return pd.DataFrame({name: pd.Series(v, dtype=kinds[name]) for name, v in columns.items()})


def match_columns(table: Table, names: list[str]) -> dict[str, str]:
    """The table's column for each input."""
    columns = match_each(names, table.names)
    if missing := [name for name in names if name not in columns]:
        raise InputError(
            f"{table.source} has no column for {', '.join(map(repr, missing))}. Its columns are "
            f"{', '.join(table.names)}. Give every input a column, named in the first row."
        )
    return columns


def refuse_misspelt(unused: Iterable[str], absent: Iterable[str], source: str) -> None:
    """Raise an `InputError` if an unused name looks like a misspelling of a missing one."""
    meant = {fold(name): name for name in absent}
    for name in unused:
        close = difflib.get_close_matches(fold(name), meant, cutoff=0.8)
        close += [key for key in meant if sorted(key) == sorted(fold(name))]
        for near in (meant[key] for key in close if _could_be_typo(name, meant[key])):
            raise InputError(
                f"{source} has {name!r}, which is not used, but no {near!r}. If it is a "
                "misspelling, correct it. If not, give it a less similar name."
            )


def _could_be_typo(name: str, near: str) -> bool:
    """Rule out names that differ by a whole word, a number or a symbol, such as T_a and T_b."""
    words, others = (re.findall(r"\d+|[^\W\d_]+", fold(each)) for each in (name, near))
    changed = [pair for pair in zip(words, others, strict=False) if pair[0] != pair[1]]
    is_sibling = len(words) == len(others) and any(len(word) <= 2 for _, word in changed)
    same_numbers = re.findall(r"\d+", name) == re.findall(r"\d+", near)
    return same_numbers and not is_sibling and abs(len(stem(name)) - len(stem(near))) <= 1


def values_of(table: Table, name: str, input_: Input) -> Array:
    """A column as values of an input. They may lie outside its bounds."""
    if input_.when is not None and (blank := table.is_blank(name)).any():
        values = np.full(
            len(blank), resting_value(input_), object if isinstance(input_, Choice) else None
        )
        values[~blank] = values_of(table.subset(~blank), name, input_)
        return values
    if isinstance(input_, Choice):
        values = choices_in(table, name, input_)
        known = ", ".join(map(str, input_.values))
        refuse(table, name, pd.isna(values), f"is not one of {known}. Correct the cell.")
        return values
    values = table.numbers(name)
    refuse(table, name, np.isnan(values), "is not a number. Fill the cell, or delete the row.")
    if input_.log:
        refuse(table, name, values <= 0, "cannot lie on a log scale. Use a linear one.")
    if isinstance(input_, Integer):
        remedy = f"Correct the cell, or pass {argument('bounds', name + '=real')}."
        refuse(table, name, values % 1 != 0, f"is not a whole number. {remedy}")
        return table.integers(name)
    return values


def choices_in(table: Table, name: str, choice: Choice) -> Array:
    """The choice that each cell names, or None."""

    exact = {str(value): value for value in reversed(choice.values)}

    def meant(label: str) -> Any:
        numeral = read_numeral(label)
        near = [value for value in choice.values if fold(str(value)) == fold(label)]
        equal = [value for value in choice.values if numeral and value == numeral.value]
        return next(iter(near + equal), None)

    # Spellings are merged only where they are not choices of their own.
    values = [exact.get(label) for label in table.labels(name)]
    if None in values:
        labels, cells = categories(table, name), table.columns[name].tolist()
        lookup = {label: exact.get(label, meant(label)) for label in set(labels)}
        found = zip(values, cells, labels, strict=True)
        values = [exact.get(cell, lookup[label]) if v is None else v for v, cell, label in found]
    return np.array(values, dtype=object)


def refuse(table: Table, name: str, wrong: Array, problem: str) -> None:
    """Raise the error for the first cell of a column that is `wrong`."""
    if wrong.any():
        place = int(wrong.argmax())
        cell = table.columns[name][place]
        raise table.error(place, name, f"{repr(cell[:40]) if cell else 'an empty cell'} {problem}")
