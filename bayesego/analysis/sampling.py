"""Quasi-random points: how many to use, and the error of averaging over them."""

from collections.abc import Callable

import numpy as np
from scipy import special
from scipy.stats import qmc

from bayesego._types import Array
from bayesego.analysis.scores import TAILS
from bayesego.emulator import Emulator
from bayesego.errors import check_count
from bayesego.space.distributions import InputDistribution

N_PATHS = 100
# Consecutive eighths of a Sobol sequence are each well spread, so they show its error.
BLOCKS = 8
# A path costs about runs x points, so larger fits are drawn at fewer points.
_WORK, _FEWEST_POINTS, _MOST_POINTS = 2**22, 2**13, 2**15


def budget_for(emulator: Emulator, n_points: int | None = None) -> int:
    """The number of points at which an analysis draws its paths."""
    if n_points is not None:
        return check_count("n_points", n_points, 1, 2**20)
    return int(np.clip(_WORK // len(emulator.y), _FEWEST_POINTS, _MOST_POINTS))


def draw_paths(emulator: Emulator, U: Array, n_paths: int, rng: np.random.Generator) -> Array:
    """Joint noise-free draws at coded points. If no run differs from another, neither do they."""
    check_count("n_paths", n_paths, 2)
    if not emulator.varies:
        return np.full((n_paths, len(U)), np.median(emulator.y))
    return emulator.posterior.draws(
        emulator.data.from_unit(emulator.space.settled(U)), n_paths, rng=rng
    )


def sobol_sequence(n: int, dim: int, rng: np.random.Generator) -> Array:
    """The first `n` points of a scrambled Sobol sequence, clear of 0 and 1."""
    return qmc.Sobol(dim, rng=rng).random(n) + 2.0**-31


def power_of_two(at_most: float, low: int, high: int) -> int:
    """The size of a balanced Sobol sample that fits a budget."""
    return int(np.clip(2 ** int(np.log2(max(at_most, 1))), low, high))


def integrate(statistic: Callable[[slice], Array], n: int) -> tuple[Array, Array, Array]:
    """The posterior mean and 90% interval of a statistic of `n` quasi-random points.

    `statistic(points)` gives its value on each path, along the first axis. The interval adds
    the error of using only `n` points, which is all that remains when the surrogate is exact.
    """
    values = statistic(slice(None))
    spread = values
    if n >= BLOCKS:
        size = n // BLOCKS
        blocks = [statistic(slice(k * size, (k + 1) * size)).mean(axis=0) for k in range(BLOCKS)]
        error = np.std(blocks, axis=0, ddof=1) / np.sqrt(BLOCKS)
        levels = (np.random.default_rng(0).permutation(len(values)) + 0.5) / len(values)
        spread = values + np.multiply.outer(special.stdtrit(BLOCKS - 1, levels), error)
    low, high = np.quantile(spread, TAILS, axis=0)
    return values.mean(axis=0), low, high


def independent(spread: InputDistribution, probabilities: Array) -> Array:
    """Coded points whose inputs vary each on its own, from a column of probabilities for each."""
    pairs = zip(spread.marginals.values(), probabilities.T, strict=True)
    return np.hstack([marginal.encode(column) for marginal, column in pairs])
