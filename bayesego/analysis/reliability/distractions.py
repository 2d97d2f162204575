"""Kinks and jumps on safe ground, which say nothing of failure.

A surrogate must follow them exactly, and doubts itself beside them. Where the inputs are likely, a
slight doubt outweighs a rare failure, and no number of runs settles it. So once it has drawn many,
each run is fitted only to within a share of its margin. Runs near the limit stay exact.
"""

import numpy as np

from bayesego._types import Array

_TOLERANCE = 0.1  # of a run's margin
_CLEAR = 0.25  # of the first runs' median margin
_WELL_INSIDE = 1.0  # in sds, from the nearest failure's radius


def tolerances(Z: Array, margins: Array, n_first: int) -> Array | None:
    """A standard error for each run, or None if few after the first were spent on safe ground."""
    radii, failed = np.linalg.norm(Z, axis=1), margins <= 0
    if not failed.any() or not 0 < n_first < len(Z):
        return None
    clear = margins > _CLEAR * np.median(np.abs(margins[:n_first]))
    idle = clear & (radii < radii[failed].min() - _WELL_INSIDE)
    return _TOLERANCE * np.abs(margins) if idle[n_first:].sum() >= 8 + 2 * Z.shape[1] else None
