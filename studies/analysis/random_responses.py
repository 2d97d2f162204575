"""Random responses, with and without a discontinuity, and their runs. See `jumps.py`."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import qmc

Surface = Callable[[np.ndarray], np.ndarray]

SMOOTH_KINDS = ("steep", "grid", "decades", "noisy")
JUMP_KINDS = ("axis", "oblique", "curved", "warped", "noisy")
RUNS_PER_INPUT = 15


class Case(NamedTuple):
    """`upper` says which runs lie on the side that the jump raises. Without a jump it is None."""

    kind: str
    runs: pd.DataFrame
    upper: np.ndarray | None = None
    height: float = 0.0


def direction(dim: int, rng: np.random.Generator, oblique: bool) -> np.ndarray:
    normal = np.zeros(dim)
    used = rng.choice(dim, rng.integers(2, dim + 1) if oblique and dim > 1 else 1, replace=False)
    normal[used] = rng.choice([-1, 1], len(used)) * rng.uniform(0.4, 1, len(used))
    return normal / np.linalg.norm(normal)


def standardised(f: Surface, dim: int) -> Surface:
    values = f(qmc.Sobol(dim, rng=0).random(1024))
    return lambda U: (f(U) - values.mean()) / values.std()


def gentle(dim: int, rng: np.random.Generator) -> Surface:
    """A quadratic, a sum of sines, or a draw of a Gaussian process by random Fourier features."""
    form = rng.integers(3)
    if form == 0:
        slope, bend = rng.standard_normal(dim), rng.standard_normal((dim, dim))
        return standardised(lambda U: U @ slope + ((U - 0.5) @ bend * (U - 0.5)).sum(axis=1), dim)
    if form == 1:
        rates = np.diag(rng.uniform(1, 6, dim))
    else:
        rates = rng.standard_normal((dim, 40)) / (rng.uniform(0.25, 0.6) * np.sqrt(dim))
    phases, weights = rng.uniform(0, 7, rates.shape[1]), rng.standard_normal(rates.shape[1])
    return standardised(lambda U: np.sin(U @ rates + phases) @ weights, dim)


def steep(dim: int, rng: np.random.Generator) -> Surface:
    """A pole, exponential, sigmoid, peak or root along some direction, on a gentle background."""
    normal, rest = direction(dim, rng, rng.random() < 0.4), gentle(dim, rng)
    near, rate = 10 ** rng.uniform(-1.7, -0.8), rng.uniform(5, 12)
    place, width = rng.uniform(0.3, 0.7), rng.uniform(0.03, 0.15)
    shape = (
        lambda t: 1 / (t + near),
        lambda t: np.exp(rate * t),
        lambda t: np.tanh((t - place) / width),
        lambda t: 1 / (1 + ((t - place) / width) ** 2),
        lambda t: np.log(t + near / 10),
    )[rng.integers(5)]
    main = standardised(lambda U: shape(0.5 + (U - 0.5) @ normal / np.abs(normal).sum()), dim)
    share, product = rng.choice([0.0, 0.2, 0.5]), rng.random() < 0.3
    if product:
        return lambda U: (main(U) + 2) * (1 + 0.3 * share * rest(U))
    return lambda U: main(U) + share * rest(U)


def decades(dim: int, rng: np.random.Generator) -> Surface:
    """A power law, an Arrhenius rate, or the exponential of a gentle response."""
    form, rest, size = rng.integers(3), gentle(dim, rng), rng.uniform(1.5, 4)
    powers, near = rng.choice([-1, 1], dim) * rng.uniform(0.5, 3, dim), rng.uniform(0.02, 0.2, dim)
    if form == 0:
        return lambda U: ((U + near) ** powers).prod(axis=1)
    if form == 1:
        return lambda U: np.exp(-8 * size / (1 + U[:, 0]) + 0.5 * rest(U))
    return lambda U: np.exp(size * rest(U))


def scattered(n: int, dim: int, rng: np.random.Generator) -> np.ndarray:
    return (
        rng.random((n, dim)) if rng.random() < 0.4 else qmc.LatinHypercube(dim, rng=rng).random(n)
    )


def grid(dim: int, rng: np.random.Generator) -> np.ndarray:
    """A full factorial, whose levels are evenly spaced or not."""
    counts = rng.integers(*{1: (6, 16), 2: (4, 11), 3: (3, 8)}[dim], size=dim)
    return factorial([np.linspace(0, 1, k) ** rng.choice([1, 1, 0.7, 1.5]) for k in counts])


def factorial(levels: list[np.ndarray]) -> np.ndarray:
    return np.stack(np.meshgrid(*levels), axis=-1).reshape(-1, len(levels))


def in_units(U: np.ndarray, y: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    dim = U.shape[1]
    X = (U + rng.choice([0, 0.1, 3], dim)) * 10 ** rng.uniform(-3, 3, dim)
    runs = pd.DataFrame(X, columns=[f"x{j + 1}" for j in range(dim)])
    return runs.assign(y=y * 10 ** rng.uniform(-4, 4))


def smooth_case(seed: int) -> Case:
    rng, kind = np.random.default_rng([0, seed]), SMOOTH_KINDS[seed % 4]
    dim = int(rng.integers(1, 4 if kind == "grid" else 6))
    U = grid(dim, rng) if kind == "grid" else scattered(RUNS_PER_INPUT * dim, dim, rng)
    forms = {"steep": [steep], "decades": [decades], "grid": [steep, steep, decades, gentle]}
    choices = forms.get(kind, [gentle, steep])
    y = choices[rng.integers(len(choices))](dim, rng)(U)
    if kind == "noisy":
        y = y + rng.uniform(0.02, 0.3) * y.std() * rng.standard_normal(len(y))
    return Case(kind, in_units(U, y, rng))


def jump_case(seed: int, on_grid: bool = False) -> Case:
    """A gentle response of unit standard deviation, raised by 1 on 25% to 75% of the runs.

    `on_grid` gives two inputs, each with 8 to 15 levels.
    """
    rng, kind = np.random.default_rng([1, seed]), JUMP_KINDS[seed % 5]
    dim = 2 if on_grid else int(rng.integers(2 if kind in ("oblique", "curved") else 1, 6))
    U, base = scattered(RUNS_PER_INPUT * dim, dim, rng), gentle(dim, rng)
    if on_grid:
        U = factorial([np.linspace(0, 1, k) for k in rng.integers(8, 16, size=2)])
    normal = direction(dim, rng, kind == "oblique" or (kind != "axis" and rng.random() < 0.5))
    bend = rng.choice([-1, 1]) * rng.uniform(0.7, 2) * (kind == "curved")
    across = np.argmin(np.abs(normal))
    level = U @ normal + bend * (U[:, across] - 0.5) ** 2
    upper = level > np.quantile(level, rng.uniform(0.25, 0.75)) + 1e-9
    y, height = base(U) + upper, 1.0
    if kind == "noisy":
        y = y + rng.uniform(0.02, 0.1) * rng.standard_normal(len(y))
    if kind == "warped":  # the inputs are stretched, and the response is bent
        U, y = np.expm1(U * rng.uniform(0.5, 2, dim)), np.exp(y / 3) * 3
        height = np.nan
    runs = in_units(U, y + rng.choice([0, 5, 1000]), rng)
    return Case(kind, runs, upper, height * runs.y.std(ddof=0) / y.std())


def kink_case(seed: int) -> Case:
    """A continuous response whose slope changes abruptly: a crease, or a floor."""
    rng = np.random.default_rng([2, seed])
    dim = int(rng.integers(1, 6))
    U, base = scattered(RUNS_PER_INPUT * dim, dim, rng), gentle(dim, rng)
    if seed % 2:
        y = base(U)
        return Case("floor", in_units(U, np.maximum(y, np.quantile(y, rng.uniform(0.2, 0.6))), rng))
    level = U @ direction(dim, rng, rng.random() < 0.5)
    crease = np.abs(level - np.quantile(level, rng.uniform(0.25, 0.75)))
    return Case("crease", in_units(U, crease / crease.std() + rng.random() * base(U), rng))
