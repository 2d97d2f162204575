"""Fitting a surrogate inside the wrappers that some runs call for."""

import dataclasses

from bayesego._types import Seed
from bayesego.space import Space
from bayesego.surrogates.base import Posterior, Surrogate, WarmStart
from bayesego.surrogates.compose.fidelities import Fidelities
from bayesego.surrogates.compose.gradients import Gradients, obstacle
from bayesego.surrogates.compose.transformed import split_transform, with_transform
from bayesego.surrogates.data import Data


def fit_composed(
    surrogate: Surrogate,
    data: Data,
    space: Space,
    rng: Seed = None,
    warm_start: WarmStart = None,
) -> Posterior:
    """Fit with the runs' gradients, and over the levels of any `Fidelity` in `space`.

    From the outside in, the wrappers are gradients, a transform and fidelities, so that levels are
    linked on the transformed scale. `surrogate` may be that of an earlier fit, and have them
    already. Gradients are left out if there is an `obstacle`, so ask for that first to tell a user.
    """
    model = surrogate.surrogate if isinstance(surrogate, Gradients) else surrogate
    model = _over_levels(model, space)
    if data.slopes is not None and obstacle(model, data.error is not None):
        data = dataclasses.replace(data, slopes=None)
    if data.slopes is not None:
        model = Gradients(surrogate=model)
    if type(model).fit is Surrogate.fit:
        return model.fit_data(data, rng, warm_start)
    # `fit` is public, so a user's surrogate may have its own.
    known = {} if data.error is None else {"error": data.error}
    own = model.fit(data.X, data.y, bounds=data.bounds, rng=rng, warm_start=warm_start, **known)
    return own.with_data(dataclasses.replace(own.data, names=data.names, space=data.space))


def _over_levels(surrogate: Surrogate, space: Space) -> Surrogate:
    """The surrogate over the levels of the space's `Fidelity`, or itself if there is none."""
    if space.fidelity is None or Fidelities in map(type, surrogate.layers()):
        return surrogate
    (bare, transform), (name, fidelity) = split_transform(surrogate), space.fidelity
    levels, start = tuple(fidelity.values), space.columns[name].start
    return with_transform(Fidelities(surrogate=bare, levels=levels, start=start), transform)
