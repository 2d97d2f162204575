"""From runs with several outputs to their emulator."""

import dataclasses
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayesego._progress import progress
from bayesego._types import Array, Seed
from bayesego.emulator.curves.blocks import Block, Fitter, fit_blocks
from bayesego.emulator.curves.outputs import Outputs, of_columns
from bayesego.emulator.vector import VectorEmulator
from bayesego.errors import InputError
from bayesego.space import Space
from bayesego.surrogates.base import Surrogate, fit_with
from bayesego.surrogates.effort import hurried, simplified
from bayesego.surrogates.posterior import Posterior
from bayesego.surrogates.transformed import split_transform
from bayesego.tables import Runs
from bayesego.tables.bounds import read_wishes
from bayesego.tables.families import several_columns, siblings, with_curves_shortened
from bayesego.tables.layout import rows_text
from bayesego.tables.names import find, find_all
from bayesego.tables.penalties import Screening
from bayesego.tables.runs import runs_in
from bayesego.tables.standard_errors import (
    error_source,
    exported_error,
    read_errors,
    read_exported_errors,
)
from bayesego.tables.table import Table


@dataclasses.dataclass(frozen=True, eq=False)
class VectorRuns:
    """Runs whose `status` is done if they gave any output."""

    runs: Runs
    outputs: Outputs
    errors: Array | None

    def describe(self) -> str:
        groups = list(dict.fromkeys(self.outputs.groups))
        shown = ", ".join(groups[:6]) + ", ..." * (len(groups) > 6)
        return self.runs.describe(f"{shown} ({len(self.outputs.names):,} values)")

    @property
    def space(self) -> Space:
        return self.runs.space

    @property
    def has_replicates(self) -> bool:
        _, first, twins = np.unique(self.runs.U, axis=0, return_index=True, return_inverse=True)
        Y = self.outputs.Y
        return bool((np.abs(Y - Y[first][twins]) > 1e-9 * np.nanmax(np.abs(Y), axis=0)).any())


def outputs_named(table: Table, wanted: Any, inputs: Any, bounds: Any) -> list[str] | None:
    """The columns that `wanted` stands for, or None if it names just one in the usual way."""
    return several_columns(wanted, table.names, _named_inputs(table, inputs, bounds))


def read_vector(
    table: Table,
    names: list[str],
    inputs: Any,
    bounds: Any,
    error: Any,
    positions: Any = None,
    screening: Screening = "all",
) -> VectorRuns:
    """The runs of a table with the outputs `names`."""
    whole, keep = table, _named_inputs(table, inputs, bounds)
    sources = _error_sources(table, names, error, keep)
    spent = {*siblings(names, table.names), *(s for s in sources.values() if isinstance(s, str))}
    if (spent := spent - set(keep)) and len(spent) + len(names) < len(table.names):
        shown = with_curves_shortened([name for name in table.names if name in spent])
        table.note(f"Results or their errors, and so not inputs: {', '.join(shown)}.")
        table = dataclasses.replace(
            table, columns={n: c for n, c in table.columns.items() if n not in spent}
        )
    # A row is skipped if it lacks an input and the response, so that should be the fullest column.
    fullest = min(names, key=lambda name: table.is_blank(name).sum())
    runs = runs_in(table, fullest, inputs, bounds, names, None, None, True, screening)
    done = runs.status == "done"
    Y, rows = runs.frame[names].to_numpy()[done], runs.frame.index[done]
    if len(Y) < 2:
        raise InputError(f"A fit needs at least 2 runs, and there are {len(Y)}. Add more runs.")
    outputs = of_columns(names, Y, positions, table.decimal_mark)
    if (gaps := np.isnan(outputs.Y).any(axis=1)).any():
        runs.notes.append(
            f"Some outputs are missing in {rows_text(rows[gaps])}; the rest are used."
        )
    errors, kept = np.zeros_like(Y), whole.subset(np.isin(whole.rows, rows))
    for j, name in ((j, name) for j, name in enumerate(names) if name in sources):
        source, measured = sources[name], ~np.isnan(Y[:, j])
        if error is None:
            found = read_exported_errors(kept, name, measured)
        else:
            each = np.asarray(source)[:, j] if np.ndim(source) == 2 else source
            found = read_errors(kept, each, measured, whole.rows, name)
        errors[:, j] = 0.0 if found is None else np.nan_to_num(found)
    return VectorRuns(runs, outputs, errors if error is not None or errors.any() else None)


def _error_sources(table: Table, names: list[str], error: Any, inputs: list[str]) -> dict[str, Any]:
    """Where each output's errors are. By default, in the columns that an export has for them."""
    if error is None:
        columns = {name: exported_error(name) for name in names}
        free = set(table.names) - {*names, *inputs}
        return {name: column for name, column in columns.items() if column in free}
    if isinstance(error, Mapping):
        return {find(name, names, "output"): error_source(table, e) for name, e in error.items()}
    return dict.fromkeys(names, error_source(table, error))


def _named_inputs(table: Table, inputs: Any, bounds: Any) -> list[str]:
    return [
        *find_all(inputs or (), table.names),
        *(find(n, table.names) for n in read_wishes(bounds)),
    ]


def fit_vector(given: VectorRuns, model: Surrogate, rng: Seed) -> VectorEmulator:
    runs, generator = given.runs, np.random.default_rng(rng)
    fit = partial(fit_in_cube, rng=generator)
    blocks = fitted_blocks(runs.U, given.outputs, given.errors, model, fit, generator)
    emulator = VectorEmulator(
        blocks, runs.space, runs.X, given.outputs, source=runs.file, notes=runs.remarks
    )
    emulator.failed = runs.failed
    return emulator


def fit_in_cube(
    name: str, surrogate: Surrogate, U: Array, y: Array, error: Array | None, rng: Seed
) -> Posterior:
    return fit_with(surrogate, U, y, error, bounds=[(0.0, 1.0)] * U.shape[1], rng=rng)


def fitted_blocks(
    U: Array,
    outputs: Outputs,
    errors: Array | None,
    model: Surrogate,
    fit: Any,
    rng: np.random.Generator,
) -> list[Block]:
    """`fit(name, surrogate, U, y, error)` makes each fit. A transform precedes any basis."""
    inner, transform = split_transform(model)
    with progress("Fitting the outputs") as update:
        made: list[str] = []

        def fitter(surrogate: Surrogate, of_weights: bool) -> Fitter:
            def one(name: str, U: Array, y: Array, error: Array | None, minor: bool) -> Posterior:
                update(len(made), name)
                made.append(name)
                if of_weights and error is not None and not surrogate.takes_error:
                    sure = error <= max(0.02 * y.std(), np.median(error))
                    U, y, error = U[sure], y[sure], None
                model = simplified(hurried(surrogate)) if minor else surrogate
                return fit(name, model, U, y, error)

            return one

        return fit_blocks(
            U, outputs, errors, fitter(model, False), fitter(inner, True), transform, rng
        )


def output_frame(y: Any, n_runs: int) -> pd.DataFrame | None:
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
