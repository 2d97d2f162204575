"""Stored replicates as arrays, with one row for each replicate and one column for each run."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesego._types import Array
from bayesego.study.methods import Method
from bayesego.study.objectives import StudyProblem
from bayesego.study.store import Record

_DEFAULT_TARGET = 0.01  # times the median regret after the initial design
_RESOLUTION = 1e-8  # times the same. Smaller regrets are rounding error, and would dominate a log.


@dataclass(frozen=True, eq=False)
class Curves:
    """One method's replicates on one problem. Column k is the state after k + 1 runs."""

    problem: StudyProblem
    method: Method
    records: list[Record]
    settings: Record  # the method's settings, as stored with the records

    @cached_property
    def replicates(self) -> Array:
        return np.array([record["replicate"] for record in self.records])

    @property
    def n_init(self) -> int:
        return self.records[0]["n_init"]

    @cached_property
    def best(self) -> Array:
        """The best value so far. NaN before a feasible run, and between one-shot designs' sizes."""
        best = np.full((len(self.records), self.problem.budget), np.nan)
        for row, record in zip(best, self.records, strict=True):
            for run, value in record["best"]:
                row[run - 1 :] = value
            if "sizes" in record:
                row[np.setdiff1d(np.arange(len(row)), np.array(runs_of(record)) - 1)] = np.nan
        return best

    @cached_property
    def optimum(self) -> Array:
        """Each replicate's true optimum, as a column; NaN where it is not known."""
        declared = self.problem.settings.get("minimum", self.problem.settings.get("maximum"))
        values = [
            record.get("optimum") if declared is None else declared for record in self.records
        ]
        return np.array(values, dtype=float)[:, None]

    @cached_property
    def step_seconds(self) -> Array:
        """The CPU time of every iteration after the initial design, over all replicates."""
        return np.concatenate([record["cpu_ms"] for record in self.records]) / 1000


class Contest:
    """All methods on one problem, and the optimum and targets by which they are compared.

    Where the optimum is not known, the best value that any method found stands in for it.
    """

    def __init__(self, entries: list[Curves]) -> None:
        self.entries = {curves.method.name: curves for curves in entries}
        self.problem = entries[0].problem
        self.sign = -1.0 if self.problem.maximize else 1.0
        self.n_init = entries[0].n_init
        self.knows_optimum = all(np.isfinite(curves.optimum).all() for curves in entries)
        found = np.concatenate([self.sign * curves.best for curves in entries])
        self._best_found = self.sign * np.fmin.reduce(found, axis=None)
        starts = np.concatenate([self.regret(name)[:, self.n_init - 1] for name in self.entries])
        self._scale = float(np.median(starts[starts > 0])) if (starts > 0).any() else 1.0

    def regret(self, method: str) -> Array:
        curves = self.entries[method]
        reference = curves.optimum if self.knows_optimum else self._best_found
        return self.sign * (curves.best - reference)

    def log_regret(self, method: str) -> Array:
        return np.log10(np.maximum(self.regret(method), _RESOLUTION * self._scale))

    @property
    def target_regret(self) -> float:
        return self.problem.settings.get("target_regret", _DEFAULT_TARGET * self._scale)

    def reached(self, method: str) -> Array:
        """Whether each replicate is at the target after each run."""
        if "target" in self.problem.settings:
            return self.sign * (self.entries[method].best - self.problem.settings["target"]) <= 0
        return self.regret(method) <= self.target_regret

    def runs_to_target(self, method: str) -> Array:
        """Infinite for a replicate that never gets there."""
        reached = self.reached(method)
        return np.where(reached.any(axis=1), reached.argmax(axis=1) + 1, np.inf)

    def runtime_distribution(self, method: str, runs: Array) -> Array:
        """The fraction of (replicate, target) pairs that are reached within each of `runs`.

        The targets are regrets spread evenly over the decades that `log_regret` resolves
        (Hansen et al. 2021, Optim. Methods Softw. 36, 114-144).
        """
        targets = self._scale * np.geomspace(1, _RESOLUTION, 41)
        least = np.fmin.accumulate(self.regret(method), axis=1)
        return (least[:, np.minimum(runs, least.shape[1]) - 1, None] <= targets).mean(axis=(0, 2))

    def paired(self, first: str, second: str) -> tuple[Array, Array]:
        """The rows of two methods that belong to the replicates which both have finished."""
        a, b = self.entries[first].replicates, self.entries[second].replicates
        return np.isin(a, b), np.isin(b, a)


def runs_of(record: Record) -> list[int]:
    """The run numbers of a record's rows. A one-shot design's row is its best run, at its size."""
    return [*range(1, record["n_runs"] + 1), *record.get("sizes", ())]
