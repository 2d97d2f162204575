"""The score by which predictive distributions are compared."""

import numpy as np

from bayesego._types import Array
from bayesego.surrogates.predictive import Predictive

_QUANTILES = 512
_GOLDEN = (np.sqrt(5) - 1) / 2


def crps(predictive: Predictive, y: Array) -> Array:
    """The continuous ranked probability score, E|Y - y| - E|Y - Y'| / 2, in the units of y.

    It is computed from evenly spaced quantiles, which are divided among the draws.
    """
    n_draws = len(predictive.loc)
    layers = 1 if predictive.scale is None else -(-_QUANTILES // n_draws)
    # Neighbouring draws are correlated, so give them probability levels that are far apart.
    offset = (np.argsort(np.arange(n_draws) * _GOLDEN % 1)[:, None] + 0.5) / n_draws
    values = np.vstack([predictive.draw_quantile((k + offset) / layers) for k in range(layers)])
    errors = np.sort(values - y, axis=0)
    m = len(errors)
    return np.abs(errors).mean(axis=0) - (2 * np.arange(m) + 1 - m) @ errors / m**2
