"""The search for the run with the largest expected hypervolume improvement."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from bayesego._types import Array
from bayesego.acquisition.candidates import along_axes
from bayesego.acquisition.criteria import Score
from bayesego.acquisition.hypervolume import ExpectedGain, Outcomes, non_dominated
from bayesego.campaign.goals.objectives import Objective
from bayesego.campaign.observations.as_made import counts_as_inside
from bayesego.campaign.strategies.iteration import Choice, Iteration

_LIKELY = math.log(0.5)
_BLOCK = 1000  # candidates that are scored at once
_PILOTS, _ANCHORS = 100, 50
_ENDS = 0.2  # the weight of improving on an objective's best value, whatever the others
_EACH_KIND = 200  # of candidates


def choose_nearest(iteration: Iteration, objective: Objective, members: Array) -> Choice:
    """The next point for a wanted value alone, given the best run's position among those done."""
    best, front = _to_improve_on(iteration, [objective], members)
    distance = np.vstack([front, _believed(iteration, [objective])]).min()
    score = _blockwise(lambda U: objective.log_improvement(U, distance))
    others = iteration.observations.U[np.argsort(objective.values, kind="stable")]
    point, log_gain = iteration.maximise(score, np.vstack([best, others]), apart=True)
    return point, math.exp(log_gain)


def choose_trade_off(
    iteration: Iteration, objectives: Sequence[Objective], members: Array, stated: Array
) -> Array:
    """The next point, given the positions of the Pareto set among the runs that are done.

    `stated` is the user's reference point as losses, with NaN where there is none.
    """
    best, front = _to_improve_on(iteration, objectives, members)
    if not len(U := _candidates(iteration, best)):
        return iteration.fill_space()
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

    def log_gain(each: Sequence[Outcomes]) -> Array:
        gain = within(each)
        # A new best value of one objective counts even beyond a reference that will follow it, but
        # only if it is likely. The mere chance of one would draw every run to the front's edges.
        if np.isnan(stated).all():
            for own, least, size in zip(each, front.min(axis=0), within.ranges, strict=True):
                gain += _ENDS * np.maximum(least - own.mean() - own.sd(), 0.0) / size
        with np.errstate(divide="ignore"):
            return np.log(gain)

    anchors = U[np.argsort(-log_gain(outcomes) - weights, kind="stable")[:_ANCHORS]]
    search = dataclasses.replace(iteration.plan.search, landmarks=lambda *_: anchors)
    if search.kind == "local":  # U has covered the space already
        search = dataclasses.replace(search, n_candidates=search.n_candidates or _EACH_KIND)
    score = _blockwise(lambda V: log_gain([each.outcomes(V) for each in objectives]))
    lowered = [each.posterior for each in objectives if each.wanted is None]
    return iteration.maximise(score, anchors, apart=True, search=search, objectives=lowered)[0]


def reference_point(front: Array, objectives: Sequence[Objective], stated: Array) -> Array:
    """Where none is stated, a little beyond the front, so that extending its ends is a gain."""
    Y = np.column_stack([each.observed for each in objectives])
    Y = Y[~np.isnan(Y).any(axis=1)]
    spread = np.maximum(np.ptp(front, axis=0), np.median(Y, axis=0) - Y.min(axis=0))
    for other in (np.ptp(Y, axis=0), np.abs(Y[0]), 1.0):  # for an objective that has hardly varied
        spread = np.where(spread > 0, spread, other)
    beyond = front.max(axis=0) + 0.1 * spread
    return np.where(np.isnan(stated), beyond, stated)


def _to_improve_on(
    iteration: Iteration, objectives: Sequence[Objective], members: Array
) -> tuple[Array, Array]:
    """The Pareto set in the unit cube, and its losses.

    If some inputs are given for this run, the runs at other values of them set no standard. They
    are moved to the given values, where the surrogates predict their results.
    """
    seen = iteration.observations
    if counts_as_inside(seen.space, [seen.done[i] for i in members]).all():
        return seen.U[members], np.column_stack([each.values[members] for each in objectives])
    if not len(U := seen.space.admit(seen.U)):  # a constraint forbids them all at these values
        U = seen.space.sample(_ANCHORS, iteration.rng)
    chances = iteration.models.log_feasible(U)
    U = U[chances >= min(_LIKELY, chances.max())]
    losses = np.column_stack([each.outcomes(U).mean() for each in objectives])
    return U[kept := non_dominated(losses)], losses[kept]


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


def _blockwise(score: Score) -> Score:
    return lambda U: np.concatenate([score(U[i : i + _BLOCK]) for i in range(0, len(U), _BLOCK)])
