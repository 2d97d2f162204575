"""The prior, as tables that turn standard normal numbers into parameters.

A part that may be absent is zero below a cutoff, so that the model changes its form without
changing its dimension, and plain Metropolis moves serve where jumps would be needed.
"""

import math
from collections.abc import Collection
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesego._numerics.compiling import compiled
from bayesego._numerics.elementary import INNER
from bayesego._types import Array
from bayesego.surrogates.auto import layout as at
from bayesego.surrogates.auto.layout import feature_at, input_at

PARTS = (
    *("smooth", "additive", "trend", "steps", "ridges", "patches", "slants"),
    *("warp", "stretch", "selection"),
)
GRID = np.linspace(-4.0, 4.0, 17)
OFFSET_SD = 0.3  # about that of a uniform point's projection on any direction


class Law(NamedTuple):
    """A parameter is `points` interpolated at theta, or exp of that; and 0 below `cutoff`."""

    points: dict[float, float]
    log: bool = False
    cutoff: float = -math.inf


class Prior(NamedTuple):
    """The laws of all parameters, and the log prior of any one set of k active inputs."""

    knots: Array  # (parameters, GRID)
    is_log: Array
    cutoff: Array
    log_active: Array  # (dim + 1,)


def _normal(sd: float) -> Law:
    return Law({-4: -4 * sd, 4: 4 * sd})


def _lognormal(median: float, sd: float) -> Law:
    return Law({-4: math.log(median) - 4 * sd, 4: math.log(median) + 4 * sd}, log=True)


def _chance(probability: float, value: float = 1.0) -> Law:
    return Law({0: value}, cutoff=-special.ndtri(probability))


def _often_zero(largest: float) -> Law:
    return Law({-4: -largest, -1: 0, 1: 0, 4: largest})


_ZERO = Law({0: 0.0})


def _global_laws(dim: int, noise: bool) -> dict[int, Law]:
    reach = math.sqrt(min(dim, 20))  # distances grow so, until most inputs must be idle
    exact = Law({0.5: -32, 1: -21, 1.5: -12, 2: -6, 2.5: -3, 4: 3}, log=True, cutoff=0.5)
    noisy = Law({-4: -22, -2: -11, -1: -6.5, 0: -4, 1: -2, 4: 4}, log=True)
    return {
        at.WARP: Law({-3: -2.5, -1: -0.7, -0.5: 0, 0.5: 0, 1: 1.5, 2: 6.5, 4: 18}),
        at.NUGGET: noisy if noise else exact,
        at.SMOOTH_WEIGHT: Law({-0.5: -6, 0: -1, 0.5: 0, 1.5: 1.5, 4: 6}, log=True, cutoff=-0.5),
        at.SMOOTH_LENGTH: _lognormal(0.3 * reach, 0.8),
        at.ROUGH_WEIGHT: Law({-4: -38, -2: -30, -1: -8, -0.5: -3, 0: -1, 1: 0, 4: 2}, log=True),
        at.ROUGH_LENGTH: _lognormal(0.3 * reach, 1.0),
        at.ROUGH_SQUARE: _chance(0.75, 1 / 3),
        at.ADDITIVE_WEIGHT: Law({0: -10, 0.5: -3, 1: -0.5, 2: 1.5, 4: 8}, log=True, cutoff=0.0),
        at.ADDITIVE_LENGTH: _lognormal(0.2, 1.0),
        at.TREND_WEIGHT: Law({0: -8, 0.5: -3, 1: -1, 2: 1.5, 4: 10}, log=True, cutoff=0.0),
        at.SPREAD: _lognormal(0.45, 0.8),
        at.ADDITIVE_SPREAD: _lognormal(0.4, 0.7),
    }


def _feature_laws(m: int, dim: int, without: Collection[str]) -> list[Law]:
    laws = {
        at.WEIGHT: Law({-4: -26, -2: -13, -1: -6, 0: -2, 1: 0, 2: 1.5, 4: 5}, log=True),
        at.DETAIL: _lognormal(1.0, 0.8),
        at.NOISE: _often_zero(8.0),
        at.SLANTED: _chance(0.5 if dim > 1 else 0.0),
        at.CURVE: _often_zero(6.0 if dim > 1 else 0.0),
        at.OFFSET: _normal(OFFSET_SD),
    }
    if m < at.RIDGES:
        name, chance = "steps", 0.12
        share = Law({-0.5: -14, 0: -5, 0.5: -1.5, 1: 0, 2: 3, 4: 20}, log=True, cutoff=-0.5)
        laws[at.DETAIL] = share
        laws[at.WIDTH] = Law({-0.5: 3.5, 0: 1.6, 1: -0.2, 2: -1.4, 4: -3.2}, log=True, cutoff=-0.5)
    elif m < at.PATCHES:
        name, chance = "ridges", 0.06
        laws[at.WIDTH] = Law({-4: -4.8, -2: -3.9, 0: -2.7, 4: 1.0}, log=True)
        laws[at.DETAIL] = _lognormal(1.5, 0.6)
    elif m < at.SLANTS:
        name, chance = "patches", 0.2
        laws[at.WIDTH] = _lognormal(0.08 * math.sqrt(min(dim, 20)), 1.1)
        laws[at.OFFSET] = Law(dict(zip(GRID, special.ndtr(GRID) ** 3, strict=True)))
        laws |= {at.SLANTED: _ZERO, at.CURVE: _ZERO}
    else:
        name, chance = "slants", 0.15 if dim > 1 else 0.0
        laws = {at.WIDTH: _lognormal(0.6, 1.0), at.SLANTED: _chance(1.0)}
    laws[at.ON] = _chance(0.0 if name in without else chance)
    return [laws.get(field, _ZERO) for field in range(at.DIRECTION)] + [_normal(1.0)] * dim


@lru_cache(maxsize=16)
def build_prior(dim: int, noise: bool, without: tuple[str, ...] = ()) -> Prior:
    """The prior for `dim` inputs, less the parts named in `without`."""
    overall = _global_laws(dim, noise)
    optional = {
        "warp": at.WARP,
        "smooth": at.SMOOTH_WEIGHT,
        "additive": at.ADDITIVE_WEIGHT,
        "trend": at.TREND_WEIGHT,
    }
    overall |= {index: _ZERO for name, index in optional.items() if name in without}
    stretch = _often_zero(0.0 if "stretch" in without else 8.0)
    laws = [overall[k] for k in range(at.N_GLOBAL)]
    laws += [_chance(0.5), _normal(1.0), _normal(1.0), stretch] * dim
    for m in range(at.N_FEATURES):
        laws += _feature_laws(m, dim, without)
    # Any number of active inputs is as likely as any other, except that all of them is likelier.
    count = np.arange(dim + 1)
    log_active = np.log(np.where(count == dim, 3.0, 1.0) / special.comb(dim, count))
    log_active[: dim if "selection" in without else 1] = -np.inf
    return Prior(
        np.array([np.interp(GRID, list(law.points), list(law.points.values())) for law in laws]),
        np.array([law.log for law in laws]),
        np.array([law.cutoff for law in laws]),
        log_active,
    )


def allow_for_ties(prior: Prior, u: Array) -> Prior:
    """Keep the warp's pole as far from a tied extreme of u as the next value is.

    Ties would otherwise reward an ever steeper warp without end.
    """
    knots = prior.knots.copy()
    for sign, gaps in ((1, u), (-1, 1 - u)):
        if np.count_nonzero(gaps == 0) > 2 and gaps.any():
            steepest = math.log1p(1 / gaps[gaps > 0].min())
            knots[at.WARP] = sign * np.minimum(sign * knots[at.WARP], steepest)
    return prior._replace(knots=knots)


def theta_for(prior: Prior, k: int, value: float) -> float:
    """The theta that gives parameter k about this value."""
    return float(np.interp(math.log(value) if prior.is_log[k] else value, prior.knots[k], GRID))


@compiled(**INNER)
def value_of(prior: Prior, theta: Array, k: int) -> float:
    if theta[k] < prior.cutoff[k]:
        return 0.0
    place = 2 * min(max(theta[k], -4.0), 4.0) + 8
    left = min(int(place), 15)
    value = prior.knots[k, left] + (place - left) * (
        prior.knots[k, left + 1] - prior.knots[k, left]
    )
    return math.exp(value) if prior.is_log[k] else value


@compiled(**INNER)
def decode_plane(prior: Prior, theta: Array, start: int, dim: int, model: Array) -> None:
    """A feature's unit normal, among the active inputs, with its curvature and offset."""
    normal = start + at.DIRECTION
    slanted = value_of(prior, theta, start + at.SLANTED)
    nearest, squares = 0, 1e-300
    for j in range(dim):
        model[normal + j] = theta[normal + j] if slanted and theta[input_at(j)] >= 0 else 0.0
        squares += model[normal + j] ** 2
        if abs(theta[normal + j]) > abs(theta[normal + nearest]):
            nearest = j
    for j in range(dim):
        model[normal + j] /= math.sqrt(squares)
    if not slanted:
        model[normal + nearest] = math.copysign(1.0, theta[normal + nearest])
    model[start + at.SLANTED] = slanted
    model[start + at.CURVE] = slanted * value_of(prior, theta, start + at.CURVE)
    model[start + at.OFFSET] = value_of(prior, theta, start + at.OFFSET)


@compiled(**INNER)
def _decode_inputs(prior: Prior, theta: Array, dim: int, model: Array) -> None:
    for j in range(dim):
        start = input_at(j)
        if theta[start + at.ACTIVE] < 0:
            continue
        model[start + at.ACTIVE] = 1.0
        model[start + at.RATE] = math.exp(model[at.SPREAD] * theta[start + at.RATE])
        model[start + at.STRETCH] = value_of(prior, theta, start + at.STRETCH)
        if model[at.ADDITIVE_WEIGHT]:
            relative = math.exp(model[at.ADDITIVE_SPREAD] * theta[start + at.ADDITIVE_RATE])
            model[start + at.ADDITIVE_RATE] = relative / model[at.ADDITIVE_LENGTH]


@compiled
def decode(prior: Prior, theta: Array, X: Array, model: Array) -> None:
    """Fill `model` for the runs X. Two thetas that give one likelihood give one model."""
    n, dim = X.shape
    for k in range(len(model)):
        model[k] = value_of(prior, theta, k) if k < at.N_GLOBAL else 0.0
    _decode_inputs(prior, theta, dim, model)
    model[at.SPREAD] = model[at.ADDITIVE_SPREAD] = model[at.ADDITIVE_LENGTH] = 0.0
    if not model[at.SMOOTH_WEIGHT]:
        model[at.SMOOTH_LENGTH] = 0.0
    for m in range(at.N_FEATURES):
        start = feature_at(m, dim)
        if theta[start + at.ON] < prior.cutoff[start + at.ON]:
            continue
        for k in range(start, start + at.SLANTED):
            model[k] = value_of(prior, theta, k)
        if not model[at.NUGGET]:
            model[start + at.NOISE] = 0.0
        if at.PATCHES <= m < at.SLANTS:
            run = int(n * value_of(prior, theta, start + at.OFFSET))
            for j in range(dim):
                model[start + at.DIRECTION + j] = X[run, j]
        else:
            decode_plane(prior, theta, start, dim, model)
