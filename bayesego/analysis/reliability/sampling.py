"""Importance sampling of the region where a system may fail.

Particles start with three times the inputs' spread, so that every failure region is common, and are
moved inwards by tempering. Unlike subset simulation, this needs no slope that leads to failure. A
mixture fitted to the particles is then the proposal, and gives exact weights.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from bayesego._types import Array
from bayesego.analysis.monte_carlo import BLOCKS
from bayesego.analysis.reliability.system import System
from bayesego.sampling.mixtures import Mixture, fit_mixture, pooled
from bayesego.sampling.particles import temper
from bayesego.space.distributions import InputDistribution
from bayesego.space.sampling import sobol_sequence

SD_INFLATION = 1.5  # the factor on the posterior's sd while searching for failures
_WIDE = 3.0
_LEAST_ALLOWED = 0.1  # the share of the first particles that must be feasible
_COUNTED = 4e-3  # the least probability of the constraints that counting finds to about 1%


class Weighted(NamedTuple):
    """Sums over `Z` with these weights estimate means over the inputs' distribution."""

    Z: Array
    weights: Array
    mixture: Mixture


def failure_mixture(
    system: System, n_particles: int, median: bool, rng: np.random.Generator
) -> Mixture:
    """A mixture fitted to the failure regions, by the draws' mean or median probability."""

    centre, root, allowed = np.zeros(system.dim), _WIDE * np.eye(system.dim), None
    if system.spread is not None and system.spread.constrained:
        allowed = system.spread.sample_scores(n_particles, rng)
        centre, root = _widest_start(system.spread, allowed, rng)

    def log_likelihood(W: Array) -> Array:
        Z = centre + W @ root
        return (
            system.log_chance(Z, SD_INFLATION, median)
            - ((Z**2).sum(axis=1) - (W**2).sum(axis=1)) / 2
        )

    rounds = 2 if n_particles < 1000 else 3
    found = centre + temper(log_likelihood, system.dim, n_particles, rng, rounds=rounds).Z @ root
    fitted = fit_mixture(found, 8, rng)
    fitted = fitted._replace(shares=fitted.shares**0.7 / (fitted.shares**0.7).sum())
    return fitted if allowed is None else pooled([fitted, fit_mixture(allowed, 8, rng)], [0.9, 0.1])


def _widest_start(
    spread: InputDistribution, allowed: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """The mean and covariance root of a wide normal whose samples are still often feasible."""
    centre, covariance = allowed.mean(axis=0), np.atleast_2d(np.cov(allowed.T))
    root = np.linalg.cholesky(covariance + 1e-12 * np.eye(len(centre))).T
    steps = rng.standard_normal(allowed.shape) @ root
    for width in np.geomspace(_WIDE, 1.0, 5):
        if spread.allows(centre + width * steps).mean() >= _LEAST_ALLOWED:
            break
    return centre, width * root


def weighted_points(
    system: System, fitted: Mixture, n: int, rng: np.random.Generator, aligned: bool = False
) -> Weighted:
    """An importance sample. With `aligned`, it is most even in the direction of each component."""
    dim = system.dim
    # The inputs' tails continue beyond a limit state, and a narrower proposal would miss them.
    plain = fitted._replace(roots=np.broadcast_to(np.eye(dim), fitted.roots.shape))
    mixture = pooled([fitted, plain], [0.6, 0.4])
    uniform = sobol_sequence(n, dim + 1, rng)
    Z = (mixture.aligned() if aligned else mixture).place(
        uniform[:, 0], special.ndtri(uniform[:, 1:])
    )
    log_density = -((Z**2).sum(axis=1) + dim * np.log(2 * np.pi)) / 2
    proposed = np.concatenate([mixture.logpdf(part) for part in np.array_split(Z, n // 4096 + 1)])
    weights = system.density_ratio(Z) * np.exp(log_density - proposed) / n
    if system.spread is not None and system.spread.share < _COUNTED:
        # The probability of the constraints is imprecise. The proposal covers them, so each block
        # is normalised separately, and the blocks' scatter then includes that error.
        blocks = np.array_split(weights, BLOCKS)
        weights = np.concatenate([block / (BLOCKS * block.sum() or 1.0) for block in blocks])
    return Weighted(Z, weights, fitted)
