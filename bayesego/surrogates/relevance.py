"""The fraction of a fit's variance that involves each input, for each draw."""

import numpy as np

from bayesego._types import Array
from bayesego.surrogates.base import Posterior

_MOST_CELLS = 2**21  # draws times points in one prediction


def relevance(posterior: Posterior, noise_sd: Array) -> Array:
    """(chain, draw, input): the total Sobol index, given each (chain, draw)'s noise."""
    effects, variance = total_effects(posterior, 1024)
    total = variance + (noise_sd.ravel() / (posterior.data.y.std() or 1.0)) ** 2
    shares = np.minimum(effects / np.maximum(total, 1e-300)[:, None], 1.0)
    return shares.reshape(*noise_sd.shape, -1)


def surfaces(posterior: Posterior, U: Array) -> Array:
    """Each draw's median of the response at U."""
    predictive = posterior.predict_unit(U, False)
    return predictive.to_response(predictive.loc)


def total_effects(posterior: Posterior, n_points: int, pooled: bool = False) -> tuple[Array, Array]:
    """Each surface's total effect for each input, and its whole variance, relative to that of y.

    The total effect is E[(f(x) - f(x with that input redrawn))^2] / 2 (Jansen 1999), for x uniform
    over the range of the runs. With `pooled`, the median of the draws is the only surface.
    """
    from scipy.stats import qmc  # slow to import, and no campaign iteration needs it

    U, y, dim = posterior.data.U, posterior.data.y, posterior.data.U.shape[1]
    if not np.ptp(y):
        return np.zeros((posterior.n_draws, dim)), np.zeros(posterior.n_draws)
    unit = qmc.Sobol(2 * dim, rng=0).random(n_points)
    base, other = (U.min(axis=0) + np.ptp(U, axis=0) * half for half in np.hsplit(unit, 2))

    def surface(V: Array) -> Array:
        values = (surfaces(posterior, V) - y.mean()) / y.std()
        return np.median(values, axis=0, keepdims=True) if pooled else values

    # Predict in few calls, because each may have to refactorise every tile of a large fit.
    points = np.vstack([base, *(np.where(np.arange(dim) == j, other, base) for j in range(dim))])
    parts = np.array_split(points, -(-len(points) * posterior.n_draws // _MOST_CELLS))
    values = np.hstack([surface(part) for part in parts]).reshape(-1, dim + 1, n_points)
    return 0.5 * ((values[:, 1:] - values[:, :1]) ** 2).mean(axis=2), values[:, 0].var(axis=1)
