"""A dozen sets of runs, each with new points at which the truth is known."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import bayesego as be
from bayesego._types import Array

DATA = Path(__file__).resolve().parents[3] / "shared" / "data"
N_TEST = 200


class Case(NamedTuple):
    """Inputs lie in the unit cube, or near it."""

    U: Array
    y: Array
    new: Array
    truth: Array
    noise: bool = False


def of_function(f: Callable[[Array], Array], dim: int, n: int, noise: float = 0.0) -> Case:
    rng = np.random.default_rng(0)
    U = np.vstack([be.designs.random_lhd(n, dim, rng=rng), rng.random((N_TEST, dim))])
    y = f(U)
    y = y + noise * y.std() * rng.standard_normal(len(y))
    return Case(U[:n], y[:n], U[n:], y[n:], noise > 0)


def of_problem(name: str, n: int, noise: float = 0.0) -> Case:
    problem = be.problems.get(name)
    low, high = np.transpose(problem.bounds)
    return of_function(lambda U: problem(low + U * (high - low)), problem.dim, n, noise)


def of_table(name: str, n: int, noise: bool = False) -> Case:
    """The last column is the response. Rows that are not fitted are the new points."""
    rows = np.random.default_rng(0).permutation(pd.read_csv(DATA / f"{name}.csv").to_numpy())
    X, y = rows[: n + N_TEST, :-1], rows[: n + N_TEST, -1]
    U = (X - X.min(axis=0)) / np.ptp(X, axis=0)
    return Case(U[:n], y[:n], U[n:], y[n:], noise)


def ridges(U: Array) -> Array:
    """A narrow trench across each of two slanted directions, in a bowl."""
    heights = (U - 0.5) @ np.array([[0.6, -0.48], [0.64, 0.8], [0.48, 0.36]]) - [0.1, -0.15]
    return ((U - 0.4) ** 2).sum(axis=1) - np.exp(-0.5 * (heights / 0.07) ** 2).sum(axis=1)


CASES: dict[str, Callable[[], Case]] = {
    "branin": partial(of_problem, "branin", 30),
    "ishigami": partial(of_problem, "ishigami", 60),
    "cliff": partial(of_problem, "cliff", 60),
    "rotated_ridges": partial(of_function, ridges, 3, 80),
    "hartman6": partial(of_problem, "hartman6", 80),
    "borehole": partial(of_problem, "borehole", 60),
    "foursquare": partial(of_problem, "foursquare", 100),
    "hartman3_noisy": partial(of_problem, "hartman3", 80, 0.2),
    "ignition_delay": partial(of_table, "ignition_delay", 40),
    "mcycle": partial(of_table, "mcycle", 80, True),
    "yacht": partial(of_table, "yacht", 100, True),
    "flyer_plate": partial(of_table, "flyer_plate", 200),
}
