"""The stopping rules of a campaign, and the messages that explain them."""

import math
import time
from typing import Any

import numpy as np

from bayesego.campaign.goals.base import LEVEL, Goal
from bayesego.campaign.running.snapshot import Snapshot
from bayesego.campaign.settings.costs import cost_of, n_borrowed, top_cost
from bayesego.campaign.settings.options import RunOptions
from bayesego.campaign.strategies.branch_and_bound import is_unproven
from bayesego.campaign.strategies.local_refinement import were_refinements
from bayesego.errors import MAX_ROWS, InputError
from bayesego.surrogates import registry

_NOTEBOOK = "the chance of a better design"
_QUICK_RUNS = 300  # a built-in surrogate fits this many in a few seconds
_MOST_FLAT = 5  # stop after this many times the initial design, if all results are equal


class Stopping:
    """Applies the stopping rules. They use only stored runs, so resuming does not affect them."""

    def __init__(self, goal: Goal, rules: RunOptions) -> None:
        self.rules, self.budget = rules, rules.budget or MAX_ROWS
        self._started = time.monotonic()
        if not goal.has_best and (rules.target, rules.tolerance) != (None, None):
            raise InputError(
                f"The goal {goal.kind} has no best value, so target and tolerance do not apply. "
                "Stop it by budget or max_time."
            )
        if rules.within is not None:
            goal.check_has_regret()

    def reason(self, evidence: Snapshot) -> str | None:
        """Why no further run should start, or None."""
        # An objective may have been added since the start, so the goal is read again.
        goal, rules = evidence.plan.goal, self.rules
        if rules.target is not None and (best := goal.best(evidence)) and best.y is not None:
            ((response, sign),) = evidence.plan.signs.items()
            if goal.loss(response, sign * best.y) <= goal.loss(response, sign * rules.target):
                return f"Reached the target of {rules.target:g}."
        if len(evidence.runs) - n_borrowed(evidence.plan.space, evidence.runs) >= self.budget:
            return f"Used the budget of {self.budget} runs."
        if met := goal.why_stop(evidence, lambda: evidence.summary):
            return met
        if rules.tolerance is not None and self._has_converged(evidence, rules.tolerance):
            return (
                f"Expected improvement stayed below {rules.tolerance:g} of the response's "
                f"spread for {rules.patience} iteration(s)."
            ) + " Branch and bound ended early, so that figure is unproven." * is_unproven(evidence)
        if rules.within is not None and (
            chance := self._confidence_reached(evidence, rules.within)
        ):
            return _describe_chance(chance, rules.within)
        if self._would_never_end(evidence):
            return (
                f"All {len(evidence.observations.done)} runs gave the same value, so the stopping "
                "rule `within` cannot be evaluated. Check that the inputs reach the simulator, or "
                "give a budget to continue the search."
            )
        if self.time_left() <= 0:
            return f"Reached the time limit of {rules.max_time:g} s."
        return None

    def can_pay(self, evidence: Snapshot) -> bool:
        """Whether `max_cost` leaves room for a run at the highest fidelity."""
        space = evidence.observations.space
        return cost_of(space, evidence.runs) + top_cost(space) <= (self.rules.max_cost or math.inf)

    def time_left(self) -> float:
        return (self.rules.max_time or math.inf) - (time.monotonic() - self._started)

    def _would_never_end(self, evidence: Snapshot) -> bool:
        limited = self.budget < MAX_ROWS or self.rules.max_time or self.rules.max_cost
        enough = len(evidence.observations.done) >= _MOST_FLAT * max(evidence.plan.n_init, 4)
        if self.rules.within is None or limited or not enough:
            return False
        return not np.ptp(evidence.observations.observed(evidence.plan.responses[0]))

    def _confidence_reached(self, evidence: Snapshot, within: float) -> float | None:
        """Return the current probability, if it has been high enough for `patience` iterations."""
        draws = evidence.regret_draws() if evidence.plan.goal.has_regret else None
        n_done = len(evidence.observations.done)
        if draws is None or n_done < evidence.plan.n_init // 2:
            return None
        notes = evidence.recall(_NOTEBOOK)
        # Each row holds an iteration's number of results, and its upper bound on the regret.
        steps = (
            notes["steps"] if notes.get("confidence") == self.rules.confidence else np.empty((0, 2))
        )
        bound = np.quantile(draws, self.rules.confidence, method="inverted_cdf")
        steps = np.vstack([steps[steps[:, 0] < n_done], [n_done, bound]])[-self.rules.patience :]
        rule = {"confidence": np.array(self.rules.confidence), "within": np.array(within)}
        evidence.notebooks[_NOTEBOOK] = rule | {"steps": steps}
        held = len(steps) == self.rules.patience and (steps[:, 1] <= within).all()
        return float(np.mean(draws <= within)) if held else None

    def _has_converged(self, evidence: Snapshot, tolerance: float) -> bool:
        """Whether the expected improvement has stayed below `tolerance` times the spread.

        The spread runs from the median of the initial design to the best value. It does not depend
        on the origin or unit of y and, unlike the range, is not inflated by one outlier.
        """
        seen = evidence.observations
        # Local refinement says nothing about the improvement outside its own basin.
        runs = zip(seen.live, were_refinements(evidence, seen.taken), strict=True)
        recent = [run.improvement for run, local in runs if run.origin == "model" and not local]
        recent = recent[-self.rules.patience :]
        if len(recent) < self.rules.patience or None in recent:
            return False
        response = evidence.plan.responses[0]
        y = evidence.plan.goal.loss(response, seen.observed(response))
        spread = np.median(y[: max(evidence.plan.n_init, 3)]) - y.min() or np.ptp(y)
        return all(improvement < tolerance * spread for improvement in recent)


def regret_of(evidence: Snapshot, within: float | None) -> dict[str, Any] | None:
    """See `Campaign.regret`."""
    if (draws := evidence.regret_draws()) is None:
        return None
    if (margin := within or evidence.recall(_NOTEBOOK).get("within")) is None:
        margin, chance = np.quantile(draws, LEVEL, method="inverted_cdf"), LEVEL
    else:
        chance = float(np.mean(draws <= margin))
    text = _describe_chance(chance, float(margin))
    return {"within": float(margin), "probability": chance, "text": text}


def is_regret_quick(evidence: Snapshot) -> bool:
    record = evidence.plan.settings.surrogate  # with no record, the model is already in memory
    is_built_in = record is None or record["kind"] in registry.NAMES
    return evidence.plan.goal.has_regret and is_built_in and len(evidence.runs) <= _QUICK_RUNS


def _describe_chance(chance: float, within: float) -> str:
    share = "over 99%" if chance > 0.99 else "under 1%" if chance < 0.01 else f"{chance:.0%}"
    margin = f" by more than {within:.3g}" if within else ""
    return f"The probability is {share} that no design improves on the best run{margin}."
