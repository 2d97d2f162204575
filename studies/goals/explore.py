"""The error of an `Explore` campaign, on surfaces that are rough in one part."""

from functools import partial

import numpy as np
from scipy.stats import qmc

import bayesego as be
from studies.experiment import Experiment, Scores
from studies.pages import quartiles
from studies.records import Results


def ripples(x: np.ndarray) -> float:
    """Ripples on the first third, and a gentle slope beyond."""
    return x[0] + np.sin(18 * np.pi * x[0]) * (x[0] < 1 / 3)


def bump(x: np.ndarray) -> float:
    """x1 exp(-x1^2 - x2^2) on [-2, 6]^2, which is flat outside one quarter."""
    a, b = 8 * x - 2
    return a * np.exp(-(a**2) - b**2)


# function, inputs, the rough part is below this on every axis, initial design, budget
SURFACES = {"ripples": (ripples, 1, 1 / 3, 24, 44), "bump": (bump, 2, 0.5, 30, 60)}


def errors(surface: str, seed: int) -> Scores:
    f, dim, edge, first, budget = SURFACES[surface]
    U = qmc.Sobol(dim, rng=0).random(2**11)
    truth = np.array([f(u) for u in U])
    scores = {}
    for method, n_init in (("sequential", first), ("one-shot", budget)):
        options = {"goal": be.Explore(), "n_init": n_init, "rng": seed}
        result = be.minimize(f, [(0, 1)] * dim, budget=budget, **options)
        error = result.campaign.emulator().posterior.mean(U) - truth
        scores[method] = np.sqrt(np.mean(error**2)) / truth.std()
        if method == "sequential":
            scores["rough"] = 100 * (result.X[first:] < edge).all(axis=1).mean()
    return scores


CASES = {name: partial(errors, name) for name in SURFACES}
EXPERIMENTS = [Experiment("goals/explore", CASES, range(10))]


def tables(results: Results) -> dict[str, str]:
    rows = []
    for name, (_, dim, edge, first, budget) in SURFACES.items():
        own = results.ours.loc[name]
        cells = [quartiles(own[method]) for method in ("sequential", "one-shot")]
        rough = f"{own.rough.mean():.0f}%, in {edge**dim:.0%} of the space"
        rows.append([name, f"{first}, {budget}", *cells, rough])
    header = ["Surface", "Runs: initial, all", "RMSE", "By one design"]
    return {"explore": results.table([*header, "Added runs in the rough part"], rows)}
