"""From standard normal numbers to a model's parameters.

A part that may be absent is zero below a cutoff, so that the model changes its form without
changing its dimension, and plain Metropolis moves serve where jumps would be needed.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesego._numerics.compiling import compiled
from bayesego._numerics.elementary import INNER
from bayesego._types import Array
from bayesego.surrogates.adaptive.layout import (
    N_FEATURES,
    N_OVERALL,
    PATCHES,
    SLANTS,
    SLOTS,
    of_feature,
    of_input,
    overall,
)


class Prior(NamedTuple):
    """Parameter k is `knots[k]` interpolated at theta[k], or exp of that; and 0 below a cutoff."""

    knots: Array  # at evenly spaced thetas from -4 to 4
    is_log: Array
    cutoff: Array
    log_active: Array  # the log prior of any one set of 0, 1, ..., dim active inputs

    def theta_for(self, k: int, value: float) -> float:
        """The theta that gives parameter k about this value."""
        knots, wanted = self.knots[k], math.log(value) if self.is_log[k] else value
        return float(np.interp(wanted, knots, np.linspace(-4.0, 4.0, len(knots))))

    def theta_beyond(self, k: int, margin: float) -> float:
        """A theta so far above both 0 and parameter k's cutoff or, if negative, so far below."""
        return margin + min(max((max if margin > 0 else min)(self.cutoff[k], 0.0), -4.0), 4.0)


@compiled(**INNER)
def value_of(prior: Prior, theta: Array, k: int) -> float:
    if theta[k] < prior.cutoff[k]:
        return 0.0
    cells = prior.knots.shape[1] - 1
    place = (min(max(theta[k], -4.0), 4.0) + 4.0) * (cells / 8)
    left = min(int(place), cells - 1)
    low, high = prior.knots[k, left], prior.knots[k, left + 1]
    value = low + (place - left) * (high - low)
    return math.exp(value) if prior.is_log[k] else value


@compiled(**INNER)
def decode_plane(prior: Prior, theta: Array, m: int, dim: int, model: Array) -> None:
    """Feature m's unit normal, among the active inputs, with its curvature and offset."""
    plane, slot = of_feature(model, m, dim), of_feature(SLOTS, m, dim)
    scores = of_feature(theta, m, dim).direction
    plane.slanted = value_of(prior, theta, slot.slanted)
    nearest, squares = 0, 1e-300
    for j in range(dim):
        plane.direction[j] = scores[j] if plane.slanted and of_input(theta, j).active >= 0 else 0.0
        squares += plane.direction[j] ** 2
        if abs(scores[j]) > abs(scores[nearest]):
            nearest = j
    for j in range(dim):
        plane.direction[j] /= math.sqrt(squares)
    if not plane.slanted:
        plane.direction[nearest] = math.copysign(1.0, scores[nearest])
    plane.curve = plane.slanted * value_of(prior, theta, slot.curve)
    plane.offset = value_of(prior, theta, slot.offset)


@compiled(**INNER)
def _decode_inputs(prior: Prior, theta: Array, dim: int, model: Array) -> None:
    common = overall(model)
    for j in range(dim):
        own, scores = of_input(model, j), of_input(theta, j)
        if scores.active < 0:
            continue
        own.active = 1.0
        own.rate = math.exp(common.anisotropy_spread * scores.rate)
        own.stretch = value_of(prior, theta, of_input(SLOTS, j).stretch)
        if common.additive_weight:
            relative = math.exp(common.additive_spread * scores.additive_rate)
            own.additive_rate = relative / common.additive_length


@compiled
def decode(prior: Prior, theta: Array, X: Array, model: Array) -> None:
    """Fill `model` for the runs X. Two thetas that give one likelihood give one model."""
    n, dim = X.shape
    for k in range(len(model)):
        model[k] = value_of(prior, theta, k) if k < N_OVERALL else 0.0
    _decode_inputs(prior, theta, dim, model)
    common = overall(model)
    common.anisotropy_spread = common.additive_spread = common.additive_length = 0.0
    if not common.smooth_weight:
        common.smooth_length = 0.0
    for m in range(N_FEATURES):
        feature, slot = of_feature(model, m, dim), of_feature(SLOTS, m, dim)
        if theta[slot.on] < prior.cutoff[slot.on]:
            continue
        for k in (slot.on, slot.weight, slot.width, slot.detail):
            model[k] = value_of(prior, theta, k)
        if common.nugget:
            feature.noise = value_of(prior, theta, slot.noise)
        if PATCHES <= m < SLANTS:
            run = int(n * value_of(prior, theta, slot.rank))
            for j in range(dim):
                feature.centre[j] = X[run, j]
        else:
            decode_plane(prior, theta, m, dim, model)
