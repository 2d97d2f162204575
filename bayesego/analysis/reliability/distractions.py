"""Handling kinks and jumps in the safe region, which are irrelevant to failure.

A surrogate must interpolate them, and is uncertain near them. Where the inputs are likely, a little
uncertainty outweighs a rare failure, and more runs do not remove it. So once such a feature has
attracted many runs, each run is fitted only to within a share of its margin. Runs near the
threshold stay almost exact.
"""

import numpy as np

from bayesego._types import Array

_TOLERANCE = 0.1  # of a run's margin
_CLEAR = 0.25  # of the first runs' median margin
_WELL_INSIDE = 1.0  # in sds, from the nearest failure's radius


def tolerances(Z: Array, margins: Array, n_first: int) -> Array | None:
    """A standard error for each run, or None if few adaptive runs were in the safe region."""
    radii, failed = np.linalg.norm(Z, axis=1), margins <= 0
    if not failed.any() or not 0 < n_first < len(Z):
        return None
    clear = margins > _CLEAR * np.median(np.abs(margins[:n_first]))
    well_inside = clear & (radii < radii[failed].min() - _WELL_INSIDE)
    return (
        _TOLERANCE * np.abs(margins) if well_inside[n_first:].sum() >= 8 + 2 * Z.shape[1] else None
    )
