"""Problems of design under uncertainty, and the true cost and risks of any design.

The first six are the usual tests of reliability-based design optimisation. The others have a cliff
beside the optimum, skewed inputs, and a risk of 1e-5. A limit state fails where it is
below zero. The scoring uses SciPy alone.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import optimize, special, stats

COST_EXCESS, RISK_RATIO = 0.01, 1.2  # the most that an acceptable design may have
_POINTS = 2**20


@dataclass
class Problem:
    """`model` takes the built values and the environment by name, and gives the cost first."""

    model: Callable[..., list[Any]]
    inputs: dict[str, tuple[float, float]]
    risk: float
    optimum: float
    tolerances: dict[str, float | str] = field(default_factory=dict)
    environment: dict[str, Any] = field(default_factory=dict)
    constraints: tuple[str, ...] = ()

    @property
    def n_inputs(self) -> int:
        return len(self.inputs) + len(self.environment)

    def simulate(self, x: dict[str, Any]) -> dict[str, Any]:
        cost, *margins = self.model(**x)
        return {"cost": cost} | {f"g{k + 1}": margin for k, margin in enumerate(margins)}

    @cached_property
    def limits(self) -> dict[str, tuple[float, None]]:
        outputs = self.simulate(self._nominal({n: high for n, (_, high) in self.inputs.items()}))
        return {name: (0.0, None) for name in outputs if name != "cost"}

    def _nominal(self, design: dict[str, float]) -> dict[str, float]:
        return design | {name: law.median() for name, law in self.environment.items()}

    def cost(self, design: dict[str, float]) -> float:
        return float(self.simulate(self._nominal(design))["cost"])

    @cached_property
    def _sample(self) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """Sobol points, widened so that many fail, with their importance weights."""
        names = [*self.tolerances, *self.environment]
        width = np.sqrt(1 + special.ndtri(self.risk) ** 2 / len(names))
        Z = special.ndtri(stats.qmc.Sobol(len(names), rng=0).random(_POINTS) + 2.0**-31)
        weights = np.exp((1 - width**2) * (Z**2).sum(axis=1) / 2) * width ** len(names) / _POINTS
        values = dict(zip(names, np.clip(width * Z, -8, 8).T, strict=True))
        values |= {n: law.ppf(special.ndtr(values[n])) for n, law in self.environment.items()}
        return values, weights

    def risks(self, design: dict[str, float]) -> dict[str, float]:
        """The true probability that each limit is broken."""
        values, weights = self._sample
        x = design | values
        for name, sd in self.tolerances.items():
            sd = float(sd[:-1]) / 100 * design[name] if isinstance(sd, str) else sd
            x[name] = design[name] + sd * values[name]
        outputs = self.simulate(x)
        return {name: float(np.sum(weights * (outputs[name] < 0))) for name in self.limits}

    def score(self, design: dict[str, float] | None) -> tuple[float, float]:
        """The cost's excess over the optimum, as a share; the largest risk over the allowed one."""
        if design is None:
            return np.inf, np.inf
        return self.cost(design) / self.optimum - 1, max(self.risks(design).values()) / self.risk

    def passes(self, design: dict[str, float] | None) -> bool:
        is_cheap = design is not None and self.cost(design) <= (1 + COST_EXCESS) * self.optimum
        return is_cheap and self.score(design)[1] <= RISK_RATIO


def lognormal(mean: float, variation: float) -> Any:
    return stats.lognorm(np.sqrt(np.log1p(variation**2)), scale=mean / np.hypot(1, variation))


def gumbel(mean: float, variation: float) -> Any:
    scale = mean * variation * np.sqrt(6) / np.pi
    return stats.gumbel_r(mean - np.euler_gamma * scale, scale)


def weibull(mean: float, variation: float) -> Any:
    def excess(shape: float) -> float:
        return special.gamma(1 + 2 / shape) / special.gamma(1 + 1 / shape) ** 2 - 1 - variation**2

    shape = optimize.brentq(excess, 0.5, 100)
    return stats.weibull_min(shape, scale=mean / special.gamma(1 + 1 / shape))


def normal(mean: float, variation: float) -> Any:
    return stats.norm(mean, mean * variation)


def youn_choi(x1: Any, x2: Any) -> list[Any]:
    return [
        x1 + x2,
        x1**2 * x2 / 20 - 1,
        (x1 + x2 - 5) ** 2 / 30 + (x1 - x2 - 12) ** 2 / 120 - 1,
        80 / (x1**2 + 8 * x2 + 5) - 1,
    ]


def lee_jung(x1: Any, x2: Any) -> list[Any]:
    cost = (x1 - 3.7) ** 2 + (x2 - 4) ** 2
    return [cost, -x1 * np.sin(4 * x1) - 1.1 * x2 * np.sin(2 * x2), x1 + x2 - 3]


def short_column(b: Any, h: Any, F: Any, M1: Any, M2: Any, y: Any) -> list[Any]:
    return [b * h, 1 - 4 * M1 / (b * h**2 * y) - 4 * M2 / (b**2 * h * y) - (F / (b * h * y)) ** 2]


def bracket(a: Any, c: Any, t: Any, P: Any, E: Any, y: Any, rho: Any, L: Any) -> list[Any]:
    q = 9.81 * rho * c * t
    return [
        39300 * t * (4 * np.sqrt(3) * a / 9 + c),
        y - 6 * (P * L / 3 + q * L**2 / 18) / (c * t**2),
        9 * np.pi**2 * E * t * a**3 / (64 * L**2) - 3 * P - 1.5 * q * L,
    ]


def buckling(b: Any, h: Any, k: Any, E: Any, L: Any) -> list[Any]:
    return [b * h, k * np.pi**2 * E * b * h**3 / (12 * L**2) - 1.4622e6]


def reducer(x1: Any, x2: Any, x3: Any, x4: Any, x5: Any, x6: Any, x7: Any) -> list[Any]:
    cost = (
        0.7854 * x1 * x2**2 * (3.3333 * x3**2 + 14.9334 * x3 - 43.0934)
        - 1.508 * x1 * (x6**2 + x7**2)
        + 7.477 * (x6**3 + x7**3)
        + 0.7854 * (x4 * x6**2 + x5 * x7**2)
    )
    return [
        cost,
        x1 * x2**2 * x3 - 27,
        x1 * x2**2 * x3**2 - 397.5,
        x2 * x3 * x6**4 - 1.93 * x4**3,
        x2 * x3 * x7**4 - 1.93 * x5**3,
        110 * x6**3 - np.sqrt((745 * x4 / (x2 * x3)) ** 2 + 16.9e6),
        85 * x7**3 - np.sqrt((745 * x5 / (x2 * x3)) ** 2 + 157.5e6),
        40 - x2 * x3,
        x1 - 5 * x2,
        12 * x2 - x1,
        x4 - 1.5 * x6 - 1.9,
        x5 - 1.1 * x7 - 1.9,
    ]


def cliff(x1: Any, x2: Any) -> list[Any]:
    """The margin is ample until it drops at a line, so the optimum is three sd from that line."""
    return [x1**2 + 2 * x2**2, 1 + 0.2 * x1 + 0.1 * x2**2 - 4.0 * (x1 + x2 < 3)]


def dike(height: Any, width: Any, surge: Any, wave: Any) -> list[Any]:
    """Both loads are skewed, and a wider berm breaks the waves."""
    return [height**2 + 3 * width, height - surge - 2 * wave / (1 + width)]


def tie_rod(d: Any, load: Any, strength: Any) -> list[Any]:
    return [d**2, strength - load / (np.pi / 4 * d**2)]


_BETA_2, _BETA_3 = special.ndtr([-2.0, -3.0]).tolist()
_REDUCER = [(2.6, 3.6), (0.7, 0.8), (17, 28), (7.3, 8.3), (7.3, 8.3), (2.9, 3.9), (5, 5.5)]

PROBLEMS = {
    "Youn-Choi": Problem(
        youn_choi, {"x1": (0, 10), "x2": (0, 10)}, _BETA_3, 6.7289, {"x1": 0.3, "x2": 0.3}
    ),
    "Lee-Jung": Problem(
        lee_jung, {"x1": (0, 3.7), "x2": (0, 4)}, _BETA_2, 1.3259, {"x1": 0.1, "x2": 0.1}
    ),
    "Short column": Problem(
        short_column,
        {"b": (100, 1000), "h": (100, 1000)},
        _BETA_3,
        203_760,
        {"b": "5%", "h": "5%"},
        {
            "F": normal(2.5e6, 0.2),
            "M1": normal(250e6, 0.3),
            "M2": normal(125e6, 0.3),
            "y": normal(40, 0.1),
        },
        ("b >= 0.5 * h", "b <= 2 * h"),
    ),
    "Bracket": Problem(
        bracket,
        dict.fromkeys("act", (0.05, 0.3)),
        _BETA_2,
        1390.8,
        dict.fromkeys("act", "5%"),
        {
            "P": gumbel(1e5, 0.15),
            "E": gumbel(2e11, 0.08),
            "y": lognormal(225e6, 0.08),
            "rho": weibull(7860, 0.1),
            "L": normal(5, 0.05),
        },
    ),
    "Buckling": Problem(
        buckling,
        {"b": (150, 350), "h": (150, 350)},
        0.05,
        56_860,
        {},
        {"k": lognormal(0.6, 0.1), "E": lognormal(1e4, 0.05), "L": lognormal(3000, 0.01)},
        ("h <= b",),
    ),
    "Speed reducer": Problem(
        reducer,
        {f"x{j + 1}": bounds for j, bounds in enumerate(_REDUCER)},
        _BETA_3,
        3038.6,
        {f"x{j + 1}": 0.005 for j in range(7)},
    ),
}

OTHERS = {
    "Cliff": Problem(
        cliff,
        {"x1": (0, 4), "x2": (0, 4)},
        _BETA_3,
        2 / 3 * (3 + 0.3 * np.sqrt(2)) ** 2,
        {"x1": 0.1, "x2": 0.1},
    ),
    "Dike": Problem(
        dike,
        {"height": (2, 12), "width": (0.5, 10)},
        1e-4,
        38.47,
        {"height": 0.05},
        {"surge": gumbel(2, 0.2), "wave": lognormal(1, 0.5)},
    ),
    "Tie rod": Problem(
        tie_rod,
        {"d": (10, 50)},
        1e-5,
        459.17,
        {"d": "2%"},
        {"load": gumbel(5e4, 0.2), "strength": weibull(400, 0.06)},
    ),
}
