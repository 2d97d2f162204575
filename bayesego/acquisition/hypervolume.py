"""The volume that points dominate, and its expected gain. All objectives are minimised."""

from collections.abc import Callable, Sequence

import numpy as np

from bayesego._types import Array


def non_dominated(Y: Array) -> Array:
    """The positions of the rows that no other row betters, by rising first objective."""
    front: list[int] = []
    for i in np.lexsort(Y.T[::-1]):  # only an earlier row can dominate a later one
        if not (Y[front] <= Y[i]).all(axis=1).any():
            front.append(i)
    return np.array(front, dtype=int)


def hypervolume(Y: Array, reference: Array) -> float:
    """The volume below `reference` that the rows of Y dominate."""
    if not len(Y):
        return 0.0
    corner = np.minimum(Y.min(axis=0), reference)
    lengths = [lambda t, c=c: np.array([max(t - c, 0.0)]) for c in corner]
    free = expected_gain(Y, reference, lengths)[0]
    return float(max(np.prod(reference - corner) - free, 0.0))


def expected_gain(
    front: Array, reference: Array, improvements: Sequence[Callable[..., Array]]
) -> Array:
    """The exact expected gain in hypervolume, for independent objectives.

    `improvements[j](t)` is each candidate's E[max(t - y_j, 0)]. The front's coordinates cut all
    objectives but the last into cells, and above each cell lies one undominated box (l, u). A
    point gains prod_j max(u_j - max(l_j, y_j), 0) of it, and each factor has the expectation
    EI_j(u_j) - EI_j(l_j).
    """
    front = front[(front < reference).all(axis=1)]
    edges = [np.append(np.unique(front[:, j]), end) for j, end in enumerate(reference)]
    tables = [np.array([ei(t) for t in ts]) for ei, ts in zip(improvements, edges, strict=True)]
    # For each cell, the edge of the last objective at which domination begins.
    ceiling = np.full([len(ts) for ts in edges[:-1]], len(edges[-1]) - 1)
    for point in front:
        *first, last = (np.searchsorted(ts, value) for ts, value in zip(edges, point, strict=True))
        beyond = tuple(slice(i + 1, None) for i in first)
        ceiling[beyond] = np.minimum(ceiling[beyond], last)
    widths = [np.maximum(np.diff(table, axis=0, prepend=0.0), 0.0) for table in tables[:-1]]
    if len(widths) == 1:
        return (widths[0] * tables[-1][ceiling]).sum(axis=0)
    slabs = [(widths[1] * tables[-1][row]).sum(axis=0) for row in ceiling]
    return (widths[0] * np.array(slabs)).sum(axis=0)
