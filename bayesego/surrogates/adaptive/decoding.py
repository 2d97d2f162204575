"""Decode standard normal scores (theta) into a model's hyperparameters.

An optional component is zero whenever its score is below a cutoff. The kernel can therefore change
structure without changing dimension, and ordinary Metropolis moves replace reversible-jump moves.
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
    RIDGES,
    SLANTS,
    SLOTS,
    of_feature,
    of_input,
    overall,
)

# An input is active if its score is positive. It also enters the distance r if its score exceeds
# this.
JOINT = 0.6744897501960817  # the normal's upper quartile, so that both roles are equally likely


class Prior(NamedTuple):
    """Parameter k is `knots[k]` interpolated at theta[k], or exp of that; and 0 below a cutoff."""

    knots: Array  # at evenly spaced thetas from -4 to 4
    is_log: Array
    cutoff: Array
    log_active: Array  # the log prior of any one set of 0, 1, ..., dim active inputs
    additive_only: float  # the probability that some active inputs are left out of the distance
    log_odds: Array  # the log prior odds that each parameter adds to a structure by being nonzero
    limits: Array  # the range of theta over which each parameter varies
    zeros: Array  # the range of theta in which a signed parameter is 0; (0, 0) for other parameters

    def theta_for(self, k: int, value: float) -> float:
        """The theta that gives parameter k about this value."""
        knots, wanted = self.knots[k], math.log(value) if self.is_log[k] else value
        return float(np.interp(wanted, knots, np.linspace(-4.0, 4.0, len(knots))))

    def smooth_range(self, slots: Array, theta: Array) -> tuple[Array, Array]:
        """The interval around each theta in which its parameter is neither cut off nor constant."""
        is_flat = self.knots[slots, 1:] == self.knots[slots, :-1]
        edges, here = np.arange(self.knots.shape[1]) * 8 / is_flat.shape[1] - 4, theta[slots, None]
        low = np.where(is_flat & (edges[1:] <= here), edges[1:], -4.0).max(axis=1)
        high = np.where(is_flat & (edges[:-1] >= here), edges[:-1], 4.0).min(axis=1)
        plain = is_flat.all(axis=1)  # a score that is used as it is
        low = np.maximum(low, self.cutoff[slots])
        return np.where(plain, -np.inf, low), np.where(plain, np.inf, high)

    def theta_beyond(self, k: int, margin: float) -> float:
        """A theta `margin` above both 0 and parameter k's cutoff, or below both if negative."""
        return margin + min(max((max if margin > 0 else min)(self.cutoff[k], 0.0), -4.0), 4.0)


@compiled(**INNER)
def knot_value(prior: Prior, score: float, k: int) -> float:
    """Parameter k at this theta (its logarithm, if it is positive), ignoring its cutoff."""
    cells = prior.knots.shape[1] - 1
    place = (min(max(score, -4.0), 4.0) + 4.0) * (cells / 8)
    left = min(int(place), cells - 1)
    low, high = prior.knots[k, left], prior.knots[k, left + 1]
    return low + (place - left) * (high - low)


@compiled(**INNER)
def value_of(prior: Prior, theta: Array, k: int) -> float:
    if theta[k] < prior.cutoff[k]:
        return 0.0
    value = knot_value(prior, theta[k], k)
    return math.exp(value) if prior.is_log[k] else value


@compiled(**INNER)
def decode_plane(prior: Prior, theta: Array, m: int, dim: int, model: Array) -> None:
    """Decode feature m's plane: its unit normal among the active inputs, curvature and offset."""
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
        if scores.active >= JOINT:
            own.inverse_scale = math.exp(common.anisotropy_spread * scores.inverse_scale)
        own.stretch = value_of(prior, theta, of_input(SLOTS, j).stretch)
        if common.additive_weight:
            relative = math.exp(common.additive_spread * scores.additive_inverse_scale)
            own.additive_inverse_scale = relative / common.additive_length


@compiled
def decode(prior: Prior, theta: Array, X: Array, model: Array) -> None:
    """Fill `model` for the runs X.

    Unused parameters are zeroed, so equal kernels give equal models.
    """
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


@compiled(**INNER)
def log_prior_of_inputs(prior: Prior, model: Array, dim: int) -> float:
    """The log prior of the inputs' roles, relative to the odds that their normal scores imply."""
    active, joint = 0, 0
    for j in range(dim):
        active += of_input(model, j).active > 0
        joint += of_input(model, j).inverse_scale > 0
    chance = prior.additive_only if active > 1 else 0.0
    share = 1 - chance
    if joint < active:
        ways = math.lgamma(active + 1) - math.lgamma(joint + 1) - math.lgamma(active - joint + 1)
        share = chance / (active - 1) / math.exp(ways) if joint else 0.0
    return prior.log_active[active] + active * math.log(2.0) + math.log(share)


@compiled(**INNER)
def _slope(prior: Prior, theta: Array, k: int) -> float:
    if theta[k] < prior.cutoff[k] or abs(theta[k]) >= 4:
        return 0.0
    per_unit = (prior.knots.shape[1] - 1) / 8
    left = int((theta[k] + 4.0) * per_unit)
    return (prior.knots[k, left + 1] - prior.knots[k, left]) * per_unit


@compiled(**INNER)
def slopes_of(prior: Prior, theta: Array, model: Array, dim: int) -> Array:
    """The derivative of each parameter (its logarithm, if it is positive) in its own theta.

    It is 0 for parameters with no smooth effect on the likelihood, and for the two spreads.
    """
    slopes, slot = np.zeros(len(theta)), overall(SLOTS)
    for k in range(len(theta)):
        slopes[k] = _slope(prior, theta, k) if model[k] else 0.0
    if overall(model).additive_weight:
        overall(slopes).additive_length = _slope(prior, theta, slot.additive_length)
    for j in range(dim):
        own, slope = of_input(model, j), of_input(slopes, j)
        slope.inverse_scale = (own.inverse_scale > 0) * value_of(
            prior, theta, slot.anisotropy_spread
        )
        slope.additive_inverse_scale = (own.additive_inverse_scale > 0) * value_of(
            prior, theta, slot.additive_spread
        )
    for m in range(N_FEATURES):
        own, slope, length = of_feature(model, m, dim), of_feature(slopes, m, dim), 1e-300
        if m < RIDGES:
            slope.offset = slope.curve = 0.0
        for j in range(dim):
            length += own.direction[j] * of_feature(theta, m, dim).direction[j]
        for j in range(dim if m >= RIDGES and own.slanted else 0):
            slope.direction[j] = (own.direction[j] != 0) / length
    return slopes
