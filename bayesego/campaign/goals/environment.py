"""How a goal's inputs vary, and the weighted points that stand for a robust goal's environment."""

import dataclasses
from collections.abc import Mapping
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np

from bayesego._types import Array
from bayesego.campaign.settings.plan import Plan
from bayesego.errors import InputError, unknown
from bayesego.space import Space
from bayesego.space.distribution_forms import Distributions, read_factors
from bayesego.space.distributions import InputDistribution
from bayesego.space.factors import Copula, Discrete, Law
from bayesego.space.inputs import Choice, Input, Integer, Real

MAX_POINTS = 500
_CONDITIONED_POINTS = 64  # that stand for a continuous environment under constraints
_SPANNED = 2.33  # the normal score to which an added input's range reaches: 1% lies beyond each end

# Independent factors by label, each with the fields of a `Discrete`.
Records = dict[str, dict[str, Any]]


@lru_cache(maxsize=8)
def spread_of(plan: Plan) -> InputDistribution:
    """How the inputs vary for a campaign's goal."""
    listed = plan.settings.candidates or ()
    return InputDistribution(plan.open_space, plan.distributions, candidates=listed)


def discretise(given: Distributions, inputs: Mapping[str, Input], n: int | None = None) -> Records:
    """Turn each distribution into `n` points; by default, the more factors the fewer."""
    factors = read_factors(given, inputs)
    n = n or {1: 15, 2: 7, 3: 5}.get(len(factors), 3)
    return {label: dataclasses.asdict(factor.discretise(n)) for label, factor in factors.items()}


def weights_by_input(records: Records) -> dict[str, dict[Any, float]]:
    """The weight of each value, for each input taken alone."""
    factors = (Discrete(**record) for record in records.values())
    return {name: factor.shares(name) for factor in factors for name in factor.names}


def implied_inputs(given: Distributions) -> dict[str, Input]:
    """Inputs that hold the points, and all but the far tails of each distribution."""
    inputs: dict[str, Input] = {}
    points = weights_by_input(discretise(given, {}))
    for factor in read_factors(given, {}).values():
        for part in factor.parts if isinstance(factor, Copula) else [factor]:
            for name in part.names:
                values, is_count = list(points[name]), isinstance(part, Law) and part.is_count
                if isinstance(part, Law):
                    values += part.at_scores(np.array([-_SPANNED, _SPANNED])).tolist()
                if len(set(values)) == 1 or any(isinstance(value, str) for value in values):
                    inputs[name] = Choice(list(points[name]))
                elif is_count:
                    inputs[name] = Integer(int(min(values)), int(max(values)))
                else:
                    inputs[name] = Real(min(values), max(values))
    return inputs


def factors_within(given: Distributions, space: Space, n: int | None = None) -> list[Discrete]:
    """The factors as weighted points, unless one leaves the space."""
    records = discretise(given, space.inputs, n)
    for name, shares in weights_by_input(records).items():
        if name not in space.inputs:
            raise unknown("input", name, space.names)
        for value in shares if name not in space.held else ():
            if not space.inputs[name].contains(space.inputs[name].check(value)):
                raise InputError(
                    f"The distribution of {name!r} reaches {value!r}, outside that input's "
                    "bounds. Widen them, or truncate the distribution."
                )
    return [Discrete(**record) for record in records.values()]


class Environment:
    """K weighted points of the environmental inputs. `controls` is the space of the others.

    A fixed input keeps its value, and constraints among environmental inputs condition their
    distribution. `space` may hold further controls for one step. With `n_points`, a quasi-random
    sample of that size stands for any distribution that is not a finite list.
    """

    def __init__(self, plan: Plan, space: Space, n_points: int | None = None) -> None:
        given, self._space = plan.distributions, space
        names = [name for f in read_factors(given, space.inputs).values() for name in f.names]
        for name in set(names) - space.inputs.keys():
            raise unknown("input", name, space.names)
        controls = [name for name in space.names if name not in names]
        if not controls:
            raise InputError("Every input is environmental. Leave at least one as a control.")
        own = [text for text in space.constraints if _involves_only(text, names, space)]
        try:
            part = space.part(controls, [text for text in space.constraints if text not in own])
        except InputError as error:
            raise InputError(
                "A constraint may involve the controls or the environment, but not both. To keep "
                f"it in every environment, return it as an output with a limit. {error}"
            ) from None
        self.controls = part.holding({n: v for n, v in space.held.items() if n in controls})
        self.columns = np.r_[*(space.columns[name] for name in controls)]

        # An input's condition may depend on the controls, so `cross` applies it.
        fixed = {name: value for name, value in plan.open_space.held.items() if name in names}
        spread = InputDistribution(space.part(names, own).holding(fixed), given)
        factors = factors_within(spread.record, spread.space)
        self.is_exact = all(isinstance(factor, Discrete) for factor in spread.factors.values())
        if self.is_exact or not (n_points or own):
            points, self.weights = _combinations(factors, spread)
        else:
            points = spread.sample(n_points or _CONDITIONED_POINTS, 0)
            self.weights = np.full(len(points), 1 / len(points))
        self._points = np.zeros((len(points), space.dim))
        for name, columns in spread.space.columns.items():
            self._points[:, space.columns[name]] = points[:, columns]

    def cross(self, C: Array) -> Array:
        """Each row of controls in every environment: K rows of the whole space per row of C."""
        U = np.tile(self._points, (len(C), 1))
        U[:, self.columns] = C.repeat(len(self.weights), axis=0)
        return self._space.settled(U)

    def by_control(self, values: Array) -> Array:
        """Values at `cross(C)` with the last axis split into (control, environment)."""
        return values.reshape(*values.shape[:-1], -1, len(self.weights))


def _involves_only(constraint: str, names: list[str], space: Space) -> bool:
    with suppress(InputError):
        return bool(space.part(names, [constraint]))
    return False


def _combinations(factors: list[Discrete], spread: InputDistribution) -> tuple[Array, Array]:
    """Every allowed combination of the factors' points, coded, and its weight."""
    space, sizes = spread.space, [len(factor.weights) for factor in factors]
    if (size := np.prod(sizes, dtype=float)) > MAX_POINTS:
        raise InputError(
            f"The environment has {size:,.0f} combinations, over the limit of {MAX_POINTS}. "
            "Use fewer points, or give one joint sample under a tuple of names."
        )
    U, weights = spread.sample(1, 0).repeat(int(size), axis=0), np.ones(int(size))
    for factor, index in zip(factors, np.indices(sizes).reshape(len(sizes), len(U)), strict=True):
        factor.place(U, space, index)
        weights *= np.array(factor.weights)[index]
    allowed = space.obeys(U) if spread.constrained else np.ones(len(U), dtype=bool)
    return U[allowed], weights[allowed] / weights[allowed].sum()
