"""Formulas from the literature of optimisation, and a discontinuous one of our own.

Each takes points along the last axis and gives one value per point.
"""

from math import comb

import numpy as np

from bayesego._types import Array


def gramacy_lee(x: Array) -> Array:
    """A decaying wave on a quartic. Gramacy and Lee (2012), Stat. Comput. 22, 713-722."""
    t = x[..., 0]
    return np.sin(10 * np.pi * t) / (2 * t) + (t - 1) ** 4


_RONKKONEN_CONTROLS = np.array([[0, 0.1, 0.2, 0.5, 1], [0, 0.5, 0.8, 0.9, 1]])


def ronkkonen(x: Array) -> Array:
    """Cosines on Bernstein-warped axes. Example 3 of Chipman, Ranjan and Wang (2012)."""
    w = sum(comb(4, j) * _RONKKONEN_CONTROLS[:, j] * x**j * (1 - x) ** (4 - j) for j in range(5))
    return (np.cos(4 * np.pi * w) + 0.8 * np.cos(8 * np.pi * w)).sum(axis=-1) / 4


def spike4(x: Array) -> Array:
    """A narrow and a broad minimum along each input. Example 4 of the same paper."""
    return -(np.sin(x) + 2 * np.exp(-30 * x**2)).sum(axis=-1)


def branin(x: Array) -> Array:
    a, b = x[..., 0], x[..., 1]
    valley = b - 5.1 * a**2 / (4 * np.pi**2) + 5 * a / np.pi - 6
    return valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(a) + 10


def goldstein_price(x: Array) -> Array:
    a, b = x[..., 0], x[..., 1]
    first = 19 - 14 * a + 3 * a**2 - 14 * b + 6 * a * b + 3 * b**2
    second = 18 - 32 * a + 12 * a**2 + 48 * b - 36 * a * b + 27 * b**2
    return (1 + (a + b + 1) ** 2 * first) * (30 + (2 * a - 3 * b) ** 2 * second)


_HARTMAN_DEPTHS = np.array([1, 1.2, 3, 3.2])
_HARTMAN3_RATES = np.array([[3, 10, 30], [0.1, 10, 35], [3, 10, 30], [0.1, 10, 35]])
_HARTMAN3_CENTRES = np.array(
    [
        [0.3689, 0.1170, 0.2673],
        [0.4699, 0.4387, 0.7470],
        [0.1091, 0.8732, 0.5547],
        [0.03815, 0.5743, 0.8828],
    ]
)
_HARTMAN6_RATES = np.array(
    [
        [10, 3, 17, 3.5, 1.7, 8],
        [0.05, 10, 17, 0.1, 8, 14],
        [3, 3.5, 1.7, 10, 17, 8],
        [17, 8, 0.05, 10, 0.1, 14],
    ]
)
_HARTMAN6_CENTRES = np.array(
    [
        [0.1312, 0.1696, 0.5569, 0.0124, 0.8283, 0.5886],
        [0.2329, 0.4135, 0.8307, 0.3736, 0.1004, 0.9991],
        [0.2348, 0.1451, 0.3522, 0.2883, 0.3047, 0.6650],
        [0.4047, 0.8828, 0.8732, 0.5743, 0.1091, 0.0381],
    ]
)


def _hartman(x: Array, rates: Array, centres: Array) -> Array:
    distances = (rates * (x[..., None, :] - centres) ** 2).sum(axis=-1)
    return -(_HARTMAN_DEPTHS * np.exp(-distances)).sum(axis=-1)


def hartman3(x: Array) -> Array:
    return _hartman(x, _HARTMAN3_RATES, _HARTMAN3_CENTRES)


def hartman6(x: Array) -> Array:
    return _hartman(x, _HARTMAN6_RATES, _HARTMAN6_CENTRES)


_SHEKEL_WIDTHS = np.array([0.1, 0.2, 0.2, 0.4, 0.4, 0.6, 0.3, 0.7, 0.5, 0.5])
_SHEKEL_CENTRES = np.array(
    [
        [4, 1, 8, 6, 3, 2, 5, 8, 6, 7],
        [4, 1, 8, 6, 7, 9, 5, 1, 2, 3.6],
        [4, 1, 8, 6, 3, 2, 3, 8, 6, 7],
        [4, 1, 8, 6, 7, 9, 3, 1, 2, 3.6],
    ]
).T


def shekel10(x: Array) -> Array:
    distances = ((x[..., None, :] - _SHEKEL_CENTRES) ** 2).sum(axis=-1)
    return -(1 / (distances + _SHEKEL_WIDTHS)).sum(axis=-1)


def cliff(x: Array) -> Array:
    """A bowl whose bottom is cut off by a discontinuity, so that the minimum is at its edge."""
    a, b, c = x[..., 0], x[..., 1], x[..., 2]
    bowl = (a - 0.7) ** 2 + (b - 0.35) ** 2 + 0.5 * (c - 0.6) ** 2 + 0.6 * (a - 0.7) * (b - 0.35)
    return bowl + (a > 0.62) * (1.5 + 0.5 * np.sin(9 * b)) + 0.8 * (b < 0.2)


def ishigami(x: Array) -> Array:
    """The usual test of sensitivity indices: the third input acts only with the first."""
    return np.sin(x[..., 0]) * (1 + 0.1 * x[..., 2] ** 4) + 7 * np.sin(x[..., 1]) ** 2
