"""Detect a response that decays to a constant level, as it does around a narrow hill or well.

Runs far from the hill agree to many digits. If the rest of the kernel has no weight, a ridge or
patch predicts those runs with almost no variance, which gains more likelihood than the few runs on
the hill can take away. The feature is then fitted to the flat region, and between the runs on the
hill its prediction can swing to many times their range. The output warp describes the same decay
with one parameter, so such features are left out.
"""

import numpy as np

from bayesego._types import Array

_CLOSE = 1e-4  # as a fraction of the response's range
_LEAST_SHARE = 0.2  # the fraction of the input space that must be at the level
_LEAST_VALUES = 3  # runs that tie exactly are on a plateau, and show no decay
_PROBES = 512


def asymptotes(X: Array, u: Array) -> list[str]:
    """List which of its "least" and "greatest" values the response u, of range 1, decays to.

    Each run is weighted by the fraction of the space that is nearest to it. A cluster of runs that
    an optimiser has placed on a minimum is then not mistaken for a level, and does not hide one.
    """
    close = {"least": u - u.min() < _CLOSE, "greatest": u.max() - u < _CLOSE}
    sides = [side for side, rows in close.items() if len(np.unique(u[rows])) >= _LEAST_VALUES]
    if not sides:
        return []
    from scipy.spatial.distance import cdist  # it is slow to import

    probes = np.random.default_rng(0).uniform(X.min(axis=0), X.max(axis=0), (_PROBES, X.shape[1]))
    nearest = cdist(probes, X, "sqeuclidean").argmin(axis=1)
    return [side for side in sides if close[side][nearest].mean() >= _LEAST_SHARE]
