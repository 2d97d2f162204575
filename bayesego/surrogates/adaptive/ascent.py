"""Optimisation of the continuous hyperparameters, and the mass of their mode. Burn-in only.

The optimiser is Fisher scoring with a line search. It moves in straight lines in the parameters or
their logarithms rather than in theta, so that kinks and flat regions of a prior's quantile function
do not slow it down.
"""

import math

import numpy as np
from scipy.linalg import lapack

from bayesego._numerics.compiling import compiled
from bayesego._numerics.elementary import INNER
from bayesego._types import Array
from bayesego.surrogates.adaptive.decoding import Prior, knot_value
from bayesego.surrogates.adaptive.gradient import CURVATURE, DENSITY, Local, examine
from bayesego.surrogates.adaptive.layout import SLOTS, feature_start, of_input, overall
from bayesego.surrogates.adaptive.likelihood import Runs

_LARGEST_STEP = 1.5  # the largest change to any theta in one Newton step
_NEGLIGIBLE_GAIN, _SMALL_GAIN = 0.3, 0.7  # gains in log density: negligible, and small
_MOST_GAIN_RATIO = (
    6.0  # the most that later iterations may gain, as a multiple of this one's prediction
)
_RELEASE_ITERATION = 2  # the iteration from which parameters that are 0 may become nonzero
_ZERO_SLOPE = 2.0  # the slope in theta that is assumed for a parameter that is 0


def climb(
    prior: Prior, runs: Runs, theta: Array, n_iterations: int, release: bool, to_beat: float
) -> Local:
    """Move theta towards a mode, in place. Stop early if `to_beat` seems out of reach.

    `to_beat` is a log density. With `release`, a stretch, warp or curvature that is 0 may become
    nonzero.
    """
    here, damping, n_slow = examine(prior, runs, theta, CURVATURE), 0.0, 0
    for k in range(n_iterations if here.density > -np.inf else 0):
        if k % 2:
            _fit_spreads(prior, theta, here.slopes, runs.X.shape[1])
        free, slopes, precision, ascent = _linearised(
            prior, theta, runs.X.shape[1], release and k >= _RELEASE_ITERATION, *here[1:]
        )
        change = _newton_step(precision, ascent, damping)
        expected = change @ (ascent - precision @ change / 2)
        if not expected > max(_NEGLIGIBLE_GAIN, (to_beat - here.density) / _MOST_GAIN_RATIO):
            break
        gain, length, trial = _line_search(
            prior, runs, theta, here, (free, change, slopes), expected
        )
        damping = damping / 4 if length >= 1 else 3 * damping + 1
        if gain > 0:
            theta[:] = trial
            here = examine(prior, runs, theta, CURVATURE)
        n_slow = n_slow + 1 if gain < _SMALL_GAIN else 0
        if n_slow == 2:
            break
    return here


def log_mass(prior: Prior, theta: Array, model: Array, local: Local, dim: int) -> float:
    """Laplace's approximation to a mode's log posterior mass, with its structure's prior odds."""
    if local.density == -np.inf:
        return -np.inf
    free, slopes, information = local.free()
    precision = information * np.outer(slopes, slopes) + np.eye(len(free))
    is_normal = (free >= feature_start(0, dim)) & np.isinf(prior.limits[0, free])
    squares = np.where(is_normal, 1.0, theta[free] ** 2).sum()
    squares += theta[_SPREADS] ** 2 @ (1.0, model[_ADDITIVE] > 0)
    log_volume = -np.linalg.slogdet(precision)[1] / 2
    return local.density - squares / 2 + log_volume + prior.log_odds @ (model != 0)


_SPREADS = [int(overall(SLOTS).anisotropy_spread), int(overall(SLOTS).additive_spread)]
_ADDITIVE = int(overall(SLOTS).additive_weight)


def _newton_step(precision: Array, ascent: Array, damping: float) -> Array:
    """Return the damped Newton step, increasing the damping until the step is short enough."""
    for _ in range(12 if len(ascent) else 0):
        _, change, failed = lapack.dposv(precision + damping * np.eye(len(ascent)), ascent)
        if not failed and np.abs(change).max() <= _LARGEST_STEP:
            return change
        damping = 4 * damping + 1
    return np.zeros_like(ascent)


def _line_search(
    prior: Prior, runs: Runs, theta: Array, here: Local, line: tuple[Array, ...], expected: float
) -> tuple[float, float, Array]:
    """Return the best gain, the multiple of the Newton step that gave it, and the new theta."""

    def at(length: float) -> tuple[float, float, Array]:
        trial, cost = _shifted(prior, theta, runs.X.shape[1], length, *line)
        return examine(prior, runs, trial, DENSITY).density - here.density - cost, length, trial

    best = at(1.0)
    factor = 2.0 if best[0] > 0.8 * expected else 1.0 if best[0] > 0.3 * expected else 0.35
    for _ in range(3 if factor != 1 else 0):
        other = at(best[1] * factor)
        if best[0] > max(other[0], 0.0):
            break
        best = other
    return best


@compiled(**INNER)
def _penalised_part(prior: Prior, theta: Array, k: int, dim: int) -> float:
    """The part of theta[k] that the prior penalises: its excess over the range that decodes to 0.

    The components of a plane's normal are not penalised.
    """
    if k >= feature_start(0, dim) and prior.limits[0, k] == -np.inf:
        return 0.0
    return theta[k] - min(max(theta[k], prior.zeros[0, k]), prior.zeros[1, k])


@compiled
def _linearised(
    prior: Prior,
    theta: Array,
    dim: int,
    release: bool,
    gradient: Array,
    slopes: Array,
    slots: Array,
    information: Array,
) -> tuple[Array, Array, Array, Array]:
    """Return the free slots, their slopes, and the posterior's precision and gradient in them."""
    rows, free = np.empty(len(slots), np.int64), np.empty(len(slots), np.int64)
    own, ascent, count = np.zeros(len(slots)), np.zeros(len(slots)), 0
    for row in range(len(slots)):
        k = slots[row]
        is_zero = prior.zeros[0, k] < theta[k] < prior.zeros[1, k]
        own[count] = _ZERO_SLOPE if release and is_zero else slopes[k]
        ascent[count] = gradient[k] * own[count] - _penalised_part(prior, theta, k, dim)
        room = prior.limits[1, k] - theta[k] if ascent[count] > 0 else theta[k] - prior.limits[0, k]
        rows[count], free[count] = row, k
        count += own[count] != 0 and room > 0.02
    precision = np.zeros((count, count))
    for a in range(count):
        for b in range(count):
            precision[a, b] = information[rows[a], rows[b]] * own[a] * own[b] + (a == b)
    return free[:count], own[:count], precision, ascent[:count]


@compiled
def _shifted(
    prior: Prior, theta: Array, dim: int, length: float, free: Array, change: Array, slopes: Array
) -> tuple[Array, float]:
    """Move the parameters along a line. Return the new theta, and the decrease in the log prior."""
    trial, cost, cells = theta.copy(), 0.0, prior.knots.shape[1] - 1
    for row in range(len(free)):
        k = free[row]
        trial[k] += length * change[row]
        if prior.limits[0, k] > -np.inf:
            knots = prior.knots[k]
            wanted = knot_value(prior, theta[k], k) + length * change[row] * slopes[row]
            sign, left = math.copysign(1.0, knots[cells] - knots[0]), 0
            while left < cells - 1 and sign * knots[left + 1] < sign * wanted:
                left += 1
            rise = sign * max(abs(knots[left + 1] - knots[left]), 1e-12)
            place = (left + (wanted - knots[left]) / rise) * 8 / cells - 4
            trial[k] = min(max(place, prior.limits[0, k] + 1e-3), prior.limits[1, k] - 1e-3)
        cost += (
            _penalised_part(prior, trial, k, dim) ** 2 - _penalised_part(prior, theta, k, dim) ** 2
        ) / 2
    return trial, cost


@compiled
def _fit_spreads(prior: Prior, theta: Array, slopes: Array, dim: int) -> None:
    """Set each spread to its most probable value, keeping the inverse length scales unchanged."""
    for additive in range(2):
        # The scales' slots have the same order.
        spread = overall(SLOTS).anisotropy_spread + additive
        count, squares = 0, 0.0
        for j in range(dim):
            k = of_input(SLOTS, j).inverse_scale + additive
            count += slopes[k] > 0
            squares += (theta[k] * slopes[k]) ** 2
        least = np.inf
        for step in range(-2, 9 if count > 1 else -2):  # the mode at small spreads has little mass
            log = knot_value(prior, step / 2, spread)
            cost = step**2 / 8 + (count - 1) * log + squares / 2 * math.exp(-2 * log)
            if cost < least:
                least, theta[spread] = cost, step / 2
        for j in range(dim):
            k = of_input(SLOTS, j).inverse_scale + additive
            if slopes[k] > 0:
                now = math.exp(knot_value(prior, theta[spread], spread))
                theta[k], slopes[k] = theta[k] * slopes[k] / now, now
