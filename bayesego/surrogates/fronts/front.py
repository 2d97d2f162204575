"""A discontinuity, or a narrow transition between two regimes, with its position and height."""

from typing import NamedTuple

import numpy as np

from bayesego._types import Array
from bayesego.surrogates.fronts import search
from bayesego.surrogates.transforms import LogWarp

# An input is skewed if its median is this close to an end of its range.
_SKEWED, _LEAST_LEVELS = 0.25, 10


class Stretch(NamedTuple):
    """A shifted logarithm of each input whose runs crowd at one end, as in a log-spaced design.

    It keeps the ends of the runs' range fixed, and maps their median to the middle.
    """

    low: Array
    span: Array
    bend: Array

    @classmethod
    def of(cls, U: Array) -> "Stretch":
        low, span = U.min(axis=0), np.where(np.ptp(U, axis=0) > 0, np.ptp(U, axis=0), 1.0)
        levels = [np.unique(column) for column in ((U - low) / span).T]
        median = np.array([np.median(x) if len(x) >= _LEAST_LEVELS else 0.5 for x in levels])
        median = np.where(np.abs(median - 0.5) > 0.5 - _SKEWED, median.clip(1e-6, 1 - 1e-6), 0.5)
        return cls(low, span, (1 - 2 * median) / median**2)

    def forward(self, U: Array) -> Array:
        warp = LogWarp(self.low, self.span, self.bend)
        shares = (warp.forward(U) / warp.forward(self.low + self.span)).clip(-100, 100)
        return np.where(self.bend, self.low + self.span * shares, U)

    def inverse(self, V: Array) -> Array:
        warp = LogWarp(self.low, self.span, self.bend)
        return warp.inverse((V - self.low) / self.span * warp.forward(self.low + self.span))


class Front(NamedTuple):
    """The surface `V @ normal + (V - 1/2)**2 @ curvature = offset`, in the unit cube.

    V is the inputs in the unit cube after any `stretch`. The response is higher on the front's
    upper side. `below` and `above` estimate it on the two sides, at the `points` on the front that
    are nearest to runs. `width` is 0 for a discontinuity. If some runs lie within the transition,
    it is the distance over which the middle 80% of the change takes place.
    """

    normal: Array
    curvature: Array
    offset: float
    points: Array
    below: Array
    above: Array
    width: float
    stretch: Stretch = Stretch(np.zeros(1), np.ones(1), np.zeros(1))

    @classmethod
    def of(cls, boundary: Array, X: Array, below: Array, above: Array, width: float) -> "Front":
        """Build a front from a boundary of either sign, and centred points on that boundary."""
        if np.median(above - below) < 0:
            boundary, below, above = -boundary, above, below
        boundary = boundary / np.linalg.norm(boundary[1:])
        normal, curvature = boundary[1:].reshape(2, -1)
        offset = float(normal.sum() / 2 - boundary[0])
        return cls(normal, curvature, offset, X + 0.5, below, above, width)

    @property
    def boundary(self) -> Array:
        return np.r_[self.normal.sum() / 2 - self.offset, self.normal, self.curvature]

    @property
    def columns(self) -> Array:
        """The inputs that the front's position depends on, with the most important first."""
        parts = (
            search.gradients(self.boundary, self.stretch.forward(self.points) - 0.5) ** 2
        ).mean(axis=0)
        return np.argsort(-parts)[: np.count_nonzero(parts)]

    @property
    def is_curved(self) -> bool:
        """Whether the front is curved in the unstretched inputs."""
        is_stretched = (self.stretch.bend * self.normal).any() and len(self.columns) > 1
        return bool(self.curvature.any() or is_stretched)

    @property
    def jump(self) -> float:
        """The median height of the jump, in the units of the response."""
        return float(np.median(np.abs(self.above - self.below)))

    def distance(self, U: Array) -> Array:
        """The signed distance from the front, in the stretched inputs. It is exact for a plane."""
        return search.distances(self.boundary, self.stretch.forward(U) - 0.5)

    def side(self, U: Array) -> Array:
        return self.distance(U) > 0

    def rescaled(self, columns: Array, stretch: Stretch, unit: float) -> "Front":
        """Map back from the runs' bounding box in `columns`, and from y divided by `unit`."""
        low, span, _ = stretch
        constant, (linear, square) = self.boundary[0], self.boundary[1:].reshape(2, -1)
        scale, shift = 1 / span[columns], (0.5 - low[columns]) / span[columns] - 0.5
        terms = np.zeros((2, len(low)))
        terms[:, columns] = (linear + 2 * square * shift) * scale, square * scale**2
        boundary = np.r_[constant + linear @ shift + square @ shift**2, terms.ravel()]
        points = np.tile(low + span / 2, (len(self.points), 1))
        points[:, columns] = low[columns] + span[columns] * self.points
        front = Front.of(boundary, points - 0.5, unit * self.below, unit * self.above, self.width)
        return front._replace(points=stretch.inverse(points), stretch=stretch)
