"""The benchmark's `star2`: one landscape on a star-shaped band, and another off it.

The band is a look-up table of the `duqling` package, which this repository does not hold.
"""

from pathlib import Path

import numpy as np

from bayesego._types import Array

MASK = Path(__file__).resolve().parents[3] / "shared" / "data" / "star2_mask.csv"

_CENTRES = np.array([[0.2, 0.2], [0.8, 0.2], [0.5, 0.5], [0.2, 0.8], [0.8, 0.8]])
_HEIGHTS_OFF_BAND = np.array([0.8, -0.5, 0.3, 0.6, -0.7])
_HEIGHTS_ON_BAND = np.array([-0.4, 0.7, -0.6, 0.2, 0.5])


class Star:
    """A study's factory. Without the table it raises `OSError`, and the study skips it."""

    bounds = ((0.0, 1.0), (0.0, 1.0))

    def __init__(self, rng: np.random.Generator) -> None:
        self._band = np.loadtxt(MASK, delimiter=",", skiprows=1)

    def __call__(self, x: Array) -> float:
        squared_distances = ((x - _CENTRES) ** 2).sum(axis=1)
        if self._band[round(100 * x[0]), round(100 * x[1])]:
            return -1 + 3 * _HEIGHTS_ON_BAND @ np.exp(-12.5 * squared_distances)
        return 1 + 3 * _HEIGHTS_OFF_BAND @ np.exp(-50 * squared_distances)
