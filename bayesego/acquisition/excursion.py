"""Stepwise uncertainty reduction for the probability beyond a limit.

Bect, Ginsbourger, Li, Picheny and Vazquez (2012), Statistics and Computing 22, 773-793.
"""

import numpy as np
from scipy import special

from bayesego._types import Array
from bayesego.surrogates.base import Posterior
from bayesego.surrogates.joint import total_covariance, whitener


def doubt_left(scores: Array, explained: Array) -> Array:
    """E[p (1 - p)] after runs that explain this share of the variance, from p = Phi(score)."""
    return 2 * special.owens_t(scores, np.sqrt((1 - explained) / (1 + explained)))


def lessons(
    posterior: Posterior, targets: Array, chances: Array, pending: Array
) -> tuple[Array, Array]:
    """The fall in p (1 - p) at each target (row) from a run at each (column), and correlations."""
    points, n = np.vstack([targets, pending]), len(targets)
    covariance = total_covariance(posterior, points, points)
    sd = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    correlation = np.clip(covariance / sd / sd[:, None], -1, 1)
    noise = np.maximum(posterior.predict_unit(points, True).sd() ** 2 / sd**2 - 1, 0) + 1e-6
    left = correlation[:n, :n]
    if len(pending):
        taught = whitener(correlation[n:, n:] + np.diag(noise[n:])) @ correlation[n:, :n]
        left = left - taught.T @ taught
    known = np.clip(1 - np.diag(left), 0, 1)[:, None]
    explained = np.clip(known + left**2 / (np.abs(np.diag(left)) + noise[:n]), 0, 1)
    scores = special.ndtri(np.clip(chances, 1e-30, 1 - 1e-15))[:, None]
    return doubt_left(scores, known) - doubt_left(scores, explained), correlation[:n, :n]
