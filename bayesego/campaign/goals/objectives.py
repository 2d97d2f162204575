"""A campaign's objectives as losses: quantities to minimise, for the runs and for new points."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from bayesego._types import Array
from bayesego.acquisition.feasibility import log_within
from bayesego.acquisition.hypervolume import Outcomes
from bayesego.acquisition.improvement import log_improvement
from bayesego.campaign.models.fits import Models
from bayesego.surrogates.base import Posterior

_DRAWS = 8  # of a posterior whose draws are processes
_NODES = np.linspace(-4.5, 4.5, 96)[:, None]  # of a standard normal, which the draws share out
_WEIGHTS = special.softmax(-(_NODES**2) / 2)
_BELOW_FLOOR = 0.03  # each sign of a floor leaves this much of the chance of a value below it
_FAINT = 30.0  # how far below its bound the log of a vanishing expected improvement is put
_TIE = 1e-10  # as a share of an objective's spread, which allows for rounding errors


@dataclass(frozen=True)
class Objective:
    """One output, negated if it is maximised.

    With a `wanted` value the loss is the distance from that value. The surrogate still models the
    output itself, which is smooth where the distance has a kink.
    """

    models: Models
    name: str
    wanted: float | None
    members: Array | None = None  # the Pareto set's positions among the runs that are done

    @property
    def values(self) -> Array:
        """The loss of each run that is done, which is an estimate if it is noisy or censored."""
        values, seen = self._loss(self.models.values(self.name)), self.models.observations
        # An estimate that happens to equal the wanted value does not show that the run meets it.
        if self.wanted is not None and self.censored.any() and seen.can_fit(self.name):
            return np.where(self.censored, self.outcomes(seen.U).mean(), values)
        return values

    @property
    def observed(self) -> Array:
        """The loss of each run that is done, as it was measured."""
        return self._loss(self.models.observations.observed(self.name))

    @property
    def censored(self) -> Array:
        """Which of the runs that are done gave only a bound."""
        return self.models.observations.censored(self.name) != 0

    def outcomes(self, U: Array) -> Outcomes:
        """The posterior of the loss at points of the unit cube."""
        predictive = self.posterior.predict_unit(U, False).tapered()
        n_draws = len(predictive.loc)
        if predictive.scale is None:
            y, weights = predictive.to_response(predictive.loc), np.full((n_draws, 1), 1 / n_draws)
        else:
            shared = predictive.take(np.arange(len(_NODES)) % n_draws)
            y, weights = shared.draw_quantile(special.ndtr(_NODES)), _WEIGHTS
        if self.wanted is None:
            floor, chance = self._floor
            y = np.maximum(y, floor) + chance * np.minimum(y - floor, 0.0) if chance < 1 else y
        return Outcomes(self._loss(y), weights)

    def log_improvement(self, U: Array, distance: float) -> Array:
        """The log of the exact expected improvement on a distance from the wanted value.

        That distance soon falls far below the spacing of `outcomes`. The improvement
        max(distance - |y - w|, 0) is a tent, which is a weighted sum of three ramps.
        """
        predictive = self.posterior.predict_unit(U, False)
        corners = np.array([-distance, 0.0, distance]) + (self.wanted or 0.0)
        low, middle, high = (np.exp(log_improvement(predictive, t)) for t in corners)
        with np.errstate(divide="ignore"):
            tent = np.log(np.maximum(low - 2 * middle + high, 0.0))
            most = np.log(distance) + log_within(predictive, (corners[0], corners[2]))
        # Far from the wanted value the ramps leave only rounding errors, but the bound still ranks.
        return np.clip(tent, most - _FAINT, most)

    def _loss(self, y: Array) -> Array:
        return y if self.wanted is None else np.abs(y - self.wanted)

    @cached_property
    def posterior(self) -> Posterior:
        """That of the signed output, which need be accurate only up to well beyond the front."""
        if self.wanted is not None or self.members is None:
            return self.models.posterior(self.name).condensed(_DRAWS)
        y = self.observed
        typical = max(y[self.members].max(), np.nanmedian(y))
        return self.models.tempered(self.name, 2 * typical - np.nanmin(y)).condensed(_DRAWS)

    @cached_property
    def _floor(self) -> tuple[float, float]:
        """A value that the objective is unlikely to fall below, and the chance that it can.

        A smooth model undershoots where an output levels off, as a sum of violations does at zero,
        and the search would chase those values for ever. The signs of such a floor are that several
        runs tie at the least value, or else that no run has been negative.
        """
        known = ~np.isnan(self.observed)
        y, U = self.observed[known], self.models.observations.U[known]
        spread = np.median(y) - y.min() or np.ptp(y) or 1.0
        levels = np.rint((y - y.min()) / spread / _TIE)
        sites = np.unique(np.column_stack([levels, U]), axis=0)
        counts = np.unique(sites[:, 0], return_counts=True)[1]
        # Rounded results tie at other values too, and then a tie at the least says nothing.
        if (excess := counts[0] - counts[1:].max(initial=1) ** 2) > 0:
            return y.min(), _BELOW_FLOOR**excess
        return 0.0, _BELOW_FLOOR if y.min() >= 0 else 1.0
