"""The leaf model by dense NumPy algebra, which shares no code with the compiled sampler."""

import numpy as np
from scipy import special

from bayesego._numerics.correlation import FAMILIES
from bayesego.surrogates.formula.correlation import of_distance

# Twelve runs for which the leaf model's numbers are known to six digits.
X12 = np.arange(12)[:, None] / 11
Y12 = np.sin(7 * X12[:, 0]) + X12[:, 0]


def standardised(y):
    return (y - y.mean()) / np.ptp(y)


def correlation(U, V, ranges, name="gaussian", power=2.0):
    s = (np.abs(U[:, None] - V) ** power / ranges).sum(axis=2)
    return of_distance(FAMILIES.index(name), s)


def linear_terms(U):
    return np.column_stack([np.ones(len(U)), U])


def log_likelihood(K, F, z, a, b):
    """With a flat beta and an inverse gamma sigma2 integrated out."""
    (n, m), root = F.shape, np.linalg.cholesky(K)
    W, w = np.linalg.solve(root, F), np.linalg.solve(root, z)
    residual = w - W @ np.linalg.lstsq(W, w)[0]
    nu = a + n - m
    volume = n * np.log(2 * np.pi) + np.linalg.slogdet(K)[1] + np.linalg.slogdet(W.T @ W)[1]
    kernel = a * np.log(b / 2) - nu * np.log((b + residual @ residual) / 2)
    return (kernel - volume) / 2 + special.gammaln(nu / 2) - special.gammaln(a / 2)


def assert_mean(draws, expected, precision, other_error=0.0):
    """Within 4 standard errors, which come from batch means and must be below `precision`."""
    means = np.reshape(draws, (40, -1)).mean(axis=1)
    error = np.hypot(means.std(ddof=1) / np.sqrt(len(means)), other_error)
    assert abs(means.mean() - expected) <= 4 * error, (means.mean(), expected, error)
    assert error < precision, f"a standard error of {error:.3g} would let anything pass"
