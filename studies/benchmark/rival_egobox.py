"""egobox's Egor optimiser."""

import egobox
import numpy as np

from bayesego._types import Array
from bayesego.study import Trial


def optimize(trial: Trial) -> None:
    """Egor stops when it finds nothing new to propose; it is then restarted on all the runs."""

    def objective(points: Array) -> Array:
        return np.array([[np.nan_to_num(trial(x), nan=np.nanmax(trial.y))] for x in points])

    rng = np.random.default_rng(trial.seed)
    while trial.remaining:
        before = trial.remaining
        values = np.nan_to_num(trial.y, nan=np.nanmax(trial.y))[:, None]
        egor = egobox.Egor([[0.0, 1.0]] * trial.dim, x_doe=trial.X, y_doe=values)
        egor.minimize(objective, max_iters=before, seed=int(rng.integers(2**31)))
        if trial.remaining == before:
            trial(rng.random(trial.dim))
