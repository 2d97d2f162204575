"""Scores of how well a predictive distribution predicted each run."""

import numpy as np
from scipy import special

from bayesego._types import Array
from bayesego.acquisition.improvement import log_improvement
from bayesego.surrogates.crps import crps
from bayesego.surrogates.predictive import Predictive

LEVEL = 0.9
TAILS = ((1 - LEVEL) / 2, (1 + LEVEL) / 2)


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


def improvement(predictive: Predictive, best: float, maximize: bool) -> Array:
    """The expected improvement on `best`, in either direction."""
    below = np.exp(log_improvement(predictive, best))
    # E[(Y - best)+] = E[(best - Y)+] + E[Y] - best.
    return np.maximum(below + predictive.mean() - best, 0.0) if maximize else below
