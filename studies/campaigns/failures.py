"""Minimising Branin's function when every run in some region fails."""

from functools import partial

import numpy as np

import bayesego as be
from studies.experiment import Experiment, Scores
from studies.pages import quartiles
from studies.records import Results

branin = be.problems.get("branin")
REGIONS = {
    "x1 > 5": lambda x: x[0] > 5,
    "a disc of radius 5 at (6, 6)": lambda x: np.hypot(*(x - 6)) < 5,
}


def failures(region: str, seed: int) -> Scores:
    def f(x: np.ndarray) -> float:
        return np.nan if REGIONS[region](x) else branin(x)

    result = be.minimize(f, branin.bounds, budget=40, n_init=10, rng=seed)
    return {"failed": 100 * np.isnan(result.y[10:]).mean(), "regret": result.fun - branin.minimum}


CASES = {region: partial(failures, region) for region in REGIONS}
EXPERIMENTS = [Experiment("campaigns/failures", CASES, range(10))]


def tables(results: Results) -> dict[str, str]:
    rows = [
        [region, f"{own.failed.mean():.0f}%", f"{own.failed.max():.0f}%", quartiles(own.regret)]
        for region, own in results.ours.groupby("case")
    ]
    header = ["Runs fail in", "Added runs that fail", "In the worst replicate", "Regret"]
    return {"failures": results.table(header, rows)}
