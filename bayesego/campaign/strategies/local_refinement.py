"""Local refinement: some runs are chosen by a small model of the best basin.

The local model takes part while it has smaller leave-one-out errors at the best runs than the
surrogate. The two then share the runs in proportion to what their recent runs have gained.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property

import numpy as np

from bayesego._types import Array
from bayesego.acquisition.candidates import is_among
from bayesego.acquisition.valley import Shape, Valley
from bayesego.campaign.models.evidence import Evidence
from bayesego.campaign.strategies.iteration import Choice, Iteration
from bayesego.surrogates.base import Posterior

_NOTEBOOK = "the best valley"  # its key among the warm starts
_HISTORY = 40  # the number of recent runs that are remembered
_RECENT = 5  # after this many local runs in a row, the surrogate chooses one
_FORGETTING, _FIRST_PAYOFF = 0.25, 0.1
_SEARCHING = 0.02  # a floor on the surrogate's payoff, because exploration pays rarely but well
# A local run only adds digits if it moves by less than this share of the inputs' ranges, and is
# expected to gain less than this share of what the surrogate expects. Such runs are spaced out.
_PINNED, _SLIGHT, _WAIT = 5e-3, 0.03, 10
# The log ratio of the surrogate's errors to the local model's that is needed. It is above zero
# because the local model's hyperparameters were fitted to the runs that it is judged on.
_LEAD = np.log(2.0)
_LEAST_CHANCE = 0.3  # of a successful, feasible run; the local model itself ignores constraints


def with_local_refinement(iteration: Iteration, otherwise: Callable[[Iteration], Choice]) -> Choice:
    """The local model's run if it is that model's turn, and else another strategy's."""
    if not _suits(iteration):
        return otherwise(iteration)
    local = _LocalModel(iteration)
    if choice := local.choice():
        return choice
    if not len(iteration.chosen):
        local.judge(iteration.models.posterior(iteration.plan.responses[0]))
    return otherwise(iteration)


def _suits(iteration: Iteration) -> bool:
    free = bool(iteration.region.space.continuous.any()) and iteration.region.pool is None
    free = free and iteration.region.space.held == iteration.plan.open_space.held
    return free and iteration.plan.surrogate.local_refinement and not iteration.observations.noisy


class _LocalModel:
    """The local model of one iteration. It moves the continuous inputs of the best run."""

    def __init__(self, iteration: Iteration) -> None:
        self._iteration, evidence = iteration, iteration.evidence
        self._free, self._notes = iteration.region.space.continuous, evidence.recall(_NOTEBOOK)
        self._dim = int(self._free.sum())
        order, y = evidence.models.ranked(iteration.plan.responses[0])
        U = evidence.observations.U[order]
        alike = U[:1] == U
        alike = alike[:, ~self._free].all(axis=1)
        self._order, self._y = order[alike], y[alike]

    def choice(self) -> tuple[Array, float] | None:
        """The local model's run and its expected improvement, if it is that model's turn."""
        iteration, evidence, y = self._iteration, self._iteration.evidence, self._y
        is_busy = were_refinements(evidence, iteration.pending).any()
        if is_busy or self._notes.get("lead", 0.0) < _LEAD:
            return None
        if not _is_due(evidence, self._dim) or self._valley is None:
            return None
        best = evidence.observations.U[self._order[:1]]
        u = best.copy()
        with np.errstate(all="ignore"):
            u[0, self._free], gain = self._valley.propose(iteration.rng)
        if not gain > 1e-11 * max(abs(y[0]), np.median(y) - y[0]):  # rounding would hide it
            return None
        if np.abs(u - best).max() < _PINNED and _can_wait(evidence, gain):
            return None
        u = iteration.region.admit(u)
        if not len(u) or iteration.log_weight(u)[0] < np.log(_LEAST_CHANCE):
            return None
        self._note(chosen=np.vstack([_chosen(evidence), u])[-_HISTORY:])
        return u[0], gain

    def judge(self, posterior: Posterior) -> None:
        """Compare the two models' errors at the best runs, for later iterations."""
        if self._valley is None or (left_out := posterior.leave_one_out()) is None:
            return
        places, errors = self._valley.left_out(self._dim + 4)
        predicted = np.median(left_out.to_response(left_out.loc), axis=0)[self._order[places]]
        least = 1e-10 * np.ptp(self._y)
        ratios = (np.abs(predicted - self._y[places]) + least) / (np.abs(errors) + least)
        self._note(lead=(self._notes.get("lead", 0.0) + np.log(ratios).mean()) / 2)

    @cached_property
    def _valley(self) -> Valley | None:
        notes, shape = self._notes, Shape.round(self._dim)
        if len(notes.get("metric", ())) == self._dim:
            shape = Shape(notes["metric"], notes["log_weights"])
        if len(self._y) >= self._dim + 3:
            evidence = self._iteration.evidence
            with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError, ValueError):
                return Valley(evidence.observations.U[self._order][:, self._free], self._y, shape)
            evidence.notebooks[_NOTEBOOK] = {"chosen": _chosen(evidence)}
        return None

    def _note(self, **arrays: Array) -> None:
        assert self._valley is not None
        self._notes = self._notes | self._valley.shape._asdict() | arrays
        self._iteration.evidence.notebooks[_NOTEBOOK] = self._notes


def were_refinements(evidence: Evidence, U: Array) -> Array:
    """Which of these recent runs the local model chose."""
    return is_among(U, _chosen(evidence))


def _chosen(evidence: Evidence) -> Array:
    return evidence.recall(_NOTEBOOK).get("chosen", evidence.observations.U[:0])


def _can_wait(evidence: Evidence, gain: float) -> bool:
    """Refining a known minimum can wait while the surrogate expects far more elsewhere."""
    seen = evidence.observations
    runs, local = seen.done[-_WAIT:], were_refinements(evidence, seen.U[-_WAIT:])
    hopes = [run.improvement or 0.0 for run, own in zip(runs, local, strict=True) if not own]
    return bool(local.any() and hopes and gain < _SLIGHT * hopes[-1])


def _is_due(evidence: Evidence, dim: int) -> bool:
    seen = evidence.observations
    proposed = np.flatnonzero([run.origin == "model" for run in seen.done])[-_HISTORY:]
    local = were_refinements(evidence, seen.U[proposed])
    if local[-_RECENT:].sum() == _RECENT:
        return False
    y = np.where(evidence.models.eligible, seen.observed(evidence.plan.responses[0]), np.inf)
    payoffs = np.full(2, _FIRST_PAYOFF)
    for place, model in zip(proposed, local.astype(int), strict=True):
        payoffs[model] += _FORGETTING * (_payoff(y[:place], y[place], dim) - payoffs[model])
    share = payoffs[1] / (payoffs[1] + max(payoffs[0], _SEARCHING))
    taken = local[-_RECENT:].sum()
    return bool(not taken or (taken + 0.5) / (min(len(local), _RECENT) + 1) < share)


def _payoff(before: Array, value: float, dim: int) -> float:
    """A run's gain relative to the spread of the best earlier runs, from 0 to 1."""
    before = before[np.isfinite(before)]
    if not len(before) or value >= before.min():
        return 0.0
    ranked, gain = np.sort(before), before.min() - value
    return float(np.sqrt(gain / (ranked[min(dim, len(ranked) - 1)] - value)))
