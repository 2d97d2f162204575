"""Predictions at the rows of a table, beside its own columns."""

import warnings

import pandas as pd

from bayesego._progress import progress
from bayesego._types import Array
from bayesego._wording import listing
from bayesego.emulator.emulator import COLUMNS, Emulator, beside
from bayesego.emulator.extrapolation import ExtrapolationWarning
from bayesego.emulator.points import points_of_table
from bayesego.space.derivatives import derivative_name
from bayesego.space.inputs import Choice
from bayesego.tables.table import Table

_BLOCK_ROWS = 2000


def predict_table(
    emulator: Emulator, table: Table, level: float, noise: bool, gradient: bool = False
) -> pd.DataFrame:
    """The table as it was given, with the columns of `Emulator.predict`, and any gradient.

    Warnings name the file's rows.
    """
    points, blocks = points_of_table(table, emulator.space), []
    slopes = _gradient_columns(emulator, points) if gradient else {}
    for text in filter(None, [emulator.flatness, *emulator.support.messages(points)]):
        warnings.warn(text, stacklevel=2)
    with progress("Predicting", len(points)) as update:
        for start in range(0, len(points), _BLOCK_ROWS):
            block = points.iloc[start : start + _BLOCK_ROWS]
            blocks.append(emulator.summary_at(block, level, noise))
            update(start + len(block))
    given, predicted = pd.DataFrame({n: table.as_given(n) for n in table.names}), pd.concat(blocks)
    predicted = predicted.assign(**slopes)
    rows = beside(given.loc[given.index.repeat(len(predicted) // len(given))], predicted)
    wanted = (*COLUMNS, *slopes)
    if (added := tuple(rows)[-len(wanted) :]) != wanted:
        text = f"Some column names are already in use, so the results are in {', '.join(added)}."
        warnings.warn(text, stacklevel=2)
    return rows


def _gradient_columns(emulator: Emulator, points: pd.DataFrame) -> dict[str, Array]:
    """Such as "d(mean)/d(T)" and "sd of d(mean)/d(T)", with a row for each point and output."""
    with warnings.catch_warnings(action="ignore", category=ExtrapolationWarning):
        slopes, sds = emulator.gradient(points, sd=True)
    columns, categories = dict[str, Array](), []
    for j, (name, input_) in enumerate(emulator.space.inputs.items()):
        if isinstance(input_, Choice):
            categories.append(name)
            continue
        label = derivative_name("mean", name)
        columns |= {label: slopes[:, j].ravel(), f"sd of {label}": sds[:, j].ravel()}
    if categories:
        text = f"A category has no derivative, so there is no gradient for {listing(categories)}."
        warnings.warn(text, stacklevel=3)
    return columns
