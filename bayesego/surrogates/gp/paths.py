"""Sample paths of a GP prior as functions, from random Fourier features.

Rahimi and Recht (2007), Advances in Neural Information Processing Systems 20.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import special

from bayesego._numerics.cholesky import new_panel
from bayesego._numerics.compiling import compiled
from bayesego._numerics.elementary import cosine_of_turns
from bayesego._numerics.simd import LANES, load, splat, store
from bayesego._types import Array
from bayesego.surrogates.gp.correlation import gather

_FEATURES = 1024
_TAIL_DEPTH = 36.0  # frequencies are drawn as far out as a tail probability of exp(-36)
_LOGIT_STEP = 0.02
_LOGITS = np.arange(-_TAIL_DEPTH, 12.0, _LOGIT_STEP)


@compiled
def _sum_of_waves(frequencies: Array, phases: Array, amplitudes: Array, U: Array) -> Array:
    sums = np.empty(len(U) + LANES)
    points = new_panel(U.shape[1])
    for start in range(0, len(U), LANES):
        gather(points, U, start)
        total = splat(0.0)
        for k in range(len(phases)):
            turns = splat(phases[k])
            for j in range(U.shape[1]):
                turns += frequencies[k, j] * load(points, j * LANES)
            total += amplitudes[k] * cosine_of_turns(turns)
        store(sums, start, total)
    return sums[: len(U)]


@cache
def _log_squared_radii(name: str, dim: int) -> Array:
    """The spectrum's quantiles, tabulated: inverting afresh would cost more than the path."""
    tail = special.expit(_LOGITS)
    if name == "gaussian":
        return np.log(2 * special.chdtri(dim, tail))
    smoothness = 1.5 if name == "matern32" else 2.5
    return np.log(2 * smoothness * (1 / special.betaincinv(smoothness, dim / 2, tail) - 1))


def _radial_spectrum(name: str, dim: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Frequencies and their weights.

    What the runs leave unknown of a smooth surface lies in frequencies too rare for a plain
    sample to hold. So half are spread evenly over the log of the tail probability.
    """
    half = _FEATURES // 2
    strata = (np.arange(1, half + 1) - rng.random((2, half))) / half
    tail = np.concatenate([strata[0], np.exp(-_TAIL_DEPTH * strata[1])])
    weights = 1 / (half * (1 + 1 / (_TAIL_DEPTH * tail)))
    place = (special.logit(tail).clip(_LOGITS[0], _LOGITS[-2]) - _LOGITS[0]) / _LOGIT_STEP
    table, knot = _log_squared_radii(name, dim), place.astype(int)
    squares = np.exp(table[knot] + (place - knot) * (table[knot + 1] - table[knot]))
    directions = rng.standard_normal((_FEATURES, dim))
    return directions * np.sqrt(squares / (directions**2).sum(axis=1))[:, None], weights


def prior_path(
    name: str, ranges: Array, rng: np.random.Generator, power: float = 2.0
) -> Callable[[Array], Array]:
    """A random function with mean 0 and, over such functions, the named correlation."""
    dim = len(ranges)
    if name == "power_exponential" and power < 2:
        from scipy.stats import levy_stable

        frequencies = levy_stable.rvs(power, 0.0, size=(_FEATURES, dim), random_state=rng)
        weights = np.full(_FEATURES, 1 / _FEATURES)
    else:
        power = 2.0
        frequencies, weights = _radial_spectrum(name if "matern" in name else "gaussian", dim, rng)
    turns = np.ascontiguousarray(frequencies / (2 * np.pi * np.asarray(ranges) ** (1 / power)))
    # A Rayleigh amplitude with a uniform phase is a sine and a cosine with normal weights.
    phases, amplitudes = rng.random(_FEATURES), np.sqrt(weights) * rng.rayleigh(size=_FEATURES)
    return lambda U: _sum_of_waves(turns, phases, amplitudes, np.ascontiguousarray(U, float))
