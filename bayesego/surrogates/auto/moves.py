"""Proposals. Each changes theta in place and returns the log of its ratio, prior included.

Most are Crank-Nicolson steps, theta' = sqrt(1 - b^2) theta + b noise, which leave the normal
prior unchanged (Cotter, Roberts, Stuart and White 2013, Statistical Science 28, 424-446). Their
size b is random, so nothing is tuned and a warm chain is exact from its first move.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.random import Generator

from bayesego._numerics.compiling import compiled
from bayesego._numerics.elementary import INNER
from bayesego._numerics.simd import LANES, store
from bayesego._types import Array
from bayesego.surrogates.auto import layout as at
from bayesego.surrogates.auto.covariance import height
from bayesego.surrogates.auto.layout import feature_at, input_at
from bayesego.surrogates.auto.likelihood import Runs
from bayesego.surrogates.auto.prior import OFFSET_SD, Prior, decode_plane, value_of

SINGLE, SEVERAL, FLIP, RESCALE, SWITCH, TUNE, TILT, WANDER = range(8)

_WANDER_STEPS = 40


@lru_cache(maxsize=16)
def sweep(dim: int) -> Array:
    """One round of moves, as rows of (move, target, probability that it is made)."""
    rows = []
    for m in range(at.N_FEATURES):
        start = feature_at(m, dim)
        rows += [(SWITCH, start, 0.3), (TUNE, start, 1.0), (TUNE, start, 1.0)]
        if m < at.RIDGES:
            rows.append((WANDER, start, 1.0))
        if not at.PATCHES <= m < at.SLANTS:
            rows += [(TILT, start, 1.0)] * 2
    rows += [(SINGLE, k, 0.4 if k == at.ROUGH_SQUARE else 1.0) for k in range(at.N_GLOBAL)]
    rows += [(SINGLE, at.WARP, 1.0), (SEVERAL, 0, 1.0), (SEVERAL, 0, 1.0)]
    rows += [(RESCALE, at.RATE, 1.0), (RESCALE, at.ADDITIVE_RATE, 0.5)]
    often = min(1.0, math.sqrt(4 / dim))
    for start in map(input_at, range(dim)):
        rows += [(FLIP, start + at.ACTIVE, 0.4), (SINGLE, start + at.RATE, often)]
        rows += [(SINGLE, start + field, often / 2) for field in (at.ADDITIVE_RATE, at.STRETCH)]
    return np.array(rows)


@compiled(**INNER)
def _log_uniform(low: float, high: float, rng: Generator) -> float:
    return low * (high / low) ** rng.random()


@compiled(**INNER)
def _nudge(theta: Array, k: int, size: float, rng: Generator) -> None:
    """A size of 1 or more draws afresh from the prior."""
    size = min(size, 1.0)
    theta[k] = math.sqrt(1 - size**2) * theta[k] + size * rng.standard_normal()


@compiled(**INNER)
def _rescale(prior: Prior, theta: Array, field: int, dim: int, rng: Generator) -> float:
    """Change the spread of the inputs' rates while the rates stay as they are."""
    k = at.SPREAD if field == at.RATE else at.ADDITIVE_SPREAD
    before = value_of(prior, theta, k)
    _nudge(theta, k, _log_uniform(0.1, 1.0, rng), rng)
    ratio, log_ratio = before / value_of(prior, theta, k), 0.0
    for j in range(dim):
        if theta[input_at(j) + at.ACTIVE] >= 0:
            log_ratio += math.log(ratio) + 0.5 * theta[input_at(j) + field] ** 2 * (1 - ratio**2)
            theta[input_at(j) + field] *= ratio
    return log_ratio


@compiled(**INNER)
def _switch(prior: Prior, theta: Array, start: int, dim: int, rng: Generator) -> float:
    """Turn a feature on or off, and draw all its parameters from the prior."""
    cutoff = prior.cutoff[start + at.ON]
    if cutoff == np.inf:
        return -np.inf
    was_on = theta[start + at.ON] >= cutoff
    for k in range(start, start + at.DIRECTION + dim):
        theta[k] = rng.standard_normal()
    while (theta[start + at.ON] >= cutoff) == was_on:
        theta[start + at.ON] = rng.standard_normal()
    chance = 0.5 * math.erfc(cutoff / math.sqrt(2))
    log_odds = math.log(chance / (1 - chance))
    return -log_odds if was_on else log_odds


@compiled(**INNER)
def _lean(model: Array, start: int, X: Array, run: int) -> float:
    """The offset at which a feature's plane would pass through the run."""
    total = 0.0
    for j in range(X.shape[1]):
        curve = model[start + at.CURVE] * model[input_at(j) + at.ACTIVE]
        total += model[start + at.DIRECTION + j] * X[run, j] + curve * (X[run, j] ** 2 - 1 / 12)
    return total


@compiled(**INNER)
def _tilt(
    prior: Prior, theta: Array, model: Array, start: int, X: Array, least: float, rng: Generator
) -> float:
    """Shift a plane, or turn it about a run; the model's copy of the plane follows.

    The best runs come first and are the likeliest pivots, as they crowd on a cliff's edge.
    Moving the offset along with the normal is a shear, which has no Jacobian.
    """
    n, dim = X.shape
    size, choice = _log_uniform(least, 1.0, rng), rng.random()
    if choice < 0.25:
        _nudge(theta, start + at.OFFSET, size * size / (size + 0.03), rng)
        decode_plane(prior, theta, start, dim, model)
        return 0.0
    pivot = int(n * rng.random() ** 3)
    lean, offset = _lean(model, start, X, pivot), theta[start + at.OFFSET]
    if choice < 0.3:
        theta[start + at.SLANTED] = rng.standard_normal()
    elif choice < 0.4:
        _nudge(theta, start + at.CURVE, math.sqrt(2 * size), rng)
    elif choice < 0.6:
        _nudge(theta, start + at.DIRECTION + int(dim * rng.random()), 2 * size, rng)
    else:
        for j in range(dim):
            _nudge(theta, start + at.DIRECTION + j, size, rng)
    decode_plane(prior, theta, start, dim, model)
    theta[start + at.OFFSET] += (_lean(model, start, X, pivot) - lean) / OFFSET_SD
    model[start + at.OFFSET] = value_of(prior, theta, start + at.OFFSET)
    return 0.5 * (offset**2 - theta[start + at.OFFSET] ** 2)


@compiled(**INNER)
def _measure(model: Array, start: int, runs: Runs, heights: Array) -> None:
    n, dim = runs.X.shape
    for first in range(0, n, LANES):
        store(heights, first, height(model, start, dim, runs.blocks, first * dim))


@compiled(**INNER)
def _wander(
    prior: Prior, theta: Array, model: Array, start: int, runs: Runs, rng: Generator
) -> None:
    """Move a step's plane many times, so that no run changes sides but one, or the fresh ones.

    This needs no likelihood, and is reversible with respect to the prior.
    """
    n, dim = runs.X.shape
    before, after = np.empty(n + LANES), np.empty(n + LANES)
    _measure(model, start, runs, before)
    free = int(n * rng.random() ** 2) if rng.random() < 0.3 else -1
    for i in range(n):
        if i == free or runs.fresh[i]:
            before[i] = 0.0
    kept = np.empty(at.DIRECTION + dim)
    for _ in range(_WANDER_STEPS):
        for k in range(len(kept)):
            kept[k] = theta[start + k]
        allowed = math.log(rng.random()) < _tilt(prior, theta, model, start, runs.X, 1e-4, rng)
        _measure(model, start, runs, after)
        for i in range(n):
            allowed &= before[i] * after[i] >= 0
        if not allowed:
            for k in range(len(kept)):
                theta[start + k] = kept[k]
            decode_plane(prior, theta, start, dim, model)


@compiled(**INNER)
def propose(
    move: int, target: int, prior: Prior, theta: Array, model: Array, runs: Runs, rng: Generator
) -> float:
    """Make a move on theta. `model` comes as theta's own, and is left spoilt."""
    n, dim = runs.X.shape
    size = _log_uniform(0.3 / math.sqrt(n), 2.0, rng)
    if move == SINGLE:
        _nudge(theta, target, size, rng)
    elif move == SEVERAL:
        for k in range(at.N_GLOBAL):
            if rng.random() < 0.35:
                _nudge(theta, k, size / 3, rng)
    elif move == FLIP:
        theta[target] = -theta[target]
    elif move == RESCALE:
        return _rescale(prior, theta, target, dim, rng)
    elif move == SWITCH:
        return _switch(prior, theta, target, dim, rng)
    elif move == TUNE:
        field = at.WEIGHT + int(4.5 * rng.random())
        _nudge(theta, target + (at.OFFSET if field > at.NOISE else field), 2 * size, rng)
    elif move == TILT:
        return _tilt(prior, theta, model, target, runs.X, 3e-3, rng)
    else:
        _wander(prior, theta, model, target, runs, rng)
    return 0.0
