"""Converting a campaign's runs to the dataset that a table of the same runs would give."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayesego.campaign.observations.gradients import stated_slopes
from bayesego.campaign.observations.runs import Observations, exact_levels, sides
from bayesego.campaign.run import Run
from bayesego.emulator.curves.outputs import of_runs
from bayesego.emulator.dataset import Dataset
from bayesego.errors import InputError
from bayesego.space.censoring import as_bound
from bayesego.space.penalties import penalties_among
from bayesego.tables.points import frame_of


def dataset_of(
    observations: Observations, names: Sequence[str], several: bool, judged: Sequence[str]
) -> Dataset:
    """The dataset of the named outputs in the user's units, from every run that has any of them.

    The goal has already screened the outputs in `judged` for penalties. The others are screened
    here, by the rule for tables.
    """
    check_enough(observations)
    space, runs, notes = observations.space, observations.live, []
    status = np.array([_status(observations, run) for run in runs], dtype=object)
    for name in [n for n in names if n not in judged] if observations.penalty_rule else ():
        y = exact_levels(runs, name)
        counted = np.isin(status, ["done", "partial"]) & np.isfinite(y)
        found = penalties_among(np.where(counted, y, np.nan))
        if found.any():
            status[found] = "failed"
            notes.append(f"Left out {found.sum():,} run(s) whose {name} looks like a penalty.")
    counted = np.isin(status, ["done", "partial"])
    results = [run.outputs if ok else {} for run, ok in zip(runs, counted, strict=True)]
    outputs = of_runs([own | _bounds_in(own, names) for own in results], names)
    errors, censored = np.full_like(outputs.Y, np.nan), np.zeros(outputs.Y.shape, int)
    for j in np.flatnonzero(np.isnan(outputs.positions)):
        errors[:, j] = observations.errors_of(outputs.names[j], runs)
        censored[:, j] = sides(runs, outputs.names[j])
    return Dataset.of(
        space,
        observations.taken,
        outputs,
        status,
        errors=errors,
        slopes=None if several else stated_slopes(runs, names[0], space),
        noise=observations.noise,
        runs=frame_of([run.x for run in runs], space.names).set_axis([run.id for run in runs]),
        several=several,
        notes=notes,
        censored=censored,
    )


def _bounds_in(outputs: dict[str, Any], names: Sequence[str]) -> dict[str, float]:
    return {name: bound for name in names if (bound := as_bound(outputs.get(name))) is not None}


def check_enough(observations: Observations) -> None:
    if len(observations.done) + len(observations.partial) < 2:
        n = len(observations.done)
        raise InputError(f"A fit needs 2 finished runs, and there are {n}. Run more.")


def _status(observations: Observations, run: Run) -> str:
    """A run's status for `Dataset.of`. Any outputs of a failed or pending run are still fitted."""
    if observations.is_penalised(run):
        return "pending" if run.status == "pending" else "failed"
    return "partial" if run.status == "failed" else "done"
