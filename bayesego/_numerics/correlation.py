"""Correlation functions of the scaled distance s = sum_j |(u_j - v_j) / lengthscale_j|^power_j.

gaussian, power_exponential   exp(-s)
matern32                      (1 + h) exp(-h),            h = sqrt(3 s)
matern52                      (1 + h + h^2 / 3) exp(-h),  h = sqrt(5 s)

The powers are 2 except in the power exponential.
"""

from typing import Literal, get_args

import numpy as np

from bayesego._numerics.compiling import compiled
from bayesego._numerics.elementary import INLINE, exp
from bayesego._numerics.simd import LANES, Lanes, load, minimum, sqrt, store
from bayesego._types import Array

Family = Literal["gaussian", "matern32", "matern52", "power_exponential"]
FAMILIES: tuple[Family, ...] = get_args(Family)
GAUSSIAN, MATERN32, MATERN52, POWER_EXPONENTIAL = range(4)

# Correlations are floored at exp(-_FAR), because subnormal products would be slow.
_FAR = 80.0


@compiled(**INLINE)
def decay(s: Lanes) -> Lanes:
    return exp(-minimum(s, _FAR))


@compiled(**INLINE)
def matern(h: Lanes, square: float) -> Lanes:
    """The Matérn correlation. `square` multiplies h^2: it is 1/3 for order 5/2, and 0 for 3/2."""
    h = minimum(h, _FAR)
    return (1.0 + h + square * h * h) * exp(-h)


@compiled(**INLINE)
def of_distance(family: int, s: Lanes) -> Lanes:
    if family == MATERN32:
        return matern(sqrt(3.0 * s), 0.0)
    if family == MATERN52:  # `matern` rounds differently, which would change seeded GP fits
        h = minimum(sqrt(5.0 * s), _FAR)
        return (1.0 + h + h * h * (1 / 3)) * exp(-h)
    return decay(s)


@compiled(**INLINE)
def _slope(family: int, s: Lanes, value: Lanes) -> Lanes:
    if family == MATERN32:
        return -1.5 * value / (1.0 + sqrt(3.0 * s))
    if family == MATERN52:
        h = sqrt(5.0 * s)
        return -2.5 * value * (1.0 + h) / (3.0 + h * (3.0 + h))
    return -value


@compiled
def correlation_and_slope(family: int, s: Array) -> tuple[Array, Array]:
    """The correlation at each distance of a contiguous array, and its derivative in s."""
    flat, last = s.ravel(), np.zeros(LANES)
    values, slopes = np.empty(s.size + LANES), np.empty(s.size + LANES)
    whole = s.size // LANES * LANES
    for i in range(whole, s.size):
        last[i - whole] = flat[i]
    for i in range(0, s.size, LANES):
        distance = load(flat, i) if i < whole else load(last, 0)
        value = of_distance(family, distance)
        store(values, i, value)
        store(slopes, i, _slope(family, distance, value))
    return values[: s.size].reshape(s.shape), slopes[: s.size].reshape(s.shape)
