"""Predictions at the rows of a table, beside its own columns."""

import warnings

import pandas as pd

from bayesego._progress import progress
from bayesego.emulator.emulator import COLUMNS, Emulator, beside
from bayesego.emulator.points import points_of_table
from bayesego.tables.table import Table

_BLOCK_ROWS = 2000


def predict_table(emulator: Emulator, table: Table, level: float, noise: bool) -> pd.DataFrame:
    """The table as it was given, with the columns of `Emulator.predict`.

    Warnings name the file's rows.
    """
    points, blocks = points_of_table(table, emulator.space), []
    for text in filter(None, [emulator.flatness, *emulator.support.messages(points)]):
        warnings.warn(text, stacklevel=2)
    with progress("Predicting", len(points)) as update:
        for start in range(0, len(points), _BLOCK_ROWS):
            block = points.iloc[start : start + _BLOCK_ROWS]
            blocks.append(emulator.summary_at(block, level, noise))
            update(start + len(block))
    given, predicted = pd.DataFrame({n: table.as_given(n) for n in table.names}), pd.concat(blocks)
    rows = beside(given.loc[given.index.repeat(len(predicted) // len(given))], predicted)
    if (added := tuple(rows)[-len(COLUMNS) :]) != COLUMNS:
        text = f"Some names are taken, so the results are in {', '.join(added)}."
        warnings.warn(text, stacklevel=2)
    return rows
