"""A campaign's inputs as standard normal scores, in which rare events are sought."""

import warnings
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import interpolate, special

from bayesego._types import Array
from bayesego.campaign.goals.environment import marginals_of, spread_of
from bayesego.campaign.settings.plan import Plan
from bayesego.errors import InputError
from bayesego.space import Choice
from bayesego.space.distributions import InputDistribution
from bayesego.space.inputs import Input
from bayesego.space.sampling import sobol_sequence
from bayesego.space.tabulated import FARTHEST

_GRID = np.linspace(-FARTHEST, FARTHEST, 681)
_SPAN = 10.0  # the range of normal scores that maps to the unit cube of a fit
_CATEGORY_GAP = 3.0  # the distance between two categories, in scores
_SQUEEZED = 30.0  # a count is coded by its score if its range is this many times its likely span
_HEAVY = 30.0  # the span of the scores from -5 to 5 over that from -1 to 1; a normal's is 5
_REFUSED, _MENTIONED = 1e-3, 1e-6  # probabilities beyond an input's bounds


class Scores:
    """Converts between three coordinate systems for the inputs.

    Z holds independent standard normal scores, U is the campaign's unit cube, and V holds the
    points to which the goal's surrogates are fitted. V equals U, except that an unbounded input is
    represented by its own score, so that its tail is not squeezed into a corner.

    Attributes:
        has_tail: Which inputs have unlikely values that lie far from the likely ones.
        has_heavy_tail: Whether any input has such values orders of magnitude away.
        is_scored: Which inputs have a score that can be recovered from a run's value. Fixed and
            categorical inputs do not.
        outside: The probability beyond each input's bounds.
    """

    def __init__(self, spread: InputDistribution) -> None:
        self.space, self.spread = spread.space, spread
        self._columns = [columns.start for columns in self.space.columns.values()]
        self._inverses: dict[int, Any] = {}
        self._open: list[int] = []
        self.outside: dict[str, float] = {}
        self.has_tail = np.zeros(len(self._columns), dtype=bool)
        self.has_heavy_tail = False
        self._smooth = np.zeros(len(self._columns), dtype=bool)
        for j, (name, marginal) in enumerate(spread.marginals.items()):
            if not isinstance(marginal.input, Choice):
                self._describe(j, name, marginal.at_scores(_GRID))
        self.is_scored = np.isin(range(len(self._columns)), list(self._inverses))
        # Whether a fit's point follows from each input's own score, without the values of others.
        self._direct = self._smooth[self._open].all() and not (
            self.space.conditions or self.space.equalities
        )

    def _describe(self, j: int, name: str, values: Array) -> None:
        """Record the properties of input `j`, given its values at the grid of scores."""
        coded = self.space.inputs[name].encode(values)[:, 0]
        distinct, places = np.unique(coded, return_inverse=True)
        if len(distinct) < 2:
            return
        density = np.exp(-(_GRID**2) / 2)
        means = np.bincount(places, _GRID * density) / np.bincount(places, density)
        self._inverses[j] = interpolate.PchipInterpolator(distinct, means)
        beyond = [
            _GRID[coded < -1e-9].max(initial=-np.inf),
            _GRID[coded > 1 + 1e-9].min(initial=np.inf),
        ]
        self.outside[name] = sum(self._tail(j, score) for score in beyond if np.isfinite(score))
        self._smooth[j] = np.diff(coded[np.abs(_GRID) < 1]).all()
        at = dict(zip((-7, -3, 3, 7), np.interp([-7, -3, 3, 7], _GRID, coded), strict=True))
        is_open = max(at[-7] - coded[0], coded[-1] - at[7]) > 0.01 * (at[7] - at[-7]) > 0
        likely = at[3] - at[-3]
        self.has_tail[j] = is_open or (not self._smooth[j] and np.ptp(coded) > likely)
        far, near = (np.ptp(values[np.abs(_GRID) <= score]) for score in (5, 1))
        self.has_heavy_tail |= bool(far > _HEAVY * near > 0)
        # A response is usually smoother in a count than in its score, which has uneven increments.
        is_wide = self._smooth[j] or np.ptp(coded) > _SQUEEZED * likely
        if is_open and is_wide and not self.spread.has_rows:
            self._open.append(j)

    def _tail(self, j: int, score: float) -> float:
        """The probability of the input's scores from this one outwards, given the constraints."""
        side = np.sign(score - self._inverses[j](0.5)) or 1.0
        chance = float(special.ndtr(-side * score))
        if not self.spread.constrained:
            return chance
        Z = special.ndtri(sobol_sequence(512, len(self._columns), np.random.default_rng(0)))
        wanted = -side * special.ndtri(chance * special.ndtr(Z[:, j]))
        row = self.spread.correlated(np.eye(len(self._columns)))[:, j]
        Z = np.random.default_rng(0).permutation(Z)
        Z += np.outer(wanted - Z @ row, row)
        return chance * float(self.spread.allows(Z).mean()) / self.spread.share

    def check(self) -> None:
        for name, outside in self.outside.items():
            input_: Any = self.space.inputs[name]
            text = (
                f"The distribution of {name!r} reaches past that input's range, {input_.low:g} to "
                f"{input_.high:g}, with probability {outside:.2g}, and no run can be made there. "
                "Widen the range, or truncate the distribution."
            )
            if outside > _REFUSED:
                raise InputError(text)
            if outside > _MENTIONED:
                warnings.warn(text, stacklevel=2)

    def unit(self, Z: Array) -> Array:
        return self.spread.at_scores(Z)

    def coded(self, Z: Array) -> Array:
        if not self._direct:
            return self.coded_runs(self.unit(Z))
        own = self.spread.correlated(Z)
        all_open = len(self._open) == self.space.dim  # then no quantile is needed, which are slow
        return self._with_open(
            np.empty_like(own) if all_open else self.spread.at_own_scores(own), own
        )

    def coded_runs(self, U: Array) -> Array:
        return self._with_open(U.copy(), self._own(U))

    def of_runs(self, U: Array) -> Array:
        """Return the independent scores Z of these runs. A categorical input gets 0."""
        return np.linalg.solve(np.linalg.cholesky(self.spread.correlation), self._own(U).T).T

    def positions(self, U: Array) -> Array:
        """Return Z with extra columns that separate the categories, for distances between runs."""
        categories = [n for n in self.spread.varying if isinstance(self.space.inputs[n], Choice)]
        apart = [_CATEGORY_GAP * U[:, self.space.columns[name]] for name in categories]
        return np.hstack([self.of_runs(U), *apart])

    def nudged(self, U: Array, distance: float, rng: np.random.Generator) -> Array:
        """Runs with their continuous inputs moved by about this distance in scores."""
        U, own = U.copy(), self._own(U)
        steps = rng.choice([-1.0, 1.0], own.shape) * distance / np.sqrt(own.shape[1])
        steps = self.spread.correlated(steps)
        for j, marginal in enumerate(self.spread.marginals.values()):
            if self._smooth[j]:
                start, end = (marginal.at_scores(z[:, j]) for z in (own, own + steps))
                U[:, [self._columns[j]]] += marginal.input.encode(end) - marginal.input.encode(
                    start
                )
        return U

    def allowed(self, Z: Array, rng: np.random.Generator) -> Array:
        """Move the rows that violate a constraint towards feasible rows, until they satisfy it."""
        if not self.spread.constrained:
            return Z
        anchors = self.spread.sample_scores(len(Z), rng)
        for _ in range(20):
            Z = np.where(self.spread.allows(Z)[:, None], Z, anchors + 0.8 * (Z - anchors))
        return np.where(self.spread.allows(Z)[:, None], Z, anchors)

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
    """For each distribution, return an input whose range covers all its relevant values."""
    return {name: part.holding(name) for name, part in marginals_of(distributions, known)}


@lru_cache(maxsize=8)
def scores_of(plan: Plan) -> Scores:
    return Scores(spread_of(plan))
