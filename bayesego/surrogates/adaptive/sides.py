"""Move discontinuities so that new runs fall on their correct sides. Burn-in only.

The more runs there are, the narrower the gap that a plane must pass through, and a random move
rarely finds it. However, a fit to the earlier runs shows on which side each new run belongs.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import optimize, sparse

from bayesego._types import Array
from bayesego.surrogates.adaptive import planes
from bayesego.surrogates.adaptive.chain import Chain
from bayesego.surrogates.adaptive.conditioning import condition
from bayesego.surrogates.adaptive.layout import slots, unpack
from bayesego.surrogates.adaptive.likelihood import Runs
from bayesego.surrogates.adaptive.moves import OFFSET_SD

# The height within which runs are checked, and the largest change to a plane's coefficient.
_NEAR, _LARGEST_CHANGE = 0.15, 0.3


def placed_steps(chain: Chain, runs: Runs) -> Array:
    """Return the chain's theta, with each discontinuity moved to separate these runs best."""
    theta, vector, dim = chain.theta.copy(), chain.model(), chain.dim
    model = unpack(vector, dim)
    if not len(numbers := np.flatnonzero(model.steps.on)):
        return theta
    mean, z = condition(vector, chain.runs).mean(), runs.pool(float(model.warp))[0]
    for m in numbers:
        step, active = model.steps[m : m + 1], model.inputs.active
        heights = planes.heights(step, active, runs.X)
        near = np.flatnonzero(np.abs(heights) < _NEAR)
        X, heights = runs.X[near], heights[near]
        sides = _sides(mean, step, active, X, heights, z[near])
        if (sides * heights > 0).all():
            continue
        direction, curve, offset = _separating_plane(step[0], active, X, heights, sides)
        own = unpack(theta, dim).steps[m]
        own.offset = offset / OFFSET_SD
        if step[0].slanted:
            own.direction = np.where(active, direction * math.sqrt(dim), own.direction)
        if step[0].curve:
            own.curve = chain.prior.theta_for(slots(dim).steps[m].curve, curve)
    return theta


def _sides(
    mean: Callable[[Array], Array], step: Any, active: Array, X: Array, heights: Array, z: Array
) -> Array:
    """Each run's side, as 1 or -1. A run changes side if the other side predicts it much better."""
    if not len(X):
        return heights
    sides, slopes = np.where(heights > 0, 1.0, -1.0), planes.gradients(step, active, X)
    across = (1.2 * heights + 1e-6 * sides) / np.maximum((slopes**2).sum(axis=1), 1e-6)
    here, there = (np.abs(mean(V + 0.5)[0] - z) for V in (X, X - across[:, None] * slopes))
    return np.where(there < here / 3, -sides, sides)


def _separating_plane(
    step: Any, active: Array, X: Array, heights: Array, sides: Array
) -> tuple[Array, float, float]:
    """The direction, curvature and offset of the maximum-margin plane, by linear programming."""
    across = np.diag(active) - np.outer(step.direction, step.direction)
    turns = across * bool(step.slanted)
    bend = (X**2 - 1 / 12) @ active * bool(step.curve)
    terms = np.column_stack([X @ turns, bend, -np.ones(len(X))])
    # The variables are the changes to those coefficients, the margin, and each run's slack.
    n, k = terms.shape
    limits = sparse.hstack([-sides[:, None] * terms, np.ones((n, 1)), -sparse.eye(n)])
    bounds = [(-_LARGEST_CHANGE, _LARGEST_CHANGE)] * k + [(0, _NEAR)] + [(0, None)] * n
    costs = np.concatenate([np.zeros(k), [-0.5], np.ones(n)])
    found = optimize.linprog(costs, limits, sides * heights, bounds=bounds).x
    *turn, curve, offset = np.zeros(k) if found is None else found[:k]
    direction = step.direction + turns @ turn
    size = np.linalg.norm(direction) or 1.0
    return direction / size, (step.curve + curve) / size, (step.offset + offset) / size
