"""The posterior of the reliable optimum, from the best safe design on each sample path."""

import numpy as np

from bayesego._numerics.blas import blas_threads_for
from bayesego._progress import progress
from bayesego._types import Array
from bayesego.analysis.chance.limits import Problem
from bayesego.analysis.chance.paths import Paths
from bayesego.analysis.chance.recommendation import NEAR, SAMPLING_ERROR, Recommendation
from bayesego.analysis.chance.search import Found, Search

_POINTS, _STEPS, _SCREENED = 256, 8, 32
_ELSEWHERE = 0.2  # in any one coded input


def optima_by_path(
    problem: Problem, best: Recommendation, n_paths: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Each path's optimum and its cost, for the paths that have a safe design."""
    found = []
    with progress("Locating each draw's optimum", n_paths) as update:
        for done in range(n_paths):
            with blas_threads_for(len(problem.posterior.data.y)):
                paths = Paths(problem, 1, rng, phase=(done + 0.5) / n_paths)
                found.append(_optimum(Search(paths, rng, 0.5, _POINTS, _STEPS), best))
            update(done + 1)
    safe = [each for each in found if each.is_safe]
    designs = np.reshape([each.design for each in safe], (len(safe), len(best.found.design)))
    return designs, np.array([each.cost for each in safe])


def _optimum(search: Search, best: Recommendation) -> Found:
    """Search from the recommended design, and then from any better one that may be safe."""
    if search.listed is not None:
        return search.optima(best.found.design, 0, 1)[0]
    start, tails = best.found.design, [tail.thinned(_POINTS) for tail in best.found.tails]
    # Every path would otherwise share the error of the smaller sample.
    whole = search.assess(start, best.found.tails).margins
    search.offsets[:] = whole - search.assess(start, tails).margins
    if search.paths.average.listed is None:  # add the sampling error of the larger sample
        search.offsets += SAMPLING_ERROR * search.rng.standard_normal(len(tails))
    found = search.local(start, NEAR, tails)
    search.offsets[:] = 0.0
    if np.abs(found.design - start).max() > 3 * NEAR:
        found = search.local(found.design, NEAR)
    others = np.vstack([*best.others, search.space.sample(_SCREENED, search.rng)])
    costs, *margins = search.measure(others, None)
    may_win = (np.min(margins, axis=0) > -1) & ((costs < found.cost) | (not found.is_safe))
    may_win &= np.abs(others - found.design).max(axis=1) > _ELSEWHERE
    if not may_win.any():
        return found
    other = search.local(others[may_win][costs[may_win].argmin()], 0.1)
    return min(found, other, key=lambda each: each.rank)
