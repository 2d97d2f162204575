"""Correlation functions of the scaled distance s = sum_j |u_j - v_j|^power / range_j.

gaussian, power_exponential   exp(-s)
matern32                      (1 + h) exp(-h),            h = sqrt(3 s)
matern52                      (1 + h + h^2 / 3) exp(-h),  h = sqrt(5 s)

The power is 2 except in the power exponential, so a range is a squared length scale.
Kernels take points already divided by their length scales.
"""

import numpy as np

from bayesego._numerics.cholesky import new_panel
from bayesego._numerics.compiling import compiled
from bayesego._numerics.elementary import INLINE, INNER, exp, log
from bayesego._numerics.simd import (
    LANES,
    Lanes,
    absolute,
    load,
    maximum,
    minimum,
    splat,
    sqrt,
    store,
)
from bayesego._types import Array

FAMILIES = ("gaussian", "matern32", "matern52", "power_exponential")
GAUSSIAN, MATERN32, MATERN52, POWER_EXPONENTIAL = range(4)

# Correlations stop falling at exp(-_FAR), so that their products do not turn subnormal and slow.
_FAR = 80.0


@compiled(**INLINE)
def _of_distance(family: int, s: Lanes) -> Lanes:
    if family == MATERN32:
        h = minimum(sqrt(3.0 * s), _FAR)
        return (1.0 + h) * exp(-h)
    if family == MATERN52:
        h = minimum(sqrt(5.0 * s), _FAR)
        return (1.0 + h + h * h * (1 / 3)) * exp(-h)
    return exp(-minimum(s, _FAR))


@compiled(**INNER)
def correlate(family: int, power: float, X: Array, n: int, points: Array, panel: Array) -> None:
    """Fill the panel with the correlations of the first n rows of X and a panel of points."""
    for i in range(n):
        s = splat(0.0)
        if power == 2.0:
            for j in range(X.shape[1]):
                gap = load(points, j * LANES) - X[i, j]
                s += gap * gap
        else:
            for j in range(X.shape[1]):
                gap = absolute(load(points, j * LANES) - X[i, j])
                s += exp(power * log(maximum(gap, 1e-300)))
        store(panel, i * LANES, s)
    # A loop of its own is short enough for the processor to overlap several rows.
    for i in range(n):
        store(panel, i * LANES, _of_distance(family, load(panel, i * LANES)))


@compiled(**INNER)
def gather(points: Array, X: Array, start: int) -> int:
    """Put the rows of X from `start` on in the lanes of `points`, and count them."""
    count = min(LANES, len(X) - start)
    for lane in range(count):
        for j in range(X.shape[1]):
            points[np.uint64(j * LANES + lane)] = X[np.uint64(start + lane), j]
    return count


@compiled
def correlation_matrix(family: int, power: float, X: Array, Y: Array) -> Array:
    """The correlation of each row of X with each row of Y."""
    matrix = np.empty((len(X), len(Y)))
    points, panel = new_panel(X.shape[1]), new_panel(len(X))
    for start in range(0, len(Y), LANES):
        count = gather(points, Y, start)
        correlate(family, power, X, len(X), points, panel)
        for i in range(len(X)):
            for lane in range(count):
                matrix[i, np.uint64(start + lane)] = panel[np.uint64(i * LANES + lane)]
    return matrix


@compiled
def correlation_sum(family: int, power: float, X: Array, weights: Array, Y: Array) -> Array:
    """weights @ correlation_matrix(X, Y), without the matrix."""
    sums = np.empty(len(Y) + LANES)
    points, panel = new_panel(X.shape[1]), new_panel(len(X))
    for start in range(0, len(Y), LANES):
        gather(points, Y, start)
        correlate(family, power, X, len(X), points, panel)
        total = splat(0.0)
        for i in range(len(X)):
            total += weights[i] * load(panel, i * LANES)
        store(sums, start, total)
    return sums[: len(Y)]


def correlation(name: str, U: Array, V: Array, ranges: Array, power: float = 2.0) -> Array:
    """The correlation of each row of U with each row of V."""
    power = float(power) if name == "power_exponential" else 2.0
    lengthscales = np.asarray(ranges) ** (1 / power)
    X, Y = np.ascontiguousarray(U / lengthscales), np.ascontiguousarray(V / lengthscales)
    return correlation_matrix(FAMILIES.index(name), power, X, Y)
