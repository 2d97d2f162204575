"""Pairs of a high-fidelity and a low-fidelity model on the unit cube, each to be minimised."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from bayesego._types import Array
from bayesego.problems.optimization import _HARTMAN6_CENTRES, _HARTMAN6_RATES, hartman6


class Pair(NamedTuple):
    high: Callable[[Array], Any]
    low: Callable[[Array], Any]
    dim: int
    cost: float  # of a low-fidelity run
    minimum: float


def forrester(x: Array) -> Any:
    """Forrester, Sobester and Keane (2007)."""
    return (6 * x[0] - 2) ** 2 * np.sin(12 * x[0] - 4)


def wave(x: Array) -> Any:
    """Perdikaris et al. (2017)."""
    return np.sin(8 * np.pi * x[0])


def hartman_with(*depths: float) -> Callable[[Array], Any]:
    return lambda x: -np.exp(-(_HARTMAN6_RATES * (x - _HARTMAN6_CENTRES) ** 2).sum(axis=1)) @ depths


def rosenbrock(x: Array) -> Any:
    """The irrelevant source of Mikkola et al. (2023)."""
    z = 10 * x - 5
    return (100 * (z[1:] - z[:-1] ** 2) ** 2 + (z[:-1] - 1) ** 2).sum() / 450180


PAIRS = {
    "Forrester": Pair(forrester, lambda x: forrester(x) / 2 + 10 * x[0] - 10, 1, 0.2, -6.020740),
    "nonlinear": Pair(lambda x: (x[0] - np.sqrt(2)) * wave(x) ** 2, wave, 1, 0.1, -1.352006),
    "Hartman, faithful": Pair(hartman6, hartman_with(0.9, 1.2, 3, 3.2), 6, 0.1, -3.322368),
    "Hartman, wrong basin": Pair(hartman6, hartman_with(0.5, 0.5, 2, 4), 6, 0.1, -3.322368),
    "Hartman, irrelevant": Pair(hartman6, rosenbrock, 6, 0.2, -3.322368),
}
