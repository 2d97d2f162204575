"""Metropolis-Hastings proposals for the kernel structure, a plane or a single hyperparameter.

Each proposal changes theta in place, and returns its log Hastings ratio including the prior.

Most are preconditioned Crank-Nicolson proposals, theta' = sqrt(1 - b^2) theta + b noise, which
leave the normal prior invariant (Cotter, Roberts, Stuart and White 2013, Statistical Science 28,
424-446). The size b is random, so nothing needs tuning and a warm-started chain is exact from its
first move. To add a move, give it a number, rows in `sweep` and a branch in `propose`.
"""

import math
from collections.abc import Collection
from functools import lru_cache

import numpy as np
from numpy.random import Generator

from bayesego._numerics.compiling import compiled
from bayesego._numerics.elementary import INNER
from bayesego._numerics.simd import LANES, store
from bayesego._types import Array
from bayesego.surrogates.adaptive.covariance import height
from bayesego.surrogates.adaptive.decoding import JOINT, Prior, decode_plane, value_of
from bayesego.surrogates.adaptive.layout import (
    FEATURES,
    N_FEATURES,
    SLOTS,
    feature_start,
    of_feature,
    of_input,
    overall,
    slots,
)
from bayesego.surrogates.adaptive.likelihood import Runs

# ISOLATE and ACTIVATE act on an input, the next four on a slot, and the rest on a feature. The last
# three are made only while that feature is switched on.
ISOLATE, ACTIVATE, SINGLE, GATE, FLIP, RESCALE, BIRTH_DEATH, UPDATE, ROTATE, WALK = range(10)

# The prior sd of a plane's offset: about that of a uniform point along any direction.
OFFSET_SD = 0.3
_WALK_STEPS = 40
_FEW_INPUTS = 6  # with more inputs than this, a sweep updates a random subset of them
_WEAK = -1.5  # the mean score of a newly activated input's inverse length scale


@lru_cache(maxsize=64)
def sweep(dim: int, share: float = 1.0) -> Array:
    """One round of moves, as rows of (move, target, probability that it is made).

    Moves that evaluate the likelihood have their usual probability multiplied by `share`.
    """
    rows, slot = [], slots(dim)
    for m in range(N_FEATURES):
        rows += [(BIRTH_DEATH, m, 0.3), (UPDATE, m, 1.0)]
        if m in FEATURES["steps"]:
            rows += [(WALK, m, 1.0), (ROTATE, m, 1.0)]
        if m not in FEATURES["patches"]:
            rows.append((ROTATE, m, 1.0))
    gates = ["warp", "nugget", *(f"{p}_weight" for p in ("smooth", "rough", "additive", "trend"))]
    rows += [(GATE, slot[name], 0.7) for name in gates] + [(GATE, slot.rough_matern52, 0.4)]
    # While its component is absent, a length scale is drawn from its prior at no cost.
    rows += [(SINGLE, slot[f"{part}_length"], 0.3) for part in ("smooth", "rough", "additive")]
    rows += [(RESCALE, slot.anisotropy_spread, 1.0), (RESCALE, slot.additive_spread, 0.5)]
    often = min(1.0, _FEW_INPUTS / dim)
    for j, own in enumerate(slot.inputs):
        rows += [
            (FLIP, own.active, 0.2 * often),
            (ACTIVATE, j, 0.3 * often),
            (ISOLATE, j, 0.2 * often),
        ]
        rows += [(GATE, own.stretch, 0.5 * often), (SINGLE, own.inverse_scale, 0.2 * often)]
        rows.append((GATE, own.additive_inverse_scale, 0.2 * often))
    return np.array(
        [(move, m, chance * (1 if move == WALK else share)) for move, m, chance in rows]
    )


@lru_cache(maxsize=128)
def moves_of(dim: int, features: Collection[int], kinds: Collection[int]) -> Array:
    """The rows of a sweep that make these kinds of move on these features."""
    return sweep(dim)[[move in kinds and int(m) in features for move, m, _ in sweep(dim).tolist()]]


@compiled(**INNER)
def _log_uniform(low: float, high: float, rng: Generator) -> float:
    return low * (high / low) ** rng.random()


@compiled(**INNER)
def _crank_nicolson(theta: Array, k: int, size: float, rng: Generator) -> None:
    """Propose a new theta[k]. A size of 1 or more gives an independent draw from the prior."""
    size = min(size, 1.0)
    theta[k] = math.sqrt(1 - size**2) * theta[k] + size * rng.standard_normal()


@compiled(**INNER)
def _toggle_input(theta: Array, j: int, rng: Generator) -> float:
    """Switch an input off, or switch it on with long length scales.

    An input that needed a short length scale would be active already.
    """
    slot, log_ratio = of_input(SLOTS, j), 0.0
    theta[slot.active] = -theta[slot.active]
    for k in (slot.inverse_scale, slot.additive_inverse_scale):
        was, fresh = theta[k], rng.standard_normal()
        if theta[slot.active] >= 0:
            theta[k] = fresh + _WEAK
            log_ratio += _WEAK * (_WEAK / 2 - theta[k])
        else:
            theta[k] = fresh
            log_ratio -= _WEAK * (_WEAK / 2 - was)
    return log_ratio


@compiled(**INNER)
def _isolate(theta: Array, j: int, rng: Generator) -> None:
    """Take an input out of the distance, so that it is additive only, or put it back."""
    own = of_input(theta, j)
    was_joint = abs(own.active) >= JOINT
    while (abs(own.active) >= JOINT) == was_joint:
        own.active = math.copysign(rng.standard_normal(), own.active)


@compiled(**INNER)
def _rescale(prior: Prior, theta: Array, spread: int, dim: int, rng: Generator) -> float:
    """Change the spread of the inverse length scales, while keeping their values fixed."""
    before = value_of(prior, theta, spread)
    _crank_nicolson(theta, spread, _log_uniform(0.1, 1.0, rng), rng)
    ratio, log_ratio = before / value_of(prior, theta, spread), 0.0
    for j in range(dim):
        slot = of_input(SLOTS, j)
        k = (
            slot.additive_inverse_scale
            if spread == overall(SLOTS).additive_spread
            else slot.inverse_scale
        )
        if theta[slot.active] >= 0:
            log_ratio += math.log(ratio) + 0.5 * theta[k] ** 2 * (1 - ratio**2)
            theta[k] *= ratio
    return log_ratio


@compiled(**INNER)
def _birth_death(prior: Prior, theta: Array, m: int, dim: int, rng: Generator) -> float:
    """Turn a feature on or off, and draw all its parameters from the prior."""
    on = of_feature(SLOTS, m, dim).on
    cutoff = prior.cutoff[on]
    if cutoff == np.inf:
        return -np.inf
    was_on = theta[on] >= cutoff
    for k in range(feature_start(m, dim), feature_start(m + 1, dim)):
        theta[k] = rng.standard_normal()
    while (theta[on] >= cutoff) == was_on:
        theta[on] = rng.standard_normal()
    chance = 0.5 * math.erfc(cutoff / math.sqrt(2))
    log_odds = math.log(chance / (1 - chance))
    return -log_odds if was_on else log_odds


@compiled(**INNER)
def _offset_through(model: Array, m: int, X: Array, run: int) -> float:
    """The offset at which a feature's plane would pass through the run."""
    plane, total = of_feature(model, m, X.shape[1]), 0.0
    for j in range(X.shape[1]):
        curve = plane.curve * of_input(model, j).active
        total += plane.direction[j] * X[run, j] + curve * (X[run, j] ** 2 - 1 / 12)
    return total


@compiled(**INNER)
def _rotate(
    prior: Prior, theta: Array, model: Array, m: int, X: Array, least: float, rng: Generator
) -> float:
    """Shift a plane, or rotate it about a run, and update the model's copy of the plane.

    The best runs are the likeliest pivots, because an optimiser crowds them along a discontinuity.
    Moving the offset together with the normal is a shear, so its Jacobian is 1.
    """
    n, dim = X.shape
    slot = of_feature(SLOTS, m, dim)
    size, choice = _log_uniform(least, 1.0, rng), rng.random()
    if choice < 0.25:
        _crank_nicolson(theta, slot.offset, size * size / (size + 0.03), rng)
        decode_plane(prior, theta, m, dim, model)
        return 0.0
    pivot = int(n * rng.random() ** 3)
    through, offset = _offset_through(model, m, X, pivot), theta[slot.offset]
    if choice < 0.3:
        theta[slot.slanted] = rng.standard_normal()
    elif choice < 0.4:
        _crank_nicolson(theta, slot.curve, math.sqrt(2 * size), rng)
    elif choice < 0.6:
        _crank_nicolson(theta, slot.direction[int(dim * rng.random())], 2 * size, rng)
    else:
        for j in range(dim):
            _crank_nicolson(theta, slot.direction[j], size, rng)
    decode_plane(prior, theta, m, dim, model)
    theta[slot.offset] += (_offset_through(model, m, X, pivot) - through) / OFFSET_SD
    model[slot.offset] = value_of(prior, theta, slot.offset)
    return 0.5 * (offset**2 - theta[slot.offset] ** 2)


@compiled(**INNER)
def _fill_heights(model: Array, m: int, runs: Runs, heights: Array) -> None:
    n, dim = runs.X.shape
    for first in range(0, n, LANES):
        store(heights, first, height(model, m, dim, runs.blocks, first * dim))


@compiled(**INNER)
def _walk(prior: Prior, theta: Array, model: Array, m: int, runs: Runs, rng: Generator) -> None:
    """Random-walk a discontinuity's plane, keeping the runs on their present sides.

    New runs, and sometimes one randomly chosen run, may change sides. The walk needs no likelihood,
    and is reversible with respect to the prior.
    """
    n, dim = runs.X.shape
    before, after = np.empty(n + LANES), np.empty(n + LANES)
    _fill_heights(model, m, runs, before)
    free = int(n * rng.random() ** 2) if rng.random() < 0.3 else -1
    for i in range(n):
        if i == free or runs.is_new[i]:
            before[i] = 0.0
    start = feature_start(m, dim)
    kept = np.empty(feature_start(m + 1, dim) - start)
    for _ in range(_WALK_STEPS):
        for k in range(len(kept)):
            kept[k] = theta[start + k]
        allowed = math.log(rng.random()) < _rotate(prior, theta, model, m, runs.X, 1e-4, rng)
        _fill_heights(model, m, runs, after)
        for i in range(n):
            allowed &= before[i] * after[i] >= 0
        if not allowed:
            for k in range(len(kept)):
                theta[start + k] = kept[k]
            decode_plane(prior, theta, m, dim, model)


@compiled(**INNER)
def propose(
    move: int,
    target: int,
    prior: Prior,
    theta: Array,
    model: Array,
    runs: Runs,
    rng: Generator,
) -> float:
    """Apply one move to theta. `model` must be theta's decoding on entry, and is overwritten."""
    n, dim = runs.X.shape
    size = _log_uniform(0.3 / math.sqrt(n), 2.0, rng)
    if move == SINGLE:
        _crank_nicolson(theta, target, size, rng)
    elif move == GATE:
        _crank_nicolson(theta, target, _log_uniform(0.2, 2.0, rng), rng)
    elif move == FLIP:
        theta[target] = -theta[target]
    elif move == ISOLATE:
        _isolate(theta, target, rng)
    elif move == ACTIVATE:
        return _toggle_input(theta, target, rng)
    elif move == RESCALE:
        return _rescale(prior, theta, target, dim, rng)
    elif move == BIRTH_DEATH:
        return _birth_death(prior, theta, target, dim, rng)
    elif move == UPDATE:
        slot = of_feature(SLOTS, target, dim)
        options = (slot.weight, slot.width, slot.detail, slot.noise, slot.offset)
        _crank_nicolson(theta, options[int(4.5 * rng.random())], 2 * size, rng)
    elif move == ROTATE:
        return _rotate(prior, theta, model, target, runs.X, 3e-3, rng)
    else:
        _walk(prior, theta, model, target, runs, rng)
    return 0.0
