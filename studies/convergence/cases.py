"""Sets of runs, each with new points at which to compare fits."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import bayesego as be
from bayesego._types import Array

N_TEST = 200


class Case(NamedTuple):
    """The inputs are in the unit cube."""

    U: Array
    y: Array
    new: Array
    noise: bool = False


def of_function(
    f: Callable[[Array], Array], dim: int, n: int, noise: float = 0.0, seed: int = 0
) -> Case:
    rng = np.random.default_rng(seed)
    U = np.vstack([be.designs.random_lhd(n, dim, rng=rng), rng.random((N_TEST, dim))])
    y = f(U)
    y = y + noise * y.std() * rng.standard_normal(len(y))
    return Case(U[:n], y[:n], U[n:], noise > 0)


def at_random(seed: int) -> Case:
    """A test problem with warped inputs, up to two inactive ones, and sometimes noise."""
    rng = np.random.default_rng(seed)
    n = round(20 * 6 ** rng.random())
    problem = be.problems.get(rng.choice([p for p in be.problems.NAMES if p != "onehundred"]))
    (low, high), powers = np.transpose(problem.bounds), np.exp(rng.normal(0, 0.3, problem.dim))

    def f(U: Array) -> Array:
        return problem(low + U[:, : problem.dim] ** powers * (high - low))

    return of_function(f, problem.dim + rng.integers(3), n, rng.choice([0, 0, 0, 0.1]), seed)
