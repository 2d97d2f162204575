"""Distribution functions as formulas, good to about 1e-10: Chebyshev series fitted to SciPy's."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from bayesego._types import Array
from bayesego.surrogates.formula.expression import Axis, constant

_DEGREE = 20
_FARTHEST = 9.0  # in standard deviations; a tail probability beyond this vanishes when added to 1


def _series(f: Callable[[Array], Array], x: Any, low: float, high: float, *axes: Axis) -> Any:
    """f(x) between low and high, by Clenshaw's recurrence. f gives a column for each of `axes`."""
    nodes = chebyshev.chebpts1(_DEGREE + 1)
    first, *others = chebyshev.chebfit(nodes, f(low + (high - low) * (nodes + 1) / 2), _DEGREE)
    twice, last, before = (np.clip(x, low, high) - low) * (4 / (high - low)) - 2, 0.0, 0.0
    for coefficient in reversed(others):
        last, before = twice * last + (constant(coefficient, *axes) - before), last
    return 0.5 * twice * last + (constant(first, *axes) - before)


def normal_cdf(z: Any) -> Any:
    def scaled_tail(t: Array) -> Array:
        return special.erfcx((1 / t - 4) / np.sqrt(2)) / 2

    size = np.minimum(abs(z), _FARTHEST)
    tail = _series(scaled_tail, 1 / (4 + size), 1 / (4 + _FARTHEST), 1 / 4)
    tail = tail * np.exp(-0.5 * size * size)
    return np.where(z < 0, tail, 1 - tail)


def normal_quantile(probability: Any) -> Any:
    def size(s: Array) -> Array:
        return -special.ndtri_exp(-np.exp(s))

    tail = np.maximum(np.minimum(probability, 1 - probability), 1e-300)
    ends = np.log(-special.log_ndtr([0.0, -_FARTHEST]))
    return np.where(probability < 0.5, -1.0, 1.0) * _series(size, np.log(-np.log(tail)), *ends)


def student_cdf(t: Any, df: Array, axis: Axis) -> Any:
    """With degrees of freedom along an axis. The normal score is nearly linear in s below."""

    def score(s: Array) -> Array:
        return -special.ndtri(special.stdtr(df, -np.sqrt(df * np.expm1(s[:, None] ** 2 / df))))

    own = constant(df, axis)
    s = np.sqrt(own * np.log1p(np.minimum(t * t, 1e100) / own))
    return normal_cdf(np.where(t < 0, -1.0, 1.0) * _series(score, s, 0.0, _FARTHEST, axis))
