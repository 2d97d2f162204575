"""The benchmark's problems. Each replicate moves the optimum, and most also turn the axes."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.stats import special_ortho_group

from bayesego import problems
from bayesego._types import Array


@dataclass(frozen=True)
class Landscape:
    """A formula whose least value anywhere, not only in some box, is taken at `optimum`."""

    formula: Callable
    optimum: np.ndarray
    width: float  # of the box, in the formula's units


def rosenbrock(x: Array) -> float:
    return np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


def ackley(x: Array) -> float:
    funnel = 20 * np.exp(-0.2 * np.sqrt(np.mean(x**2)))
    return 20 + np.e - funnel - np.exp(np.mean(np.cos(2 * np.pi * x)))


def camel(x: Array) -> float:
    a, b = x
    return (4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + 4 * (b**2 - 1) * b**2


def trough(x: Array) -> float:
    """Convex but no quadratic, with curvatures that span a factor of 100."""
    return np.sum(np.logspace(0, 2, len(x)) * (np.exp(x) - x - 1))


def styblinski_tang(x: Array) -> float:
    return np.sum(x**4 - 16 * x**2 + 5 * x) / 2


def levy(x: Array) -> float:
    w = 1 + (x - 1) / 4
    middle = np.sum((w[:-1] - 1) ** 2 * (1 + 10 * np.sin(np.pi * w[:-1] + 1) ** 2))
    last = (w[-1] - 1) ** 2 * (1 + np.sin(2 * np.pi * w[-1]) ** 2)
    return np.sin(np.pi * w[0]) ** 2 + middle + last


def rastrigin(x: Array) -> float:
    return np.sum(x**2 + 10 - 10 * np.cos(2 * np.pi * x))


def needle(x: Array) -> float:
    """A narrow round well in a trough whose other, broad hollow is a decoy."""
    trough = 30 * x[0] ** 2 * (x[0] - 0.3) ** 2 + np.sum(x[1:] ** 2)
    return trough - 2 / (1 + np.sum(x**2) / 0.06**2)


def ledge(x: Array) -> float:
    """A slope that ends at a wall, so that the minimum lies at the wall's foot."""
    bowl = np.sum(np.arange(1, len(x)) * np.log1p(x[1:] ** 2)) + (x[0] - 0.15) ** 2
    return bowl + (x[0] > 0) * (0.6 + 0.3 * np.cos(5 * x[1]))


def built_in(name: str, index: int = 0) -> Landscape:
    problem = problems.get(name)
    return Landscape(problem, problem.minimizers[index], float(np.ptp(problem.bounds[0])))


def landscape(name: str, dim: int | None) -> Landscape:
    if name in problems.NAMES:
        return built_in(name, index=1 if name == "branin" else 0)
    formula, optimum, width = {
        "rosenbrock": (rosenbrock, 1.0, 4.0),
        "ackley": (ackley, 0.0, 30.0),
        "camel": (camel, [0.0898420131, -0.7126564030], 4.0),
        "trough": (trough, 0.0, 3.0),
        "styblinski_tang": (styblinski_tang, -2.9035340278, 10.0),
        "levy": (levy, 1.0, 20.0),
        "rastrigin": (rastrigin, 0.0, 6.0),
        "needle": (needle, 0.0, 1.0),
        "ledge": (ledge, 0.0, 1.0),
    }[name]
    return Landscape(formula, np.full(dim, optimum), width)


class Instance:
    """A landscape placed in the unit cube, perhaps among idle inputs and under noise."""

    def __init__(
        self,
        rng: np.random.Generator,
        name: str,
        dim: int | None = None,
        idle: int = 0,
        rotate: bool = False,
        noise: float = 0.0,
    ) -> None:
        self.landscape = landscape(name, dim)
        dim = len(self.landscape.optimum)
        self.bounds = [(0.0, 1.0)] * (dim + idle)
        self.inputs = rng.permutation(dim + idle)[:dim]
        self.place = rng.uniform(0.2, 0.8, dim)
        self.rotation = special_ortho_group.rvs(dim, random_state=rng) if rotate else np.eye(dim)
        self.minimum = float(self.landscape.formula(self.landscape.optimum))
        self.noise, self.rng = noise, rng

    def truth(self, u: Array) -> float:
        offset = self.rotation @ (np.asarray(u)[self.inputs] - self.place)
        return float(self.landscape.formula(self.landscape.optimum + self.landscape.width * offset))

    def __call__(self, u: Array) -> float:
        return self.truth(u) + self.noise * self.rng.standard_normal()
