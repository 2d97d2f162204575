"""A campaign at one moment: its goal, applied to its runs and their models."""

import dataclasses
from functools import cached_property

import numpy as np

from bayesego._numerics.blas import blas_threads_for
from bayesego._types import Array
from bayesego.campaign.models.evidence import Evidence
from bayesego.campaign.planning.setup import Setup
from bayesego.campaign.run import Run
from bayesego.campaign.strategies.step import Choice, Step
from bayesego.errors import Exhausted


class Snapshot(Evidence):
    """Nothing that is read from it changes what is proposed next."""

    plan: Setup

    @property
    def best(self) -> Run | None:
        return self.plan.goal.best(self)

    @cached_property
    def has_model(self) -> bool:
        """Whether the runs differ enough for a fit to say anything."""
        responses = self.plan.responses
        if not all(map(self.can_fit, responses)):
            return False
        crashes = self.plan.goal.learns_from_crashes and len(self.rows("failed"))
        return bool(crashes or any(np.ptp(self.observed(name)) for name in responses))

    def choose(self, step: Step) -> Choice:
        """The goal's choice, once there is a model and a run within the limits."""
        goal = self.plan.goal
        if not all(map(self.can_fit, self.plan.responses)):
            return goal.fill(step), None
        with blas_threads_for(len(self.done)):
            if self.plan.limits and not (self.excess == 0).any():
                return step.seek_feasibility(), None
            return goal.choose(step) if self.has_model else (goal.fill(step), None)

    def max_improvement(self) -> float | None:
        """See `Campaign.max_improvement`."""
        try:
            return self.choose(Step(self, self.taken[:0], only_looking=True))[1]
        except Exhausted:
            return 0.0

    def regret_draws(self) -> Array | None:
        """See `Campaign.regret_draws`."""
        self.plan.goal.check_has_regret()
        if not self.has_model or not self.eligible.any():
            return None
        step = Step(self, self.taken[:0], only_looking=True)
        # A pending run may be the better design.
        step.region = dataclasses.replace(step.region, taken=self.U)
        with blas_threads_for(len(self.done)):
            return self.plan.goal.regret_draws(step)
