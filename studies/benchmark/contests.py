"""The methods' results on one problem, on the replicates that all of them have finished."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from typing import TYPE_CHECKING

import numpy as np

from bayesego._types import Array

if TYPE_CHECKING:
    from bayesego.study.curves import Contest

METHODS = {
    "auto": "bayesego",
    "botorch": "BoTorch",
    "optuna_gp": "Optuna GP",
    "optuna_tpe": "Optuna TPE",
    "egobox": "egobox",
}
FLOOR = 1e-6  # regrets below this count as equal


def curves(contest: Contest, methods: Sequence[str]) -> Array:
    """(method, replicate, run): the regret or, where the optimum is unknown, the best value."""
    if not set(methods) <= set(contest.entries):
        return np.empty((len(methods), 0, 1))
    entries = [contest.entries[name] for name in methods]
    common = reduce(np.intersect1d, [entry.replicates for entry in entries])
    values = [
        contest.regret(name) if contest.knows_optimum else entry.best
        for name, entry in zip(methods, entries, strict=True)
    ]
    pairs = zip(values, entries, strict=True)
    return np.array([value[np.isin(entry.replicates, common)] for value, entry in pairs])


def finals(contest: Contest) -> Array:
    return np.maximum(curves(contest, list(METHODS))[..., -1], FLOOR)


def medians(contest: Contest) -> Array:
    """(method, run): the median over replicates."""
    return np.median(np.maximum(curves(contest, list(METHODS)), FLOOR), axis=1)


def runs_to_match(contest: Contest) -> int | None:
    """The run at which our median reaches the best of the rivals' final ones, if it does."""
    ours, *rivals = medians(contest)
    reached = np.flatnonzero(ours <= min(rival[-1] for rival in rivals))
    return int(reached[0]) + 1 if len(reached) else None
