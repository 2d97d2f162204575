"""Robust designs on the examples of Williams, Santner and Notz (2000)."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

import bayesego as be
from studies.experiment import Experiment, Scores
from studies.pages import quartiles, share
from studies.records import Results

branin, hartman6 = be.problems.get("branin"), be.problems.get("hartman6")


def branin_product(x: np.ndarray) -> float:
    return branin([15 * x[0] - 5, 15 * x[1]]) * branin([15 * x[2] - 5, 15 * x[3]])


def log_hartman(x: np.ndarray) -> float:
    return -np.log(-hartman6(x))


@dataclass
class Example:
    f: Callable[[np.ndarray], float]
    dim: int
    environment: dict[str, Any]
    optimum: float
    n_init: int
    budget: int
    maximize: bool = False

    def true_mean(self, controls: dict[str, float]) -> float:
        total = 0.0
        for pairs in itertools.product(*(zip(*e, strict=True) for e in self.environment.values())):
            values, weights = zip(*pairs, strict=True)
            point = controls | dict(zip(self.environment, values, strict=True))
            total += np.prod(weights) * self.f(np.array([point[name] for name in sorted(point)]))
        return total

    def __call__(self, seed: int) -> Scores:
        errors = {}
        for name, n_init in (("sequential", self.n_init), ("one-shot", self.budget)):
            best = be.minimize(
                self.f,
                [(0, 1)] * self.dim,
                budget=self.budget,
                n_init=n_init,
                goal=be.Robust(self.environment),
                maximize=self.maximize,
                rng=seed,
            ).campaign.best
            truth = self.true_mean(best.x)
            errors[name] = 100 * abs(truth / self.optimum - 1)
            errors[f"{name} covered"] = best.interval[0] <= truth <= best.interval[1]
        return errors


BRANIN = {
    "x2": ([0.25, 0.5, 0.75], [0.25, 0.5, 0.25]),
    "x3": ([0.2, 0.4, 0.6, 0.8], [0.15, 0.35, 0.35, 0.15]),
}
EIGHTHS = (np.arange(1, 8) / 8, np.array([9, 16, 24, 30, 24, 16, 9]) / 128)
EXAMPLES = {
    "Branin product, minimum": Example(branin_product, 4, BRANIN, 323.01174, 40, 100),
    "Branin product, maximum": Example(branin_product, 4, BRANIN, 16261.37, 40, 60, True),
    "Hartman 6": Example(log_hartman, 6, {"x3": EIGHTHS, "x5": EIGHTHS}, -1.136299, 50, 80),
}

EXPERIMENTS = [Experiment("goals/robust", EXAMPLES, range(5))]


def tables(results: Results) -> dict[str, str]:
    rows = []
    for name, example in EXAMPLES.items():
        own, runs = results.ours.loc[name], f"{example.n_init}, {example.budget}"
        cells = [quartiles(own[method], "{:.2f}".format) for method in ("sequential", "one-shot")]
        rows.append([name, runs, *cells, share(own["sequential covered"])])
    header = ["Example", "Runs: initial, all", "Error, %", "By one design, %"]
    return {"robust": results.table([*header, "Intervals that hold the true mean"], rows)}
