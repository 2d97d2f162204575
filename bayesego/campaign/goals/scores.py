"""A campaign's inputs as standard normal scores, in which rare events are sought."""

import warnings
from collections.abc import Mapping
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import interpolate, special

from bayesego._types import Array
from bayesego.errors import InputError
from bayesego.space import Choice, Real, Space
from bayesego.space.distribution_forms import read_factors
from bayesego.space.distributions import InputDistribution
from bayesego.space.factors import Copula, Discrete, Law
from bayesego.space.inputs import Input
from bayesego.space.tabulated import FARTHEST

if TYPE_CHECKING:
    from bayesego.campaign.plan import Plan

_GRID = np.linspace(-FARTHEST, FARTHEST, 681)
_SPAN = 10.0  # of the scores that a fit sees as its unit cube
_REACH = 8.0  # the score to which an input without bounds may be run
_REFUSED, _MENTIONED = 1e-3, 1e-6  # probabilities beyond an input's bounds


class Scores:
    """Z holds independent scores, U the campaign's coding, and V the points of the goal's fits.

    V is U, except that an input without bounds has its own score, so that its tail is not squeezed
    into a corner. `outside` is the probability beyond each input's bounds.
    """

    def __init__(self, space: Space, distributions: Any) -> None:
        self.space, self.spread = space, InputDistribution(space, distributions)
        self._inverses, self._open, self.outside = {}, [], {}
        for j, (name, marginal) in enumerate(self.spread.marginals.items()):
            if isinstance(input_ := marginal.input, Choice):
                continue
            coded = input_.encode(marginal.at_scores(_GRID))[:, 0]
            distinct, places = np.unique(coded, return_inverse=True)
            if len(distinct) > 1:
                middles = np.bincount(places, _GRID) / np.bincount(places)
                self._inverses[j] = interpolate.PchipInterpolator(distinct, middles)
            tails = (
                _GRID[coded < -1e-9].max(initial=-np.inf),
                -_GRID[coded > 1 + 1e-9].min(initial=np.inf),
            )
            self.outside[name] = float(special.ndtr(tails).sum())
            ends = np.abs(coded[[0, -1]] - coded[[60, -61]]).max()  # between the scores 7 and 8.5
            if ends > 0.01 * (coded[-61] - coded[60]) > 0 and not self.spread.has_rows:
                self._open.append(j)
        self._columns = [columns.start for columns in space.columns.values()]

    @property
    def is_open(self) -> Array:
        """Which inputs have no bounds."""
        return np.isin(range(len(self._columns)), self._open)

    def check(self) -> None:
        for name, outside in self.outside.items():
            input_: Any = self.space.inputs[name]
            text = (
                f"The distribution of {name!r} reaches past that input's range, {input_.low:g} to "
                f"{input_.high:g}, with probability {outside:.2g}, and no run can go there. Widen "
                "the range, or truncate the distribution."
            )
            if outside > _REFUSED:
                raise InputError(text)
            if outside > _MENTIONED:
                warnings.warn(text, stacklevel=2)

    def unit(self, Z: Array) -> Array:
        return self.spread.at_scores(Z)

    def coded(self, Z: Array) -> Array:
        if self.space.conditions:
            return self.coded_runs(self.space.settled(self.unit(Z)))
        own = self.spread.correlated(Z)
        all_open = len(self._open) == self.space.dim  # then no quantile is needed, which are slow
        return self._with_open(
            np.empty_like(own) if all_open else self.spread.at_own_scores(own), own
        )

    def coded_runs(self, U: Array) -> Array:
        return self._with_open(U.copy(), self._own(U))

    def of_runs(self, U: Array) -> Array:
        """Z. A choice has no score, and gets 0."""
        return np.linalg.solve(np.linalg.cholesky(self.spread.correlation), self._own(U).T).T

    def _own(self, U: Array) -> Array:
        own = np.zeros((len(U), len(self._columns)))
        for j, inverse in self._inverses.items():
            own[:, j] = inverse(np.clip(U[:, self._columns[j]], inverse.x[0], inverse.x[-1]))
        return own

    def _with_open(self, V: Array, own: Array) -> Array:
        for j in self._open:
            V[:, self._columns[j]] = 0.5 + own[:, j] / _SPAN
        return V


def holding_inputs(distributions: Any, known: Mapping[str, Input]) -> dict[str, Input]:
    """For each distribution, an input that holds all of it that could matter."""
    inputs: dict[str, Input] = {}
    for factor in read_factors(distributions, known).values():
        for part in factor.parts if isinstance(factor, Copula) else [factor]:
            inputs |= {name: _holding(part, name) for name in part.names}
    return inputs


def _holding(part: Discrete | Law, name: str) -> Input:
    if isinstance(part, Discrete):
        values = list(part.shares(name))
        listed = len(values) == 1 or any(isinstance(value, str) for value in values)
        return Choice(values) if listed else Real(min(values), max(values))
    low, under, over, high = part.at_scores(np.array([-_REACH, -1.0, 1.0, _REACH])).tolist()
    if low > 0 and high > 1e3 * over:
        return Real(low, high, log=True)
    # Beyond this, as in Cauchy's tails, the bulk would be lost in the rounding of the range.
    most = 1e6 * (over - under or 1.0)
    return Real(max(low, under - most), min(high, over + most))


@lru_cache(maxsize=8)
def scores_of(plan: "Plan") -> Scores:
    return Scores(plan.open_space, plan.record["goal"]["distributions"])
