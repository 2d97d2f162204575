"""All that a strategy or a goal may read: the plan, the observations and their models."""

import copy
from collections.abc import Mapping
from typing import Self

from bayesego._types import Array
from bayesego.campaign.models.fits import Models
from bayesego.campaign.settings.plan import Plan
from bayesego.campaign.warm_starts import unpack_state
from bayesego.space import Point


class Evidence:
    """What is known at one moment. `notebooks` hold named arrays for the next iteration."""

    def __init__(self, plan: Plan, models: Models, warm_starts: Mapping[str, bytes]) -> None:
        self.plan, self.observations, self.models = plan, models.observations, models
        self.notebooks: dict[str, dict[str, Array]] = {}
        self._warm_starts = warm_starts

    def recall(self, key: str) -> dict[str, Array]:
        """One of the `notebooks`, as the last iteration left it."""
        if key not in self.notebooks and key in self._warm_starts:
            self.notebooks[key] = unpack_state(self._warm_starts[key])
        return self.notebooks.get(key, {})

    def given(self, values: Point) -> Self:
        """The same runs and fits, for a next run with some inputs held."""
        if not values:
            return self
        other = copy.copy(self)
        other.models = self.models.holding(values)
        other.observations = other.models.observations
        return other
