"""Conditioned Gaussian processes as one formula, with an axis that runs through them."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.linalg import lapack

from bayesego._numerics.cholesky import to_dense
from bayesego._types import Array
from bayesego.errors import InputError
from bayesego.surrogates.formula.expression import Axis, Expr, constant, dot, stack, take, total
from bayesego.surrogates.formula.mixture import Point
from bayesego.surrogates.gaussian.conditional import Conditional

MOST_ENTRIES = 10**8  # in the factors of one formula: 800 MB


def check_size(n_draws: int, n_runs: int) -> None:
    if n_draws * n_runs**2 > MOST_ENTRIES:
        raise InputError(
            f"{n_draws} draws of a Gaussian process on {n_runs:,} runs are too large to compile or "
            "export. Allow a larger tolerance, which keeps fewer draws, or fit fewer runs."
        )


class Processes:
    """`Conditional.predict` at the point u, for processes with one kind of kernel and one trend.

    The variance uses the inverse of the Cholesky factor. The inverse of the covariance matrix has
    the square of its condition number, and would leave no correct digits in a noise-free fit.
    """

    def __init__(self, fits: Sequence[Conditional], u: Point, axis: Axis) -> None:
        self._fits, self._u, self._axis = fits, u, axis
        n = max(len(fit.U) for fit in fits)
        # Axes that are summed over come last, so that a sum reads adjacent numbers.
        m = len(fits[0].trend.terms)
        row, term, column, run, coordinate = map(Axis, (n, m, m, n, len(u)))
        self._row, self._term = row, term
        self._kernel = fits[0].kernel.formula([fit.kernel for fit in fits], axis)
        U = self._table(lambda fit: fit.U, run, coordinate)
        runs = [take(U, coordinate, j) for j in range(len(u))]
        k, f = self._kernel(u, runs), self._terms(column)
        # A process with fewer runs than n has zeros for the others, which loops can skip.
        count = self._table(lambda fit: len(fit.U))
        weights = {fit: fit.solution.weights() for fit in fits}
        alpha = self._table(lambda fit: weights[fit][0][0], run)
        beta = self._table(lambda fit: weights[fit][1][0], column)
        self.loc = dot(alpha, k, run, count) + dot(beta, f, column)

        # v and t are those of `Solution.explain`.
        whiten = {fit: _inverse(to_dense(fit.solution.factor, len(fit.U))) for fit in fits}
        rows = constant(np.arange(1, n + 1), row)
        stop: Any = np.where(rows <= count, rows, 0.0)
        self._v = dot(self._table(whiten.__getitem__, row, run), k, run, stop)
        of_f = self._table(lambda fit: _inverse(fit.solution.triangle[:, :-1]), term, column)
        of_k = self._table(
            lambda fit: fit.solution.basis[:-1, : len(fit.U)] @ whiten[fit], term, run
        )
        self._t = fits[0].trend_error * (dot(of_f, f, column) - dot(of_k, k, run, count))
        self._sigma2 = self._table(lambda fit: fit.sigma2)
        least = self._table(lambda fit: fit.least_variance)
        variance = np.maximum(self._kernel(u, u) - total(self._v**2, row), least)
        noise = self._table(lambda fit: fit.always_noisy * fit.run_noise(fit.U[:1])[0])
        self.scale = np.sqrt(self._sigma2 * (variance + total(self._t**2, term) + noise))

    def covariance(self, V: Array, along: Axis) -> Any:
        """`Conditional.covariance` between u and the rows of V."""
        explained = {fit: fit.explain(V) for fit in self._fits}
        v = self._table(lambda fit: explained[fit][1], along, self._row)
        t = self._table(lambda fit: explained[fit][2], along, self._term)
        prior = self._kernel(self._u, [constant(column, along) for column in V.T])
        return self._sigma2 * (prior - dot(v, self._v, self._row) + dot(t, self._t, self._term))

    def _terms(self, along: Axis) -> Any:
        trend, place = self._fits[0].trend, Axis(len(self._u) + 1)
        if along.size == 1:
            return 1.0
        columns = stack([1.0, *(trend.scale * own - trend.shift for own in self._u)], place)
        left, right = (take(columns, place, constant(own, along)) for own in trend.terms.T)
        return left * right

    def _table(self, values_of: Callable[[Conditional], Any], *axes: Axis) -> Expr:
        """Each process's array, padded with zeros."""
        table = np.zeros([len(self._fits), *(axis.size for axis in axes)])
        for k, values in enumerate(map(values_of, self._fits)):
            corner: Any = (k, *map(slice, np.shape(values)))
            table[corner] = values
        return constant(table, self._axis, *axes)


def _inverse(upper: Array) -> Array:
    """The inverse of the transpose of a triangle."""
    return lapack.dtrtri(upper.T, lower=1)[0]
