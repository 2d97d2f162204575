"""The volume that a contour's model puts on the wrong side: python -m studies.goals.contour"""

from functools import partial

import numpy as np
from scipy.stats import qmc

import bayesego as be
from studies.replicates import fill_table, quartiles, replicate

# problem: level, first design, budget
CASES = {
    "branin": (20.0, 10, 30),
    "goldstein_price": (1000.0, 10, 40),
    "hartman3": (-2.0, 15, 50),
    "cliff": (0.5, 15, 50),
    "ishigami": (8.0, 20, 70),
}


def misclassified(name: str, seed: int) -> dict[str, float]:
    problem, (level, first, budget) = be.problems.get(name), CASES[name]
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


if __name__ == "__main__":
    results = replicate(__file__, {name: partial(misclassified, name) for name in CASES}, 10)
    rows = []
    for name, (level, first, budget) in CASES.items():
        runs = results.loc[name]
        both = [runs["sequential"], runs["one-shot"]]
        ratio = f"{both[0].median() / both[1].median():.2f}"
        covered = f"{runs['covered'].sum():.0f} of {len(runs)}"
        cells = [quartiles(values, ".2f") for values in both]
        rows.append([f"`{name}` > {level:g}", f"{first}, {budget}", *cells, ratio, covered])
    header = ["Misclassified, %", "One-shot, %", "Ratio", "90% interval covers"]
    fill_table(__file__, ["Region", "First design, all runs", *header], rows)
