"""How much better than the best run the best design may be, from joint sample paths.

Schonlau (1997) proposes to stop by the distribution of the minimum over many dependent points.
"""

import numpy as np
from scipy.spatial.distance import cdist

from bayesego._types import Array
from bayesego.acquisition.candidates import Region, along_axes, around
from bayesego.acquisition.criteria import Score, in_blocks
from bayesego.acquisition.improvement import log_improvement
from bayesego.surrogates.base import Posterior

N_PATHS = 400
_POINTS, _ROUNDS = 300, 3


def regret_draws(
    posterior: Posterior,
    region: Region,
    ranked: Array,
    best: float,
    noisy: bool,
    log_weight: Score,
    rng: np.random.Generator,
) -> Array:
    """One for each path. `ranked` holds the runs, best first, and `best` is the first one's value.

    A point counts in a path with the chance that `log_weight` gives it.
    """
    U = _contenders(posterior, region, ranked, best, log_weight, rng)
    U = np.vstack([ranked[: 20 if noisy else 1], U])
    paths = posterior.paths_unit(U, np.arange(N_PATHS) * posterior.n_draws // N_PATHS, rng)
    counts = np.log(rng.random((N_PATHS, 1))) < log_weight(U)
    counts[:, 0] = False
    least = np.where(counts, paths, np.inf).min(axis=1)
    return np.maximum((paths[:, 0] if noisy else best) - least, 0.0)


def _contenders(
    posterior: Posterior,
    region: Region,
    ranked: Array,
    best: float,
    log_weight: Score,
    rng: np.random.Generator,
) -> Array:
    """Points that may hold a path's minimum: the peaks of EI, and a spread over its slopes."""

    def improvement(V: Array) -> Array:
        logs = log_improvement(posterior.predict_unit(V, False), best) + log_weight(V)
        return np.where(np.isnan(logs), -np.inf, logs)

    score, dim = in_blocks(improvement, posterior), region.space.dim
    U = region.sample(min(1000 + 500 * dim, 6000), rng)
    if not len(U):
        return U
    logs, centres = score(U), ranked[:30]
    for _ in range(_ROUNDS if region.pool is None else 0):
        steps = [around(centres, np.array([1e-3, 0.3]), 600, rng), along_axes(centres, 200, rng)]
        if len(near := region.admit(np.vstack(steps))):
            U, logs = np.vstack([U, near]), np.concatenate([logs, score(near)])
        centres = U[_spread_out(U, logs, 40)]
    return U[_spread_out(U, logs, _POINTS)]


def _spread_out(U: Array, logs: Array, count: int) -> list[int]:
    """Each next point has the most EI times distance from the earlier ones."""
    logs, chosen, squares = np.maximum(logs, -1e4), [], np.full(len(U), float(U.shape[1]))
    merit = np.exp(np.maximum(logs - logs.max(), -200.0))
    for _ in range(min(count, len(U))):
        chosen.append(int(np.argmax(merit * squares)))
        squares = np.minimum(squares, cdist(U[chosen[-1:]], U, "sqeuclidean")[0])
    return chosen
