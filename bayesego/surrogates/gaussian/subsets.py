"""The sites that a chain sees, where there are too many to see them all."""

import numpy as np

from bayesego._types import Array

_CLUSTER = 25
_CLUSTERED = 0.3  # the share of the subset that lies in clusters


def chain_sites(U: Array, limit: int, priority: Array) -> Array:
    """At most `limit` rows, those of least `priority` first.

    A thin sample says nothing of the fine detail that all the sites will resolve. So if it is
    under half of them, a part of it is clusters of nearest neighbours.
    """
    order = np.argsort(priority, kind="stable")
    chosen = np.zeros(len(U), dtype=bool)
    n_clusters = int(_CLUSTERED * limit / _CLUSTER) if len(U) > 2 * limit else 0
    for centre in order[limit - n_clusters : limit]:
        chosen[np.argpartition(((U - U[centre]) ** 2).sum(axis=1), _CLUSTER)[:_CLUSTER]] = True
    chosen[order[~chosen[order]][: limit - np.count_nonzero(chosen)]] = True
    return np.flatnonzero(chosen)
