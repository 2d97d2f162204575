"""Branin with a region in which every run fails: python -m studies.campaigns.failures"""

from functools import partial

import numpy as np

import bayesego as be
from studies.replicates import fill_table, quartiles, replicate

branin = be.problems.get("branin")
REGIONS = {
    "x1 > 5": lambda x: x[0] > 5,
    "a disc of radius 5 at (6, 6)": lambda x: np.hypot(*(x - 6)) < 5,
}
CASES = [
    *(("x1 > 5", name) for name in ("auto", "gp", "treed_gp", "kriging", "bart")),
    ("a disc of radius 5 at (6, 6)", "auto"),
]


def failures(region: str, surrogate: str, seed: int) -> dict[str, float]:
    def f(x: np.ndarray) -> float:
        return np.nan if REGIONS[region](x) else branin(x)

    result = be.minimize(f, branin.bounds, budget=40, n_init=10, surrogate=surrogate, rng=seed)
    return {"failed": 100 * np.isnan(result.y[10:]).mean(), "regret": result.fun - branin.minimum}


if __name__ == "__main__":
    results = replicate(
        __file__, {" / ".join(case): partial(failures, *case) for case in CASES}, 10
    )
    rows = []
    for region, surrogate in CASES:
        runs = results.loc[f"{region} / {surrogate}"]
        shares = f"{runs.failed.mean():.0f}% ({runs.failed.max():.0f}%)"
        rows.append([region, f"`{surrogate}`", shares, quartiles(runs.regret, ".1g")])
    fill_table(
        __file__,
        ["Runs fail in", "Surrogate", "Added runs that fail: mean (worst)", "Regret"],
        rows,
    )
