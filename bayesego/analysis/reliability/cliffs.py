"""Failure regions behind a discontinuity, or in which the simulator returns no response.

Responses inside such a region do not show where it begins, and would spoil a fit to the other runs.
Its edge is therefore a separate limit state, whose response is the distance from that edge.
"""

import numpy as np
from scipy.spatial.distance import cdist

from bayesego._types import Array

_CLOSE = 1.0  # in standard deviations
_STEEP = 5.0  # a jump is this many times steeper than the steep slopes among safe runs


def beyond_cliffs(Z: Array, margins: Array) -> Array:
    """Which failed runs are behind a discontinuity. A margin is above zero where a run is safe."""
    found, safe, failed = np.zeros(len(Z), bool), margins > 0, np.flatnonzero(margins <= 0)
    if safe.sum() < 4 or not len(failed):
        return found
    among = cdist(Z[safe], Z[safe])
    among[among == 0] = np.inf
    slopes = np.abs(margins[safe] - margins[safe][among.argmin(axis=1)]) / among.min(axis=1)
    gaps = cdist(Z[failed], Z[safe])
    gap, height = gaps.min(axis=1), margins[safe][gaps.argmin(axis=1)]
    is_high = height > 0.1 * np.quantile(margins[safe], 0.9)  # or else it may be noise
    jumps = (gap < _CLOSE) & is_high & (height > _STEEP * np.quantile(slopes, 0.9) * gap)
    if jumps.any():  # classify each other failure like its nearest run at a jump or a smooth limit
        gentle = (np.abs(margins) < 0.05 * np.quantile(margins[safe], 0.9)) & ~np.isin(
            range(len(Z)), failed[jumps]
        )
        to_gentle = cdist(Z[failed], Z[gentle]).min(axis=1, initial=np.inf)
        found[failed] = cdist(Z[failed], Z[failed[jumps]]).min(axis=1) < to_gentle
    return found


def distance_from_edge(Z: Array, inside: Array) -> tuple[Array, Array]:
    """Each run's signed distance from the region's edge, negative inside, and its standard error.

    The edge may cross anywhere on the line between a run and its nearest run on the other side.
    """
    first, second = Z[inside], Z[~inside]
    gaps = cdist(first, second)
    starts = np.vstack([first, first[gaps.argmin(axis=0)]])
    ends = np.vstack([second[gaps.argmin(axis=1)], second])
    middles, halves = (starts + ends) / 2, np.linalg.norm(ends - starts, axis=1) / 2
    # A line is redundant if another run is closer to its middle than its own ends are.
    is_empty = cdist(middles, Z).min(axis=1) >= halves * (1 - 1e-9)
    middles, halves = middles[is_empty], halves[is_empty]
    to_middles = cdist(Z, middles)
    nearest, distances = to_middles.argmin(axis=1), to_middles.min(axis=1)
    errors = np.hypot(halves[nearest] / np.sqrt(3), 0.1 * distances)
    return np.where(inside, -distances, distances), errors
