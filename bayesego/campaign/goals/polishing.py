"""Sharing a minimum's runs between the surrogate and a model of the best valley.

Each gets runs in proportion to what its own recent runs have gained.
"""

from typing import TYPE_CHECKING

import numpy as np

from bayesego._types import Array
from bayesego.acquisition.candidates import is_among
from bayesego.acquisition.valley import Shape, Valley

if TYPE_CHECKING:
    from bayesego.campaign.evidence import Evidence
    from bayesego.campaign.step import Step

_NOTEBOOK = "the best valley"  # its key among the warm starts
_HISTORY = 40  # the runs that are looked back on
_RECENT = 6  # of which each model gets at least one
_FORGETTING, _FIRST_PAYOFF = 0.25, 0.1
_SLIGHT = 1e-6  # a gain under this share of the spread counts for less
_LEAST_CHANCE = 0.3  # that a run succeeds within the limits, of which the valley knows nothing


def polish(step: "Step") -> tuple[Array, float] | None:
    """The valley's choice and its expected improvement, if this is its turn and it has one."""
    evidence, plan = step.evidence, step.plan
    if not plan.surrogate.polished or evidence.noisy or step.region.pool is not None:
        return None
    order, y = evidence.ranked(plan.responses[0])
    free, notes = step.region.space.continuous, evidence.recall(_NOTEBOOK)
    if not len(order) or not free.any() or is_among(step.pending, _chosen(evidence)).any():
        return None
    U, dim = evidence.U[order], int(free.sum())
    alike = (U[:, ~free] == U[0, ~free]).all(axis=1)
    if alike.sum() < dim + 3 or not _is_due(evidence, dim):
        return None
    known = len(notes.get("metric", ())) == dim
    shape = Shape(notes["metric"], notes["log_weights"]) if known else Shape.round(dim)
    u = U[:1].copy()
    try:
        with np.errstate(all="ignore"):
            valley = Valley(U[alike][:, free], y[alike], shape)
            (u[0, free], gain), shape = valley.propose(step.rng), valley.shape
    except (np.linalg.LinAlgError, ValueError):
        gain, shape = 0.0, Shape.round(dim)
    # Rounding hides a smaller gain.
    u = step.region.admit(u if gain > 1e-11 * max(abs(y[0]), np.median(y) - y[0]) else u[:0])
    u = u[step.log_weight(u) > np.log(_LEAST_CHANCE)] if len(u) else u
    chosen = np.vstack([_chosen(evidence), u])[-_HISTORY:]
    evidence.notebooks[_NOTEBOOK] = shape._asdict() | {"chosen": chosen}
    return (u[0], gain) if len(u) else None


def were_polish(evidence: "Evidence", U: Array) -> Array:
    """Which of these recent runs the valley's model chose."""
    return is_among(U, _chosen(evidence))


def _chosen(evidence: "Evidence") -> Array:
    return evidence.recall(_NOTEBOOK).get("chosen", evidence.U[:0])


def _is_due(evidence: "Evidence", dim: int) -> bool:
    proposed = np.flatnonzero([run.origin == "model" for run in evidence.done])[-_HISTORY:]
    local = were_polish(evidence, evidence.U[proposed])
    if local[-_RECENT:].all():
        return False
    y = np.where(evidence.eligible, evidence.observed(evidence.plan.responses[0]), np.inf)
    payoffs = np.full(2, _FIRST_PAYOFF)
    for place, model in zip(proposed, local.astype(int), strict=True):
        payoffs[model] += _FORGETTING * (_payoff(y[:place], y[place], dim) - payoffs[model])
    share = (payoffs[1] + 1e-3) / (payoffs.sum() + 2e-3)
    taken = local[-_RECENT:].sum()
    return bool(not taken or (taken + 0.5) / (min(len(local), _RECENT) + 1) < share)


def _payoff(before: Array, value: float, dim: int) -> float:
    """From 0 to 1: a run's gain, against the gaps among the best runs before it."""
    before = before[np.isfinite(before)]
    if not len(before) or value >= before.min():
        return 0.0
    ranked, gain = np.sort(before), before.min() - value
    spread = np.quantile(before[: 2 * dim + 10], 0.25) - ranked[0]
    size = np.sqrt(gain / (ranked[min(dim, len(ranked) - 1)] - value))
    return float(size if gain >= _SLIGHT * spread else 0.3 * size)
