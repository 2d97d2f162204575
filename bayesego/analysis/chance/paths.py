"""The cost and the margins of designs, under sample paths of the posteriors."""

from collections.abc import Callable
from functools import partial

import numpy as np

from bayesego._types import Array
from bayesego.analysis.chance.limits import Problem
from bayesego.analysis.chance.tails import Tail, first_order, sample_tail
from bayesego.surrogates.base import Posterior

_GUIDING_DRAWS = 2  # the draws whose mean guides the importance sampling
_CELLS = 2**20  # paths times points in one block


class Paths:
    """Sample paths of each posterior in a problem, so that all designs are compared on the same.

    Args:
        problem: The objective and the limits.
        n_paths: The number of paths for each output.
        rng: The generator for the paths.
        n_draws: The largest number of Gaussian processes that the paths share. Each one costs time.
        phase: The offset of those evenly spaced draws, as a share of their spacing.
    """

    def __init__(
        self,
        problem: Problem,
        n_paths: int,
        rng: np.random.Generator,
        n_draws: int = 4,
        phase: float | None = None,
    ) -> None:
        self.problem, self.average, self.n_paths = problem, problem.average, n_paths
        self.limits = [
            limit._replace(posterior=limit.posterior.condensed(_GUIDING_DRAWS).thinned(16))
            for limit in problem.limits.values()
        ]
        phase = rng.random() if phase is None else phase
        made: dict[int, Callable[[Array], Array]] = {}  # an output may be the objective too
        fits = [problem.posterior, *(limit.posterior for limit in problem.limits.values())]
        for fit in fits:
            made[id(fit)] = made.get(id(fit)) or _functions(fit, n_paths, n_draws, phase, rng)
        self._response, *self._outputs = (made[id(fit)] for fit in fits)

    def cost(self, designs: Array) -> Array:
        """The objective, signed so as to be minimised: (path, design)."""
        problem = self.problem
        statistic = problem.statistic or (lambda y: y @ self.average.weights)
        return self._over(
            designs, self.average.points, self._response, lambda y: statistic(problem.sign * y)
        )

    def slack(self, k: int, U: Array) -> Array:
        """How far the output of limit `k` lies within it: (path, point)."""
        return self.limits[k].slack(self._outputs[k](U))

    def screen(self, designs: Array) -> Array:
        """First-order margins, which need no sample and suit any designs: (limit, path, design)."""
        average = self.average
        if average.listed is not None:
            return self.margins(
                designs, [Tail(None, average.shares, average.points)] * len(self.limits)
            )
        margins = [
            first_order(average, limit, partial(self.slack, k), designs)
            for k, limit in enumerate(self.limits)
        ]
        return np.reshape(margins, (-1, self.n_paths, len(designs)))

    def tails(
        self, design: Array, n: int, rng: np.random.Generator | int, thorough: bool = False
    ) -> list[Tail]:
        """A sample of each limit's failures at this design. See `sample_tail`."""
        seed = int(np.random.default_rng(rng).integers(2**63))
        return [
            sample_tail(self.average, limit, partial(self.slack, k), design, n, thorough, seed)
            for k, limit in enumerate(self.limits)
        ]

    def margins(self, designs: Array, tails: list[Tail]) -> Array:
        """The margins of designs near the one whose `tails` are given: (limit, path, design)."""
        margins = [
            self._over(designs, tail.points, partial(self.slack, k), partial(tail.margins, limit))
            for k, (limit, tail) in enumerate(zip(self.limits, tails, strict=True))
        ]
        return np.reshape(margins, (-1, self.n_paths, len(designs)))

    def _over(
        self,
        designs: Array,
        points: Array,
        functions: Callable[[Array], Array],
        statistic: Callable[[Array], Array],
    ) -> Array:
        """A statistic of the functions over points of the scatter: (path, design)."""
        size, parts = max(_CELLS // (self.n_paths * len(points)), 1), []
        for start in range(0, len(designs), size):
            values = functions(self.average.cross(designs[start : start + size], points))
            parts.append(statistic(values.reshape(self.n_paths, -1, len(points))))
        return np.hstack(parts)


def _functions(
    posterior: Posterior, n_paths: int, n_draws: int, phase: float, rng: np.random.Generator
) -> Callable[[Array], Array]:
    """The paths as one function. If each draw is itself a function, each path has its own."""
    if not np.ptp(y := posterior.data.y):
        return lambda U: np.full((n_paths, len(U)), y[0])
    n = min(posterior.condensed(n_draws).n_draws, n_paths)
    draws = ((np.arange(n) + phase) * posterior.n_draws / n).astype(int)
    return posterior.functions_unit(draws[np.arange(n_paths) * n // n_paths], rng)
