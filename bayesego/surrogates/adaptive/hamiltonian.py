"""A joint update of all the continuous hyperparameters, by Hamiltonian Monte Carlo (HMC).

Noise-free runs determine some combinations of the hyperparameters far more tightly than any single
one. The mass matrix is therefore the posterior's curvature at the end of burn-in.
"""

from functools import cache

import numpy as np

from bayesego._types import Array
from bayesego.sampling.hamiltonian import hamiltonian_move
from bayesego.surrogates.adaptive.decoding import Prior
from bayesego.surrogates.adaptive.gradient import GRADIENT, Local, Metric, examine
from bayesego.surrogates.adaptive.layout import size, slots
from bayesego.surrogates.adaptive.likelihood import Runs

_LEAPFROG_STEPS = 3


def move_together(
    prior: Prior, runs: Runs, theta: Array, metric: Metric, step: float, rng: np.random.Generator
) -> tuple[float, float]:
    """Update theta in place. Return its log density, and the acceptance probability.

    The trajectory is reflected wherever a parameter would vanish, so the set of free parameters is
    the same at both of its ends. The spreads, which scale the inverse length scales, do not change
    either. The mass matrix may therefore depend on both without breaking detailed balance.
    """
    here = last = examine(prior, runs, theta, GRADIENT)
    rows = np.flatnonzero(here.slopes[metric.slots])
    if here.density == -np.inf or not len(rows):
        return here.density, 0.0
    free, trial = metric.slots[rows], theta.copy()
    slopes = np.where(
        _are_inverse_scales(runs.X.shape[1])[free], here.slopes[free], metric.slopes[rows]
    )
    mass = metric.information[rows[:, None], rows] * slopes * slopes[:, None] + np.eye(len(rows))

    def with_prior(local: Local, x: Array) -> tuple[float, Array]:
        return local.density - x @ x / 2, (local.gradient * local.slopes)[free] - x

    def target(x: Array) -> tuple[float, Array]:
        nonlocal last
        trial[free] = x
        last = examine(prior, runs, trial, GRADIENT)
        return with_prior(last, x)

    x, bounds, step = theta[free], prior.smooth_range(free, theta), step * (0.5 + rng.random())
    theta[free], chance = hamiltonian_move(
        target, x, mass, bounds, step, _LEAPFROG_STEPS, rng, with_prior(here, x)
    )
    return (here if (theta[free] == x).all() else last).density, chance


@cache
def _are_inverse_scales(dim: int) -> Array:
    return np.isin(
        np.arange(size(dim)),
        [slots(dim).inputs.inverse_scale, slots(dim).inputs.additive_inverse_scale],
    )
