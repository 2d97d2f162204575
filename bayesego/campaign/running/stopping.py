"""When a campaign stops, and the words for why."""

import math
import time
from dataclasses import dataclass, field, replace
from typing import Annotated

import numpy as np
from msgspec import Meta

from bayesego._numerics.blas import blas_threads_for
from bayesego._settings import HUGE, Count, Positive, check_fields
from bayesego._types import Array
from bayesego.campaign.goals.base import Goal
from bayesego.campaign.models.evidence import Evidence
from bayesego.campaign.settings.costs import cost_of, n_borrowed, top_cost
from bayesego.campaign.strategies.branch_and_bound import is_unproven
from bayesego.campaign.strategies.local_refinement import were_polish
from bayesego.campaign.strategies.step import Step
from bayesego.errors import MAX_ROWS, InputError, check_count

# Infinity is allowed: it is a rule that never stops.
Limit = Annotated[float, Meta(gt=0, description="a number above 0")]
Target = Annotated[float, Meta(gt=-HUGE, description="a number")]
Confidence = Annotated[
    float, Meta(gt=0, le=0.995, description="a probability above 0, and at most 0.995")
]
_NOTEBOOK = "the chance of a better design"
_MOST_FLAT = 5  # first designs' worth of equal results


@dataclass(frozen=True)
class Stopping:
    """The rules read only the stored runs, so a resumed campaign stops where it would have."""

    goal: Goal
    budget: int
    max_time: Limit | None = None
    target: Target | None = None
    tolerance: Limit | None = None
    patience: Count = 3
    failure_streak: Count = 5
    max_cost: Limit | None = None
    within: Positive | None = None
    confidence: Confidence = 0.9
    started: float = field(default_factory=time.monotonic)

    def __post_init__(self) -> None:
        check_count("budget", self.budget, 1, MAX_ROWS)
        check_fields(self)
        if not self.goal.has_best and (self.target, self.tolerance) != (None, None):
            raise InputError(
                f"The goal {self.goal.to_record()['kind']} has no best value, so target and "
                "tolerance do not apply. Stop it by budget or max_time."
            )
        if self.within is not None:
            _check_has_regret(self.goal)

    def reason(self, evidence: Evidence) -> str | None:
        """Why no further run should start, or None."""
        goal = evidence.plan.goal  # an objective may have been added since the start
        if self.target is not None and (best := goal.best(evidence)) and best.y is not None:
            (sign,) = evidence.plan.signs.values()
            if sign * best.y <= sign * self.target:
                return f"Reached the target of {self.target:g}."
        if len(evidence.runs) - n_borrowed(evidence.space, evidence.runs) >= self.budget:
            return f"Used the budget of {self.budget} runs."
        if met := goal.why_stop(evidence):
            return met
        if self.tolerance is not None and self._has_converged(evidence, self.tolerance):
            return (
                f"Expected improvement stayed below {self.tolerance:g} of the response's spread "
                f"for {self.patience} step(s)."
            ) + " Its bound is unproven." * is_unproven(evidence)
        if self.within is not None and (chance := self._confidence_reached(evidence, self.within)):
            return describe_chance(chance, self.within)
        if self._would_never_end(evidence):
            return (
                f"All {len(evidence.done)} runs gave the same value, so no model can judge within. "
                "Check that the inputs reach the simulator, or give a budget to search on."
            )
        if self.time_left() <= 0:
            return f"Reached the time limit of {self.max_time:g} s."
        return None

    def can_pay(self, evidence: Evidence) -> bool:
        """Whether `max_cost` leaves room for a run at the top level."""
        space = evidence.space
        return cost_of(space, evidence.runs) + top_cost(space) <= (self.max_cost or math.inf)

    def time_left(self) -> float:
        return (self.max_time or math.inf) - (time.monotonic() - self.started)

    def _would_never_end(self, evidence: Evidence) -> bool:
        limited = self.budget < MAX_ROWS or self.max_time or self.max_cost
        enough = len(evidence.done) >= _MOST_FLAT * max(evidence.plan.n_init, 4)
        if self.within is None or limited or not enough:
            return False
        return not np.ptp(evidence.observed(evidence.plan.responses[0]))

    def _confidence_reached(self, evidence: Evidence, within: float) -> float | None:
        """The present probability, if it has been high enough for `patience` steps."""
        draws = regrets(evidence) if has_regret(evidence.plan.goal) else None
        n_done = len(evidence.done)
        if draws is None or n_done < evidence.plan.n_init // 2:
            return None
        notes = evidence.recall(_NOTEBOOK)
        # Each row is a step's number of results, and the regret that it was confident of.
        steps = notes["steps"] if notes.get("confidence") == self.confidence else np.empty((0, 2))
        bound = np.quantile(draws, self.confidence, method="inverted_cdf")
        steps = np.vstack([steps[steps[:, 0] < n_done], [n_done, bound]])[-self.patience :]
        rule = {"confidence": np.array(self.confidence), "within": np.array(within)}
        evidence.notebooks[_NOTEBOOK] = rule | {"steps": steps}
        held = len(steps) == self.patience and (steps[:, 1] <= within).all()
        return float(np.mean(draws <= within)) if held else None

    def _has_converged(self, evidence: Evidence, tolerance: float) -> bool:
        """The spread, from the first design's median to the best value, ignores y's origin and
        unit. Unlike the range, one wild run cannot inflate it."""
        # A valley's model says nothing of what lies beyond it.
        runs = zip(evidence.live, were_polish(evidence, evidence.taken), strict=True)
        recent = [run.improvement for run, local in runs if run.origin == "model" and not local]
        recent = recent[-self.patience :]
        if len(recent) < self.patience or None in recent:
            return False
        y = evidence.observed(evidence.plan.responses[0])
        spread = np.median(y[: max(evidence.plan.n_init, 3)]) - y.min() or np.ptp(y)
        return all(improvement < tolerance * spread for improvement in recent)


def regrets(evidence: Evidence) -> Array | None:
    """See `Campaign.regret_draws`."""
    _check_has_regret(evidence.plan.goal)
    step = Step(evidence, evidence.taken[:0], only_looking=True)
    if not step.has_model or not evidence.eligible.any():
        return None
    step.region = replace(step.region, taken=evidence.U)  # a pending run may be the better design
    with blas_threads_for(len(evidence.done)):
        return evidence.plan.goal.regret_draws(step)


def last_within(evidence: Evidence) -> float | None:
    """The `within` that the campaign was last run with."""
    within = evidence.recall(_NOTEBOOK).get("within")
    return None if within is None else float(within)


def describe_chance(chance: float, within: float) -> str:
    share = "over 99%" if chance > 0.99 else "under 1%" if chance < 0.01 else f"{chance:.0%}"
    return f"The probability is {share} that no design beats the best run by over {within:.3g}."


def has_regret(goal: Goal) -> bool:
    return type(goal).regret_draws is not Goal.regret_draws


def _check_has_regret(goal: Goal) -> None:
    if not has_regret(goal):
        raise InputError(
            f"The goal {goal.to_record()['kind']} seeks no single best run, so within does not "
            "apply. Stop it by budget or max_time."
        )
