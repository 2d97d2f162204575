"""Minimise a cost while keeping margins above zero, by linear programs in a trust region.

Slopes are finite differences over a fraction of the region. Unlike derivatives, they remain useful
for trees and near discontinuities. Nocedal and Wright (2006), Numerical Optimization, section 18.5.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import optimize

from bayesego._types import Array
from bayesego.space import Space

# Maps coded designs to a row of costs, followed by a row of margins for each limit.
Measure = Callable[[Array], Array]

AIM = 0.004  # the margin that steps aim for, so that rounding leaves it above zero
_PER_RANGE = 1e4  # the margin of a design that is a whole range inside a constraint on the inputs
_MOST_RADIUS = 0.4
_PENALTY = 1e4  # for violating a limit, where the cost's slope is 1
_RESTORING_STEPS = 5
# A finite difference is long enough to change a margin by this much, which exceeds its noise.
_RESOLVED = 0.15
_SHORTEST_DIFFERENCE, _LONGEST_DIFFERENCE = 1e-6, 0.01


def descend(
    measure: Measure, space: Space, names: list[str], design: Array, radius: float, n_steps: int
) -> Array:
    """The design with the numeric inputs `names` at a local optimum, or as safe as possible.

    Integers and other listed values are treated as continuous.
    """
    if not names:
        return design
    model = _Model(measure, space, names)
    here, slopes = model.linearised(design, radius)
    start = here[0]
    for count in range(n_steps):
        step, prices = model.step(design, here, slopes, radius)
        # However slack a limit seemed, violating it by one sd must outweigh any gain of a step.
        most_gain = radius * np.abs(slopes[0]).sum() or radius
        weights = np.maximum(1.5 * prices, most_gain)
        merit = _merit(here, weights)
        promised = merit - _merit(here + slopes @ step, weights)
        if promised <= 1e-5 * abs(start - here[0]) + 1e-4 * most_gain:
            break
        trial, length = model.moved(design, step), np.abs(step).max()
        there, new_slopes = model.linearised(trial, length)
        if (kept := (merit - _merit(there, weights)) / promised) > 0:
            design, here, slopes = trial, there, new_slopes
        if kept > 0.7:
            radius = min(max(2 * length, 0.5 * radius), _MOST_RADIUS)
        elif kept < 0.2 and (radius := 0.4 * length) < model.least_step / 10:
            break
        elif kept <= 0 and count % 2:  # the differences may have been too long
            here, slopes = model.linearised(design, radius)
    return _restored(model, design, here, slopes, max(radius, 4 * model.least_step))


def _restored(model: "_Model", design: Array, here: Array, slopes: Array, radius: float) -> Array:
    """The nearest safe design. Each step aims farther, since a sampled margin may rise by jumps."""
    for count in range(_RESTORING_STEPS):
        if not (shortfall := np.maximum(-here[1:], 0).sum()):
            break
        step, _ = model.step(design, here - AIM * (2**count - 1), slopes, radius, shortest=True)
        trial = model.moved(design, step)
        there, new_slopes = model.linearised(trial, np.abs(step).max())
        if np.maximum(-there[1:], 0).sum() <= shortfall:
            design, here, slopes, radius = trial, there, new_slopes, min(2 * radius, _MOST_RADIUS)
        else:
            radius = 0.4 * np.abs(step).max() or radius
    return design


def _merit(values: Array, weights: Array) -> float:
    return float(values[0] + weights @ np.maximum(AIM - values[1:], 0))


class _Model:
    """The cost and the margins as linear functions, with those of the constraints on the inputs."""

    def __init__(self, measure: Measure, space: Space, names: list[str]) -> None:
        self._measure, self._space = measure, space
        self._columns = [space.columns[name].start for name in names]
        inputs: list[Any] = [space.inputs[name] for name in names]
        self._low, self._high = np.hstack([each.encode(each.bounds) for each in inputs])
        self._scales: Array | None = None
        self.least_step = _SHORTEST_DIFFERENCE

    def moved(self, design: Array, step: Array) -> Array:
        moved = design.copy()
        moved[self._columns] = np.clip(design[self._columns] + step, self._low, self._high)
        return moved

    def linearised(self, design: Array, radius: float) -> tuple[Array, Array]:
        """The values at a design, and their slopes along each free input."""
        size = max(radius / 4, self.least_step)
        steps = np.where(design[self._columns] + size > self._high, -size, size)
        designs = np.tile(design, (len(steps) + 1, 1))
        designs[1:, self._columns] += np.diag(steps)
        slacks = self._space.slacks(designs)
        if self._scales is None:
            rises = np.abs(slacks[:, 1:] - slacks[:, :1]).max(axis=1, keepdims=True) / size
            self._scales = _PER_RANGE / np.where(rises > 0, rises, 1e-4)
        values = np.vstack([self._measure(designs), self._scales * slacks])
        slopes = (values[:, 1:] - values[:, :1]) / steps
        near = np.abs(slopes[1:][np.abs(values[1:, 0]) < 1]).max(axis=1)
        if len(near):
            self.least_step = _RESOLVED / max(near.min(), _RESOLVED / _LONGEST_DIFFERENCE)
        return values[:, 0], slopes

    def _equalities(self, design: Array) -> tuple[Array, Array]:
        """The residual of each equality, and its slopes."""
        if self._space.equalities is None:
            return np.empty(0), np.empty((0, len(self._columns)))
        designs = np.tile(design, (len(self._columns) + 1, 1))
        designs[1:, self._columns] += 1e-6 * np.eye(len(self._columns))
        gaps = self._space.equality_gaps(designs)
        return gaps[:, 0], (gaps[:, 1:] - gaps[:, :1]) / 1e-6

    def step(
        self, design: Array, values: Array, slopes: Array, radius: float, shortest: bool = False
    ) -> tuple[Array, Array]:
        """The best step, or the shortest one to safety, and each margin's Lagrange multiplier."""
        n, x = len(values) - 1, design[self._columns]
        unit = np.abs(slopes[0]).max() or 1.0
        gains = slopes[0] / unit * (not shortest)
        # The variables are the steps up and down over the radius, and each margin's shortfall.
        sizes = np.maximum(radius * np.abs(slopes[1:]).max(axis=1), 1e-9)
        rows, room = radius * slopes[1:] / sizes[:, None], np.r_[self._high - x, x - self._low]
        gaps, tied = self._equalities(design)
        friction = 1.0 if shortest else 1e-5
        found = optimize.linprog(
            np.r_[
                friction + gains, friction - gains, _PENALTY * sizes / sizes.max(initial=1e-9) + 100
            ],
            np.hstack([-rows, rows, -np.eye(n)]),
            np.clip((values[1:] - AIM) / sizes, -1e3, 1e3),
            np.hstack([tied, -tied, np.zeros((len(tied), n))]),
            -gaps / radius,
            [(0, most) for most in np.clip(room / radius, 0, 1)] + [(0, None)] * n,
        )
        if not found.success:
            return np.zeros(len(x)), np.zeros(n)
        up, down = found.x[: 2 * len(x)].reshape(2, -1)
        return radius * (up - down), -found.ineqlin.marginals * unit * radius / sizes
