"""Choose the sites that a chain is fitted to, when there are too many to use them all."""

import numpy as np

from bayesego._types import Array

_CLUSTER = 25
_CLUSTERED = 0.3  # the fraction of the subset that is in clusters


def chain_sites(U: Array, limit: int, priority: Array) -> Array:
    """Choose at most `limit` rows, preferring those with the lowest `priority`.

    A sparse sample says nothing about the fine detail that the full data set resolves. If the
    subset is less than half of the sites, part of it therefore consists of clusters of nearest
    neighbours.
    """
    order = np.argsort(priority, kind="stable")
    chosen = np.zeros(len(U), dtype=bool)
    n_clusters = int(_CLUSTERED * limit / _CLUSTER) if len(U) > 2 * limit else 0
    for centre in order[limit - n_clusters : limit]:
        chosen[np.argpartition(((U - U[centre]) ** 2).sum(axis=1), _CLUSTER)[:_CLUSTER]] = True
    chosen[order[~chosen[order]][: limit - np.count_nonzero(chosen)]] = True
    return np.flatnonzero(chosen)
