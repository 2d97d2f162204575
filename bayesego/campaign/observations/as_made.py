"""Runs whose actual inputs differ slightly from the proposed ones, as in a weighed blend."""

from collections.abc import Sequence

import numpy as np

from bayesego._types import Array
from bayesego.campaign.run import Run
from bayesego.space import Real, Space
from bayesego.space.inputs import Input

_TOLERANCE = 0.01  # how far an actual input may lie outside a bound, as a share of its range


def counts_as_inside(space: Space, runs: Sequence[Run]) -> Array:
    """Which runs lie within the space, or miss it only by a small error in their preparation."""
    inside = space.contains([run.x for run in runs])
    asked = {i: run.asked for i, run in enumerate(runs) if not inside[i] and run.asked}
    if asked:
        made = [runs[i].x for i in asked]
        meant = [runs[i].x | point for i, point in asked.items()]
        close = np.abs(space.encode(made) - space.encode(meant)).max(axis=1) <= _TOLERANCE
        between_steps = _without_steps(space).contains(made)
        inside[list(asked)] = between_steps | (close & space.contains(meant))
    return inside


def on_near_steps(input_: Input, values: Array) -> Array:
    """Round each value to the input's grid, if it misses a grid value only by a small error."""
    if not isinstance(input_, Real) or input_.n_values == np.inf:
        return values
    nearest = input_.nearest(values.astype(float))
    close = np.abs(input_.encode(nearest) - input_.encode(values))[:, 0] <= _TOLERANCE
    return np.where(close, nearest, values)


def _without_steps(space: Space) -> Space:
    inputs = {
        name: Real(input_.low, input_.high, input_.log, when=input_.when)
        if isinstance(input_, Real)
        else input_
        for name, input_ in space.inputs.items()
    }
    return Space(inputs, space.constraints).holding(space.held)
