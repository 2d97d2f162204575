"""Runs as a table."""

from collections.abc import Sequence

import pandas as pd

from bayesego.campaign.run import Run
from bayesego.tables.points import frame_of


def runs_frame(runs: Sequence[Run], inputs: Sequence[str], outputs: Sequence[str]) -> pd.DataFrame:
    """The inputs keep their names; another column that would share one is marked `run_`."""
    numbers = [{k: v for k, v in run.outputs.items() if isinstance(v, float)} for run in runs]
    names = dict.fromkeys([*outputs, *(name for row in numbers for name in row)])
    columns: dict[str, object] = dict(frame_of([run.x for run in runs], inputs))

    def free(name: str) -> str:
        return free(f"run_{name}") if name in columns else name

    for name in names:
        columns[free(name)] = pd.Series([row.get(name) for row in numbers], dtype=float)
    head = {free(name): [getattr(run, name) for run in runs] for name in ("id", "status")}
    return pd.DataFrame(head | columns | {free("reason"): [run.reason or "" for run in runs]})
