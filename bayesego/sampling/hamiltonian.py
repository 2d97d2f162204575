"""Hamiltonian Monte Carlo within bounds, for any target.

Neal (2011), "MCMC using Hamiltonian dynamics", in the Handbook of Markov Chain Monte Carlo.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from bayesego._types import Array

Target = Callable[[Array], tuple[float, Array]]  # the log density at a point, and its gradient

_DIVERGENT = 12.0  # a range of the energy along a trajectory, past which it is abandoned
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
    """The next state of the chain, and the probability with which its trajectory was accepted.

    Args:
        target: The log density and its gradient. An error in the gradient costs only speed.
        x: The state, within the bounds.
        mass: The mass matrix, at best the posterior's precision. It must not depend on x.
        bounds: The lower and upper bounds, from which the trajectory is reflected.
        step: The size of a leapfrog step.
        n_steps: Their number.
        rng: The source of the momentum.
        at_start: `target(x)`, if it is known.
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
    """Move in a straight line, and bounce off the bounds. None if that does not end."""
    for _ in range(_MOST_BOUNCES):
        velocity = axes @ momentum
        times = np.abs((np.where(velocity > 0, bounds[1], bounds[0]) - x) / velocity)
        k = times.argmin()
        if times[k] >= time:
            return x + time * velocity, momentum
        x, time = x + times[k] * velocity, time - times[k]
        momentum = momentum - 2 * velocity[k] / (axes[k] @ axes[k]) * axes[k]
    return None
