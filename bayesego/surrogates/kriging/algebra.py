"""Correlations, regression terms and the generalised least squares that joins them.

Every correlation is a function of the distance s = sum_j theta_j |x_j - x'_j|^p_j.
"""

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from bayesego._types import Array
from bayesego.surrogates.gp.correlation import correlation

TRENDS = ("constant", "linear", "quadratic")


def correlation_matrix(kind: str, U: Array, V: Array, theta: Array, power: Array) -> Array:
    """The correlation of each row of U with each row of V."""
    if (power == power[0]).all():  # the GP's compiled form, which has one power for all inputs
        return correlation(kind, U, V, 1 / np.maximum(theta, 1e-100), power[0])
    s = np.zeros((len(U), len(V)))
    for j in range(len(theta)):
        s += theta[j] * np.abs(U[:, j, None] - V[:, j]) ** power[j]
    return correlate(kind, s)


def correlate(kind: str, s: Array) -> Array:
    """The correlation at distance s."""
    if kind == "matern32":
        r = np.sqrt(3 * s)
        return (1 + r) * _decay(r)
    if kind == "matern52":
        r = np.sqrt(5 * s)
        return (1 + r + r * r / 3) * _decay(r)
    return _decay(s)


def slope(kind: str, s: Array, value: Array) -> Array:
    """The derivative in s of `value`, which is `correlate(kind, s)`."""
    if kind == "matern32":
        return -1.5 * value / (1 + np.sqrt(3 * s))
    if kind == "matern52":
        r = np.sqrt(5 * s)
        return -2.5 * value * (1 + r) / (3 + r * (3 + r))
    return -value


def _decay(s: Array) -> Array:
    # Smaller correlations change nothing, and their products are denormal numbers, which are slow.
    return np.exp(-np.minimum(s, 100.0))


def choose_terms(U: Array, trend: str) -> Array:
    """The regression terms that these runs can estimate, as pairs of columns of (1, U).

    A term is dropped if earlier ones explain it, as happens with a constant input or the last
    level of a choice. The degree falls until two runs are left over for the variance.
    """
    pairs = np.array(list(combinations_with_replacement(range(U.shape[1] + 1), 2)))
    for degree in range(TRENDS.index(trend), 0, -1):
        terms = pairs[(pairs > 0).sum(axis=1) <= degree]
        terms = terms[_independent(regressors(U, terms))]
        if len(terms) <= len(U) - 2:
            return terms
    return pairs[:1]


def regressors(U: Array, terms: Array) -> Array:
    """The rows f(x), with inputs centred to keep the columns apart."""
    columns = np.column_stack([np.ones(len(U)), 2 * U - 1])
    return columns[:, terms[:, 0]] * columns[:, terms[:, 1]]


def _independent(F: Array) -> list[int]:
    kept: list[int] = []
    basis = np.empty((min(F.shape), len(F)))
    for k, column in enumerate(F.T):
        known = basis[: len(kept)]
        rest = column - (known @ column) @ known
        if len(kept) < len(basis) and np.linalg.norm(rest) > 1e-6 * np.sqrt(len(F)):
            basis[len(kept)] = rest / np.linalg.norm(rest)
            kept.append(k)
    return kept


class Solution(NamedTuple):
    """z ~ N(F beta, sigma2 R) solved for beta, with R = C C' and C^-1 F = basis @ root'."""

    factor: Array  # C
    basis: Array  # orthonormal columns
    root: Array  # lower triangular, root root' = F'R^-1 F
    beta: Array
    residual: Array  # C^-1 (z - F beta)
    jitter: float

    def weights(self) -> Array:
        """R^-1 (z - F beta)."""
        return whiten(self.factor, self.residual[:, None], transposed=True)[:, 0]

    def precision(self, *, restricted: bool) -> Array:
        """The lower triangle of R^-1 or, if restricted, of R^-1 - R^-1 F (F'R^-1 F)^-1 F'R^-1."""
        inverse = lapack.dpotri(self.factor, lower=1)[0]
        if not restricted:
            return inverse
        trend = whiten(self.factor, self.basis, transposed=True)
        return blas.dsyrk(-1.0, trend, beta=1.0, c=inverse, lower=1, overwrite_c=1)


def solve(R: Array, nugget: float, F: Array, z: Array) -> Solution:
    """Solve from the lower triangle of R, adding the nugget and the least jitter that serves."""
    # A matrix may factorise with less jitter than this, but its factor is then rounding error.
    jitter = 1e-14 * len(z)
    while True:
        K = np.array(R, order="F")
        np.fill_diagonal(K, 1 + nugget + jitter)
        factor, failed = lapack.dpotrf(K, lower=1, overwrite_a=1)
        if not failed:
            break
        if jitter > 1:
            raise np.linalg.LinAlgError("The correlation matrix is not positive definite.")
        jitter *= 10
    white = whiten(factor, np.column_stack([F, z]))
    basis, upper = _qr(white[:, :-1])
    along = white[:, -1] @ basis
    beta = whiten(upper.T, along[:, None], transposed=True)[:, 0]
    return Solution(factor, basis, upper.T, beta, white[:, -1] - basis @ along, jitter)


def whiten(factor: Array, columns: Array, *, transposed: bool = False) -> Array:
    """C^-1 columns, or C'^-1 columns. SciPy's checked wrapper costs more than a small solve."""
    return blas.dtrsm(1.0, factor, columns, lower=1, trans_a=transposed)


def _qr(W: Array) -> tuple[Array, Array]:
    if W.shape[1] > 1:
        return np.linalg.qr(W)
    length = np.sqrt(W.T @ W)
    return W / length, length
