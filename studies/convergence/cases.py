"""Sets of runs, each with new points at which to compare fits."""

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
# Tables for the random cases, and whether each is noisy.
TABLES = dict.fromkeys(["airfoil", "crossed_barrel", "hplc", "photo_pce10", "oer_plate"], True)
TABLES |= dict.fromkeys(["energy", "thyc_clogging", "b777_engine"], False)


class Case(NamedTuple):
    """Inputs lie in the unit cube, or near it."""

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


def of_problem(name: str, n: int, noise: float = 0.0) -> Case:
    problem = be.problems.get(name)
    low, high = np.transpose(problem.bounds)
    return of_function(lambda U: problem(low + U * (high - low)), problem.dim, n, noise)


def of_table(name: str, n: int, noise: bool = False, seed: int = 0) -> Case:
    """The last column is the response. Rows that are not fitted are the new points."""
    rows = np.random.default_rng(seed).permutation(pd.read_csv(DATA / f"{name}.csv").to_numpy())
    X, y = rows[: n + N_TEST, :-1], rows[: n + N_TEST, -1]
    U = (X - X.min(axis=0)) / np.ptp(X, axis=0)
    return Case(U[:n], y[:n], U[n:], noise)


def ridges(U: Array) -> Array:
    """A narrow trench across each of two slanted directions, in a bowl."""
    heights = (U - 0.5) @ np.array([[0.6, -0.48], [0.64, 0.8], [0.48, 0.36]]) - [0.1, -0.15]
    return ((U - 0.4) ** 2).sum(axis=1) - np.exp(-0.5 * (heights / 0.07) ** 2).sum(axis=1)


def at_random(seed: int) -> Case:
    """One in five is a real table. The rest are test problems with warped and inactive inputs."""
    rng = np.random.default_rng(seed)
    n = round(20 * 6 ** rng.random())
    if seed % 5 == 0:
        name = str(rng.choice(list(TABLES)))
        return of_table(name, n, TABLES[name], seed)
    problem = be.problems.get(rng.choice([p for p in be.problems.NAMES if p != "onehundred"]))
    (low, high), powers = np.transpose(problem.bounds), np.exp(rng.normal(0, 0.3, problem.dim))

    def f(U: Array) -> Array:
        return problem(low + U[:, : problem.dim] ** powers * (high - low))

    return of_function(f, problem.dim + rng.integers(3), n, rng.choice([0, 0, 0, 0.1]), seed)


NAMED: dict[str, Callable[[], Case]] = {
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
# The verdict's thresholds were fixed on the first two sets, before the third was run.
SETS = {
    "named": NAMED,
    "tuning": {f"random{k}": partial(at_random, k) for k in range(100, 124)},
    "test": {f"random{k}": partial(at_random, k) for k in range(200, 250)},
}
