"""The expected improvement of Student t draws, in logs."""

import numpy as np
from scipy import special, stats

from bayesego._types import Array


def log_mean_improvement(
    loc: Array, scale: Array | float, df: Array | float, best: Array | float
) -> Array:
    """Log of the average over draws of E[max(best - loc - scale T, 0)]: (n_points,)."""
    gap = best - loc
    with np.errstate(all="ignore"):
        t = gap / scale
        tail = (df + t**2) / (df - 1) * stats.t.pdf(t, df)
        each = np.where(np.isfinite(t**2), scale * (t * special.stdtr(df, t) + tail), gap)
        return np.log(np.maximum(each, 0.0).mean(axis=0))
