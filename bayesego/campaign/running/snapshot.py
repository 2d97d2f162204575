"""A snapshot of a campaign, which applies its goal to the current runs and their surrogates."""

import dataclasses
from collections.abc import Mapping
from functools import cached_property, partial

import numpy as np

from bayesego._numerics.blas import blas_threads_for
from bayesego._types import Array
from bayesego.campaign.goals.base import Summary
from bayesego.campaign.models.evidence import Evidence
from bayesego.campaign.models.fits import Models
from bayesego.campaign.observations.penalties import PenaltyRule
from bayesego.campaign.observations.runs import Observations
from bayesego.campaign.planning.setup import Setup
from bayesego.campaign.run import Run
from bayesego.campaign.strategies.iteration import Choice, Iteration
from bayesego.errors import Exhausted


class Snapshot(Evidence):
    """The state of a campaign at one moment. Reading it never changes what is proposed next.

    `revision` is the number of entries in the campaign's history.
    """

    plan: Setup

    def __init__(
        self, plan: Setup, runs: list[Run], warm_starts: Mapping[str, bytes], revision: int
    ) -> None:
        goal, settings = plan.goal, plan.settings
        models = Models(
            _observations(plan, runs),
            lambda: plan.surrogate,
            settings.seed,
            warm_starts,
            run_space=plan.run_space,
            simplify=settings.step_model == "simplified",
            optimises=goal.is_optimisation,
            log_if_decades=goal.seeks_extremum,
            no_gradients=goal.why_no_gradients(),
            sources=goal.sources(),
            shapes=settings.shapes,
            derived=partial(goal.posterior, careful=False),
        )
        super().__init__(plan, models, warm_starts)
        self.runs, self.revision = runs, revision

    @cached_property
    def summary(self) -> Summary:
        return self.plan.goal.summarise(self)

    @property
    def best(self) -> Run | None:
        return self.plan.goal.best(self)

    @cached_property
    def has_model(self) -> bool:
        """Whether there are enough runs, with enough variation, to fit a useful surrogate."""
        seen, responses = self.observations, self.plan.responses
        if not all(map(seen.can_fit, responses)):
            return False
        crashes = self.plan.goal.learns_from_crashes and len(seen.rows("failed"))
        return bool(crashes or any(np.ptp(seen.observed(name)) for name in responses))

    def choose(self, iteration: Iteration) -> Choice:
        """Let the goal choose the next run, once there is a surrogate and a feasible run."""
        goal = self.plan.goal
        if not all(map(self.observations.can_fit, self.plan.responses)):
            return goal.fill(iteration), None
        with blas_threads_for(len(self.observations.done)):
            is_needed = self.plan.limits and not goal.seeks_feasibility
            if is_needed and not (self.models.excess == 0).any():
                return iteration.seek_feasibility(), None
            return goal.choose(iteration) if self.has_model else (goal.fill(iteration), None)

    def max_improvement(self) -> float | None:
        """See `Campaign.max_improvement`."""
        try:
            return self.choose(Iteration(self, self.observations.taken[:0], only_looking=True))[1]
        except Exhausted:
            return 0.0

    def regret_draws(self) -> Array | None:
        """See `Campaign.regret_draws`."""
        self.plan.goal.check_has_regret()
        if not self.has_model or self.best is None:
            return None
        iteration = Iteration(self, self.observations.taken[:0], only_looking=True)
        # A pending run may be the better design.
        iteration.region = dataclasses.replace(iteration.region, taken=self.observations.U)
        with blas_threads_for(len(self.observations.done)):
            return self.plan.goal.regret_draws(iteration)


def _observations(plan: Setup, runs: list[Run]) -> Observations:
    goal, settings = plan.goal, plan.settings
    rule = PenaltyRule(
        optimises=goal.has_best or len(plan.responses) > 1,
        sets_aside=partial(goal.sets_aside, plan),
    )
    return Observations(
        plan.open_space,
        runs,
        signs=plan.signs,
        limits=plan.limits,
        errors=plan.errors,
        noise=plan.declares_noise,
        n_init=plan.n_init,
        penalty_rule=None if settings.keep_penalties else rule,
    )
