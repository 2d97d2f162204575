"""Reading a table or arrays, in any form that `emulate` accepts, as a dataset."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayesego._types import Array
from bayesego.emulator.dataset import Dataset, Outputs
from bayesego.emulator.table_outputs import dataset_of_table, named_inputs, read_vector
from bayesego.errors import InputError
from bayesego.space.censoring import split_sign
from bayesego.space.derivatives import by_input, derivative_name, is_derivative, unit_slopes
from bayesego.space.outputs import error_name
from bayesego.tables import Runs
from bayesego.tables.bounds import read_overrides
from bayesego.tables.families import is_pattern, several_columns
from bayesego.tables.names import match
from bayesego.tables.penalties import Screening
from bayesego.tables.runs import runs_in
from bayesego.tables.table import open_table, row_numbers, table_of


def read(
    runs: Any,
    response: Any = None,
    inputs: Sequence[str] | None = None,
    bounds: Any = None,
    error: Any = None,
    positions: Any = None,
    *,
    gradients: Any = None,
    keep_penalties: bool = False,
    encoding: str | None = None,
) -> Dataset:
    """Read runs as a dataset. The arguments are those of `emulate`."""
    if isinstance(runs, tuple) and len(runs) == 2 and response is None:
        runs, response = runs
    if isinstance(runs, Runs | Dataset):
        if error is not None or keep_penalties or encoding:
            raise InputError(
                "These runs are read already. Give error, keep_penalties or encoding to read_runs."
            )
        found = runs
    else:
        screening: Screening = "none" if keep_penalties else "all"
        found = _read(runs, response, inputs, bounds, error, positions, screening, encoding)
    if isinstance(found, Runs):
        found = _of_one_output(found, _derivatives(found, gradients, runs))
    elif gradients is not None:
        raise InputError("Gradients are for one output. Emulate each output on its own.")
    if found.reading:
        return found
    reading = {
        "declared": _declared(bounds, found.space.names),
        "error": _reusable(error),
        "keep_penalties": bool(keep_penalties),
        "encoding": encoding,
    }
    return dataclasses.replace(found, reading=reading)


def _declared(bounds: Any, names: list[str]) -> list[str]:
    """The inputs whose whole range, or list of values, the user gave."""
    if _in_order(bounds):
        return names
    return [
        own
        for name, override in read_overrides(bounds).items()
        if (override.choices or override.values or None not in (override.low, override.high))
        and (own := match(name, names))
    ]


def _reusable(error: Any) -> Any:
    """`error` if it also applies to later runs, as a column's name or one number does."""
    if isinstance(error, Mapping):
        return {name: own for name, e in error.items() if (own := _reusable(e)) is not None}
    return float(error) if isinstance(error, Real) else error if isinstance(error, str) else None


def _read(
    runs: Any,
    response: Any,
    inputs: Sequence[str] | None,
    bounds: Any,
    error: Any,
    positions: Any,
    screening: Screening,
    encoding: str | None,
) -> Runs | Dataset:
    is_file = isinstance(runs, str | os.PathLike)
    if np.iterable(response) and not isinstance(response, str) and not _are_names(response):
        if is_file:
            raise InputError("For a file, name the columns of the outputs. Or give X and y.")
        return _of_arrays(runs, response, inputs, bounds, error, positions, screening)
    if isinstance(runs, np.ndarray) and response is None and not runs.dtype.names:
        raise InputError("An array holds the inputs alone. Give their responses: emulate(X, y).")
    if not is_file and not isinstance(runs, pd.DataFrame):
        runs = _frame(runs)
    if _in_order(bounds):
        raise InputError("For a table, give the bounds as a dict by the inputs' names.")
    response = response if response is None or _are_names(response) else str(response)
    error, expected = _aligned(error, runs), response if isinstance(response, str) else None
    lone = not inputs and not _are_names(response) and not is_pattern(expected or "")
    table = open_table(runs, expected=expected, all_inputs=lone, encoding=encoding)
    if response is not None and (
        names := several_columns(response, table.names, named_inputs(table, inputs, bounds))
    ):
        return read_vector(table, names, inputs, bounds, error, positions, screening)
    if positions is not None:
        raise InputError("positions are for a curve. Name its columns, or leave them out.")
    return runs_in(table, expected, inputs, bounds, (), None, error, screening=screening)


def _of_one_output(table: Runs, derivatives: dict[str, Array]) -> Dataset:
    frame, name = table.frame, table.response
    return dataset_of_table(
        table,
        Outputs.of_one(name, frame[name].to_numpy()),
        errors=frame[[error_name(name)]].to_numpy() if error_name(name) in frame else None,
        slopes=unit_slopes(table.space, frame, derivatives),
        description=table.describe(),
        censored=table.sides([name]),
    )


def _derivatives(table: Runs, gradients: Any, given: Any) -> dict[str, Array]:
    """The derivatives in the table, overridden by `gradients`, whose rows follow `given`."""
    frame = table.frame
    columns = {name: derivative_name(table.response, name) for name in table.space.names}
    found = {name: frame[column].to_numpy() for name, column in columns.items() if column in frame}
    if gradients is None:
        return found
    is_read = isinstance(given, str | os.PathLike | Runs)
    rows = frame.index if is_read else row_numbers(_frame(given))
    stated = by_input(_aligned(gradients, given), table.space, len(rows))
    return found | {name: values[np.isin(rows, frame.index)] for name, values in stated.items()}


def _are_names(response: Any) -> bool:
    listed = (
        isinstance(response, list | tuple | pd.Index | np.ndarray) and np.ndim(response[:1]) == 1
    )
    texts = [name for name in response if isinstance(name, str)] if listed else []
    return bool(texts) and not any(split_sign(text)[0] for text in texts)  # as in [3.2, ">5000"]


def _in_order(bounds: Any) -> bool:
    """Whether bounds are a list by position, and not a dict or texts such as "r=1:9:log"."""
    listed = isinstance(bounds, list | tuple | np.ndarray)
    return listed and not all(isinstance(each, str) for each in bounds)


def _frame(X: Any) -> pd.DataFrame:
    """Runs as a data frame, whose columns are x1, x2, ... unless they have names."""
    try:
        frame = pd.DataFrame(X)
    except (TypeError, ValueError) as error:
        raise InputError(f"The runs must be a file, a table or a 2-D array: {error}") from None
    if list(frame.columns) == list(range(frame.shape[1])):
        frame = frame.set_axis([f"x{j + 1}" for j in frame.columns], axis=1)
    return frame.rename(columns=str).infer_objects()


def _aligned(error: Any, runs: Any) -> Any:
    """Labelled errors or gradients, in the order of the runs' rows."""
    if not all(isinstance(each, pd.Series | pd.DataFrame) for each in (error, runs)):
        return error
    same_rows = error.index.is_unique and set(error.index) == set(runs.index)
    return error.reindex(runs.index) if same_rows else error


def _of_arrays(
    X: Any,
    y: Any,
    inputs: Sequence[str] | None,
    bounds: Any,
    error: Any,
    positions: Any,
    screening: Screening,
) -> Runs | Dataset:
    frame = _frame(X)
    several = _several_outputs(y, len(frame))
    values = _frame(y) if several is None else several
    if several is None and values.shape != (len(frame), 1):
        raise InputError(
            f"X has shape {frame.shape} and y has shape {np.shape(y)}. "
            "Give one row of X and one value of y per run, or one row of several outputs."
        )
    labelled = all(isinstance(each, pd.Series | pd.DataFrame) for each in (X, y))
    if labelled and not X.index.equals(y.index) and set(X.index) == set(y.index):
        raise InputError("X and y have their rows in different orders. Sort both by their index.")
    response = "y" if list(values) == ["x1"] else values.columns[0]
    if response in frame and (frame[response].to_numpy() == values.to_numpy()[:, 0]).all():
        frame = frame.drop(columns=response)  # as in emulate(runs, runs.lift)
    while response in frame:
        response += " (response)"
    if several is not None:
        frame = frame.drop(columns=[name for name in several if name in frame])
    spent = match(error, list(frame)) if isinstance(error, str) else None
    free = [name for name in frame if name != spent and not is_derivative(name)]
    names = free if inputs is None else inputs
    if _in_order(bounds):
        bounds = [bounds] if np.ndim(bounds[0]) == 0 and len(bounds) > len(names) == 1 else bounds
        if len(bounds) != len(names):
            raise InputError(f"Give bounds for each of the {len(names)} inputs, or a dict by name.")
        bounds = dict(zip(names, bounds, strict=True))
    # An input that never varies is placed in the middle of an arbitrary range.
    fixed = {
        name: (value - max(abs(value), 1), value + max(abs(value), 1))
        for name, column in frame.select_dtypes("number").items()
        if name in names and column.nunique() == 1 and np.isfinite(value := float(column.max()))
    }
    if bounds is None or isinstance(bounds, Mapping):
        bounds = fixed | dict(bounds or {})
    if several is not None:
        table = table_of(pd.concat([frame, several.set_axis(frame.index)], axis=1))
        return read_vector(table, list(several), names, bounds, error, positions, screening)
    frame[response] = values.to_numpy()[:, 0]
    error = _aligned(error, X)
    return runs_in(table_of(frame), response, names, bounds, (), None, error, screening=screening)


def _several_outputs(y: Any, n_runs: int) -> pd.DataFrame | None:
    """Several outputs as a frame, named y1, y2, ... unless they have names; None for one."""
    if isinstance(y, Sequence) and len(lengths := {np.size(row) for row in y}) > 1:
        raise InputError(
            f"y is ragged: its rows have from {min(lengths)} to {max(lengths)} values. Put the "
            "curves on one grid, with NaN for what is missing."
        )
    frame = pd.DataFrame(y)
    if frame.shape[1] < 2 or len(frame) != n_runs:
        return None
    if list(frame.columns) == list(range(frame.shape[1])):
        return frame.set_axis([f"y{j + 1}" for j in frame.columns], axis=1)
    return frame.rename(columns=str)
