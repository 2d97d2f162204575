"""How well a design fills the unit cube."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bayesego._types import Array
from bayesego.designs.hypercubes import MAX_OPTIMISED
from bayesego.errors import InputError


class Quality(NamedTuple):
    """Quality measures of a design. A larger `min_distance` is better, and smaller other numbers.

    A measure is NaN where it is undefined. Those that compare all pairs of points are also NaN
    above 5,000 points.
    """

    min_distance: float
    maxpro: float  # (the mean over pairs of 1 / prod_j (x_j - x'_j)^2)^(1/dim)
    discrepancy: float  # the squared centred L2 discrepancy
    rms_correlation: float
    max_correlation: float
    is_latin: bool


def quality(design: ArrayLike) -> Quality:
    """Measure how well a design fills the unit cube.

    Args:
        design: The points, one in each row.

    Returns:
        A named tuple of `min_distance`, `maxpro`, `discrepancy`, `rms_correlation`,
        `max_correlation` and `is_latin`.
    """
    from scipy.spatial.distance import pdist
    from scipy.stats import qmc

    points = as_design(design)
    n = len(points)
    if not n or points.min() < 0 or points.max() > 1:
        raise InputError("A design's points must lie in the unit cube. Scale them first.")
    distance = maxpro = discrepancy = np.nan
    if 2 <= n <= MAX_OPTIMISED:
        distance, maxpro = pdist(points).min(), _maxpro(points)
        discrepancy = qmc.discrepancy(points)
    slices = np.sort(np.minimum(np.floor(points * n), n - 1), axis=0)
    is_latin = bool((slices == np.arange(n)[:, None]).all())
    rms, largest = _correlations(points)
    return Quality(float(distance), maxpro, float(discrepancy), rms, largest, is_latin)


def as_design(design: ArrayLike) -> Array:
    """Check that a user's design is a table of numbers."""
    try:
        points: Array = np.ma.asarray(design, dtype=float).filled(np.nan)
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.ndim != 2 or not points.shape[1] or not np.isfinite(points).all():
        raise InputError("A design is an array of finite numbers, with one row per point.")
    return points


def _maxpro(points: Array) -> float:
    n, dim = points.shape
    with np.errstate(divide="ignore"):
        rows = [
            np.logaddexp.reduce(-2 * np.log(np.abs(points[:i] - points[i])).sum(axis=1))
            for i in range(1, n)
        ]
    return float(np.exp((np.logaddexp.reduce(rows) - np.log(n * (n - 1) / 2)) / dim))


def _correlations(points: Array) -> tuple[float, float]:
    varying = points[:, np.ptp(points, axis=0) > 0]
    if varying.shape[1] < 2:
        return np.nan, np.nan
    pairs = np.corrcoef(varying.T)[np.triu_indices(varying.shape[1], 1)]
    return float(np.sqrt(np.mean(pairs**2))), float(np.abs(pairs).max())
