"""Increasing maps between the response y and the scale z on which a model is Gaussian."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from bayesego._types import Array

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(24)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()


class Warp(ABC):
    """Arrays are (n_draws, n_points), or broadcast to that; each draw may have its own map.

    A warped draw must be normal on the scale z: a Student t pushed through exp has no mean.
    """

    @abstractmethod
    def forward(self, y: Array) -> Array:
        """z for y; -inf or inf for a y below or above all that the warp can give."""

    @abstractmethod
    def inverse(self, z: Array) -> Array:
        """y for z."""

    @abstractmethod
    def log_slope(self, y: Array) -> Array:
        """log dz/dy; -inf where the warp cannot give y."""

    def moments(self, loc: Array, scale: Array) -> tuple[Array, Array]:
        """The mean and standard deviation of y for z ~ N(loc, scale^2), by quadrature."""
        centre = self.inverse(loc)
        first, second = np.zeros_like(centre), np.zeros_like(centre)
        for node, weight in zip(_NODES, _WEIGHTS, strict=True):
            step = self.inverse(loc + node * scale) - centre
            first += weight * step
            second += weight * step**2
        return centre + first, np.sqrt(np.maximum(second - first**2, 0.0))


@dataclass(frozen=True, eq=False)
class LogWarp(Warp):
    """z = log(1 + bend u) / bend with u = (y - centre) / spread: a shifted logarithm.

    A positive bend draws in a long upper tail, a negative one a long lower tail, and zero is
    no warp. (centre, spread, bend) = (1, 1, 1) is ln y, and (-1, 1, -1) is -ln(-y).
    """

    centre: Array | float
    spread: Array | float
    bend: Array | float  # (n_draws, 1) if the draws differ

    def _bend(self) -> Array:
        # So small a bend is no warp to the last digit, and needs no case of its own.
        return np.where(np.abs(self.bend) < 1e-100, 1e-100, self.bend)

    def forward(self, y: Array) -> Array:
        bend = self._bend()
        with np.errstate(divide="ignore"):
            return np.log1p(np.maximum(bend * (y - self.centre) / self.spread, -1.0)) / bend

    def inverse(self, z: Array) -> Array:
        bend = self._bend()
        return self.centre + self.spread * (np.expm1(np.minimum(bend * z, 300.0)) / bend)

    def log_slope(self, y: Array) -> Array:
        exponent = self._bend() * self.forward(y)
        return np.where(np.isfinite(exponent), -exponent - np.log(self.spread), -np.inf)

    def moments(self, loc: Array, scale: Array) -> tuple[Array, Array]:
        bend = self._bend()
        shifted = loc + 0.5 * bend * scale**2
        growth = np.exp(np.minimum(bend * shifted, 300.0))
        relative = np.sqrt(np.expm1(np.minimum((bend * scale) ** 2, 300.0))) / np.abs(bend)
        return self.inverse(shifted), self.spread * growth * relative
