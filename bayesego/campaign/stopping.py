"""When a campaign stops, and the words for why."""

import math
import time
from dataclasses import dataclass, field
from typing import Annotated

import numpy as np
from msgspec import Meta

from bayesego._settings import HUGE, Count, check_fields
from bayesego.campaign.evidence import Evidence
from bayesego.campaign.goals.base import Goal
from bayesego.campaign.goals.polishing import were_polish
from bayesego.campaign.levels import cost_of, n_borrowed, top_cost
from bayesego.errors import MAX_ROWS, InputError, check_count

# Infinity is allowed: it is a rule that never stops.
Limit = Annotated[float, Meta(gt=0, description="a number above 0")]
Target = Annotated[float, Meta(gt=-HUGE, description="a number")]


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
    started: float = field(default_factory=time.monotonic)

    def __post_init__(self) -> None:
        check_count("budget", self.budget, 1, MAX_ROWS)
        check_fields(self)
        if not self.goal.has_best and (self.target, self.tolerance) != (None, None):
            raise InputError(
                f"The goal {self.goal.to_record()['kind']} has no best value, so target and "
                "tolerance do not apply. Stop it by budget or max_time."
            )

    def reason(self, evidence: Evidence) -> str | None:
        """Why no further run should start, or None."""
        if self.target is not None and (best := self.goal.best(evidence)) and best.y is not None:
            (sign,) = evidence.plan.signs.values()
            if sign * best.y <= sign * self.target:
                return f"Reached the target of {self.target:g}."
        if len(evidence.runs) - n_borrowed(evidence.space, evidence.runs) >= self.budget:
            return f"Used the budget of {self.budget} runs."
        if met := self.goal.why_stop(evidence):
            return met
        if self.tolerance is not None and self._has_converged(evidence, self.tolerance):
            return (
                f"Expected improvement stayed below {self.tolerance:g} of the response's spread "
                f"for {self.patience} step(s)."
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
