"""Kriging of many weights with one shared kernel, which needs only one factorisation.

The method follows Gu and Berger (2016). It models the minor weights of a basis, and is also used to
choose among bases. Each weight has its own nugget and variance, chosen by leave-one-out error.
"""

from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from bayesego._numerics.correlation import MATERN52, correlation_and_slope
from bayesego._types import Array
from bayesego.surrogates.formula.correlation import of_distance
from bayesego.surrogates.formula.expression import Axis, constant, dot
from bayesego.surrogates.formula.mixture import Point

MOST_RUNS = 1000
_SEARCHED_RUNS = 150
_NUGGETS = np.geomspace(1e-9, 1e3, 13)


def shared_inverse_lengthscales(U: Array, weights: Array, rng: np.random.Generator) -> Array:
    """The inverse length scales, from kriging the two leading weights on some of the runs."""
    from bayesego.surrogates.kriging import Kriging

    model, rows = Kriging(correlation="matern52", noise=True, n_starts=2), slice(None)
    if len(U) > _SEARCHED_RUNS:
        rows = rng.permutation(len(U))[:_SEARCHED_RUNS]  # type: ignore[assignment]
    cube = [(0.0, 1.0)] * U.shape[1]
    fits = [model.fit(U[rows], w[rows], bounds=cube, rng=rng) for w in weights.T[:2]]
    return np.sqrt(np.clip(np.mean([fit.samples["theta"] for fit in fits], axis=0), 1e-3, 400.0))


class Remainder:
    """The shared kriging model. `errors` holds each weight's leave-one-out error at each run."""

    def __init__(self, U: Array, weights: Array, rates: Array) -> None:
        self._runs, self._rates = U * rates, rates
        values, self._vectors = np.linalg.eigh(self._correlation(U))
        inverses = 1 / (np.maximum(values, 0.0) + _NUGGETS[:, None])
        rotated, diagonals = self._vectors.T @ weights, inverses @ self._vectors.T**2
        errors = self._vectors @ (inverses[..., None] * rotated) / diagonals[..., None]
        best, each = (errors**2).sum(axis=1).argmin(axis=0), np.arange(weights.shape[1])
        self.errors = errors[best, :, each].T
        self._variances = (self.errors**2 * diagonals[best].T).mean(axis=0)
        self._nuggets, self._inverses = _NUGGETS[best], inverses[best].T
        self._rotated = rotated * self._inverses

    def moments(self, U: Array, nugget: bool) -> tuple[Array, Array]:
        """The means and standard deviations: each (n_points, n_weights)."""
        projected = self._correlation(U) @ self._vectors
        left = np.maximum(1 - projected**2 @ self._inverses, 0.0) + nugget * self._nuggets
        return projected @ self._rotated, np.sqrt(self._variances * left)

    def formula(self, u: Point, nugget: bool, weight: Axis) -> tuple[Any, Any]:
        """`moments` at one point, in the last entries of the axis `weight`. The rest are zero."""

        def last(values: Array, *axes: Axis) -> Any:
            before = np.zeros((*values.shape[:-1], weight.size - values.shape[-1]))
            return constant(np.concatenate([before, values], axis=-1), *axes, weight)

        vector, run = Axis(len(self._runs)), Axis(len(self._runs))
        each = zip(u, self._rates, self._runs.T, strict=True)
        k = of_distance(
            MATERN52, sum((x * rate - constant(own, run)) ** 2 for x, rate, own in each)
        )
        projected = dot(constant(self._vectors.T, vector, run), k, run)
        left = np.maximum(1 - dot(projected**2, last(self._inverses, vector), vector), 0.0)
        sd = np.sqrt(last(self._variances) * (left + last(nugget * self._nuggets)))
        return dot(k, last(self._vectors @ self._rotated, run), run), sd

    def slope_sd(self, U: Array, columns: Array) -> Array:
        """The sd of each weight's derivative along some columns: (point, column, weight)."""
        rates, squares = (
            self._rates[columns, None],
            cdist(U * self._rates, self._runs, "sqeuclidean"),
        )
        gaps = U[:, columns, None] * rates - self._runs.T[columns]
        projected = 2 * correlation_and_slope(MATERN52, squares)[1][:, None] * gaps @ self._vectors
        left = np.maximum(5 / 3 - projected**2 @ self._inverses, 0.0)
        return rates * np.sqrt(self._variances * left)

    def _correlation(self, U: Array) -> Array:
        return correlation_and_slope(MATERN52, cdist(U * self._rates, self._runs, "sqeuclidean"))[0]
