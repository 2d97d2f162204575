"""Responses that decay to a level, as they do around a narrow hill or well.

The runs far from a hill agree to many digits. A ridge or patch on a surface of no weight predicts
them with next to no variance, and gains more likelihood by that than the few runs on the hill can
take away. Its shape is then fitted to the level, and between the runs on the hill it can swing to
many times their range. The warp describes the same decay with one parameter.
"""

import numpy as np

from bayesego._types import Array

_CLOSE = 1e-4  # of the response's range
_LEAST_SHARE = 0.2  # of the space
_LEAST_VALUES = 3  # runs that tie exactly are on a plateau, and show no decay
_PROBES = 512


def asymptotes(X: Array, u: Array) -> list[str]:
    """Which of its "least" and "greatest" values the response u, of range 1, decays to.

    Each run counts by the share of the space that is nearest to it. So the runs that a search
    piles on a minimum are not taken for a level, and do not hide one.
    """
    close = {"least": u - u.min() < _CLOSE, "greatest": u.max() - u < _CLOSE}
    sides = [side for side, rows in close.items() if len(np.unique(u[rows])) >= _LEAST_VALUES]
    if not sides:
        return []
    from scipy.spatial.distance import cdist  # it is slow to import

    probes = np.random.default_rng(0).uniform(X.min(axis=0), X.max(axis=0), (_PROBES, X.shape[1]))
    nearest = cdist(probes, X, "sqeuclidean").argmin(axis=1)
    return [side for side in sides if close[side][nearest].mean() >= _LEAST_SHARE]
