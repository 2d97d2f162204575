"""The correlation functions of `_numerics.correlation`, as formulas."""

from typing import Any

import numpy as np

from bayesego._numerics.correlation import MATERN32, MATERN52


def matern(h: Any, square: Any = 1 / 3) -> Any:
    """The Matérn correlation. `square` multiplies h^2: it is 1/3 for order 5/2, and 0 for 3/2."""
    h = np.minimum(h, 80.0)
    return (1.0 + h * (1.0 + square * h)) * np.exp(-h)


def of_distance(family: int, s: Any) -> Any:
    if family == MATERN32:
        return matern(np.sqrt(3.0 * s), 0.0)
    return matern(np.sqrt(5.0 * s)) if family == MATERN52 else np.exp(-np.minimum(s, 80.0))
