"""Test functions with known optima."""

from itertools import product
from math import pi

import numpy as np

from bayesego.errors import unknown
from bayesego.problems import functions
from bayesego.problems.problem import Problem

__all__ = ["NAMES", "Problem", "get"]

# Where the first warp has cos(4 pi w) = -5/16. The second warp is its mirror image.
_RONKKONEN_WELLS = np.array([0.3170441829, 0.5648038616, 0.8017087541, 0.9211253398])

# name: formula, bounds, minimum, minimizers
_TABLE = {
    "gramacy_lee": (functions.gramacy_lee, [(0.5, 2.5)], -0.8690111349895, [[0.5485634445]]),
    "ronkkonen": (
        functions.ronkkonen,
        [(0.0, 1.0)] * 2,
        -0.478125,
        list(product(_RONKKONEN_WELLS, 1 - _RONKKONEN_WELLS)),
    ),
    "spike4": (functions.spike, [(-2.0, 2.0)] * 4, -8.016683700159305, [[0.0083504931] * 4]),
    "branin": (
        functions.branin,
        [(-5.0, 10.0), (0.0, 15.0)],
        5 / (4 * pi),
        [[-pi, 12.275], [pi, 2.275], [3 * pi, 2.475]],
    ),
    "goldstein_price": (functions.goldstein_price, [(-2.0, 2.0)] * 2, 3.0, [[0.0, -1.0]]),
    "hartman3": (
        functions.hartman3,
        [(0.0, 1.0)] * 3,
        -3.862782147820755,
        [[0.1146143386, 0.55564885, 0.8525469535]],
    ),
    "hartman6": (
        functions.hartman6,
        [(0.0, 1.0)] * 6,
        -3.322368011415515,
        [[0.201689511, 0.1500106918, 0.4768739742, 0.2753324305, 0.3116516166, 0.6573005341]],
    ),
    "shekel10": (
        functions.shekel10,
        [(0.0, 10.0)] * 4,
        -10.536409816692043,
        [[4.0007465316, 4.0005929341, 3.999663398, 3.9995098006]],
    ),
    "cliff": (functions.cliff, [(0.0, 1.0)] * 3, 0.005824, [[0.62, 0.374, 0.6]]),
    "ishigami": (
        functions.ishigami,
        [(-pi, pi)] * 3,
        -1 - 0.1 * pi**4,
        list(product([-pi / 2], [-pi, 0.0, pi], [-pi, pi])),
    ),
}
NAMES = tuple(_TABLE)


def get(name: str) -> Problem:
    """The test problem of that name, one of `NAMES`."""
    key = str(name).lower().replace("-", "_")
    if key not in _TABLE:
        raise unknown("problem", name, NAMES)
    formula, bounds, minimum, minimizers = _TABLE[key]
    return Problem(key, formula, list(bounds), minimum, np.array(minimizers))
