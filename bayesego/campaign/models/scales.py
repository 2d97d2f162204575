"""Which transform each of a campaign's outputs is fitted under.

A transform is named for the outputs in the user's sign. A maximised output is negated before it
is fitted, and the same model of ln y is then one of -ln(-y).
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from bayesego._types import Array
from bayesego.campaign.observations.penalties import n_first
from bayesego.campaign.observations.runs import Observations, levels
from bayesego.space.outputs import as_curve, level_of
from bayesego.surrogates.base import Surrogate
from bayesego.surrogates.compose.hurdle import Hurdle
from bayesego.surrogates.compose.stack import Stack
from bayesego.surrogates.compose.transformed import split_transform, with_transform
from bayesego.surrogates.transforms import applicable, warp_for

_MIRRORED = {"log": "neglog", "neglog": "log", "reciprocal": "reciprocal"}


def for_outputs(
    surrogate: Surrogate,
    seen: Observations,
    sources: Sequence[str],
    outputs: Sequence[str],
    sign: int,
    zeros: bool = True,
) -> Surrogate:
    """The surrogate with its transform as it applies to these outputs times `sign`.

    One transform serves all outputs. Any at which it is undefined, such as a margin that crosses
    zero, is fitted as it is. It is refused only if it suits no response or, where the response
    is derived, none of its `sources`. `zeros` says whether it sees the runs that gave zero.
    """
    bare, named = split_transform(surrogate)
    if named is None:
        fitted = partial(for_outputs, seen=seen, sources=sources, outputs=outputs, sign=sign)
        if isinstance(surrogate, Stack):  # each member may name a transform of its own
            return surrogate.replace(members=[fitted(m, zeros=zeros) for m in surrogate.members])
        if isinstance(surrogate, Hurdle):
            return surrogate.replace(surrogate=fitted(surrogate.surrogate, zeros=False))
        return surrogate
    suited = {_suited(named, seen, output, zeros) for output in outputs}
    own = sources or seen.responses
    if None in suited and not any(_suited(named, seen, output, zeros) for output in own):
        for output in filter(own.__contains__, outputs):
            warp_for(named, _values(seen, output, zeros), output)
    if len(suited) > 1 or (transform := suited.pop()) is None:
        return bare
    return with_transform(bare, transform if sign > 0 else _MIRRORED[transform])


def falls_by_decades(seen: Observations, output: str) -> bool:
    """Whether a response's minimum lies at the small end of a range of many decades.

    On the response's own scale, the good runs would be lost in the rounding of the worst.
    """
    if output not in seen.signs or not len(y := seen.observed(output)):
        return False
    low, high = np.quantile(y[: n_first(seen.n_init)], [0.25, 0.75], method="nearest")
    least = (seen.signs[output] * levels(seen.measured(output), output)).min()
    return bool(least > 0 and high / 1e3 > low)


def _suited(named: str, seen: Observations, output: str, zeros: bool) -> str | None:
    """For a maximised output, the transform may also have been named for its negative."""
    defined = applicable(_values(seen, output, zeros))
    readings = [named, _MIRRORED[named]] if seen.signs.get(output, 1) < 0 else [named]
    return next((transform for transform in readings if transform in defined), None)


def _values(seen: Observations, output: str, zeros: bool) -> Array:
    given = [run.outputs.get(output) for run in [*seen.done, *seen.partial]]
    curves = [as_curve(output, value)[1] for value in given if isinstance(value, tuple)]
    values = np.concatenate(
        [[level_of(output, v) for v in given if not isinstance(v, tuple)], *curves]
    )
    return values[np.isfinite(values) & (zeros | (values != 0))]
