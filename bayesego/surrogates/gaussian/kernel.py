"""The interface of a kernel, and the compiled loops that all kernels share.

A kernel's arithmetic is one compiled function, `fill(runs, n, points, panel, work)`. `runs` is the
result of `Kernel.bind`. `points` is a panel with a row for each input, which `fill` may overwrite.
It writes the covariances between the first n runs and the points to `panel`, and the points' own
variance and noise variance to the first two rows of `work`. All of these are divided by sigma2.

Numba cannot cache a function that takes another function as an argument. The loops are therefore
inlined, and each kernel compiles them for its own `fill`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np

from bayesego._numerics.cholesky import (
    append_rows,
    band_start,
    new_panel,
    new_panels,
    padded,
    solve_between,
    solve_panels,
)
from bayesego._numerics.compiling import compiled, inlined
from bayesego._numerics.simd import LANES, Lanes, load, maximum, splat, sqrt, store
from bayesego._types import Array
from bayesego.surrogates.formula.expression import Axis
from bayesego.surrogates.formula.mixture import Point
from bayesego.surrogates.gaussian.solution import Solution
from bayesego.surrogates.gaussian.trend import Trend

Functions: TypeAlias = Callable[[Array], Array]  # from points to (n_functions, n_points)
VARIANCE, NOISE, _TERMS = range(3)  # rows of `work`, and of a panel after its covariances


class Kernel(ABC):
    """A covariance function divided by sigma2, with fixed hyperparameters."""

    # The loops below, compiled for this kernel's `fill`.
    factorise: ClassVar[Callable[..., tuple[Array, float, Array]]]
    krige: ClassVar[Callable[..., None]]
    multiply: ClassVar[Callable[..., Array]]

    @abstractmethod
    def bind(self, U: Array) -> Any:
        """Pack the hyperparameters and these runs for `fill`.

        The field `n` is the number of runs.
        """

    @abstractmethod
    def prior_paths(self, count: int, resolved: float, rng: np.random.Generator) -> Functions:
        """Prior sample paths, most accurate for runs that leave a variance of about `resolved`."""

    @abstractmethod
    def own(self, U: Array) -> Array:
        """Two rows: each point's variance, and that of its noise."""

    @abstractmethod
    def embed(self, U: Array) -> Array:
        """Map points to coordinates in which the nearest points are the most correlated."""

    @classmethod
    @abstractmethod
    def formula(cls, kernels: Sequence[Self], axis: Axis) -> Callable[[Point, Point], Any]:
        """The covariance of two points as a formula, with these kernels along an axis."""

    @classmethod
    @abstractmethod
    def at_one_point(cls, kernels: Sequence[Self], runs: Array) -> Callable[[Array, Any], Array]:
        """Return a function of a single point (one row) and an index into the kernels.

        Its result has a column for each selected kernel: the covariances with the runs, followed by
        the point's variance.
        """

    def matrix(self, U: Array, V: Array) -> Array:
        """The covariance of each row of U with each row of V, without noise."""
        return self.multiply(self.bind(U), None, V)


@inlined
def gather(points: Array, U: Array, rows: Array, start: int) -> int:
    """Copy U[rows], from `start` onwards, into the lanes of `points`.

    Return how many were copied.
    """
    count = min(LANES, len(rows) - start)
    for lane in range(count):
        row = np.uint64(rows[np.uint64(start + lane)])
        for j in range(U.shape[1]):
            points[np.uint64(j * LANES + lane)] = U[row, j]
    return count


@compiled(inline="always")
def factorise(
    fill: Any, runs: Any, work: Array, U: Array, rows: Array, shares: Array, jitter: float
) -> tuple[Array, float, Array]:
    """Return the factor C for the runs U[rows], log|C|, and each run's variance and added noise.

    `shares` gives the multiple of the kernel's noise variance for each row of U.
    """
    n = runs.n
    factor, log_factor, own = np.empty(band_start(padded(n))), 0.0, np.empty((2, n))
    panels, points = new_panels(n, np.int64(0)), new_panel(U.shape[1])
    for first in range(0, n, len(panels) * LANES):
        count = min(len(panels), (n - first + LANES - 1) // LANES)
        for k in range(count):
            start = first + k * LANES
            last = start + gather(points, U, rows, start)
            fill(runs, last, points, panels[k], work)
            for i in range(start, last):
                own[VARIANCE, i] = work[VARIANCE * LANES + i - start]
                noise = work[NOISE * LANES + i - start] * shares[rows[i]]
                own[NOISE, i] = noise + jitter * own[VARIANCE, i]
                panels[k, i * LANES + i - start] = own[VARIANCE, i] + own[NOISE, i]
        solve_panels(factor, panels[:count], first)
        for k in range(count):
            solve_between(factor, panels[k], first, first + k * LANES)
            log_factor += append_rows(factor, panels[k], first + k * LANES, n)
    return factor, log_factor, own


@inlined
def _column(trend: Trend, points: Array, j: int) -> Lanes:
    return trend.scale * load(points, (j - 1) * LANES) - trend.shift if j else splat(1.0)


@inlined
def _moments(
    solution: Solution, panel: Array, least: float, trend_error: bool
) -> tuple[Lanes, Lanes]:
    """`Solution.explain` for a solved panel: the mean, and the variance divided by sigma2."""
    basis, triangle, n = solution.basis, solution.triangle, solution.n
    m, terms = len(triangle), (padded(n) + _TERMS) * LANES
    mean, explained, first = splat(0.0), splat(0.0), splat(0.0)
    for i in range(n):
        v = load(panel, i * LANES)
        mean += basis[m, i] * v
        explained += v * v
        first += basis[0, i] * v  # free in this loop, and most trends have no other term
    variance = maximum(load(panel, (padded(n) + VARIANCE) * LANES) - explained, least)
    for k in range(m):
        t = load(panel, terms + k * LANES)
        for j in range(k):
            t -= triangle[j, k] * load(panel, terms + j * LANES)
        t *= 1 / triangle[k, k]
        store(panel, terms + k * LANES, t)
        mean += triangle[k, m] * t
        if trend_error:
            for i in range(n if k else 0):
                t -= basis[k, i] * load(panel, i * LANES)
            t = t if k else t - first
            variance += t * t
    return mean, variance


@compiled(inline="always")
def krige(
    fill: Any, runs: Any, work: Array, fit: Any, U: Array, rows: Array, mean: Array, scale: Array
) -> None:
    """Write the mean and the standard deviation at U[rows] to those places of the outputs.

    `Conditional.predict` makes the tuple `fit`.
    """
    solution, trend, sigma2, least, jitter, with_noise, trend_error = fit
    n, own, terms = runs.n, padded(runs.n), trend.terms
    panels, points = new_panels(n, _TERMS + len(terms)), new_panel(U.shape[1])
    for first in range(0, len(rows), len(panels) * LANES):
        count = min(len(panels), (len(rows) - first + LANES - 1) // LANES)
        for k in range(count):
            panel = panels[k]
            gather(points, U, rows, first + k * LANES)
            for j in range(len(terms)):
                term = _column(trend, points, terms[j, 0]) * _column(trend, points, terms[j, 1])
                store(panel, (own + _TERMS + j) * LANES, term)
            fill(runs, n, points, panel, work)
            for row in range(_TERMS):
                store(panel, (own + row) * LANES, load(work, row * LANES))
        solve_panels(solution.factor, panels[:count], n)
        for k in range(count):
            centre, variance = _moments(solution, panels[k], least, trend_error)
            if with_noise:
                variance += load(panels[k], (own + NOISE) * LANES) + jitter
            store(work, 0, centre)
            store(work, LANES, sqrt(sigma2 * variance))
            for lane in range(min(LANES, len(rows) - first - k * LANES)):
                at = np.uint64(rows[np.uint64(first + k * LANES + lane)])
                mean[at], scale[at] = work[lane], work[np.uint64(LANES + lane)]


@inlined
def _rows_of_product(weights: Array | None, n: int) -> int:
    return n if weights is None else len(weights)


@inlined
def _row_of_product(weights: Array | None, row: int, panel: Array) -> Lanes:
    if weights is None:
        return load(panel, row * LANES)
    total = splat(0.0)
    for i in range(weights.shape[1]):
        total += weights[row, i] * load(panel, i * LANES)
    return total


@compiled(inline="always")
def multiply(fill: Any, runs: Any, work: Array, weights: Array | None, U: Array) -> Array:
    """Rows of weights, or the identity for None, times the covariance of the runs and U."""
    panel, points = new_panel(runs.n), new_panel(U.shape[1])
    rows, count, width = np.arange(len(U)), _rows_of_product(weights, runs.n), len(U) + LANES
    product = np.empty(count * width)
    for start in range(0, len(U), LANES):
        gather(points, U, rows, start)
        fill(runs, runs.n, points, panel, work)
        for row in range(count):
            store(product, row * width + start, _row_of_product(weights, row, panel))
    return product.reshape(count, width)[:, : len(U)]
