"""From a table of runs, or from arrays, to an emulator."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesego._types import Seed
from bayesego.emulator.emulator import Emulator
from bayesego.emulator.gradients import usable_slopes, with_gradients
from bayesego.emulator.vector_fitting import (
    VectorRuns,
    fit_vector,
    output_frame,
    outputs_named,
    read_vector,
)
from bayesego.errors import InputError
from bayesego.space.derivatives import is_derivative
from bayesego.surrogates.base import Surrogate, fit_with
from bayesego.surrogates.columns import model_box, model_columns, model_names
from bayesego.surrogates.fidelities import for_space
from bayesego.surrogates.registry import NAMES, SurrogateLike, resolve
from bayesego.surrogates.transformed import with_transform
from bayesego.surrogates.transforms import warp_for
from bayesego.tables import Runs
from bayesego.tables.families import is_pattern
from bayesego.tables.names import match
from bayesego.tables.penalties import Screening
from bayesego.tables.runs import runs_in
from bayesego.tables.table import open_table, table_of


def emulate(
    runs: Any,
    response: Any = None,
    surrogate: SurrogateLike = None,
    *,
    inputs: Sequence[str] | None = None,
    bounds: Any = None,
    noise: bool = False,
    error: Any = None,
    gradients: Any = None,
    maximize: bool | None = None,
    transform: str | None = None,
    positions: Any = None,
    keep_penalties: bool = False,
    encoding: str | None = None,
    rng: Seed = 0,
) -> Emulator:
    """Fit an emulator to a table of runs, as `emulate(runs, "lift")`, or to `emulate(X, y)`.

    Args:
        runs: A file or a DataFrame with one row per run; or X, the inputs alone.
        response: The column to emulate, by default the last with numbers; or y, its values.
            A run whose response is missing is left out, with a note. A list of columns, a pattern
            such as "t0.*" or a 2-D y gives a `VectorEmulator` of them all.
        surrogate: A name, a model file or an object. One given by name runs two chains.
        inputs: The columns to use. By default, those that look like inputs, or all of X.
        bounds: Inputs by name, as `Campaign` takes them, or a list of them in X's order. By
            default each spans its runs, is an integer if they are whole, and a choice if text
            or a pandas categorical.
        noise: Allow for noise. That is also done if runs with the same inputs differ.
        error: The known standard error of each result: a column's name, a number for all, or
            an array; for several outputs, also a dict of those. It implies `noise`.
        gradients: The response's derivatives, in the user's units: a row for each run and a column
            for each input, or a dict or DataFrame by input. NaN is one that is not known. By
            default, a table's columns that are named like `d(lift)/d(angle)`.
        maximize: Whether more is better, for the analyses. None if neither direction is.
        transform: Model "log" (ln y), "reciprocal" (-1/y) or "neglog" (-ln(-y)). Answers stay
            in the units of y.
        positions: Where several outputs lie along their curve. By default, numbered columns are
            a curve if neighbours are alike.
        keep_penalties: Fit values such as 99999 or 1e30, which otherwise count as failed runs.
        encoding: That of a text file, such as "cp1251", unless it is UTF-8, UTF-16 or cp1252.
        rng: A seed or a Generator.
    """
    table = read(
        runs,
        response,
        inputs,
        bounds,
        error,
        positions,
        keep_penalties=keep_penalties,
        encoding=encoding,
    )
    model = choose(surrogate, table, noise, transform)
    if gradients is not None:
        X = runs[0] if isinstance(runs, tuple) and response is None else runs
        given = None if isinstance(X, str | os.PathLike | Runs | VectorRuns) else _frame(X)
        table = with_gradients(table, _aligned(gradients, X), given, model)
    return fit_runs(table, model, maximize, rng)


def read(
    runs: Any,
    response: Any,
    inputs: Sequence[str] | None,
    bounds: Any,
    error: Any,
    positions: Any = None,
    *,
    keep_penalties: bool = False,
    encoding: str | None = None,
) -> Runs | VectorRuns:
    """The runs in any form that `emulate` takes."""
    if isinstance(runs, Runs | VectorRuns):
        if error is not None or keep_penalties or encoding:
            raise InputError(
                "These runs are read already. Give error, keep_penalties or encoding to read_runs."
            )
        return runs
    screening: Screening = "none" if keep_penalties else "all"
    if isinstance(runs, tuple) and len(runs) == 2 and response is None:
        runs, response = runs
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
    if is_file:
        table = open_table(runs, expected=expected, all_inputs=lone, encoding=encoding)
    else:
        table = table_of(runs)
    if response is not None and (names := outputs_named(table, response, inputs, bounds)):
        return read_vector(table, names, inputs, bounds, error, positions, screening)
    if positions is not None:
        raise InputError("positions are for a curve. Name its columns, or leave them out.")
    return runs_in(table, expected, inputs, bounds, (), None, error, screening=screening)


def choose(
    surrogate: SurrogateLike, table: Runs | VectorRuns, noise: bool, transform: str | None
) -> Surrogate:
    """The surrogate for a fit to these runs."""
    model = with_noise(surrogate, noise or table.has_replicates)
    if hasattr(model, "n_chains") and (surrogate is None or surrogate in NAMES):
        model = model.replace(n_chains=2)  # a lone chain cannot show that it is stuck
    if isinstance(table, VectorRuns):
        warp_for(transform, table.outputs.Y[~np.isnan(table.outputs.Y)], "output")
        return with_transform(model, transform)
    if len(table.y):
        warp_for(transform, table.y, table.response)  # refuses by the response's own name
    return with_transform(model, transform)


def with_noise(surrogate: SurrogateLike, noise: bool) -> Surrogate:
    model = resolve(surrogate)
    return model.replace(noise=True) if noise and not model.noise else model


def fit_runs(
    table: Runs | VectorRuns,
    model: Surrogate,
    maximize: bool | None,
    rng: Seed,
) -> Emulator:
    """Fit to the finished runs."""
    model = for_space(model, table.space)
    if isinstance(table, VectorRuns):
        return fit_vector(table, model, rng)
    space = table.space
    X, box = model_columns(space, table.X), model_box(space)
    names = model_names(space)
    frame = pd.DataFrame(X, columns=names)
    slopes, notes = usable_slopes(table, model)
    posterior = fit_with(model, frame, table.y, table.error, slopes, bounds=box, rng=rng)
    emulator = Emulator(
        posterior,
        space,
        table.X,
        table.response,
        maximize=maximize,
        source=table.file,
        notes=table.remarks + notes,
    )
    emulator.failed = table.failed
    return emulator


def _are_names(response: Any) -> bool:
    listed = (
        isinstance(response, list | tuple | pd.Index | np.ndarray) and np.ndim(response[:1]) == 1
    )
    return listed and any(isinstance(name, str) for name in response)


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
) -> Runs | VectorRuns:
    frame = _frame(X)
    several = output_frame(y, len(frame))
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
    # An input that never varies sits mid-way in a range that is made up.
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
