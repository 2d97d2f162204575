"""The geometry of the planes on which discontinuities and ridges lie. Points are centred."""

from typing import Any

import numpy as np

from bayesego._types import Array
from bayesego.surrogates.adaptive.layout import PATCHES, unpack


def heights(planes: Any, active: Array, X: Array) -> Array:
    """The signed height of the points above the planes. All axes but the last broadcast."""
    curves = planes.curve[..., None] * active
    return (planes.direction * X + curves * (X**2 - 1 / 12)).sum(axis=-1) - planes.offset


def gradients(planes: Any, active: Array, X: Array) -> Array:
    return planes.direction + 2 * planes.curve[..., None] * active * X


def project(planes: Any, active: Array, used: Array, X: Array, n_steps: int) -> Array:
    """Move each point to where the `used` planes of its row meet, by Newton's method."""
    X, active, used = X[:, None], active[:, None], used[..., None]
    for _ in range(n_steps):
        slopes, gaps = (
            used * gradients(planes, active, X),
            used * heights(planes, active, X)[..., None],
        )
        gram = slopes @ slopes.mT + 1e-6 * np.eye(used.shape[1])
        X = np.clip(X - np.linalg.solve(gram, gaps).mT @ slopes, -1.0, 1.0)
    return X[:, 0]


def onto_planes(models: Array, X: Array, rng: np.random.Generator) -> Array:
    """Move each point onto the intersection of some discontinuities and ridges of a random draw."""
    chosen = unpack(models[rng.integers(len(models), size=len(X))], X.shape[1])
    planes = chosen.features[:, :PATCHES]
    used = (planes.on > 0) & (rng.random(planes.shape) < 0.75)
    some = used.any(axis=1)
    return project(planes[some], chosen.inputs.active[some], used[some], X[some], 3)


def axis_cuts(models: Array, dim: int) -> tuple[Array, Array]:
    """The input and the position in the unit cube of each axis-aligned discontinuity."""
    steps = unpack(models, dim).steps
    steps = steps[(steps.on > 0) & (steps.slanted == 0)]
    return np.abs(steps.direction).argmax(axis=1), 0.5 + steps.offset * steps.direction.sum(axis=1)
