"""Which transform each of a campaign's outputs is fitted under.

A transform is named for the outputs in the user's sign. A maximised output is negated before it
is fitted, and the same model of ln y is then one of -ln(-y).
"""

from collections.abc import Sequence

import numpy as np

from bayesego._types import Array
from bayesego.campaign.run import Run
from bayesego.campaign.settings.plan import Plan
from bayesego.space.outputs import as_curve
from bayesego.surrogates.base import Surrogate
from bayesego.surrogates.transformed import Transformed, split_transform
from bayesego.surrogates.transforms import applicable, warp_for

_MIRRORED = {"log": "neglog", "neglog": "log", "reciprocal": "reciprocal"}


def for_outputs(
    surrogate: Surrogate, plan: Plan, runs: Sequence[Run], outputs: Sequence[str], sign: int
) -> Surrogate:
    """The surrogate with its transform as it applies to these outputs times `sign`.

    One transform serves all outputs. Any at which it is undefined, such as a margin that crosses
    zero, is fitted as it is. It is refused only if it suits none that the goal is about.
    """
    bare, named = split_transform(surrogate)
    if named is None:
        return surrogate
    suited = {_suited(named, plan, runs, output) for output in outputs}
    own = plan.goal.sources() or plan.responses
    if None in suited and not any(_suited(named, plan, runs, output) for output in own):
        for output in filter(own.__contains__, outputs):
            warp_for(named, _values(runs, output), output)
    if len(suited) > 1 or (transform := suited.pop()) is None:
        return bare
    transform = transform if sign > 0 else _MIRRORED[transform]
    if isinstance(surrogate, Transformed):
        return Transformed(surrogate=bare, transform=transform)
    return surrogate.replace(transform=transform)


def _suited(named: str, plan: Plan, runs: Sequence[Run], output: str) -> str | None:
    """For a maximised output, the transform may also have been named for its negative."""
    defined = applicable(_values(runs, output))
    readings = [named, _MIRRORED[named]] if plan.signs.get(output, 1) < 0 else [named]
    return next((transform for transform in readings if transform in defined), None)


def _values(runs: Sequence[Run], output: str) -> Array:
    given = [run.outputs.get(output) for run in runs]
    curves = [as_curve(output, value)[1] for value in given if isinstance(value, tuple)]
    values = np.concatenate([[value for value in given if isinstance(value, float)], *curves])
    return values[np.isfinite(values)]
