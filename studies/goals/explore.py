"""Learning a surface that is rough in one part: python -m studies.goals.explore"""

from functools import partial

import numpy as np
from scipy.stats import qmc

import bayesego as be
from studies.replicates import fill_table, quartiles, replicate


def ripples(x: np.ndarray) -> float:
    """Ripples on the first third, and a gentle slope beyond."""
    return x[0] + np.sin(18 * np.pi * x[0]) * (x[0] < 1 / 3)


def bump(x: np.ndarray) -> float:
    """x1 exp(-x1^2 - x2^2) on [-2, 6]^2, which is flat outside one quarter."""
    a, b = 8 * x - 2
    return a * np.exp(-(a**2) - b**2)


# function, inputs, the rough part is below this on every axis, first design, budget
SURFACES = {"ripples": (ripples, 1, 1 / 3, 24, 44), "bump": (bump, 2, 0.5, 30, 60)}


def errors(surface: str, surrogate: str, seed: int) -> dict[str, float]:
    f, dim, edge, first, budget = SURFACES[surface]
    U = qmc.Sobol(dim, rng=0).random(2**11)
    truth = np.array([f(u) for u in U])
    scores = {}
    for method, n_init in (("sequential", first), ("one-shot", budget)):
        options = {"goal": be.Explore(), "surrogate": surrogate, "n_init": n_init, "rng": seed}
        result = be.minimize(f, [(0, 1)] * dim, budget=budget, **options)
        error = result.campaign.emulator().posterior.mean(U) - truth
        scores[method] = np.sqrt(np.mean(error**2)) / truth.std()
        if method == "sequential":
            scores["rough"] = 100 * (result.X[first:] < edge).all(axis=1).mean()
    return scores


if __name__ == "__main__":
    pairs = [(surface, surrogate) for surface in SURFACES for surrogate in ("treed_gp", "auto")]
    results = replicate(__file__, {" ".join(pair): partial(errors, *pair) for pair in pairs}, 10)
    rows = []
    for surface, surrogate in pairs:
        runs, (_, dim, edge, first, budget) = (
            results.loc[f"{surface} {surrogate}"],
            SURFACES[surface],
        )
        share = f"{runs['rough'].mean():.0f}% in {edge**dim:.0%} of the space"
        cells = [quartiles(runs[method], ".2g") for method in ("sequential", "one-shot")]
        rows.append([surface, f"`{surrogate}`", f"{first}, {budget}", *cells, share])
    header = ["RMSE / sd", "One-shot", "Added runs in the rough part"]
    fill_table(__file__, ["Surface", "Surrogate", "First design, all runs", *header], rows)
