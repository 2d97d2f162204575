"""Fit a surrogate inside whichever wrappers its runs and its input space need."""

import dataclasses

from bayesego._types import Array, Seed
from bayesego.space import Space
from bayesego.surrogates.base import Posterior, Surrogate, WarmStart
from bayesego.surrogates.censoring.wrapper import Censored
from bayesego.surrogates.compose.bounded import Bounded
from bayesego.surrogates.compose.fidelities import Fidelities
from bayesego.surrogates.compose.gradients import Gradients, obstacle
from bayesego.surrogates.compose.monotone import Monotone
from bayesego.surrogates.compose.shape import Shape
from bayesego.surrogates.compose.transformed import split_transform, with_transform
from bayesego.surrogates.compose.wrapper import Wrapper
from bayesego.surrogates.data import Data


def fit_composed(
    surrogate: Surrogate,
    data: Data,
    space: Space,
    rng: Seed = None,
    warm_start: WarmStart = None,
    shape: Shape | None = None,
    censored: Array | None = None,
    pooled: bool = True,
) -> Posterior:
    """Fit a surrogate with any gradients, known shape and fidelity levels.

    From the outside in, the wrappers are gradients, range, transform, monotonicity and fidelities,
    so the last two work on the transformed scale. `surrogate` may come from an earlier fit and have
    these wrappers already. Gradients are silently dropped if `obstacle` gives a reason, so call
    that first if the user should be told. If any runs are `censored`, the wrapper `Censored` goes
    outside all the others, with these sides and with `pooled`.
    """
    model = _without(surrogate, Censored, Gradients)
    if shape is None:
        model = _over_levels(model, space)
    else:
        model = _with_shape(_over_levels(_without(model, Bounded, Monotone), space), shape, space)
    if data.slopes is not None and obstacle(model, data.error is not None):
        data = dataclasses.replace(data, slopes=None)
    if data.slopes is not None:
        model = Gradients(surrogate=model)
    if censored is not None and censored.any():
        model = Censored(surrogate=model, sides=tuple(censored), pooled=pooled)
    if type(model).fit is Surrogate.fit:
        return model.fit_data(data, rng, warm_start)
    # `fit` is public, so a user's surrogate may have its own.
    known = {} if data.error is None else {"error": data.error}
    own = model.fit(data.X, data.y, bounds=data.bounds, rng=rng, warm_start=warm_start, **known)
    return own.with_data(dataclasses.replace(own.data, names=data.names, space=data.space))


def as_given(surrogate: Surrogate) -> Surrogate:
    """Remove from a fit's surrogate the wrappers that `fit_composed` added."""
    return _without(surrogate, Censored, Gradients, Bounded, Monotone, Fidelities)


def _without(surrogate: Surrogate, *kinds: type[Wrapper]) -> Surrogate:
    if not isinstance(surrogate, Wrapper):
        return surrogate
    inner = _without(surrogate.surrogate, *kinds)
    return inner if isinstance(surrogate, kinds) else surrogate.replace(surrogate=inner)


def _with_shape(surrogate: Surrogate, shape: Shape, space: Space) -> Surrogate:
    if shape.monotone:
        bare, transform = split_transform(surrogate)
        monotone = Monotone(surrogate=bare, signs=tuple(shape.signs(space)))
        surrogate = with_transform(monotone, transform)
    if shape.is_bounded:
        surrogate = Bounded(surrogate=surrogate, low=shape.low, high=shape.high)
    return surrogate


def _over_levels(surrogate: Surrogate, space: Space) -> Surrogate:
    """The surrogate over the levels of the space's `Fidelity`, or itself if there is none."""
    if space.fidelity is None or Fidelities in map(type, surrogate.layers()):
        return surrogate
    (bare, transform), (name, fidelity) = split_transform(surrogate), space.fidelity
    levels, start = tuple(fidelity.values), space.columns[name].start
    return with_transform(Fidelities(surrogate=bare, levels=levels, start=start), transform)
