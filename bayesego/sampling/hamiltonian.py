"""Hamiltonian Monte Carlo within bounds, for any target.

Neal (2011), "MCMC using Hamiltonian dynamics", in the Handbook of Markov Chain Monte Carlo.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from bayesego._types import Array

Target = Callable[[Array], tuple[float, Array]]  # the log density at a point, and its gradient

_DIVERGENT = 12.0  # a trajectory is abandoned once its energy varies by more than this
_MOST_BOUNCES = 200


def hamiltonian_move(
    target: Target,
    x: Array,
    mass: Array,
    bounds: tuple[Array, Array],
    step: float,
    n_steps: int,
    rng: np.random.Generator,
    at_start: tuple[float, Array] | None = None,
) -> tuple[Array, float]:
    """Make one HMC transition. Return the next state and the acceptance probability.

    Args:
        target: The log density and its gradient. An inexact gradient only lowers the efficiency.
        x: The current state, within the bounds.
        mass: The mass matrix, ideally the posterior precision. It must not depend on x.
        bounds: The lower and upper bounds, at which the trajectory is reflected.
        step: The leapfrog step size.
        n_steps: The number of leapfrog steps.
        rng: The generator for the momentum and the acceptance test.
        at_start: `target(x)`, if it is already known.
    """
    # With mass = L L', the momentum in coordinates L' x is standard normal, and is the velocity.
    axes = lapack.dtrtri(lapack.dpotrf(mass, lower=1)[0], lower=1)[0].T
    (density, gradient), momentum = at_start or target(x), rng.standard_normal(len(x))
    energies, end, force = [momentum @ momentum / 2 - density], x, gradient @ axes
    for _ in range(n_steps):
        if not (moved := _drift(end, momentum + step / 2 * force, axes, bounds, step)):
            return x, 0.0
        (density, gradient), end = target(moved[0]), moved[0]
        force = gradient @ axes
        momentum = moved[1] + step / 2 * force
        energies.append(momentum @ momentum / 2 - density)
        # The range is the same along the reversed trajectory, so stopping keeps detailed balance.
        if not (math.isfinite(energies[-1]) and max(energies) - min(energies) < _DIVERGENT):
            return x, 0.0
    chance = math.exp(min(float(energies[0] - energies[-1]), 0.0))
    return end if rng.random() < chance else x, chance


@np.errstate(divide="ignore", invalid="ignore")
def _drift(
    x: Array, momentum: Array, axes: Array, bounds: tuple[Array, Array], time: float
) -> tuple[Array, Array] | None:
    """Move in a straight line, reflecting at the bounds. Return None after too many reflections."""
    for _ in range(_MOST_BOUNCES):
        velocity = axes @ momentum
        times = np.abs((np.where(velocity > 0, bounds[1], bounds[0]) - x) / velocity)
        k = times.argmin()
        if times[k] >= time:
            return x + time * velocity, momentum
        x, time = x + times[k] * velocity, time - times[k]
        momentum = momentum - 2 * velocity[k] / (axes[k] @ axes[k]) * axes[k]
    return None
