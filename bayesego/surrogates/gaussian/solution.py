"""Generalised least squares for z ~ N(F beta, sigma2 K), with beta integrated out.

The prior of beta is flat, or N(0, sigma2 I / precision). The latter acts as one extra observation
of each coefficient.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from bayesego._numerics.cholesky import (
    cholesky,
    pivots_of,
    solve_rows,
    solve_rows_backward,
    to_dense,
)
from bayesego._numerics.compiling import compiled
from bayesego._numerics.elementary import INNER
from bayesego._types import Array


class Solution(NamedTuple):
    """With K = C C', C^-1 F = Q R and C^-1 z = Q c + e, where Q is orthonormal and Q'e = 0."""

    n: int
    factor: Array  # C
    log_factor: float  # log|C|
    basis: Array  # the m rows of Q', then e; a proper prior on beta adds m columns
    triangle: Array  # [R c]
    squares: float  # S = e'e
    log_triangle: float  # log|R|

    @property
    def df(self) -> int:
        """The degrees of freedom of S."""
        return self.basis.shape[1] - len(self.triangle)

    def typical_variance(self) -> float:
        """The median variance, divided by sigma2, of the later runs given the runs before them."""
        pivots = pivots_of(self.factor, self.n)[self.n // 2 :]
        return float(np.partition(pivots, len(pivots) // 2)[len(pivots) // 2] ** 2)

    def explain(self, k: Array, f: Array) -> tuple[Array, Array, Array]:
        """Return the mean, v and t, for rows k of covariances with the runs and f of trend terms.

        v = C^-1 k overwrites k, and t = R'^-1 f - Q'v. The posterior covariance is the prior's,
        minus v'v, plus t't.
        """
        solve_rows(self.factor, k, self.n)
        projected = k @ self.basis[:, : self.n].T
        t = blas.dtrsm(1.0, self.triangle[:, :-1], f, side=1) if f.size else f
        return t @ self.triangle[:, -1] + projected[:, -1], k, t - projected[:, :-1]

    def weights(self, misfit: Array | None = None) -> tuple[Array, Array]:
        """The alpha and beta of the mean k'alpha + f'beta, for z minus each row of `misfit`."""
        Q, along, rest = self.basis[:-1], self.triangle[None, :, -1], self.basis[-1:]
        if misfit is not None:
            solve_rows(self.factor, misfit, self.n)
            projected = misfit @ Q.T
            along, rest = along - projected, rest - (misfit - projected @ Q)
        alpha = rest[:, : self.n].copy()
        solve_rows_backward(self.factor, alpha)
        return alpha, blas.dtrsm(1.0, self.triangle[:, :-1], along, side=1, trans_a=1)

    def precision(self, *, restricted: bool) -> Array:
        """The upper triangle of K^-1 or, if restricted, of K^-1 - K^-1 F (F'K^-1 F)^-1 F'K^-1."""
        inverse = lapack.dpotri(to_dense(self.factor, self.n), overwrite_c=1)[0]
        if not restricted:
            return inverse
        trend = self.basis[:-1, : self.n].copy()
        solve_rows_backward(self.factor, trend)
        return blas.dsyrk(-1.0, trend.T, beta=1.0, c=inverse, overwrite_c=1)

    def leave_one_out(self) -> tuple[Array, Array]:
        """Each run's leave-one-out error, and sigma2 divided by that error's variance.

        Dubrule (1983), Mathematical Geology 15, 687-699.
        """
        root = lapack.dtrtri(to_dense(self.factor, self.n), overwrite_c=1)[0]
        projected = root @ self.basis[:, : self.n].T
        total = np.einsum("ij,ij->i", root, root)
        # A run that alone determines a term of the trend cannot be predicted: its variance is huge.
        precision = np.maximum(total - (projected[:, :-1] ** 2).sum(axis=1), 1e-15 * total)
        return projected[:, -1] / precision, precision


@compiled(fastmath={"reassoc", "contract"}, **INNER)
def orthogonalise(basis: Array) -> tuple[Array, float]:
    """Modified Gram-Schmidt on the rows, in place. The last row is not normalised.

    Return the coefficients, and the last row's sum of squares.
    """
    m, n = len(basis) - 1, basis.shape[1]
    triangle = np.zeros((m, m + 1))
    squares = 0.0
    for k in range(m + 1):
        for j in range(k):
            overlap = 0.0
            for i in range(n):
                overlap += basis[j, i] * basis[k, i]
            for i in range(n):
                basis[k, i] -= overlap * basis[j, i]
            triangle[j, k] = overlap
        squares = 0.0
        for i in range(n):
            squares += basis[k, i] * basis[k, i]
        if k < m:
            triangle[k, k] = np.sqrt(squares)
            shrink = 1 / triangle[k, k]
            for i in range(n):
                basis[k, i] *= shrink
    return triangle, squares


@compiled
def least_squares(factor: Array, table: Array, n: int) -> tuple[Array, float, float]:
    """Turn the table [F z]' of n runs into the basis. Return the triangle, S and log|R|."""
    solve_rows(factor, table, n)
    triangle, squares = orthogonalise(table)
    log_triangle = 0.0
    for k in range(len(triangle)):
        log_triangle += math.log(triangle[k, k])
    return triangle, squares, log_triangle


def solve_factored(
    factor: Array, log_factor: float, F: Array, z: Array, precision: float = 0.0
) -> Solution:
    n, m = F.shape
    table = np.zeros((m + 1, n + m if precision else n))
    table[:m, :n], table[m, :n] = F.T, z
    if precision:
        np.fill_diagonal(table[:, n:], math.sqrt(precision))
    return Solution(n, factor, log_factor, table, *least_squares(factor, table, n))


def jitters(least: float) -> Iterator[float]:
    """Yield increasing jitters, relative to K's diagonal, to try until K can be factorised."""
    while least < 10:
        yield least
        least = max(10 * least, 1e-15)
    raise np.linalg.LinAlgError("The covariance matrix is not positive definite.")


def solve(K: Array, F: Array, z: Array, jitter: float = 0.0) -> Solution:
    """Solve from the lower triangle of K, adding as much jitter to its diagonal as it needs."""
    diagonal = K.diagonal().copy()
    for share in jitters(jitter):
        np.fill_diagonal(K, diagonal * (1 + share))
        factor, log_factor = cholesky(K)
        if not math.isnan(log_factor):
            break
    return solve_factored(factor, log_factor, F, z)
