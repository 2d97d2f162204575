"""Batched multivariate normal densities, and a tempering path that leads to them."""

import numpy as np

from bayesego._types import Array

_UNEVEN = 3.0  # the range of log |covariance| / 2 over the prior that calls for padding
_MOST_PADDINGS = 12


def whitened(covariance: Array, residuals: Array) -> tuple[Array, Array]:
    """L^-1 r and log |L|, where L L' = covariance. An extra row makes Cholesky do the solve."""
    n, size = residuals.shape
    sd = np.sqrt(np.einsum("...jj->...j", covariance))
    bordered = np.empty((n, size + 1, size + 1))
    bordered[:, :size, :size] = covariance / sd[..., None] / sd[..., None, :] + 1e-11 * np.eye(size)
    bordered[:, size, :size] = np.clip(np.nan_to_num(residuals / sd, nan=1e30), -1e30, 1e30)
    bordered[:, size, size] = 1e100
    factor = np.linalg.cholesky(bordered)
    return factor[:, size, :size], np.log(np.einsum("njj->nj", factor)[:, :size] * sd).sum(axis=1)


def paddings(emulated: Array, own: Array) -> list[Array]:
    """Decreasing covariances that the sampler adds to the errors', one stage after another.

    A low power of the likelihood favours the parameters at which the emulator is uncertain, and the
    particles may never return to those at which it is precise. Inflating the measurement errors
    favours neither. No padding is needed if the uncertainty is about the same everywhere.

    Args:
        emulated: The emulator's covariance at each of some draws from the prior.
        own: The covariance of the errors and the discrepancy.
    """

    def log_scales(padding: Array | float) -> Array:
        return whitened(emulated + own + padding, np.zeros(emulated.shape[:2]))[1]

    plain, found = log_scales(0.0), list[Array]()
    if not np.ptp(np.quantile(plain, [0.1, 0.9])) >= _UNEVEN:
        return found
    padding = emulated[plain >= np.quantile(plain, 0.8)].mean(axis=0)
    while len(found) < _MOST_PADDINGS and np.median(log_scales(padding) - plain) > 1:
        found.append(padding)
        padding = padding / 4
    return found
