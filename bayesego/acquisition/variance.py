"""How much a run would teach about the whole surface (Cohn's criterion)."""

import numpy as np

from bayesego._types import Array
from bayesego.acquisition.criteria import Score, in_blocks
from bayesego.surrogates.joint import whitener
from bayesego.surrogates.posterior import Posterior


def total_covariance(posterior: Posterior, U: Array, V: Array) -> Array:
    """cov(f(U), f(V)) in the units of y: that within draws plus that of their means."""
    mean_u, stretch_u = of_u = _moments(posterior, U)
    mean_v, stretch_v = of_u if V is U else _moments(posterior, V)
    between = (mean_u - mean_u.mean(axis=0)).T @ (mean_v - mean_v.mean(axis=0))
    within = posterior.covariance_unit(U, V)
    if within is not None:
        between += np.einsum("qu,quv,qv->uv", stretch_u, within, stretch_v)
    return between / posterior.n_draws


def _moments(posterior: Posterior, U: Array) -> tuple[Array, Array]:
    """Each draw's mean, and its sd per unit of scale, which heavy tails and warps set."""
    predictive = posterior.predict_unit(U, False)
    mean, sd = predictive.draw_moments()
    scale = 0.0 if predictive.scale is None else predictive.scale
    return mean, np.divide(sd, scale, out=np.zeros_like(mean), where=sd > 0)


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
