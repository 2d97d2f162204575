"""Importance sampling of the region where a system may fail.

Particles start three times as wide as the inputs vary, where every region of failure is common, and
are drawn in by tempering. So they need no slope to lead them, as subset simulation does. A mixture
that is fitted to them is then the proposal, and gives exact weights.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from bayesego._types import Array
from bayesego.analysis.reliability.system import System
from bayesego.analysis.sampling import sobol_sequence
from bayesego.sampling.mixtures import Mixture, fit_mixture, pooled
from bayesego.sampling.particles import temper

DOUBT = 1.5  # on the posterior's sd, while looking for failures
_WIDE = 3.0


class Weighted(NamedTuple):
    """Sums over `Z` with these weights estimate means over standard normal inputs."""

    Z: Array
    weights: Array
    mixture: Mixture


def failure_mixture(
    system: System, n_particles: int, median: bool, rng: np.random.Generator
) -> Mixture:
    """Where the system fails, by the draws' mean chance or their median."""

    def log_likelihood(W: Array) -> Array:
        narrowing = (_WIDE**2 - 1) / 2 * (W**2).sum(axis=1)
        return system.log_chance(_WIDE * W, DOUBT, median) - narrowing

    rounds = 2 if n_particles < 1000 else 3
    found = _WIDE * temper(log_likelihood, system.dim, n_particles, rng, rounds=rounds).Z
    fitted = fit_mixture(found, 8, rng)
    return fitted._replace(shares=fitted.shares**0.7 / (fitted.shares**0.7).sum())


def weighted_points(fitted: Mixture, n: int, rng: np.random.Generator) -> Weighted:
    dim = fitted.means.shape[1]
    # Beyond a limit state the inputs' own tails go on, and a narrower proposal would miss them.
    plain = fitted._replace(roots=np.broadcast_to(np.eye(dim), fitted.roots.shape))
    mixture = pooled([fitted, plain], [0.6, 0.4])
    uniform = sobol_sequence(n, dim + 1, rng)
    Z = mixture.place(uniform[:, 0], special.ndtri(uniform[:, 1:]))
    log_density = -((Z**2).sum(axis=1) + dim * np.log(2 * np.pi)) / 2
    proposed = np.concatenate([mixture.logpdf(part) for part in np.array_split(Z, n // 4096 + 1)])
    return Weighted(Z, np.exp(log_density - proposed) / n, fitted)
