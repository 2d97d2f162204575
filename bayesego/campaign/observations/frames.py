"""A campaign's runs, curves and history as DataFrames."""

import json
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesego._types import Array
from bayesego.campaign.run import Run
from bayesego.emulator.curves.outputs import of_runs
from bayesego.errors import InputError
from bayesego.space.censoring import side_of
from bayesego.space.outputs import MAX_VALUES, as_curve, column_name
from bayesego.tables.points import frame_of


def runs_frame(
    runs: Sequence[Run], inputs: Sequence[str], outputs: Sequence[str], with_curves: bool = True
) -> pd.DataFrame:
    """One row for each run. A column that would have an input's name gets the prefix `run_`."""
    numbers = [
        {k: v for k, v in run.outputs.items() if isinstance(v, float) or side_of(v)} for run in runs
    ]
    curves = curve_names(runs)
    names = dict.fromkeys(
        [*(n for n in outputs if n not in curves), *(n for row in numbers for n in row)]
    )
    columns: dict[str, object] = dict(frame_of([run.x for run in runs], inputs))

    def free(name: str) -> str:
        return free(f"run_{name}") if name in columns else name

    for name in names:
        cells = [row.get(name, np.nan) for row in numbers]
        columns[free(name)] = pd.Series(cells, dtype=object if str in map(type, cells) else float)
    for name in curves if with_curves else ():
        columns |= {free(column): values for column, values in _wide(runs, name).items()}
    head = {free(name): [getattr(run, name) for run in runs] for name in ("id", "status")}
    return pd.DataFrame(head | columns | {free("reason"): [run.reason or "" for run in runs]})


def traces(runs: Sequence[Run], name: str) -> dict[int, tuple[Array, Array]]:
    """The positions and values of each run that has the curve, by its id."""
    found = {}
    for run in (run for run in runs if isinstance(run.outputs.get(name), tuple)):
        positions, values = as_curve(name, run.outputs[name])
        found[run.id] = np.arange(float(len(values))) if positions is None else positions, values
    return found


def curve_names(runs: Sequence[Run]) -> list[str]:
    """The names of the outputs that are curves. An array of any other shape is not one."""

    def is_sound(name: str) -> bool:
        try:
            return bool(traces(runs, name))
        except InputError:
            return False

    return list(
        filter(
            is_sound, {n: 0 for run in runs for n, v in run.outputs.items() if isinstance(v, tuple)}
        )
    )


def curves_frame(runs: Sequence[Run]) -> pd.DataFrame:
    """One row for every value of every curve, exactly as it was recorded."""
    parts = [
        pd.DataFrame({"id": number, "curve": name, "position": positions, "value": values})
        for name in curve_names(runs)
        for number, (positions, values) in traces(runs, name).items()
    ]
    if not parts:
        raise InputError("No run of this campaign gave a curve. Export it without --curves.")
    return pd.concat(parts, ignore_index=True)


def _wide(runs: Sequence[Run], name: str) -> dict[str, Array]:
    found = traces(runs, name)
    grid = np.unique(np.concatenate([positions for positions, _ in found.values()]))
    if len(grid) > MAX_VALUES:
        warnings.warn(
            f"The curves {name!r} have {len(grid):,} different positions, too many for columns, so "
            "they are interpolated on one grid. `bayesego export --curves` writes them whole.",
            stacklevel=4,
        )
        common = of_runs([run.outputs for run in runs], [name])
        return dict(zip(common.names, common.Y.T, strict=True))
    table = np.full((len(runs), len(grid)), np.nan)
    for row, run in zip(table, runs, strict=True):
        if run.id in found:
            row[np.searchsorted(grid, found[run.id][0])] = found[run.id][1]
    columns: dict[str, Array] = {}
    for position, values in zip(grid, table.T, strict=True):  # some differ only by rounding
        label = column_name(name, position)
        columns[label] = np.where(np.isnan(values), columns.get(label, np.nan), values)
    return columns


def history_frame(history: Sequence[dict[str, Any]]) -> pd.DataFrame:
    """The history as a table. `before` is JSON text, because its form depends on the action."""
    rows = [entry | {"before": json.dumps(entry["before"], default=str)} for entry in history]
    frame = pd.DataFrame(rows, columns=["time", "action", "run", "reason", "before"])
    return frame.astype({"run": "Int64"})
