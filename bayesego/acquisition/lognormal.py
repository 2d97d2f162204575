"""Expected improvement of a normal draw under a tapered logarithmic warp, compiled and in logs.

With y = low + spread g(z), it is spread times the integral of g'(z) P(Z < z) up to the
threshold. Here g' is exp(bend z) on one side of the knee and constant on the other.
"""

import math

import numpy as np

from bayesego._numerics.compiling import compiled
from bayesego._numerics.elementary import INNER
from bayesego._types import Array
from bayesego.surrogates.transforms import TaperedWarp

_LOG_ROOT_TAU = 0.5 * math.log(math.tau)
_SERIES_FROM = -25.0


@compiled(**INNER)
def _log_mills(t: float) -> float:
    """log of Phi(t) / phi(t)."""
    if t < _SERIES_FROM:
        x = 1 / (t * t)
        return math.log((1 - x * (1 - 3 * x * (1 - 5 * x * (1 - 7 * x)))) / -t)
    return math.log(0.5 * math.erfc(-t / math.sqrt(2))) + 0.5 * t * t + _LOG_ROOT_TAU


@compiled(**INNER)
def _log_straight(t: float) -> float:
    """log(phi(t) + t Phi(t))."""
    log_density = -0.5 * t * t - _LOG_ROOT_TAU
    if t < _SERIES_FROM:
        x = 1 / (t * t)
        return log_density + math.log(x * (1 - 3 * x * (1 - 5 * x * (1 - 7 * x))))
    return math.log(math.exp(log_density) + 0.5 * t * math.erfc(-t / math.sqrt(2)))


@compiled(**INNER)
def _log_curved(t: float, s: float) -> float:
    """log E[(1 - exp(s (Z - t))) / s; Z < t], from a difference of two Mills ratios."""
    if abs(s) * max(t, 1 / (1 + abs(t))) < 1e-4:
        return _log_straight(t - s / 2) - s * (t - s / 4) / 2
    if min(t, t - s) > 8:
        log_chance, drop = 0.0, -s * (t - s / 2)
    else:
        mills = _log_mills(t)
        log_chance, drop = mills - 0.5 * t * t - _LOG_ROOT_TAU, _log_mills(t - s) - mills
    return log_chance + max(drop, 0.0) + math.log(-math.expm1(-abs(drop)) / abs(s))


@compiled(**INNER)
def _log_less(larger: float, smaller: float) -> float:
    return larger + math.log(-math.expm1(min(smaller - larger, 0.0)))


@compiled(**INNER)
def _log_integral(t: float, knee: float, s: float) -> float:
    """The integral up to t for a standard normal, in units of the slope at the knee."""
    if t <= knee:
        return s * (t - knee) + _log_curved(t, s) if s > 0 else _log_straight(t)
    above = _log_less(_log_straight(t), _log_straight(knee))
    if s > 0:
        return np.logaddexp(_log_curved(knee, s), above)
    # Where the difference cancels, the slopes at the two ends still bound it.
    fall = s * (t - knee)
    curved = _log_less(fall + _log_curved(t, s), _log_curved(knee, s))
    return np.logaddexp(_log_straight(knee), min(max(curved, above + fall), above))


@compiled
def _log_integrals(t: Array, loc: Array, scale: Array, knee: Array, bend: Array) -> Array:
    logs = np.empty(t.shape)
    for q in range(len(t)):
        for i in range(t.shape[1]):
            s = scale[q, i]
            logs[q, i] = math.log(s) + _log_integral(
                t[q, i], (knee[q] - loc[q, i]) / s, bend[q] * s
            )
    return logs


def log_tapered_improvement(warp: TaperedWarp, t: Array, loc: Array, scale: Array) -> Array:
    """Each draw's log EI in the units of y, where t is the standardised threshold."""
    knee, bend = (np.broadcast_to(v, (len(t), 1))[:, 0].copy() for v in (warp.knee, warp.bend))
    t, loc, scale = (np.broadcast_to(v, t.shape).copy() for v in (t, loc, scale))
    slope = math.log(warp.spread) + np.log1p(np.maximum(bend, 0.0))
    return slope[:, None] + _log_integrals(t, loc, scale, knee, bend)
