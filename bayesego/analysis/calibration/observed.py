"""Measurements as a list of values, each with its output, its settings and its position."""

import dataclasses
import numbers
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesego._types import Array
from bayesego.errors import InputError, unknown
from bayesego.space import Space
from bayesego.space.outputs import as_curve, curve_and_position, error_name
from bayesego.tables.names import find, match, stem
from bayesego.tables.points import values_of
from bayesego.tables.roles import could_be_response, why_not_input
from bayesego.tables.standard_errors import looks_like_error
from bayesego.tables.table import Table, open_table, table_of

_LEAST_ALONG = 5  # rows at one setting, before their first column is taken for positions
_ERROR_WORDS = {"error", "err", "se", "sd", "std", "sigma", "stderr", "uncertainty"}


@dataclasses.dataclass(frozen=True)
class Observed:
    """Each list has an entry for every value. All fields are JSON values, with None for unknown.

    An array that came without positions has its `places`. It is a curve on the runs' own grid, or
    else replicates; only an emulator can tell. `axis` names a table's column of positions.
    """

    outputs: list[str]
    values: list[float]
    positions: list[float | None]
    places: list[int | None]
    errors: list[float | None]
    settings: dict[str, list[Any]]
    covariance: list[list[float]] | None = None
    axis: str | None = None
    is_table: bool = False


def read_observed(observed: Any, space: Space, error: Any, along: str | None = None) -> Observed:
    """Check measurements against the inputs. The parameters are the inputs that they lack."""
    if isinstance(observed, Observed):
        return observed
    if isinstance(observed, str | os.PathLike):
        found = _of_table(open_table(observed), space, error, along)
    elif isinstance(observed, pd.DataFrame) or _is_records(observed):
        found = _of_table(table_of(pd.DataFrame(observed)), space, error, along)
    elif hasattr(observed, "keys") and all(isinstance(key, str) for key in observed.keys()):  # noqa: SIM118
        found = _of_dict(dict(observed), space, error, along)
    else:
        found = _of_dict({"y": observed}, space, error, along)
    if not found.values:
        raise InputError("The observed data hold no value of any output. Add the measurements.")
    held = {name: [value] * len(found.values) for name, value in space.at_top().held.items()}
    found = dataclasses.replace(found, settings=held | found.settings)
    if len(found.settings) == len(space.names):
        raise InputError(
            "The observed data give every input, so no parameter is left to calibrate. "
            "Leave out the columns of those that are unknown."
        )
    return _with_errors(found, None if isinstance(error, str) else error)


def _is_records(observed: Any) -> bool:
    return isinstance(observed, list) and bool(observed) and isinstance(observed[0], Mapping)


def _settings_among(columns: list[str], space: Space) -> dict[str, str]:
    """The column of each input that has one."""
    found = {name: column for name in space.names if (column := match(name, columns))}
    taken = list(found.values())
    found = {name: c for name, c in found.items() if name == c or taken.count(c) == 1}
    for column in set(columns) - set(found.values()):
        refuse_other_unit(column, [name for name in space.names if name not in found])
    return found


def refuse_other_unit(name: str, known: list[str]) -> None:
    for other in known:
        if stem(other) == stem(name) and name.endswith((")", "]")) and other.endswith((")", "]")):
            raise InputError(
                f"The units do not match: the observed data have {name!r}, and the runs have "
                f"{other!r}. Convert the measurements, and name the column as the runs do."
            )


def _of_dict(given: dict[str, Any], space: Space, error: Any, along: str | None) -> Observed:
    columns = _settings_among(list(given), space)
    if along or isinstance(error, str) or any(np.ndim(given[c]) for c in columns.values()):
        lengths = {name: len(v) for name, v in given.items() if np.ndim(v)}
        if len(set(lengths.values())) > 1:
            raise InputError(
                f"The observed columns are ragged: their lengths are {lengths}. "
                "Give each a value for every row, with NaN where there is none."
            )
        frame = pd.DataFrame(given, index=range(max(lengths.values(), default=1)))
        return dataclasses.replace(_of_table(table_of(frame), space, error, along), is_table=False)
    rows: list[tuple[str, float, float | None, int | None]] = []
    for name in (name for name in given if name not in columns.values()):
        value = given[name]
        if isinstance(value, numbers.Real | None) or getattr(value, "shape", None) == ():
            curve, position = curve_and_position(name) or (name, None)
            rows.append((curve, np.nan if value is None else float(value), position, None))
            continue
        positions, values = as_curve(name, value)
        for k, each in enumerate(values.tolist()):
            rows.append(
                (name, each, None, k) if positions is None else (name, each, positions[k], None)
            )
    rows = [row for row in rows if np.isfinite(row[1])]
    settings = {n: [space.inputs[n].check(given[c])] * len(rows) for n, c in columns.items()}
    outputs, values, positions, places = ([row[k] for row in rows] for k in range(4))  # type: ignore[assignment]
    return Observed(outputs, values, positions, places, [None] * len(rows), settings)  # type: ignore[arg-type]


def _of_table(table: Table, space: Space, error: Any, along: str | None) -> Observed:
    if not len(table.rows):
        raise InputError(f"{table.source} has a header but no rows. Add the measurements.")
    columns = _settings_among(table.names, space)
    settings = {name: values_of(table, c, space.inputs[name]) for name, c in columns.items()}
    others = [name for name in table.names if name not in columns.values()]
    others = [
        n for n in others if could_be_response(table, n) and why_not_input(table, n) != "an index"
    ]
    common = find(error, table.names) if isinstance(error, str) else None
    if error is None and len(others) > 1:
        common = next((name for name in others if stem(name) in _ERROR_WORDS), None)
    own = {n: c for c in others for n in others if c == error_name(n)}
    if len(others) < 50:
        own |= {n: c for c in others for n in others if looks_like_error(c, [n])}
    names = [name for name in others if name not in (common, *own.values())]
    axis = find(along, table.names) if along else _axis_among(table, names, settings)
    names = [name for name in names if name != axis]
    values = np.array([table.numbers(name) for name in names]).reshape(len(names), -1).T
    rows, which = np.nonzero(~np.isnan(values))
    errors = np.full(values.shape, np.nan)
    for j, name in enumerate(names):
        if (column := own.get(name, common)) is not None:
            errors[:, j] = table.numbers(column)
            for row in np.flatnonzero(~(errors[:, j] > 0) & ~np.isnan(values[:, j]))[:1]:
                raise table.error(row, column, "an error must be above zero. Mend the cell.")
    labels = [curve_and_position(name) or (name, None) for name in names]
    positions: list[Any] = [labels[j][1] for j in which]
    if axis is not None:
        for row in rows[np.isnan(table.numbers(axis)[rows])][:1]:
            raise table.error(row, axis, "the position is missing. Fill it in, or delete the row.")
        positions = table.numbers(axis)[rows].tolist()
    return Observed(
        [labels[j][0] for j in which],
        values[rows, which].tolist(),
        positions,
        [None] * len(rows),
        [None if np.isnan(each) else each for each in errors[rows, which].tolist()],
        {name: column[rows].tolist() for name, column in settings.items()},
        axis=axis,
        is_table=True,
    )


def _axis_among(table: Table, names: list[str], settings: dict[str, Array]) -> str | None:
    """The first column that only rises or only falls at each setting, as positions do."""
    if len(names) < 2 or len(table.rows) < _LEAST_ALONG or any(map(curve_and_position, names)):
        return None
    keys = pd.DataFrame(settings | {"": np.zeros(len(table.rows))})
    for name in names[:2]:
        traces = [t for _, t in pd.Series(table.numbers(name)).groupby([keys[k] for k in keys])]
        ordered = (t.is_monotonic_increasing or t.is_monotonic_decreasing for t in traces)
        if all(ordered) and min(t.nunique() for t in traces) >= _LEAST_ALONG:
            return name
    return None


def _with_errors(observed: Observed, error: Any) -> Observed:
    if error is None:
        return observed
    outputs, errors = np.array(observed.outputs), np.array(observed.errors, dtype=float)
    for name, given in error.items() if isinstance(error, Mapping) else [(None, error)]:
        if name is not None and name not in outputs:
            raise unknown("observed output", name, dict.fromkeys(observed.outputs))
        rows = outputs == name if name is not None else np.ones(len(outputs), dtype=bool)
        try:
            array = np.asarray(given, dtype=float)
        except (TypeError, ValueError):
            array = np.empty(0)
        if name is None and array.shape == (len(rows), len(rows)) and len(rows) > 1:
            return _with_covariance(observed, array)
        if array.size not in (1, rows.sum()):
            raise InputError(
                f"error must be a standard deviation: one number, one for each of the {rows.sum()} "
                "observed values, a dict by output, a column's name or a covariance matrix."
            )
        if not (np.isfinite(array) & (array > 0)).all():
            raise InputError(
                f"error holds {array.min():g}, but a measurement's error must be above zero. Give "
                "its standard deviation, or leave error out to have it inferred."
            )
        errors[rows] = array.ravel()
    return dataclasses.replace(observed, errors=[None if e != e else e for e in errors.tolist()])


def _with_covariance(observed: Observed, matrix: Array) -> Observed:
    sound = np.isfinite(matrix).all() and np.allclose(matrix, matrix.T)
    if not sound or np.linalg.eigvalsh(matrix)[0] <= 0:
        raise InputError("The error's covariance matrix is not symmetric and positive definite.")
    errors = np.sqrt(np.diag(matrix)).tolist()
    return dataclasses.replace(observed, errors=errors, covariance=matrix.tolist())
