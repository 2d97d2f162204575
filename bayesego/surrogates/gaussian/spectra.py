"""Sample paths of a stationary prior as whole functions, from random Fourier features.

Each path has its own frequencies, so the covariance across paths is exact however few frequencies
there are. Their number only determines how close to normal the paths are. Rahimi and Recht (2007),
Advances in Neural Information Processing Systems 20.
"""

import math
from collections.abc import Callable
from functools import cache, partial

import numpy as np
from scipy import special

from bayesego._numerics.cholesky import new_panel
from bayesego._numerics.compiling import compiled
from bayesego._numerics.correlation import MATERN32, MATERN52
from bayesego._numerics.elementary import cosine_of_turns
from bayesego._numerics.simd import LANES, load, splat, store
from bayesego._types import Array
from bayesego.surrogates.gaussian.kernel import gather

# A frequency's *depth* is minus the log of the fraction of the variance that is in higher
# frequencies.
_DEEPEST = 36.0
_LOGIT_STEP = 0.02
_LOGITS = np.arange(-_DEEPEST, 12.0, _LOGIT_STEP)
_WAVES, _WAVES_ON_A_LINE, _STABLE_WAVES = 256, 128, 1024


def prior_paths(
    family: int,
    inverse_scales: Array,
    variance: float,
    count: int,
    resolved: float,
    rng: np.random.Generator,
    powers: Array | None = None,
) -> Callable[[Array], Array]:
    """Draw `count` zero-mean functions, for runs that leave a variance of about `resolved`."""
    dim = len(inverse_scales)
    if powers is not None and (powers < 2).any():
        frequencies, weights = _stable_spectrum(powers, count, rng)
    else:
        frequencies, weights = _radial_spectrum(family, dim, variance / resolved, count, rng)
    # Beyond this a wave is white noise, and its phase would be lost to rounding.
    turns = np.fmod(frequencies * (inverse_scales / math.tau), 1e11)
    # A Rayleigh amplitude with a uniform phase is a sine and a cosine with normal weights.
    amplitudes = np.sqrt(variance * weights) * rng.rayleigh(size=weights.shape)
    return partial(_sum_of_waves, turns, rng.random(weights.shape), amplitudes)


def _radial_spectrum(
    family: int, dim: int, ratio: float, count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Draw frequencies by importance sampling, and return them with their weights.

    The runs determine the low frequencies. The remaining uncertainty in a smooth response lies near
    the depth log(ratio), which a plain sample would rarely reach. So there are four stratified
    samples: one plain, one uniform in depth, and two uniform around that depth.
    """
    size = (_WAVES if dim > 1 else _WAVES_ON_A_LINE) // 4
    high = min(math.log1p(ratio) + 4.0, _DEEPEST)
    low = max(high - 8.0, 0.0)
    plain, even, near = (
        (np.arange(k) + rng.random((count, k))) / k for k in (size, size, 2 * size)
    )
    depth = np.hstack([-np.log1p(-plain), _DEEPEST * even, low + (high - low) * near])
    tail = np.exp(-depth)
    density = tail + 1 / _DEEPEST + 2 * ((low <= depth) & (depth <= high)) / (high - low)
    place = (special.logit(tail).clip(_LOGITS[0], _LOGITS[-2]) - _LOGITS[0]) / _LOGIT_STEP
    table, knot = _log_squared_radii(family, dim), place.astype(int)
    squares = np.exp(table[knot] + (place - knot) * (table[knot + 1] - table[knot]))
    directions = rng.standard_normal((*depth.shape, dim))
    lengths = np.sqrt(squares / np.einsum("pkj,pkj->pk", directions, directions))
    return directions * lengths[..., None], tail / (size * density)


@cache
def _log_squared_radii(family: int, dim: int) -> Array:
    """Tabulate the spectrum's quantiles, which cost more to compute than a whole path."""
    tail = special.expit(_LOGITS)
    if family not in (MATERN32, MATERN52):
        return np.log(2 * special.chdtri(dim, tail))
    smoothness = 1.5 if family == MATERN32 else 2.5
    return np.log(2 * smoothness * (1 / special.betaincinv(smoothness, dim / 2, tail) - 1))


def _stable_spectrum(powers: Array, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """The same for exp(-sum |x_j|^power_j), whose frequencies are independent stable variables.

    Each is built from two uniform numbers (Chambers, Mallows and Stuck, 1976), and is large if
    either is small. Some of those numbers are therefore drawn log-uniformly.
    """
    shape, share, deepest = (2, count, _STABLE_WAVES, len(powers)), 1 / (1 + 2 * len(powers)), 24.0
    tails = 1 - rng.random(shape)
    tails = np.where(rng.random(shape) < share, np.exp(-deepest * tails), tails)
    density = 1 - share + share * (tails >= math.exp(-deepest)) / (deepest * tails)
    angle, waiting = math.pi / 2 * (1 - tails[0]), np.maximum(-np.log(tails[1]), 1e-300)
    logs = (1 - powers) * np.log(np.cos((1 - powers) * angle) / waiting) - np.log(np.cos(angle))
    sizes = np.sin(powers * angle) * np.exp(np.minimum(logs / powers, 300.0))
    signs = rng.choice([-1.0, 1.0], sizes.shape)
    return signs * sizes, 1 / (_STABLE_WAVES * density.prod(axis=(0, 3)))


@compiled
def _sum_of_waves(turns: Array, phases: Array, amplitudes: Array, U: Array) -> Array:
    """For each path, the sum over its waves of amplitude cos(2 pi (phase + turns u))."""
    (count, n_waves, dim), rows, width = turns.shape, np.arange(len(U)), len(U) + LANES
    sums, points, panel = np.empty(count * width), new_panel(dim), new_panel(n_waves)
    for p in range(count):
        for start in range(0, len(U), LANES):
            gather(points, U, rows, start)
            for k in range(0, n_waves, 4):
                a, b = splat(phases[p, k]), splat(phases[p, np.uint64(k + 1)])
                c, d = splat(phases[p, np.uint64(k + 2)]), splat(phases[p, np.uint64(k + 3)])
                for j in range(dim):
                    x = load(points, j * LANES)
                    a += turns[p, np.uint64(k), j] * x
                    b += turns[p, np.uint64(k + 1), j] * x
                    c += turns[p, np.uint64(k + 2), j] * x
                    d += turns[p, np.uint64(k + 3), j] * x
                store(panel, k * LANES, a)
                store(panel, (k + 1) * LANES, b)
                store(panel, (k + 2) * LANES, c)
                store(panel, (k + 3) * LANES, d)
            total = splat(0.0)
            for k in range(n_waves):
                total += amplitudes[p, k] * cosine_of_turns(load(panel, k * LANES))
            store(sums, p * width + start, total)
    return sums.reshape(count, width)[:, : len(U)]
