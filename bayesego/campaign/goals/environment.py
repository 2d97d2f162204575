"""The input distributions of a goal, and the input ranges that are needed to cover them."""

from collections.abc import Iterator, Mapping
from functools import lru_cache

import numpy as np

from bayesego.campaign.settings.plan import Plan
from bayesego.errors import InputError, unknown
from bayesego.space import Space
from bayesego.space.distribution_forms import Distributions, read_factors
from bayesego.space.distributions import InputDistribution
from bayesego.space.factors import Copula, Discrete, Law
from bayesego.space.inputs import Input, Ordinal, Real


@lru_cache(maxsize=8)
def spread_of(plan: Plan) -> InputDistribution:
    """How the inputs vary for a campaign's goal."""
    listed = plan.settings.candidates or ()
    return InputDistribution(plan.open_space, plan.distributions, candidates=listed)


def marginals_of(
    given: Distributions, inputs: Mapping[str, Input]
) -> Iterator[tuple[str, Discrete | Law]]:
    """Each input that has a distribution, with the factor that holds it."""
    for factor in read_factors(given, inputs).values():
        for part in factor.parts if isinstance(factor, Copula) else [factor]:
            yield from ((name, part) for name in part.names)


def implied_inputs(given: Distributions, score: float) -> dict[str, Input]:
    """Inputs that span the listed values, or a distribution out to this normal score."""
    inputs: dict[str, Input] = {}
    for name, part in marginals_of(given, {}):
        input_ = part.holding(name, score) if isinstance(part, Law) else part.holding(name)
        inputs[name] = Real(*input_.bounds) if isinstance(input_, Ordinal) else input_
    return inputs


def value_outside(given: Distributions, space: Space, score: float) -> tuple[str, object] | None:
    """An input and a value beyond its bounds, which is listed or lies within this normal score."""
    for name, part in marginals_of(given, space.inputs):
        if name not in space.inputs:
            raise unknown("input", name, space.names)
        input_ = space.inputs[name]
        if isinstance(part, Law):
            low, high = input_.bounds  # type: ignore[union-attr]
            ends = part.at_scores(np.array([-score, score])).tolist()
            outside = [value for value in ends if not low <= value <= high]
        else:
            outside = [v for v in part.shares(name) if not input_.contains(input_.check(v))]
        if outside and name not in space.held:
            return name, outside[0]
    return None


def check_within(given: Distributions, space: Space, score: float) -> None:
    """Raise an `InputError` if a distribution extends beyond its input's bounds."""
    if found := value_outside(given, space, score):
        raise InputError(
            f"The distribution of {found[0]!r} reaches {found[1]!r}, outside that input's "
            "bounds. Widen them, or truncate the distribution."
        )
