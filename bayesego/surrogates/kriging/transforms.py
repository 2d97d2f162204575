"""The response transforms of Jones, Schonlau and Welch: ln y, -ln(-y) and -1/y."""

from dataclasses import dataclass

import numpy as np

from bayesego._types import Array
from bayesego.errors import InputError
from bayesego.surrogates.warps import LogWarp, Warp

# A saved fit holds a position in this tuple, so only add to its end.
TRANSFORMS = (None, "log", "neglog", "reciprocal")
FORMULAS = {None: "y", "log": "ln y", "neglog": "-ln(-y)", "reciprocal": "-1/y"}
_NEEDS = {"log": "above 0", "neglog": "below 0", "reciprocal": "on one side of 0"}


@dataclass(frozen=True, eq=False)
class ReciprocalWarp(Warp):
    """z = -limit / y for y between 0 and `limit`, and its tangent beyond, for a positive limit.

    The tangent gives every z a finite y; without it a normal z would have no mean in y.
    A negative limit gives the mirror image, for negative y.
    """

    limit: float

    def forward(self, y: Array) -> Array:
        u = np.maximum(y / self.limit, 0.0) + 0.0  # adding zero turns -0.0 into 0.0
        with np.errstate(divide="ignore"):
            return np.sign(self.limit) * np.where(u < 1, -1 / u, u - 2)

    def inverse(self, z: Array) -> Array:
        w = np.sign(self.limit) * z
        return self.limit * np.where(w < -1, -1 / np.minimum(w, -1), w + 2)

    def log_slope(self, y: Array) -> Array:
        u = y / self.limit
        inside = -2 * np.log(np.clip(u, 1e-300, 1.0)) - np.log(abs(self.limit))
        return np.where(u > 0, inside, -np.inf)


def applicable(y: Array) -> list[str | None]:
    """The transforms that are defined at every y."""
    if (y > 0).all():
        return [None, "log", "reciprocal"]
    return [None, "neglog", "reciprocal"] if (y < 0).all() else [None]


def warp_for(transform: str | None, y: Array) -> Warp | None:
    """The transform, of y divided by a typical size so that its units do not matter."""
    if transform is None:
        return None
    if transform not in applicable(y):
        raise InputError(
            f"transform={transform!r} needs every y {_NEEDS[transform]}, but y runs from "
            f"{y.min():.6g} to {y.max():.6g}. Use transform='auto' or none. "
            "A campaign that maximises may fit -y."
        )
    sign, size = np.sign(y[0]), np.abs(y)
    if transform == "reciprocal":
        return ReciprocalWarp(float(sign * 2 * size.max()))
    # The shifted logarithm loses digits far below its centre, and none above.
    return LogWarp(sign * size.min(), size.min(), sign)


def standardise(y: Array, warp: Warp | None) -> tuple[Array, float, float]:
    """The transformed response with mean 0 and variance 1, and the centre and spread removed."""
    latent = y if warp is None else warp.forward(y)
    if latent.min() == latent.max():  # a little spread keeps a search exploring
        return np.zeros(len(y)), float(latent[0]), 1e-6 * (abs(float(latent[0])) or 1.0)
    centre = float(latent.mean())
    reach = np.abs(latent - centre).max()  # dividing first keeps the squares from overflowing
    spread = float(reach * np.std((latent - centre) / reach))
    return (latent - centre) / spread, centre, spread
