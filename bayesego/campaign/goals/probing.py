"""Runs that look for failures which the surrogate does not expect."""

import itertools

import numpy as np
from scipy import special

from bayesego._types import Array
from bayesego.acquisition.candidates import distance_to
from bayesego.analysis.reliability.system import System
from bayesego.campaign.goals.scores import scores_of
from bayesego.campaign.strategies.iteration import Iteration
from bayesego.errors import Exhausted

_BEYOND = 1.5  # a probe is this many sds beyond the most probable failure point
_WIDEST_GAP = np.cos(np.radians(14))
_BRACKET, _MATTERS = 0.5, 0.03  # in sds; and as a share of the probability


def probe_outside(
    iteration: Iteration, system: System | None, beta: float, always: bool = False
) -> Array | None:
    """Choose a run beyond the known failures, in the least explored direction.

    Returns None once enough directions have been probed. The surrogate cannot anticipate a
    discontinuity, but any failure region that matters is wide enough at that distance to be hit.
    """
    scores = scores_of(iteration.plan)
    runs = scores.of_runs(iteration.region.taken)
    radii, dim = np.linalg.norm(runs, axis=1), runs.shape[1]
    outer = runs[radii > beta + 0.3] / radii[radii > beta + 0.3, None]
    n_directions = (np.triu(outer @ outer.T, 1).max(axis=0, initial=0.0) < _WIDEST_GAP).sum()
    if n_directions >= 4 * dim + 12 and not always:
        return None
    directions = iteration.rng.standard_normal((400, dim))
    unscored = directions * ~scores.is_scored  # these choose the categories
    Z = unscored + (beta + _BEYOND) * _unit_rows(directions - unscored)
    # Judge a probe by its actual position, which rounding or an inactive input may have moved.
    landed = scores.of_runs(scores.unit(Z))
    nearness = (_unit_rows(landed) @ outer.T).max(axis=1, initial=-1.0)
    nearness[np.linalg.norm(landed, axis=1) <= beta + 0.3] = 1.0
    if system is not None:
        nearness[system.log_chance(Z, 1.0) > np.log(0.5)] = 1.0
    order = np.argsort(nearness)[: len(Z) if always else (nearness < _WIDEST_GAP).sum()]
    order = order[scores.spread.allows(Z[order])]
    U = iteration.region.admit(scores.unit(Z[order[:20]])) if len(order) else Z[:0]
    return U[0] if len(U) else None


def _unit_rows(Z: Array) -> Array:
    return Z / (np.linalg.norm(Z, axis=1, keepdims=True) + 1e-300)


def probe_anywhere(iteration: Iteration) -> Array:
    """Choose a new run at any values that the distributions allow, however improbable."""
    scores, rng = scores_of(iteration.plan), iteration.rng
    Z = np.linspace(1, 5, 2000)[:, None] * rng.standard_normal((2000, len(scores.is_scored)))
    U = iteration.region.admit(scores.unit(scores.allowed(Z, rng)))
    if not len(U):
        raise Exhausted("Every allowed design has been run.")
    return U[
        distance_to(scores.positions(iteration.region.taken), scores.positions(U[:200])).argmax()
    ]


def follow_up(
    iteration: Iteration, system: System, failed: Array, known: Array, probability: float
) -> Array | None:
    """Bisect towards the origin from a failure that is separated from the `known` ones.

    A surrogate explains an isolated failure by the smallest region that it can, so that region
    needs exploring. `failed` marks the runs that failed, and `known` holds probable failure points.
    """
    scores = scores_of(iteration.plan)
    runs = scores.of_runs(iteration.region.taken)
    radii = np.linalg.norm(runs, axis=1) + 1e-9
    directions, pending = runs / radii[:, None], scores.of_runs(iteration.pending)
    towards = known / (np.linalg.norm(known, axis=1, keepdims=True) + 1e-9)
    for i in np.flatnonzero(failed)[np.argsort(radii[failed])]:
        alike = (directions @ directions[i] > _WIDEST_GAP) & (radii < radii[i])
        safe = radii[alike].max(initial=max(radii[i] - 2 * _BEYOND, 0.0))
        is_busy = (pending @ directions[i] > _WIDEST_GAP * np.linalg.norm(pending, axis=1)).any()
        if is_busy or (alike & failed).any() or radii[i] - safe < _BRACKET:
            continue
        if alike.any() and special.ndtr(-safe) < _MATTERS * probability:
            continue
        nearest = (towards @ directions[i]).argmax()
        arc = directions[i] + np.linspace(0.2, 0.8, 4)[:, None] * (towards[nearest] - directions[i])
        arc *= max(radii[i], np.linalg.norm(known[nearest]) + 1) / (
            np.linalg.norm(arc, axis=1, keepdims=True) + 1e-9
        )
        is_apart = system.log_chance(arc, 1.0).min() < np.log(0.02)
        if is_apart:
            u = scores.unit(directions[[i]] * (safe + radii[i]) / 2)
            for name in itertools.compress(scores.space.names, ~scores.is_scored):
                u[:, scores.space.columns[name]] = iteration.region.taken[
                    i, scores.space.columns[name]
                ]
            if len(u := iteration.region.admit(u)):
                return u[0]
    return None
