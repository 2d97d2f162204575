"""The gradients of a table's runs."""

import dataclasses
import warnings
from typing import Any

import numpy as np
import pandas as pd

from bayesego._types import Array
from bayesego.emulator.vector_fitting import VectorRuns
from bayesego.errors import InputError
from bayesego.space.derivatives import by_input, derivative_name
from bayesego.surrogates.base import Surrogate
from bayesego.surrogates.fidelities import for_space
from bayesego.surrogates.gradients import obstacle
from bayesego.tables import Runs
from bayesego.tables.table import row_numbers


def with_gradients(
    table: Runs | VectorRuns, gradients: Any, given: pd.DataFrame | None, model: Surrogate
) -> Runs:
    """`given` holds the rows that the gradients follow, if the table may have skipped some."""
    if isinstance(table, VectorRuns):
        raise InputError("Gradients are for one output. Emulate each output on its own.")
    if reason := _obstacle(table, model):
        raise InputError(f"{reason} Change that, or leave them out.")
    rows = table.frame.index if given is None else row_numbers(given)
    kept = np.isin(rows, table.frame.index)
    columns = {
        derivative_name(table.response, name): values[kept]
        for name, values in by_input(gradients, table.space, len(rows)).items()
    }
    return dataclasses.replace(table, frame=table.frame.assign(**columns))


def usable_slopes(table: Runs, model: Surrogate) -> tuple[Array | None, list[str]]:
    """The table's slopes or, if the surrogate cannot use them, a note that says so."""
    if (slopes := table.slopes) is None or not (reason := _obstacle(table, model)):
        return slopes, []
    warnings.warn(note := f"{reason} The table's derivatives were not used.", stacklevel=4)
    return None, [note]


def _obstacle(table: Runs, model: Surrogate) -> str | None:
    return obstacle(for_space(model, table.space), bool(np.any(table.error)))
