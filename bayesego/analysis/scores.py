"""How well a predictive distribution foretold each run."""

import numpy as np
from scipy import special

from bayesego._types import Array
from bayesego.acquisition.improvement import log_improvement
from bayesego.surrogates.predictive import Predictive

LEVEL = 0.9
TAILS = ((1 - LEVEL) / 2, (1 + LEVEL) / 2)

_QUANTILES = 512
_GOLDEN = (np.sqrt(5) - 1) / 2


def score(predictive: Predictive, y: Array) -> dict[str, Array]:
    """Summaries and scores of the prediction of each y, which must include the noise."""
    # The normal score is (y - mean) / sd for a normal, and stays standard normal for a skewed
    # or heavy-tailed prediction that is right. Beyond 8 the cdf has no digits left.
    residual = np.clip(special.ndtri(predictive.cdf(y)), -8.0, 8.0)
    has_density = predictive.scale is not None
    return {
        "actual": y,
        "predicted": predictive.mean(),
        "sd": predictive.sd(),
        "low": predictive.quantile(TAILS[0]),
        "high": predictive.quantile(TAILS[1]),
        "residual": residual,
        "crps": crps(predictive, y),
        "log_score": -predictive.logpdf(y) if has_density else np.full(len(y), np.nan),
    }


def crps(predictive: Predictive, y: Array) -> Array:
    """The continuous ranked probability score, E|Y - y| - E|Y - Y'| / 2, in the units of y.

    It is computed on evenly spaced quantiles, shared out among the draws.
    """
    n_draws = len(predictive.loc)
    layers = 1 if predictive.scale is None else -(-_QUANTILES // n_draws)
    # Neighbouring draws are alike, so they get levels far apart.
    offset = (np.argsort(np.arange(n_draws) * _GOLDEN % 1)[:, None] + 0.5) / n_draws
    values = np.vstack([predictive.draw_quantile((k + offset) / layers) for k in range(layers)])
    errors = np.sort(values - y, axis=0)
    m = len(errors)
    return np.abs(errors).mean(axis=0) - (2 * np.arange(m) + 1 - m) @ errors / m**2


def improvement(predictive: Predictive, best: float, maximize: bool) -> Array:
    """The expected improvement on `best`, in either direction."""
    below = np.exp(log_improvement(predictive, best))
    # E[(Y - best)+] = E[(best - Y)+] + E[Y] - best.
    return np.maximum(below + predictive.mean() - best, 0.0) if maximize else below
