"""A space's conditions and constraints as formulas of one point x, whose categories are indices."""

import operator
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np

from bayesego.space import Space
from bayesego.space.inputs import Choice, Input, Ordinal
from bayesego.space.space import MEASURED
from bayesego.surrogates.formula.expression import Expr, lift


@dataclass(frozen=True, eq=False)
class _Category:
    """A category's index, which a condition can compare with a category's value."""

    index: Expr
    choice: Choice

    def __eq__(self, value: object) -> Any:
        return self.index == self.choice.values.index(value)


def inactive(space: Space, x: Sequence[Expr]) -> dict[str, Expr]:
    """For each conditional input, a formula for whether it is inactive."""
    live, found = dict[str, Any](zip(space.names, x, strict=True)), dict[str, Any]()
    for name, rule in space.conditions.items():
        found[name] = ~lift(rule.holds(_columns(space, list(live.values()))))
        live[name] = np.where(found[name], np.nan, live[name])
    return found


def obeys(space: Space, x: Sequence[Expr]) -> Expr:
    """`Space.obeys` as a formula. A constraint on an inactive input does not apply."""
    columns, waived = _columns(space, x), inactive(space, x)
    kept: list[Any] = [
        reduce(
            operator.or_, (waived[n] for n in each.names if n in waived), lift(each.holds(columns))
        )
        for each in space.inequalities
    ]
    kept += [space.equalities.hold(columns, MEASURED)] if space.equalities else []
    return reduce(operator.and_, map(lift, kept))


def nearest(space: Space, x: Sequence[Expr]) -> list[Expr]:
    """The nearest allowed value of each input, which is where `Space.obeys` tests a point."""
    return list(map(_nearest, space.inputs.values(), x))


def _nearest(input_: Input, value: Any) -> Expr:
    if isinstance(input_, Choice):
        return value
    allowed = value = np.clip(value, *input_.bounds)
    if isinstance(input_, Ordinal):
        allowed = input_.low
        for below, above in pairwise(input_.values):
            middle = np.sqrt(below * above) if input_.log else (below + above) / 2
            allowed = np.where(value > middle, above, allowed)
    elif input_.n_values < np.inf:
        step = input_.step or 1
        count = np.minimum(np.floor((value - input_.low) / step + 0.5), input_.n_values - 1)
        exact = input_.low + count * step  # which may be 0.35000000000000003 for 0.35
        allowed = np.where(abs(exact - value) < 1e-9 * step, value, exact)
    return allowed


def _columns(space: Space, x: Sequence[Expr]) -> dict[str, Any]:
    return {
        name: _Category(value, input_) if isinstance(input_, Choice) else value
        for (name, input_), value in zip(space.inputs.items(), x, strict=True)
    }
