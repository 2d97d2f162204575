"""When a campaign stops, and the words for why."""

import math
import numbers
import time
from dataclasses import dataclass, field

import numpy as np

from bayesego.campaign.evidence import Evidence
from bayesego.campaign.goals.base import Goal
from bayesego.errors import MAX_ROWS, InputError, check_count


@dataclass(frozen=True)
class Stopping:
    """The rules read only the stored runs, so a resumed campaign stops where it would have."""

    goal: Goal
    budget: int
    max_time: float | None = None
    target: float | None = None
    tolerance: float | None = None
    patience: int = 3
    started: float = field(default_factory=time.monotonic)

    def __post_init__(self) -> None:
        check_count("budget", self.budget, 1, MAX_ROWS)
        check_count("patience", self.patience)
        for name, low in (("max_time", 0.0), ("tolerance", 0.0), ("target", -math.inf)):
            value = getattr(self, name)
            if value is not None and not (isinstance(value, numbers.Real) and float(value) > low):
                kind = "a number" if low else "a number above 0"
                raise InputError(f"{name} must be {kind}, not {value!r}.")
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
        if len(evidence.runs) >= self.budget:
            return f"Used the budget of {self.budget} runs."
        if self.tolerance is not None and self._has_converged(evidence, self.tolerance):
            return (
                f"Expected improvement stayed below {self.tolerance:g} of the response's spread "
                f"for {self.patience} step(s)."
            )
        if self.max_time is not None and time.monotonic() - self.started >= self.max_time:
            return f"Reached the time limit of {self.max_time:g} s."
        return None

    def _has_converged(self, evidence: Evidence, tolerance: float) -> bool:
        """The spread, from the first design's median to the best value, ignores y's origin and
        unit. Unlike the range, one wild run cannot inflate it."""
        recent = [run.improvement for run in evidence.runs if run.origin == "model"]
        recent = recent[-self.patience :]
        if len(recent) < self.patience or None in recent:
            return False
        y = evidence.observed(evidence.plan.responses[0])
        spread = np.median(y[: max(evidence.plan.n_init, 3)]) - y.min() or np.ptp(y)
        return all(improvement < tolerance * spread for improvement in recent)
