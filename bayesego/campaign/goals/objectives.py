"""A campaign's objectives as losses: quantities to minimise, for the runs and for new points."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesego._types import Array
from bayesego.acquisition.hypervolume import Improvement
from bayesego.acquisition.improvement import log_improvement
from bayesego.campaign.models.fits import Models
from bayesego.surrogates.base import Posterior

_DRAWS = 8  # of a posterior whose draws are processes
# Each further run that ties at the best value leaves this much of the chance of a better one.
_BELOW_FLOOR = 0.03


@dataclass(frozen=True)
class Objective:
    """One output, negated if it is maximised.

    With a `wanted` value the loss is the distance from that value. The surrogate still models the
    output itself, which is smooth where the distance has a kink.
    """

    models: Models
    name: str
    wanted: float | None

    def loss(self, y: Array) -> Array:
        return y if self.wanted is None else np.abs(y - self.wanted)

    @property
    def values(self) -> Array:
        """The loss of each run that is done, which is an estimate if it is noisy or censored."""
        values, seen = self.loss(self.models.values(self.name)), self.models.observations
        # An estimate that happens to equal the wanted value does not show that the run meets it.
        if (
            self.wanted is not None
            and censored.any()
            and self.models.observations.can_fit(self.name)
        ):
            values[censored] = self.expected(self.models.observations.U[censored])
        return values

    @property
    def censored(self) -> Array:
        """Which of the runs that are done gave only a bound."""
        return self.models.observations.censored(self.name) != 0

    @property
    def observed(self) -> Array:
        """The loss of each run that is done, as it was measured."""
        return self.loss(self.models.observations.observed(self.name))

    def expected(self, U: Array) -> Array:
        """The posterior mean of the loss at points of the unit cube."""
        predictive = self._posterior.predict_unit(U, False)
        mean = predictive.mean()
        if self.wanted is not None:
            # |y - w| = (y - w) + 2 max(w - y, 0)
            return np.abs(mean - self.wanted + 2 * np.exp(log_improvement(predictive, self.wanted)))
        floor, chance = self._floor
        return mean if chance == 1 else np.maximum(mean, floor)

    def improvement(self, U: Array) -> Improvement:
        """The expected improvement of the loss at U, as a function of the threshold."""
        predictive = self._posterior.predict_unit(U, False)

        def below(t: float) -> Array:
            return np.exp(log_improvement(predictive, t))

        if (wanted := self.wanted) is not None:
            # max(t - |y - w|, 0) is a tent, which is a sum of three ramps.
            centre = 2 * below(wanted)
            return lambda t: np.maximum(below(wanted + t) + below(wanted - t) - centre, 0) * (t > 0)
        floor, chance = self._floor
        if chance == 1:
            return below
        unlikely = (1 - chance) * below(floor)
        return lambda t: below(t) - unlikely if t >= floor else chance * below(t)

    @cached_property
    def _posterior(self) -> Posterior:
        return self.models.posterior(self.name).condensed(_DRAWS)

    @cached_property
    def _floor(self) -> tuple[float, float]:
        """The least value observed, and the chance that any design gives less.

        A count of defects or a sum of violations is zero over a whole region. A smooth model
        undershoots there, and the search would chase those values for ever.
        """
        y = self.observed
        sites = np.unique(np.column_stack([y, self.models.observations.U])[~np.isnan(y)], axis=0)
        values, counts = np.unique(sites[:, 0], return_counts=True)
        # Rounded results tie at other values too, and then a tie at the least says nothing.
        excess = counts[0] - counts[1:].max(initial=1) ** 2
        return values[0], _BELOW_FLOOR ** max(excess, 0)
