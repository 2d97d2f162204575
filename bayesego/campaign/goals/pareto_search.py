"""The search for the run with the largest expected hypervolume improvement."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from bayesego._types import Array
from bayesego.acquisition.candidates import along_axes
from bayesego.acquisition.hypervolume import ExpectedGain, non_dominated
from bayesego.campaign.goals.objectives import Objective
from bayesego.campaign.strategies.iteration import Choice, Iteration

_LIKELY = math.log(0.5)
_BLOCK = 1000  # candidates that are scored at once
_PILOTS = 100
_EACH_KIND = 200  # of candidates


def choose_trade_off(
    iteration: Iteration, objectives: Sequence[Objective], members: Array, stated: Array
) -> Choice:
    """The next point, given the positions of the Pareto set among the runs that are done.

    `stated` is the user's reference point as losses, with NaN where there is none.
    """
    rng, region = iteration.rng, iteration.region
    front = np.column_stack([each.values[members] for each in objectives])
    U = _candidates(iteration, iteration.observations.U[members])
    if not len(U):
        return iteration.fill_space(), None
    weights = iteration.log_weight(U)
    expected = np.column_stack([each.expected(U) for each in objectives])
    # A reference set by the runs alone would let the front lengthen only a little at a time.
    worst = [np.nanmax(each.observed) for each in objectives]
    foreseen = np.vstack([front, expected[weights > _LIKELY]])
    foreseen = np.minimum(foreseen[non_dominated(foreseen)], worst)
    reference = reference_point(np.vstack([front, foreseen]), objectives, stated)
    # Until a run is better than the user's reference, there is no volume to add to.
    if not (front < reference).all(axis=1).any():
        reference = np.maximum(reference, reference_point(front, objectives, np.nan * stated))
    if len(pending := iteration.pending):  # believe that each will give what is expected of it
        believed = np.column_stack([each.expected(pending) for each in objectives])
        front = np.vstack([front, believed[iteration.models.log_feasible(pending) > _LIKELY]])

    is_dominated = np.any([(expected >= row).all(axis=1) for row in front], axis=0)
    pilots = U[np.lexsort((rng.random(len(U)), is_dominated, weights < _LIKELY))[:_PILOTS]]
    gain = ExpectedGain(front, reference, [each.improvement(pilots) for each in objectives], rng)

    def score(V: Array) -> Array:
        blocks = (V[i : i + _BLOCK] for i in range(0, len(V), _BLOCK))
        gains = [gain([each.improvement(block) for each in objectives]) for block in blocks]
        with np.errstate(divide="ignore"):
            return np.log(np.concatenate(gains))

    anchors = U[np.argsort(-(score(U) + weights), kind="stable")[:50]]
    search = dataclasses.replace(iteration.plan.search, landmarks=lambda *_: anchors)
    if search.kind == "local" and region.pool is None:  # U has covered the space already
        search = dataclasses.replace(search, n_candidates=search.n_candidates or _EACH_KIND)
    point, log_gain = iteration.maximise(score, anchors, apart=True, search=search)
    # For one objective, the gain is an expected improvement in that output's units.
    return point, math.exp(log_gain) * float(gain.ranges[0]) if len(objectives) == 1 else None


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
    some, rivals = (
        members[rng.integers(len(members), size=n)],
        rng.integers(len(members), size=(n, 6)),
    )
    gaps = np.linalg.norm(members[rivals] - some[:, None], axis=2)
    mates = members[rivals[np.arange(n), np.where(gaps > 0, gaps, np.inf).argmin(axis=1)]]
    anywhere, bounds = rng.random(shape), rng.integers(2, size=shape)
    kinds = [
        np.where(rng.random(shape) < 1.5 * rng.random((n, 1)), bounds, anywhere),
        some + rng.uniform(-1, 1, (n, 1)) * (mates - some),
        np.where(rng.random(shape) < 0.5, some, mates),
        np.where(rng.random(shape) < 1 / shape[1], bounds, some),
        along_axes(members, n, rng),
    ]
    return np.unique(np.vstack([spread, region.admit(np.vstack(kinds))]), axis=0)
