"""The paper's BART as the R package dbarts runs it, as an outside optimiser."""

import numpy as np

from bayesego.designs import random_lhd
from bayesego.study import Trial
from studies.speed.bart_peers import Task, dbarts


def optimise(trial: Trial, n_candidates: int) -> None:
    rng = np.random.default_rng(trial.seed)
    while trial.remaining:
        candidates = random_lhd(n_candidates, trial.dim, rng=rng)
        seed = int(rng.integers(2**31))
        _, draws = dbarts(Task(trial.X, trial.y, candidates, n_burn=2000, n_draws=200, seed=seed))
        trial(candidates[np.maximum(trial.y.min() - draws, 0).mean(axis=0).argmax()])
