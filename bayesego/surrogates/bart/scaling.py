"""The scaling of the runs for the sampler: inputs to bins, and y to [-0.5, 0.5]."""

from typing import NamedTuple, Self

import numpy as np

from bayesego._types import Array

# A constant response has no scale. This relative range keeps its predictions effectively constant,
# while the uncertainty still shows where the gaps between the runs are.
_FLAT_RANGE = 1e-12


class Grid(NamedTuple):
    """Cut c of an axis lies at low + c width / (n_cuts + 1), for c = 1 to n_cuts."""

    low: Array
    width: Array
    n_cuts: Array

    @classmethod
    def spanning(cls, U: Array, n_cuts: int) -> Self:
        """Place cuts between the extremes of the runs, with none on a constant input."""
        width = np.ptp(U, axis=0)
        return cls(U.min(axis=0), np.where(width > 0, width, 1.0), np.where(width > 0, n_cuts, 0))

    def place(self, U: Array) -> Array:
        """Coordinates on the scale on which cut c lies at c."""
        return (U - self.low) / self.width * (self.n_cuts + 1.0)

    def bins(self, U: Array) -> Array:
        """The number of cuts below each coordinate: (n, d)."""
        columns = Grid(*(field[:, None] for field in self))
        with np.errstate(over="ignore"):
            place = columns.place(np.ascontiguousarray(U.T))
        return np.clip(np.ceil(place) - 1, 0, columns.n_cuts).astype(np.int16).T

    def position(self, axis: Array, cut: Array) -> Array:
        """The positions of the cuts in the unit cube."""
        return self.low[axis] + cut * self.width[axis] / (self.n_cuts[axis] + 1)

    def nearest_cut(self, axis: Array, position: Array) -> Array:
        """The inverse of `position`, for positions that may come from another grid."""
        place = (position - self.low[axis]) / self.width[axis] * (self.n_cuts[axis] + 1)
        return np.rint(place).clip(1, np.maximum(self.n_cuts[axis], 1))


def middle_and_range(y: Array) -> tuple[float, float]:
    """z = (y - middle) / range spans [-0.5, 0.5]."""
    low, high = float(y.min()), float(y.max())
    return low / 2 + high / 2, (high - low) or _FLAT_RANGE * (abs(low) or 1.0)
