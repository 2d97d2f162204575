"""Detect a floor or a ceiling in the runs, and predict the probability of being on it.

Here a *level* is the value of a floor or a ceiling.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import optimize, special

from bayesego._types import Array
from bayesego.surrogates.base import Posterior, components
from bayesego.surrogates.data import Data
from bayesego.surrogates.formula.mixture import Point, cdf
from bayesego.surrogates.formula.special import normal_cdf, normal_quantile
from bayesego.surrogates.predictive import Predictive

EDGE_DRAWS = 16  # enough draws to estimate a probability
_LEAST_TIES, _LEAST_SHARE = 5, 0.05
_LEAST_VALUES = 15  # distinct values off the bounds; with fewer, the response is piecewise constant
# Caps on the probit scores; the first is often overconfident.
_SCORE_CAPS = np.array([[4.0], [8.0]])
# The prior mean and strength of the weights.
_PRIOR_WEIGHTS, _PRIOR_STRENGTH = np.array([0.8, 0.8]), 1.0


def find_levels(data: Data) -> Array:
    """Return the smallest and largest y, each only if many more runs tie there than elsewhere."""
    values, counts = np.unique(data.y, return_counts=True)
    if len(values) < _LEAST_VALUES + 2 or data.error is not None:
        return np.empty(0)
    least = max(_LEAST_TIES, _LEAST_SHARE * len(data.y), 3 * counts[1:-1].max())
    levels = values[[0, -1]]
    return levels[[len(np.unique(data.U[data.y == level], axis=0)) >= least for level in levels]]


def has_plateau(data: Data) -> bool:
    """Whether many sites share some value, as they do where the response is piecewise constant."""
    sites = np.unique(data.U, axis=0, return_index=True)[1]
    most = np.unique(data.y[sites], return_counts=True)[1].max()
    return bool(most >= max(_LEAST_TIES, 2 * _LEAST_SHARE * len(sites)))


def split(data: Data, levels: Array) -> tuple[list[Data], Data]:
    """Return one classification data set for each level, and the runs that are on no level.

    Each level's data set leaves out the runs on earlier levels.
    """
    rest, sides = replace(data, extent=data.y_range) if len(levels) else data, []
    for level in levels:
        sides.append(replace(rest, y=1.0 * (rest.y == level), extent=None, slopes=None))
        rest = rest.subset(rest.y != level)
    return sides, rest


@dataclass(frozen=True, eq=False)
class Edges:
    """The probability of being on each level, from the fits to the data sets of `split`."""

    data: Data
    levels: Array
    sides: Sequence[Posterior]
    rest: Posterior

    def chances(self, U: Array, noise: bool) -> Array:
        """(level, point): the probability of being on that level or on an earlier one."""
        if not self.sides:
            return np.empty((0, len(U)))
        sides = [side.predict_unit(U, noise) for side in self.sides]
        return self._chances_from(sides, self._few.predict_unit(U, noise))

    def changed(self, change: Callable[[Posterior], Posterior]) -> "Edges":
        """Apply `change` to each fit on which the probabilities depend."""
        return replace(self, sides=list(map(change, self.sides)), rest=change(self._few))

    def formula(self, u: Point) -> list[Any]:
        """`chances` for the noise-free response at one point, as a formula."""
        totals, rest = [0.0], components(self._few, u) if self.sides else []
        for level, side, weights in zip(self.levels, self.sides, self._weights, strict=True):
            under, is_floor = cdf(rest, level), level == self.data.y.min()
            chances = 1 - cdf(components(side, u), 0.5), under if is_floor else 1 - under
            each = zip(weights, chances, _SCORE_CAPS[:, 0], strict=True)
            score = sum(w * np.clip(normal_quantile(p), -cap, cap) for w, p, cap in each)
            totals.append(totals[-1] + (1 - totals[-1]) * normal_cdf(score))
        return totals[1:]

    def chances_left_out(self) -> Array:
        """`chances` at each run, with that run left out."""
        return self._chances_from(self._sides_left_out, self.rest_left_out)

    @cached_property
    def rest_left_out(self) -> Predictive:
        return self._each_run(self.rest, len(self.levels))

    @cached_property
    def _sides_left_out(self) -> list[Predictive]:
        return [self._each_run(side, k) for k, side in enumerate(self.sides)]

    def _each_run(self, fit: Posterior, n_before: int) -> Predictive:
        """A fit's prediction of every run, without that run if the fit can leave it out."""
        whole = fit.predict_unit(self.data.U, True)
        if (left_out := fit.leave_one_out()) is None:
            return whole
        seen = ~np.isin(self.data.y, self.levels[:n_before])

        def merged(name: str) -> Any:
            if (values := getattr(whole, name)) is None:
                return None
            values = np.broadcast_to(values, whole.loc.shape).copy()
            values[:, seen] = getattr(left_out, name)
            return values

        return Predictive(merged("loc"), merged("scale"), merged("df"), whole.warp)

    @cached_property
    def _few(self) -> Posterior:
        """A few draws of `rest`, as sample paths need the probabilities at very many points."""
        n_draws = self.rest.n_draws
        by_chain = np.arange(n_draws).reshape(self.rest.n_chains, -1)
        return self.rest.take(by_chain[:, :: -(-n_draws // EDGE_DRAWS)].ravel())

    def _chances_from(self, sides: list[Predictive], rest: Predictive) -> Array:
        totals = np.zeros((len(sides) + 1, rest.loc.shape[1]))
        for k, (side, weights) in enumerate(zip(sides, self._weights, strict=True)):
            own = special.ndtr(weights @ self._probit_scores(self.levels[k], side, rest))
            totals[k + 1] = totals[k] + (1 - totals[k]) * own
        return totals[1:]

    def _probit_scores(self, level: float, side: Predictive, rest: Predictive) -> Array:
        """Two probit scores for being on a level: the classifier's, and that `rest` crosses it.

        The second is sharper if the response is clipped, and uninformative if the response jumps.
        """
        under = rest.cdf(level)
        chances = [1 - side.cdf(0.5), under if level == self.data.y.min() else 1 - under]
        return special.ndtri(chances).clip(-_SCORE_CAPS, _SCORE_CAPS)

    @cached_property
    def _weights(self) -> list[Array]:
        """Weight each level's two scores, by probit regression on leave-one-out predictions."""
        y, levels = self.data.y, self.levels

        def fitted(k: int) -> Array:
            scores = self._probit_scores(levels[k], self._sides_left_out[k], self.rest_left_out)
            scores = scores * np.where(y == levels[k], 1, -1)
            # Otherwise that score is only a bias.
            clipped = np.median(scores[1, y == levels[k]]) > 0
            scores = scores[:, ~np.isin(y, levels[:k])]

            def loss(w: Array) -> float:
                return (
                    _PRIOR_STRENGTH * ((w - _PRIOR_WEIGHTS) ** 2).sum()
                    - special.log_ndtr(w @ scores).sum()
                )

            return optimize.minimize(loss, _PRIOR_WEIGHTS, bounds=[(0, 9), (0, 9 * clipped)]).x

        return [fitted(k) for k in range(len(levels))]
