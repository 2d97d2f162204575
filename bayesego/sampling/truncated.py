"""A multivariate normal distribution that is truncated to a box."""

import numpy as np
from scipy import special

from bayesego._types import Array

_BOUNCES, _BOUNCES_PER_WALL = 100, 10
_PARTICLES = 128


def truncated_normal(
    mean: Array,
    root: Array,
    low: Array,
    high: Array,
    start: Array,
    n: int,
    rng: np.random.Generator,
) -> Array:
    """Draw `n` states of a Markov chain for N(mean, root root') within [low, high].

    This is exact Hamiltonian Monte Carlo (Pakman and Paninski, 2014). The state moves on an
    ellipse for a quarter of a period, and bounces off any wall that it meets. Unlike Gibbs
    sampling, it mixes well when the coordinates are strongly correlated. A trajectory that bounces
    very often is cut short, which happens only far out in a tail, where it hugs the walls anyway.
    """
    covariance, ends = root @ root.T, np.array([low - mean, high - mean])
    is_high, axis = np.nonzero(np.isfinite(ends))
    inward, wall = 1.0 - 2 * is_high, ends[is_high, axis]
    offset, x, states = inward * wall, start - mean, []
    for _ in range(n):
        velocity, time_left = root @ rng.standard_normal(len(x)), np.pi / 2
        for _ in range(_BOUNCES + _BOUNCES_PER_WALL * len(wall)):
            # The distance from a wall is reach * cos(t - phase) - offset.
            a, b = inward * velocity[axis], inward * x[axis]
            reach, phase = np.hypot(a, b), np.arctan2(a, b)
            exits = phase + np.arccos(np.clip(offset / reach, -1.0, 1.0))
            exits[offset <= -reach] = np.inf
            first = exits.argmin()
            t = min(max(exits[first], 0.0), time_left)
            x, velocity = x * np.cos(t) + velocity * np.sin(t), velocity * np.cos(t) - x * np.sin(t)
            if not (time_left := time_left - t):
                break
            j = axis[first]
            velocity -= 2 * velocity[j] / covariance[j, j] * covariance[j]
        states.append(x)
    return np.clip(np.add(states, mean), low, high)


def log_probability_of_box(
    mean: Array, root: Array, low: Array, high: Array, rng: np.random.Generator
) -> float:
    """Estimate the log probability of [low, high] under N(mean, root root'), for a lower root.

    The coordinates are drawn one after another, each within its interval, as in the GHK simulator.
    The particles are resampled at each coordinate, which keeps very small probabilities accurate.
    """
    shocks, total = np.zeros((_PARTICLES, len(mean))), 0.0
    for j, row in enumerate(root):
        ends = (np.array([[low[j]], [high[j]]]) - mean[j] - shocks @ row) / row[j]
        # The normal cdf keeps its digits only in the lower tail, so mirror an upper interval.
        mirror = np.where(ends[0] > -ends[1], -1.0, 1.0)
        below, above = special.log_ndtr(np.sort(mirror * ends, axis=0))
        share = np.minimum(np.expm1(below - above), -1e-300)
        shocks[:, j] = mirror * special.ndtri_exp(above + np.log1p(share * rng.random(_PARTICLES)))
        weights = above + np.log(-share)
        total += special.logsumexp(weights) - np.log(_PARTICLES)
        shocks = shocks[rng.choice(_PARTICLES, _PARTICLES, p=special.softmax(weights))]
    return total
