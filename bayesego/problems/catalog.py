"""Every built-in problem: its formula, bounds, minimum, minimizers and tags."""

from collections.abc import Callable, Iterable
from itertools import product
from math import exp, inf, pi

import numpy as np

from bayesego._types import Array
from bayesego.problems import emulation, optimization
from bayesego.problems.problem import Problem

PROBLEMS: dict[str, Problem] = {}


def _add(
    formula: Callable[[Array], Array],
    tags: str,
    bounds: list[tuple[float, float]],
    minimum: float,
    minimizers: Iterable[Iterable[float]],
) -> None:
    name, box = formula.__name__, [(float(low), float(high)) for low, high in bounds]
    points = np.array(list(minimizers), dtype=float)
    PROBLEMS[name] = Problem(name, formula, box, float(minimum), points, tuple(tags.split()))


_UNIT = [(0.0, 1.0)]

# Where the first warp has cos(4 pi w) = -5/16. The second warp is its mirror image.
_RONKKONEN_WELLS = np.array([0.3170441829, 0.5648038616, 0.8017087541, 0.9211253398])

_add(
    optimization.gramacy_lee, "ripples multimodal", [(0.5, 2.5)], -0.8690111349895, [[0.5485634445]]
)
_add(
    optimization.ronkkonen,
    "ripples multimodal additive",
    _UNIT * 2,
    -0.478125,
    product(_RONKKONEN_WELLS, 1 - _RONKKONEN_WELLS),
)
_add(
    optimization.spike4,
    "spikes multimodal additive",
    [(-2, 2)] * 4,
    -8.016683700159305,
    [[0.0083504931] * 4],
)
_add(
    optimization.branin,
    "smooth multimodal",
    [(-5, 10), (0, 15)],
    5 / (4 * pi),
    [[-pi, 12.275], [pi, 2.275], [3 * pi, 2.475]],
)
_add(optimization.goldstein_price, "smooth multimodal skewed", [(-2, 2)] * 2, 3, [[0, -1]])
_add(
    optimization.hartman3,
    "smooth multimodal",
    _UNIT * 3,
    -3.862782147820755,
    [[0.1146143386, 0.55564885, 0.8525469535]],
)
_add(
    optimization.hartman6,
    "smooth multimodal skewed",
    _UNIT * 6,
    -3.322368011415515,
    [[0.201689511, 0.1500106918, 0.4768739742, 0.2753324305, 0.3116516166, 0.6573005341]],
)
_add(
    optimization.shekel10,
    "spikes multimodal skewed",
    [(0, 10)] * 4,
    -10.536409816692043,
    [[4.0007465316, 4.0005929341, 3.999663398, 3.9995098006]],
)
_add(optimization.cliff, "jumps", _UNIT * 3, 0.005824, [[0.62, 0.374, 0.6]])
_add(
    optimization.ishigami,
    "smooth multimodal",
    [(-pi, pi)] * 3,
    -1 - 0.1 * pi**4,
    product([-pi / 2], [-pi, 0, pi], [-pi, pi]),
)

_add(emulation.foursquare, "jumps kinks multimodal", _UNIT * 2, exp(-18.75) - 0.6875, [[0.5, 0]])
_add(
    emulation.multivalley,
    "spikes multimodal additive",
    [(0, 2 * pi)] * 2,
    -1.801303410098553,
    [[2.2029055184, pi / 2]],
)
_add(
    emulation.ripples,
    "ripples multimodal",
    _UNIT * 2,
    -0.1985843245526834,
    [[0.4133249326, 0.6709244654]],
)
_add(emulation.sharkfin, "jumps plateaus multimodal additive", _UNIT * 3, -1, [[53 / 54] * 3])
_add(emulation.cube3_rotate, "jumps plateaus", _UNIT * 3, 0, [[0.1] * 3])
_add(emulation.gfunction6, "kinks", _UNIT * 6, 0, [[0.5] * 6])
_add(
    emulation.crater,
    "kinks plateaus",
    [(0.01, 20), (0.01, 6), (1e-4, 0.04), (730, 3200), (1500, 2500), (25, 77), (0.005, 0.0055)],
    0,
    [[10, 3, 0.02, 1000, 2000, 50, 0.005]],
)

_BOREHOLE = {
    "rw": (0.05, 0.15),
    "r": (100.0, 50_000.0),
    "Tu": (63_070.0, 115_600.0),
    "Hu": (990.0, 1110.0),
    "Tl": (63.1, 116.0),
    "Hl": (700.0, 820.0),
    "L": (1120.0, 1680.0),
    "Kw": (9855.0, 12_045.0),
}
_add(
    emulation.borehole,
    "smooth",
    [*_BOREHOLE.values()],
    7.819676328755233,
    [[0.05, 50_000, 63_070, 990, 63.1, 820, 1680, 9855]],
)

_EBOLA = {
    "beta1": (0.1, 0.4),
    "beta2": (0.1, 0.4),
    "beta3": (0.05, 0.2),
    "rho": (0.41, 1.0),
    "gamma1": (0.0276, 0.1702),
    "gamma2": (0.081, 0.21),
    "omega": (0.25, 0.5),
    "psi": (0.0833, 0.7),
}
_add(
    emulation.ebola,
    "smooth",
    [*_EBOLA.values()],
    0.3224811154523864,
    [[0.1, 0.1, 0.05, 0.41, 0.1702, 0.21, 0.5, 0.7]],
)
_add(emulation.robot, "kinks", [(0, 2 * pi)] * 4 + _UNIT * 4, 0, [[0] * 8])

# Each factor runs for three geometric standard deviations on either side of its median.
_SULFUR_MEDIANS = np.array([0.76, 0.39, 0.85, 0.3, 5, 1.7, 71, 0.5, 5.5])
_SULFUR_SPREADS = np.array([1.2, 1.1, 1.1, 1.3, 1.4, 1.2, 1.15, 1.5, 1.5]) ** 3
_SULFUR_LOW, _SULFUR_HIGH = _SULFUR_MEDIANS / _SULFUR_SPREADS, _SULFUR_MEDIANS * _SULFUR_SPREADS
_add(
    emulation.sulfur,
    "smooth skewed",
    [*zip(_SULFUR_LOW, _SULFUR_HIGH, strict=True)],
    -1548.143106822183,
    [_SULFUR_HIGH],
)
_add(emulation.ignition, "fronts many_inputs", _UNIT * 10, -inf, [[0] * 10])

# The interactions push eight inputs, counted from 1, to a bound. The others each have one well.
_PUSHED = {1: 1, 2: 1, 3: 2, 4: 1, 5: 2, 50: 1, 51: 1, 54: 1}
_add(
    emulation.onehundred,
    "smooth many_inputs",
    [(1, 3 if i == 20 else 2) for i in range(1, 101)],
    -191.37057815253382,
    [[_PUSHED.get(i, 1.1691108343) for i in range(1, 101)]],
)
