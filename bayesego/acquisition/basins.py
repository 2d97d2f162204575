"""What to do once the best basin is refined: descend into another, or look where no run has.

Expected improvement looks only one run ahead. It sees no value in a basin that would beat the best
run only after ten more runs, nor in testing a model that is confident but wrong.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from bayesego._types import Array
from bayesego.acquisition.candidates import SAME, Region, around, distance_to
from bayesego.acquisition.criteria import Score, in_blocks
from bayesego.acquisition.improvement import log_improvement, log_mean
from bayesego.surrogates.base import Posterior

# The best basin is refined once a run there would gain this share of its lead over the next.
_REFINED = 4e-3
_LIKELY = 0.3  # the chance of improving, below which a gain counts for less
# A basin is worth a run that is expected to close this share of its gap to the best.
_PROMISING = 0.02
# Below these shares of the response's spread, every second run explores, and then each.
_SPENT, _EXHAUSTED = 1e-6, 1e-9

_SAME_BASIN, _LONGEST_WAIT = 0.05, 8
_MAX_RUNS, _NEIGHBOURS, _OTHER_BASINS = 200, 3, 4
_ALONG = np.array([0.25, 0.5, 0.75])[:, None, None]


@dataclass(frozen=True)
class Restart:
    """A score to maximise in place of the acquisition function, and the runs to search around."""

    score: Score
    anchors: Array


def find_restart(
    posterior: Posterior,
    U: Array,
    values: Array,
    proposal: Array,
    gain: float,
    region: Region,
    rng: np.random.Generator,
) -> Restart | None:
    """A better use for this run than the `proposal`, whose expected improvement is `gain`.

    U and `values` are the runs, best first.
    """
    visited, tried = _visits(region)
    if len(U) < 4 or _deserves_another_try(U[0], tried):
        return None
    # A long shot elsewhere is no sign that the best basin has more to give.
    chance = posterior.predict_unit(proposal[None], False).cdf(values[0])[0]
    progress = gain * min(chance / _LIKELY, 1.0)
    if progress > _REFINED * (values[-1] - values[0]):
        return None

    def surface(V: Array) -> Array:
        predictive = posterior.predict_unit(V, False)
        return np.median(predictive.to_response(predictive.loc), axis=0)

    height = in_blocks(surface, posterior)
    floors = basin_floors(U[:_MAX_RUNS], values[:_MAX_RUNS], height)
    gaps = values[floors] - values[0]
    if len(floors) and progress < _REFINED * gaps[0]:
        options = [_descent(posterior, U, values, i, region, rng) for i in floors[:_OTHER_BASINS]]
        gains = np.exp([log_gain for _, log_gain in options])
        # A basin as deep as the best is no better for closing a gap of next to nothing.
        promise = gains / (gaps[:_OTHER_BASINS] + _SPENT * (values[-1] - values[0]) + 1e-300)
        worthy = np.flatnonzero((promise > _PROMISING) & (gains > 3 * gain))
        if len(worthy):
            return options[worthy[np.argmax(promise[worthy])]][0]
    # Runs crowd where the response is low, so measure its spread at points taken at random.
    good = np.quantile(height(rng.random((100, U.shape[1]))), 0.25)
    if gain < (_SPENT if len(visited) % 2 else _EXHAUSTED) * (good - values[0]):
        level = values[0] + rng.uniform(0.2, 1.0) * (good - values[0])
        return Restart(in_blocks(_unvisited(posterior, visited, level), posterior), U)
    return None


def _visits(region: Region) -> tuple[Array, Array]:
    """All visited points, and those run at the top fidelity."""
    visited, space = region.taken.copy(), region.space
    if space.fidelity is None:
        return visited, visited
    name, fidelity = space.fidelity
    visited[:, space.columns[name]] = fidelity.encode([fidelity.top])
    return visited, visited[(visited == region.taken).all(axis=1)]


def _deserves_another_try(best: Array, taken: Array) -> bool:
    """Revisit a basin that the surrogate considers exhausted, less often after each failure."""
    distances = np.abs(taken - best).max(axis=1)
    tries = np.flatnonzero(distances[distances.argmin() :] < _SAME_BASIN)
    waited = len(taken) - 1 - distances.argmin() - tries[-1]
    return bool(waited >= min(2 + len(tries), _LONGEST_WAIT))


def basin_floors(U: Array, values: Array, height: Callable[[Array], Array]) -> Array:
    """The runs, other than the best, that a hill separates from their nearest better runs.

    This is the hill-valley test of Ursem (1999), made on the surrogate.
    """
    distances = cdist(U, U)
    distances[np.triu_indices(len(U))] = np.inf
    floors = np.arange(1, len(U))
    for better in np.argsort(distances, axis=1, kind="stable")[:, :_NEIGHBOURS].T:
        others = np.minimum(better[floors], floors - 1)
        between = U[floors] + _ALONG * (U[others] - U[floors])
        hills = height(between.reshape(-1, U.shape[1])).reshape(len(_ALONG), -1).max(axis=0)
        # Rounding makes hills between runs that all but coincide.
        floors = floors[(hills > values[floors]) & (distances[floors, others] > 0.02)]
        if not len(floors):
            break
    return floors


def _descent(
    posterior: Posterior,
    U: Array,
    values: Array,
    floor: int,
    region: Region,
    rng: np.random.Generator,
) -> tuple[Restart, float]:
    """Expected improvement on a basin's best run, near that run, and an estimate of its maximum."""
    centre = U[[floor]]
    radius = 0.4 * distance_to(U[:floor], centre)[0]

    def score(V: Array) -> Array:
        logs = np.full(len(V), -np.inf)
        if (near := np.linalg.norm(V - centre, axis=1) <= radius).any():
            logs[near] = log_improvement(posterior.predict_unit(V[near], False), values[floor])
        return logs

    steps = radius / np.sqrt(U.shape[1]) * np.array([0.1, 1.0])
    trial = region.admit(around(centre, steps, 96, rng))
    return Restart(in_blocks(score, posterior), centre), score(trial).max(initial=-np.inf)


def _unvisited(posterior: Posterior, taken: Array, good: float) -> Score:
    """Distance from every run, where the response may be below `good`.

    Half of a ball about a point on a face lies outside the cube, so faces count against it.
    """

    def score(V: Array) -> Array:
        # A point that was run only at a low fidelity is still a candidate, at a distance of 0.
        distance, logs = distance_to(taken, V), np.full(len(V), -np.inf)
        if not (new := distance > SAME).any():
            return logs
        V, distance = V[new], distance[new]
        room = np.clip(0.5 + np.minimum(V, 1 - V) / distance[:, None], 0.5, 1.0)
        chance = log_mean(np.log(posterior.predict_unit(V, False).draw_cdf(good) + 1e-3))
        logs[new] = chance + V.shape[1] * np.log(distance) + np.log(room).sum(axis=1)
        return logs

    return score
