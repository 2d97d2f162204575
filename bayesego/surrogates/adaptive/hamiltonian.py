"""The exact move of all the continuous hyperparameters together: Hamiltonian Monte Carlo.

Runs without noise pin some combinations of them far more tightly than any one. So the mass matrix
is the posterior's curvature at the end of burn-in.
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
    """Move theta in place. Return its log density, and the probability of acceptance.

    The trajectory bounces off the points where a parameter vanishes, so the set of those that move
    is the same at both its ends. So are the spreads, which scale the rates. The mass matrix may
    therefore depend on both.
    """
    here = last = examine(prior, runs, theta, GRADIENT)
    rows = np.flatnonzero(here.slopes[metric.slots])
    if here.density == -np.inf or not len(rows):
        return here.density, 0.0
    free, trial = metric.slots[rows], theta.copy()
    slopes = np.where(_are_rates(runs.X.shape[1])[free], here.slopes[free], metric.slopes[rows])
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
def _are_rates(dim: int) -> Array:
    return np.isin(np.arange(size(dim)), [slots(dim).inputs.rate, slots(dim).inputs.additive_rate])
