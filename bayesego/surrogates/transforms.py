"""Increasing maps between the response y and the scale z on which a model is fitted.

A warp is any such map. A transform is one that a user names: ln y, -ln(-y) or -1/y, as in
Jones, Schonlau and Welch (1998).
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import special

from bayesego._types import Array
from bayesego.errors import InputError, unknown

# Each transform's formula. A saved fit may store an index into this, so add new ones only at the
# end.
TRANSFORMS = {"none": "{}", "log": "ln({})", "neglog": "-ln(-{})", "reciprocal": "-1/{}"}
_NEEDS = {"log": "above 0", "neglog": "below 0", "reciprocal": "on one side of 0"}

_NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(24)
WEIGHTS = WEIGHTS / WEIGHTS.sum()


def of_draws(values: Any, index: Array) -> Any:
    """Select draws from an array that broadcasts to (draw, point), if it has a row for each."""
    return values[index] if np.ndim(values) == 2 and len(values) > 1 else values


@dataclass(frozen=True, eq=False)
class Warp(ABC):
    """An increasing map from y to z, which may differ by draw.

    Arrays broadcast to (draw, point).
    """

    @abstractmethod
    def forward(self, y: Array) -> Array:
        """Map y to z. A y below or above the warp's domain gives -inf or inf."""

    @abstractmethod
    def inverse(self, z: Array) -> Array:
        """Map z to y."""

    @abstractmethod
    def log_slope(self, y: Array) -> Array:
        """log dz/dy, which is -inf outside the warp's domain."""

    def take(self, index: Array) -> Self:
        """The maps of the draws in `index`."""
        parts: dict[str, Any] = {
            name: part.take(index) if isinstance(part, Warp) else of_draws(part, index)
            for name, part in vars(self).items()
        }
        return replace(self, **parts)

    def moments(self, loc: Array, scale: Array) -> tuple[Array, Array]:
        """The mean and standard deviation of y for z ~ N(loc, scale^2)."""
        return self.quadrature(loc, scale)

    def quadrature(self, loc: Array, scale: Array, df: Array | None = None) -> tuple[Array, Array]:
        """The same moments by Gauss-Hermite quadrature, which also handles a Student t."""
        centre = self.inverse(loc)
        first, second = np.zeros_like(centre), np.zeros_like(centre)
        for node, weight in zip(quadrature_nodes(df), WEIGHTS, strict=True):
            step = self.inverse(loc + node * scale) - centre
            first += weight * step
            second += weight * step**2
        return centre + first, np.sqrt(np.maximum(second - first**2, 0.0))


def quadrature_nodes(df: Array | None) -> Iterator[Array]:
    """The normal nodes, or the quantiles of Student's t at the same probabilities."""
    if df is None:
        return iter(_NODES)
    distinct, which = np.unique(df, return_inverse=True)
    tails = special.stdtrit(distinct, special.ndtr(-np.abs(_NODES))[:, None])
    return (row[which] for row in -np.sign(_NODES)[:, None] * tails)


@dataclass(frozen=True, eq=False)
class LogWarp(Warp):
    """z = log(1 + bend u) / bend with u = (y - centre) / spread: a shifted logarithm.

    A positive bend compresses a long upper tail, a negative one compresses a long lower tail, and
    zero is no warp. (centre, spread, bend) = (1, 1, 1) is ln y, and (-1, 1, -1) is -ln(-y).
    """

    centre: Array | float
    spread: Array | float
    bend: Array | float  # (n_draws, 1) if the draws differ

    def _bend(self) -> Array:
        # A bend this small is exactly linear in floating point, so zero needs no special case.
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


@dataclass(frozen=True, eq=False)
class TaperedWarp(Warp):
    """`LogWarp(low, spread, bend)` over the range of the runs, with a linear long tail beyond it.

    The runs say nothing about how the tail continues. If it stayed exponential, the most uncertain
    draw would dominate the mean and the expected improvement everywhere.
    """

    low: float
    spread: float
    bend: Array  # above -1; (n_draws, 1) if the draws differ

    @property
    def untapered(self) -> LogWarp:
        return LogWarp(self.low, self.spread, self.bend)

    @property
    def knee(self) -> Array:
        """The z at which the tail turns linear: the range's top, or its bottom if bend <= 0."""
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
        return self.untapered.forward(curved) + (y - curved) / self._tail_slope

    def inverse(self, z: Array) -> Array:
        curved = self._curved(z, self.knee)
        with np.errstate(invalid="ignore"):
            beyond = np.where(z == curved, 0.0, z - curved)
        return self.untapered.inverse(curved) + beyond * self._tail_slope

    def log_slope(self, y: Array) -> Array:
        return self.untapered.log_slope(self._curved_y(y))

    def reaches_knee(self, loc: Array, scale: Array) -> Array:
        """Where the straight tail matters to the moments of y, for z ~ N(loc, scale^2)."""
        reach = np.abs(self.bend) * scale
        return (self.bend * (loc - self.knee) + reach * (6 + 2 * reach) > 0) & (self.bend != 0)

    def moments(self, loc: Array, scale: Array) -> tuple[Array, Array]:
        """Use lognormal moments where the knee is negligibly far away, and quadrature elsewhere."""
        with np.errstate(over="ignore"):
            mean, sd = self.untapered.moments(loc, scale)
        if (near := self.reaches_knee(loc, scale)).any():
            bend = np.broadcast_to(self.bend, near.shape)[near]
            part = TaperedWarp(self.low, self.spread, bend)
            mean[near], sd[near] = part.quadrature(loc[near], scale[near])
        return mean, sd


@dataclass(frozen=True, eq=False)
class Logarithm(LogWarp):
    """ln y for a `bend` of 1, or -ln(-y) for -1, at full precision however small y is.

    `largest` is the largest |y| among the runs. Beyond `knee`, a value of ln |y|, the inverse
    follows its tangent. Only expectations use the knee, through `tapered`.
    """

    largest: float
    knee: Array | None = None

    def forward(self, y: Array) -> Array:
        size = np.maximum(self.bend * y, 0.0)
        with np.errstate(divide="ignore"):
            if self.knee is None:
                return self.bend * np.log(size)
            beyond = size * np.exp(-self.knee) - 1
            return self.bend * np.where(beyond > 0, self.knee + beyond, np.log(size))

    def inverse(self, z: Array) -> Array:
        curved = np.minimum(self.bend * z, 300.0 if self.knee is None else self.knee)
        size = self.bend * np.exp(curved)
        return size if self.knee is None else size * (1 + (self.bend * z - curved))

    def tapered(self, mean: Array, sd: Array) -> "Logarithm":
        """Make the tail linear for a z with these moments, because exp of a Student t has no mean.

        The knee is 4 sd from the mean, which barely changes a lognormal's moments. It moves in as
        far as 2 sd to stay below ten times the largest run, because otherwise the most uncertain
        draw would dominate.
        """
        centre = self.bend * mean
        knee = np.clip(np.log(10 * self.largest), centre + 2 * sd, centre + 4 * sd)
        return replace(self, knee=np.clip(knee, -300.0, 300.0))


@dataclass(frozen=True, eq=False)
class ReciprocalWarp(Warp):
    """z = -1 / y for y between 0 and `limit`, of either sign, and its tangent beyond.

    The tangent gives every z a finite y; without it a normal z would have no mean in y.
    """

    limit: float

    def forward(self, y: Array) -> Array:
        u = np.maximum(y / self.limit, 0.0) + 0.0  # adding zero turns -0.0 into 0.0
        with np.errstate(divide="ignore"):
            return np.where(u < 1, -1 / u, u - 2) / self.limit

    def inverse(self, z: Array) -> Array:
        w = self.limit * z
        return self.limit * np.where(w < -1, -1 / np.minimum(w, -1), w + 2)

    def log_slope(self, y: Array) -> Array:
        u = y / self.limit
        inside = -2 * (np.log(np.clip(u, 1e-300, 1.0)) + np.log(abs(self.limit)))
        return np.where(u > 0, inside, -np.inf)


@dataclass(frozen=True, eq=False)
class ChainedWarp(Warp):
    """A user's transform of y, followed by the model's own warp if it has one."""

    transform: Warp
    own: Warp | None

    def forward(self, y: Array) -> Array:
        z = self.transform.forward(y)
        if self.own is None:
            return z
        return np.where(np.isfinite(z), self.own.forward(np.where(np.isfinite(z), z, 0.0)), z)

    def inverse(self, z: Array) -> Array:
        return self.transform.inverse(z if self.own is None else self.own.inverse(z))

    def log_slope(self, y: Array) -> Array:
        z, slope = self.transform.forward(y), self.transform.log_slope(y)
        if self.own is None:
            return slope
        return slope + self.own.log_slope(np.where(np.isfinite(z), z, 0.0))


@dataclass(frozen=True, eq=False)
class NegatedWarp(Warp):
    """The map from -y to -z."""

    warp: Warp

    def forward(self, y: Array) -> Array:
        return -self.warp.forward(-y)

    def inverse(self, z: Array) -> Array:
        return -self.warp.inverse(-z)

    def log_slope(self, y: Array) -> Array:
        return self.warp.log_slope(-y)


def applicable(y: Array) -> list[str]:
    """The transforms that are defined at every y."""
    if (y > 0).all():
        return ["none", "log", "reciprocal"]
    return ["none", "neglog", "reciprocal"] if (y < 0).all() else ["none"]


def warp_for(transform: str | None, y: Array, response: str = "y") -> Warp | None:
    """The named transform for runs with these responses, or None if there is none."""
    if transform is None or transform == "none":
        return None
    if transform not in TRANSFORMS:
        raise unknown("transform", transform, TRANSFORMS)
    if transform not in applicable(y):
        others = " or ".join(map(repr, applicable(y)[1:])) or "no transform"
        raise InputError(
            f"transform={transform!r} needs every {response} {_NEEDS[transform]}, but {response} "
            f"runs from {y.min():.6g} to {y.max():.6g}. Use {others}."
        )
    sign, largest = float(np.sign(y[0])), float(np.abs(y).max())
    if transform == "reciprocal":
        return ReciprocalWarp(2 * sign * largest)
    return Logarithm(sign, 1.0, sign, largest)


def standardise(y: Array) -> tuple[Array, float, float]:
    """Return y with mean 0 and variance 1, and the centre and spread that were removed."""
    if y.min() == y.max():  # a small spread keeps an optimiser exploring
        return np.zeros(len(y)), float(y[0]), 1e-6 * (abs(float(y[0])) or 1.0)
    centre = float(y.mean())
    reach = np.abs(y - centre).max()  # dividing first keeps the squares from overflowing
    spread = float(reach * np.std((y - centre) / reach))
    return (y - centre) / spread, centre, spread
