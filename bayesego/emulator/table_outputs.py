"""Building a dataset from a table's outputs and their standard errors."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesego.emulator.curves.outputs import of_columns
from bayesego.emulator.dataset import Dataset, Outputs
from bayesego.tables import Runs
from bayesego.tables.bounds import read_overrides
from bayesego.tables.families import siblings, with_curves_shortened
from bayesego.tables.layout import rows_text
from bayesego.tables.names import find, find_all
from bayesego.tables.outcomes import needs_error
from bayesego.tables.penalties import Screening
from bayesego.tables.runs import runs_in
from bayesego.tables.standard_errors import (
    error_source,
    exported_error,
    read_errors,
    read_exported_errors,
)
from bayesego.tables.table import Table


def dataset_of_table(table: Runs, outputs: Outputs, **parts: Any) -> Dataset:
    """`outputs`, and the errors and slopes among `parts`, have a row for each row of the table."""
    space, runs = table.space, table.frame[table.space.names]
    U = space.encode_columns({name: runs[name].to_numpy() for name in space.names})
    labels = {"runs": runs, "source": table.file, "notes": table.remarks, "units": table.units}
    return Dataset.of(space, U, outputs, table.status, **labels | parts)


def read_vector(
    table: Table,
    names: list[str],
    inputs: Any,
    bounds: Any,
    error: Any,
    positions: Any = None,
    screening: Screening = "all",
) -> Dataset:
    """The runs of a table with the outputs `names`."""
    whole, keep = table, named_inputs(table, inputs, bounds)
    sources = _error_sources(table, names, error, keep)
    spent = {*siblings(names, table.names), *(s for s in sources.values() if isinstance(s, str))}
    if (spent := spent - set(keep)) and len(spent) + len(names) < len(table.names):
        shown = with_curves_shortened([name for name in table.names if name in spent])
        table.note(
            "These columns are results or their errors, so they are not used as inputs: "
            f"{', '.join(shown)}."
        )
        table = dataclasses.replace(
            table, columns={n: c for n, c in table.columns.items() if n not in spent}
        )
    # A row is skipped if it lacks an input and the response, so that should be the fullest column.
    fullest = min(names, key=lambda name: table.is_blank(name).sum())
    runs = runs_in(table, fullest, inputs, bounds, names, None, None, True, screening)
    done, rows = runs.status == "done", runs.frame.index
    Y = np.where(done[:, None], runs.frame[names].to_numpy(), np.nan)
    outputs = of_columns(names, Y, positions, table.decimal_mark)
    if (gaps := done & np.isnan(outputs.Y).any(axis=1)).any():
        runs.notes.append(
            f"Some outputs are missing in {rows_text(rows[gaps])}; the rest are used."
        )
    errors, kept = np.zeros_like(Y), whole.subset(np.isin(whole.rows, rows))
    kept = kept.without_signs(runs.censored)[0]
    for j, name in ((j, name) for j, name in enumerate(names) if name in sources):
        source, measured = sources[name], ~np.isnan(Y[:, j])
        if error is None:
            found = read_exported_errors(kept, name, measured)
        else:
            each = np.asarray(source)[:, j] if np.ndim(source) == 2 else source
            stated = measured & needs_error(kept, each, runs.censored.get(name))
            found = read_errors(kept, each, stated, whole.rows, name)
        errors[:, j] = 0.0 if found is None else found
    groups = list(dict.fromkeys(outputs.groups))
    listed = ", ".join(groups[:6]) + ", ..." * (len(groups) > 6)
    description = runs.describe(f"{listed} ({len(names):,} values)")
    parts = {"errors": errors, "censored": runs.sides(names), "description": description}
    return dataset_of_table(runs, outputs, several=True, **parts)


def _error_sources(table: Table, names: list[str], error: Any, inputs: list[str]) -> dict[str, Any]:
    """The source of each output's errors. By default, the columns that `export` writes for them."""
    if error is None:
        columns = {name: exported_error(name) for name in names}
        free = set(table.names) - {*names, *inputs}
        return {name: column for name, column in columns.items() if column in free}
    if isinstance(error, Mapping):
        return {find(name, names, "output"): error_source(table, e) for name, e in error.items()}
    return dict.fromkeys(names, error_source(table, error))


def named_inputs(table: Table, inputs: Any, bounds: Any) -> list[str]:
    """The columns that the user declared as inputs, by listing them or giving their bounds."""
    return [
        *find_all(inputs or (), table.names),
        *(find(n, table.names) for n in read_overrides(bounds)),
    ]
