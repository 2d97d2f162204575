"""The search for the run with the largest expected hypervolume improvement."""

import dataclasses
import math
from collections.abc import Callable, Sequence

import numpy as np

from bayesego._types import Array
from bayesego.acquisition.candidates import along_axes
from bayesego.acquisition.criteria import Score
from bayesego.acquisition.hypervolume import ExpectedGain, Outcomes, non_dominated
from bayesego.campaign.goals.objectives import Objective
from bayesego.campaign.strategies.iteration import Choice, Iteration

_LIKELY = math.log(0.5)
_BLOCK = 1000  # candidates that are scored at once
_PILOTS = 100
_ENDS = 0.05  # the weight of improving on an objective's best value, whatever the others
_EACH_KIND = 200  # of candidates


def choose_nearest(iteration: Iteration, objective: Objective, best: int) -> Choice:
    """The next point for a wanted value alone, given the best run's position among those done."""
    distances, runs = objective.values, iteration.observations.U
    distance = min(distances[best], _believed(iteration, [objective]).min(initial=np.inf))
    score = _log_score(lambda U: objective.improvement(U, distance))
    order = np.lexsort((distances, ~iteration.models.eligible))
    point, log_gain = iteration.maximise(score, runs[order], apart=True)
    return point, math.exp(log_gain)


def choose_trade_off(
    iteration: Iteration, objectives: Sequence[Objective], members: Array, stated: Array
) -> Array:
    """The next point, given the positions of the Pareto set among the runs that are done.

    `stated` is the user's reference point as losses, with NaN where there is none.
    """
    if not len(U := _candidates(iteration, iteration.observations.U[members])):
        return iteration.fill_space()
    front = np.column_stack([each.values[members] for each in objectives])
    outcomes, weights = [each.outcomes(U) for each in objectives], iteration.log_weight(U)
    expected = np.column_stack([own.mean() for own in outcomes])
    # Until a run is better than the user's reference, there is no volume to add to.
    if (front >= stated).any(axis=1).all():
        stated = np.where(stated > front.max(axis=0), stated, np.nan)
    foreseen = _foreseen(front, expected[weights > _LIKELY], objectives)
    reference = reference_point(foreseen, objectives, stated)
    front = np.vstack([front, _believed(iteration, objectives)])
    is_dominated = np.any([(expected >= row).all(axis=1) for row in front], axis=0)
    pilots = np.lexsort((iteration.rng.random(len(U)), is_dominated, weights < _LIKELY))[:_PILOTS]
    piloted = [own._replace(values=own.values[:, pilots]) for own in outcomes]
    within = ExpectedGain(front, reference, piloted, iteration.rng)

    def gain(each: Sequence[Outcomes]) -> Array:
        if not np.isnan(stated).all():
            return within(each)
        # A new best value of one objective has worth even beyond the reference, which will follow.
        ends = zip(each, front.min(axis=0)[:, None], within.ranges, strict=True)
        return within(each) + _ENDS * sum(own.improvements(best)[0] / r for own, best, r in ends)

    anchors = U[np.argsort(-gain(outcomes) * np.exp(weights), kind="stable")[:50]]
    search = dataclasses.replace(iteration.plan.search, landmarks=lambda *_: anchors)
    if search.kind == "local":  # U has covered the space already
        search = dataclasses.replace(search, n_candidates=search.n_candidates or _EACH_KIND)
    score = _log_score(lambda V: gain([each.outcomes(V) for each in objectives]))
    return iteration.maximise(score, anchors, apart=True, search=search)[0]


def reference_point(front: Array, objectives: Sequence[Objective], stated: Array) -> Array:
    """Where none is stated, a little beyond the front, so that extending its ends is a gain."""
    Y = np.column_stack([each.observed for each in objectives])
    Y = Y[~np.isnan(Y).any(axis=1)]
    spread = np.maximum(np.ptp(front, axis=0), np.median(Y, axis=0) - Y.min(axis=0))
    beyond = front.max(axis=0) + 0.1 * np.where(spread > 0, spread, np.ptp(Y, axis=0) + 1e-300)
    return np.where(np.isnan(stated), beyond, stated)


def _candidates(iteration: Iteration, members: Array) -> Array:
    """Points across the space, on its faces, and between and beside the Pareto set's members.

    Where an input improves every objective, or is traded only after the others, the Pareto set
    lies on a face of the box. Random points never do.
    """
    rng, region, n = iteration.rng, iteration.region, _EACH_KIND
    spread = rng.permutation(region.sample(2 * n, rng))[: 5 * n]
    if region.pool is not None:
        return spread
    shape = n, members.shape[1]
    some, *others = members[rng.integers(len(members), size=(7, n))]
    gaps = np.linalg.norm(others - some, axis=2)
    mates = np.array(others)[np.where(gaps > 0, gaps, np.inf).argmin(axis=0), np.arange(n)]
    anywhere, bounds = rng.random(shape), rng.integers(2, size=shape)
    kinds = [
        np.where(rng.random(shape) < 1.5 * rng.random((n, 1)), bounds, anywhere),
        some + rng.uniform(-1, 1, (n, 1)) * (mates - some),
        np.where(rng.random(shape) < 0.5, some, mates),
        np.where(rng.random(shape) < 1 / shape[1], bounds, some),
        along_axes(members, n, rng),
    ]
    return np.unique(np.vstack([spread, region.admit(np.vstack(kinds))]), axis=0)


def _foreseen(front: Array, expected: Array, objectives: Sequence[Objective]) -> Array:
    """The front with the ends that it is expected to grow, short of the worst runs.

    A reference point set by the runs alone would let the front lengthen only a little at a time.
    """
    both, worst = np.vstack([front, expected]), [np.nanmax(each.observed) for each in objectives]
    return np.vstack([front, np.minimum(both[non_dominated(both)], worst)])


def _believed(iteration: Iteration, objectives: Sequence[Objective]) -> Array:
    """The expected losses of the pending runs that are likely to be feasible, a row each."""
    if not len(pending := iteration.pending):
        return np.empty((0, len(objectives)))
    losses = np.column_stack([each.outcomes(pending).mean() for each in objectives])
    return losses[iteration.models.log_feasible(pending) > _LIKELY]


def _log_score(gain: Callable[[Array], Array]) -> Score:
    def score(U: Array) -> Array:
        gains = [gain(U[i : i + _BLOCK]) for i in range(0, len(U), _BLOCK)]
        with np.errstate(divide="ignore"):
            return np.log(np.concatenate(gains))

    return score
