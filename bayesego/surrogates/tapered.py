"""A logarithmic warp whose long tail turns straight where the runs end."""

from dataclasses import dataclass

import numpy as np

from bayesego._types import Array
from bayesego.surrogates.warps import LogWarp, Warp


@dataclass(frozen=True, eq=False)
class TaperedWarp(Warp):
    """`LogWarp(low, spread, bend)` from `low` to `low + spread`, and its tangent beyond the tail.

    The runs say nothing of how the tail goes on. If it stayed exponential, the least certain
    draw would decide the mean and the expected improvement everywhere.
    """

    low: float
    spread: float
    bend: Array  # above -1; (n_draws, 1) if the draws differ

    @property
    def _log(self) -> LogWarp:
        return LogWarp(self.low, self.spread, self.bend)

    @property
    def knee(self) -> Array:
        """The z where the tail turns straight: the range's top, or for bend <= 0 its foot."""
        return np.where(self.bend > 0, np.log1p(self.bend) / np.maximum(self.bend, 1e-300), 0.0)

    def _curved(self, value: Array, knee: Array) -> Array:
        return np.where(self.bend > 0, np.minimum(value, knee), np.maximum(value, knee))

    def _curved_y(self, y: Array) -> Array:
        return self._curved(y, self.low + self.spread * (self.bend > 0))

    @property
    def _tail_slope(self) -> Array:
        return self.spread * (1 + np.maximum(self.bend, 0.0))

    def forward(self, y: Array) -> Array:
        curved = self._curved_y(y)
        return self._log.forward(curved) + (y - curved) / self._tail_slope

    def inverse(self, z: Array) -> Array:
        curved = self._curved(z, self.knee)
        with np.errstate(invalid="ignore"):
            beyond = np.where(z == curved, 0.0, z - curved)
        return self._log.inverse(curved) + beyond * self._tail_slope

    def log_slope(self, y: Array) -> Array:
        return self._log.log_slope(self._curved_y(y))

    def moments(self, loc: Array, scale: Array) -> tuple[Array, Array]:
        """The lognormal's where the knee is out of reach, and by quadrature elsewhere."""
        with np.errstate(over="ignore"):
            mean, sd = self._log.moments(loc, scale)
        reach = np.abs(self.bend) * scale
        near = (self.bend * (loc - self.knee) + reach * (6 + 2 * reach) > 0) & (self.bend != 0)
        if near.any():
            bend = np.broadcast_to(self.bend, near.shape)[near]
            part = TaperedWarp(self.low, self.spread, bend)
            mean[near], sd[near] = Warp.moments(part, loc[near], scale[near])
        return mean, sd
