"""Runs that were made slightly otherwise than they were asked for, such as weighed blends."""

from collections.abc import Sequence

import numpy as np

from bayesego._types import Array
from bayesego.campaign.run import Run
from bayesego.space import Real, Space
from bayesego.space.inputs import Input

_TOLERANCE = 0.01  # the error in making a run that may take it past a bound, as a share of a range


def counts_as_inside(space: Space, runs: Sequence[Run]) -> Array:
    """Which runs lie within the space, or miss it only by the error in making them."""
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
    """The values, with each that misses a step only by the error in making it put on that step."""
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
