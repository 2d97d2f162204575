"""The share of the space that a `Contour` campaign puts on the wrong side of the level."""

from functools import partial

import numpy as np
from scipy.stats import qmc

import bayesego as be
from studies.experiment import Experiment, Scores
from studies.pages import quartiles, share
from studies.records import Results

# problem: level, initial design, budget
REGIONS = {
    "branin": (20.0, 10, 30),
    "goldstein_price": (1000.0, 10, 40),
    "hartman3": (-2.0, 15, 50),
    "cliff": (0.5, 15, 50),
    "ishigami": (8.0, 20, 70),
}


def misclassified(name: str, seed: int) -> Scores:
    problem, (level, first, budget) = be.problems.get(name), REGIONS[name]
    U = qmc.Sobol(len(problem.bounds), rng=0).random(2**14)
    X = qmc.scale(U, *np.transpose(problem.bounds))
    above = np.array([problem(x) > level for x in X])
    scores = {}
    for method, n_init in (("sequential", first), ("one-shot", budget)):
        campaign = be.Campaign(problem.bounds, goal=be.Contour(level), n_init=n_init, rng=seed)
        campaign.run(problem, budget)
        guess = campaign.emulator().posterior.reduce(X, lambda each: each.cdf(level)) < 0.5
        scores[method] = 100 * np.mean(guess != above)
        if method == "sequential":
            low, high = campaign.summary().values["interval"]
            scores["covered"] = low <= above.mean() <= high
    return scores


CASES = {name: partial(misclassified, name) for name in REGIONS}
EXPERIMENTS = [Experiment("goals/contour", CASES, range(5))]


def tables(results: Results) -> dict[str, str]:
    rows = []
    for name, (level, first, budget) in REGIONS.items():
        own = results.ours.loc[name]
        cells = [quartiles(own[method], "{:.2f}".format) for method in ("sequential", "one-shot")]
        rows.append([f"`{name}` > {level:g}", f"{first}, {budget}", *cells, share(own.covered)])
    header = ["Region", "Runs: initial, all", "Misclassified, %", "By one design, %"]
    return {"contour": results.table([*header, "Intervals that hold the true volume"], rows)}
