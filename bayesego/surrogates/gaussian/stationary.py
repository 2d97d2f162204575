"""A stationary correlation with a length scale for each input, and a nugget."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from bayesego._numerics.cholesky import new_panel
from bayesego._numerics.compiling import compiled
from bayesego._numerics.correlation import of_distance
from bayesego._numerics.elementary import INNER, exp, log
from bayesego._numerics.simd import LANES, absolute, load, maximum, splat, store
from bayesego._types import Array
from bayesego.surrogates.formula import correlation
from bayesego.surrogates.formula.expression import Axis, constant
from bayesego.surrogates.formula.mixture import Point
from bayesego.surrogates.gaussian import kernel
from bayesego.surrogates.gaussian.kernel import NOISE, VARIANCE, Functions, Kernel
from bayesego.surrogates.gaussian.spectra import prior_paths


class Scaled(NamedTuple):
    """A `Stationary` kernel, and runs divided by its length scales."""

    family: int
    powers: Array
    inverse_scales: Array
    nugget: float
    X: Array
    n: int


@compiled(**INNER)
def scaled(
    family: int, powers: Array, inverse_scales: Array, nugget: float, U: Array, rows: Array
) -> Scaled:
    """`Stationary.bind` for U[rows], in compiled code."""
    X = np.empty((len(rows), len(powers)))
    for i in range(len(rows)):
        for j in range(len(powers)):
            X[i, j] = U[rows[i], j] * inverse_scales[j]
    return Scaled(family, powers, inverse_scales, nugget, X, len(rows))


@compiled(**INNER)
def _fill(runs: Scaled, n: int, points: Array, panel: Array, work: Array) -> None:
    X, powers, squared = runs.X, runs.powers, True
    store(work, VARIANCE * LANES, splat(1.0))
    store(work, NOISE * LANES, splat(runs.nugget))
    for j in range(len(powers)):
        store(points, j * LANES, load(points, j * LANES) * runs.inverse_scales[j])
        squared &= powers[j] == 2.0
    for i in range(n):
        s = splat(0.0)
        if squared:
            for j in range(len(powers)):
                gap = load(points, j * LANES) - X[i, j]
                s += gap * gap
        else:
            for j in range(len(powers)):
                gap = absolute(load(points, j * LANES) - X[i, j])
                s += exp(powers[j] * log(maximum(gap, 1e-300)))
        store(panel, i * LANES, s)
    # A separate loop is short enough for the processor to overlap several rows.
    for i in range(n):
        store(panel, i * LANES, of_distance(runs.family, load(panel, i * LANES)))


@compiled
def factorise(
    runs: Scaled, U: Array, rows: Array, shares: Array, jitter: float
) -> tuple[Array, float, Array]:
    return kernel.factorise(_fill, runs, new_panel(NOISE + 1), U, rows, shares, jitter)


@compiled
def _krige(runs: Scaled, fit: Any, U: Array, rows: Array, mean: Array, scale: Array) -> None:
    kernel.krige(_fill, runs, new_panel(NOISE + 1), fit, U, rows, mean, scale)


@compiled
def _multiply(runs: Scaled, weights: Array | None, U: Array) -> Array:
    return kernel.multiply(_fill, runs, new_panel(NOISE + 1), weights, U)


@compiled
def _at_one_point(
    family: int, powers: Array, inverse_scales: Array, runs: Array, U: Array
) -> Array:
    found, first = np.ones((len(runs) + 1, len(inverse_scales))), np.arange(1)
    for q in range(len(inverse_scales)):
        row = _multiply(scaled(family, powers, inverse_scales[q], 0.0, U, first), None, runs)[0]
        for i in range(len(runs)):
            found[i, q] = row[i]
    return found


@dataclass(frozen=True, eq=False)
class Stationary(Kernel):
    """A stationary kernel. `family` is an index into `correlation.FAMILIES`."""

    family: int
    powers: Array
    inverse_scales: Array
    nugget: float = 0.0

    factorise, krige, multiply = map(staticmethod, (factorise, _krige, _multiply))

    def bind(self, U: Array) -> Scaled:
        X = U * self.inverse_scales
        return Scaled(self.family, self.powers, self.inverse_scales, self.nugget, X, len(U))

    def own(self, U: Array) -> Array:
        return np.repeat([[1.0], [self.nugget]], len(U), axis=1)

    def embed(self, U: Array) -> Array:
        return U * self.inverse_scales

    def prior_paths(self, count: int, resolved: float, rng: np.random.Generator) -> Functions:
        return prior_paths(self.family, self.inverse_scales, 1.0, count, resolved, rng, self.powers)

    @classmethod
    def at_one_point(cls, kernels: Sequence[Self], runs: Array) -> Callable[[Array, Any], Array]:
        first, rates = kernels[0], np.array([each.inverse_scales for each in kernels])
        return lambda U, which: _at_one_point(first.family, first.powers, rates[which], runs, U)

    @classmethod
    def formula(cls, kernels: Sequence[Self], axis: Axis) -> Callable[[Point, Point], Any]:
        rates = [constant(own, axis) for own in np.transpose([k.inverse_scales for k in kernels])]

        def covariance(u: Point, v: Point) -> Any:
            gaps = (rate * a - rate * b for rate, a, b in zip(rates, u, v, strict=True))
            each = zip(gaps, kernels[0].powers, strict=True)
            s = sum((gap if power == 2 else abs(gap)) ** power for gap, power in each)
            return 1.0 if u is v else correlation.of_distance(kernels[0].family, s)

        return covariance
