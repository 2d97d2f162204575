"""The reduction in posterior variance over the whole space that a run would give (Cohn 1996)."""

import numpy as np

from bayesego._types import Array
from bayesego.acquisition.criteria import Score, in_blocks
from bayesego.surrogates.base import Posterior
from bayesego.surrogates.joint import total_covariance, whitener


def log_variance_reduction(
    posterior: Posterior, targets: Array, weights: Array, pending: Array
) -> Score:
    """log of the weighted mean over `targets` of cov(f(target), y)^2 / var(y) for a new run y.

    That is the fall in variance if the posterior were Gaussian. What the pending runs will
    teach is taken out first.
    """

    def variance(U: Array) -> Array:
        return posterior.predict_unit(U, True).sd() ** 2

    known = np.vstack([targets, pending])
    if len(pending):
        among = total_covariance(posterior, pending, pending)
        np.fill_diagonal(among, variance(pending))
        whiten = whitener(among)
        taught = whiten @ total_covariance(posterior, pending, targets)

    def score(U: Array) -> Array:
        covariance, own = total_covariance(posterior, known, U), variance(U)
        shared, floor = covariance[: len(targets)], 1e-3 * own
        if len(pending):
            overlap = whiten @ covariance[len(targets) :]
            shared, own = shared - taught.T @ overlap, own - (overlap**2).sum(axis=0)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.log(weights @ shared**2 / weights.sum() / np.maximum(own, floor))

    return in_blocks(score, posterior, len(known))
