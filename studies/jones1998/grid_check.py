"""Does branch and bound find the maximum of EI, and bound it?

At every step of some EGO runs, the EI of the proposal and the bound are set against the largest EI
of the same fit on a fine grid. Writes grid_check.csv.

    python studies/jones1998/grid_check.py
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from rules import Transformed

import bayesego as be

# name: first design, steps, grid points on each axis
CASES = {"branin": (21, 12, 501), "goldstein_price": (21, 16, 501), "hartman3": (33, 8, 71)}
SEEDS = range(5)

fits = []


class WatchedKriging(be.Kriging):
    """Keeps the very fit from which the campaign chose."""

    def fit_data(self, *args: Any, **kwargs: Any) -> be.Posterior:
        fits.append(super().fit_data(*args, **kwargs))
        return fits[-1]


def ratios(name: str, seed: int) -> Iterator[tuple[str, int, int, int, float, float]]:
    n_init, n_steps, n_grid = CASES[name]
    f = Transformed(None, name) if name == "goldstein_price" else be.problems.get(name)
    axes = np.meshgrid(*[np.linspace(0, 1, n_grid)] * len(f.bounds))
    grid = np.column_stack([axis.ravel() for axis in axes])
    search = {"criterion": "ei1", "search": "exact"}  # as in study.toml
    campaign = be.Campaign(f.bounds, surrogate=WatchedKriging(), n_init=n_init, rng=seed, **search)
    for step in range(-n_init, n_steps):
        run = campaign.ask()
        if step >= 0:
            points = np.vstack([campaign.space.encode([run.x]), grid])
            logs = be.expected_improvement(fits.pop(), points, log=True)
            ratios = np.exp(np.array([logs[0], np.log(run.improvement)]) - logs[1:].max())
            yield name, seed, step + 1, len(grid), *ratios
        campaign.tell(run, f(list(run.x.values())))


if __name__ == "__main__":
    rows = [row for name in CASES for seed in SEEDS for row in ratios(name, seed)]
    table = pd.DataFrame(rows, columns=["problem", "seed", "step", "grid", "ratio", "bound"])
    table.to_csv(Path(__file__).with_suffix(".csv"), index=False, float_format="%.5g")
    print(table.groupby("problem").ratio.describe())
