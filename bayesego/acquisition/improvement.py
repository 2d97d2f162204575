"""Improvement below a threshold, averaged over posterior draws and computed in logs."""

import math
from typing import Any

import numpy as np
from scipy import special

from bayesego._types import Array
from bayesego.surrogates.predictive import Predictive
from bayesego.surrogates.transforms import LogWarp, TaperedWarp

MAX_POWER = 20

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2


def log_improvement(predictive: Predictive, best: Array | float, g: int = 1) -> Array:
    """log of the mean over draws of E[I^g]. `best` is a number, or (n_draws, 1)."""
    with np.errstate(all="ignore"):
        if predictive.scale is None:
            gain = best - predictive.to_response(predictive.loc)
            np.maximum(gain, 0.0, out=gain)
            return np.log(gain.mean(axis=0)) if g == 1 else log_mean(_log_power(gain, g))
        predictive = predictive.tapered() if g else predictive
        if g == 1 and predictive.df is not None and predictive.warp is None:
            from bayesego.acquisition.student import log_mean_improvement

            assert predictive.scale is not None
            return log_mean_improvement(predictive.loc, predictive.scale, predictive.df, best)
        t = predictive.standardise(best)
        logs = _log_draw_improvement(predictive, best, t, g)
        # An infinite t is a point mass, or a threshold outside the range of the warp.
        if not (regular := np.abs(t) < 1e100).all():
            gain = np.maximum(best - predictive.draw_moments()[0], 0.0)
            logs = np.where(regular, logs, _log_power(gain, g))
        return log_mean(logs)


def log_mean(logs: Array) -> Array:
    """log of the mean of exp over the first axis."""
    top = np.maximum(logs.max(axis=0), -1e300)
    with np.errstate(divide="ignore"):
        return top + np.log(np.exp(logs - top).mean(axis=0))


def _log_power(gain: Array, g: int) -> Array:
    return np.where(gain > 0, g * np.log(gain), -np.inf)


def _log_draw_improvement(p: Predictive, best: Any, t: Array, g: int) -> Array:
    assert p.scale is not None
    if g == 0:
        return special.log_ndtr(t) if p.df is None else np.log(special.stdtr(p.df, t))
    if g == 1 and p.warp is None:
        return np.log(p.scale) + _log_normal_improvement(t)
    if g == 1 and isinstance(p.warp, LogWarp):
        slope = p.warp.log_slope(np.asarray(best))
        return np.log(p.scale) - slope + _log_lognormal_improvement(t, p.warp.bend * p.scale)
    if g == 1 and isinstance(p.warp, TaperedWarp):
        from bayesego.acquisition.lognormal import log_tapered_improvement

        return log_tapered_improvement(p.warp, t, p.loc, p.scale)
    return _by_quadrature(p, best, t, g)


def _log_density(t: Array) -> Array:
    return -0.5 * (t**2 + math.log(2 * math.pi))


def _log_mills(t: Array) -> Array:
    """log of Phi(t) / phi(t); erfcx would overflow far to the right, where Phi is 1."""
    left = np.log(special.erfcx(-np.minimum(t, 8.0) / math.sqrt(2)) * math.sqrt(math.pi / 2))
    return np.where(t < 8, left, -_log_density(t))


def _log_normal_improvement(t: Array) -> Array:
    """log(phi(t) + t Phi(t)), from its value at -|t|: the two differ by max(t, 0)."""
    a = np.abs(t)
    # 1 - a Phi(-a)/phi(a) cancels for large a, where its series takes over.
    exact = 1 - a * special.erfcx(a / math.sqrt(2)) * math.sqrt(math.pi / 2)
    tail = _log_density(a) + np.log(np.where(a < 1e3, exact, (1 - 3 / a**2) / a**2))
    return np.where(t > 0, np.log(a + np.exp(tail)), tail)


def _log_lognormal_improvement(t: Array, s: Array) -> Array:
    """log E[(1 - exp(s (Z - t))) / s; Z < t], which is phi(t) (M(t) - M(t - s)) / s.

    M is Mills' ratio Phi/phi. For a small s the difference becomes M's slope at the midpoint.
    """
    small = np.abs(s) * np.maximum(t, 1 / (1 + np.abs(t))) < 1e-4
    middle = t - s / 2
    logs = _log_normal_improvement(middle) - s * (t - s / 4) / 2
    if not small.all():
        t, s = t[~small], np.broadcast_to(s, small.shape)[~small]
        far_right = np.minimum(t, t - s) > 8
        drop = np.where(far_right, -s * (t - s / 2), _log_mills(t - s) - _log_mills(t))
        log_difference = np.maximum(drop, 0) + np.log(-np.expm1(-np.abs(drop)))
        logs[~small] = special.log_ndtr(t) + log_difference - np.log(np.abs(s))
    return logs


def _by_quadrature(p: Predictive, best: Any, t: Array, g: int) -> Array:
    """Integrate I^g over T < t. All terms are positive, whereas Schonlau's sum cancels.

    The nodes span the range that holds the mass: from t, or from the far right of the
    density, down to its far left. A Student t with too few degrees of freedom has no g-th
    moment, so the range stays finite for it too.
    """
    assert p.scale is not None
    reach = 7.0 + math.sqrt(g)
    # T = stretch * sinh(v / stretch) pulls a Student's tails in, and leaves a normal's alone.
    stretch = 1e6 if p.df is None else np.sqrt(p.df)
    if p.df is not None:
        reach = reach + 2 * reach * stretch / np.maximum(p.df - g, 2.0)
    edge = stretch * np.arcsinh(t / stretch)
    top, depth = np.minimum(edge, reach), np.maximum(-edge, 0.0)
    decay = stretch * np.tanh(depth / stretch)
    width = np.maximum(top, 0.0) + reach**2 / (np.hypot(decay, reach) + decay)
    if p.df is not None:
        width = np.maximum(width, np.minimum(20 * stretch / np.maximum(p.df - g, 2.0), reach))
    total = np.full(t.shape, -np.inf)
    for node, weight in zip(_NODES, _WEIGHTS, strict=True):
        v = (top - node * width) / stretch
        T = stretch * np.sinh(v)
        if p.df is None:
            density = _log_density(T) + np.log(np.cosh(v))
        else:
            density = -p.df * np.log(np.cosh(v))
        gain = p.scale * (t - T) if p.warp is None else best - p.to_response(p.loc + p.scale * T)
        total = np.logaddexp(total, math.log(weight) + density + _log_power(gain, g))
    constant = 0.0 if p.df is None else -special.betaln(p.df / 2, 0.5) - np.log(stretch)
    return total + np.log(width) + constant
