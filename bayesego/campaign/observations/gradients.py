"""The gradients of a campaign's results. Each derivative is stored as an additional output."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from bayesego._types import Array
from bayesego.campaign.observations.outcomes import Result, is_finite
from bayesego.campaign.run import Run
from bayesego.errors import InputError
from bayesego.space import Space
from bayesego.space.derivatives import by_input, derivative_name, unit_slopes


def with_gradient(
    result: Result,
    gradient: Any,
    space: Space,
    responses: Sequence[str],
    outputs: Sequence[str],
    obstacle: Callable[[], str | None],
) -> Result:
    """Add the gradient that `tell` was given to a result. It is ignored for a failed run.

    `obstacle` returns the reason why the campaign cannot use gradients, if there is one.
    """
    if gradient is None or result.outputs.keys().isdisjoint(outputs):
        return result
    if reason := obstacle():
        raise InputError(f"{reason} Nothing was recorded; tell the result alone.")
    if not (isinstance(gradient, Mapping) and gradient.keys() <= set(outputs)):
        if len(responses) > 1:
            raise InputError(f"Give gradients as a dict by output: {', '.join(responses)}.")
        gradient = {responses[0]: gradient}
    stated = {
        derivative_name(output, name): float(values[0])
        for output, own in gradient.items()
        if output in result.outputs
        for name, values in by_input(own, space, 1).items()
        if not math.isnan(values[0])
    }
    return result._replace(outputs=result.outputs | stated)


def stated_slopes(runs: Sequence[Run], output: str, space: Space) -> Array | None:
    """An output's derivatives with respect to the unit cube, or None if no run has any."""
    derivatives, told = {}, {key for run in runs for key in run.outputs}
    for name in space.names:
        key = derivative_name(output, name)
        values = [run.outputs.get(key) for run in runs] if key in told else []
        if any(map(is_finite, values)):
            derivatives[name] = np.array([v if is_finite(v) else math.nan for v in values])
    return unit_slopes(space, {n: [run.x[n] for run in runs] for n in derivatives}, derivatives)
