"""Quasi-random points: how many to use, and the error of averaging over them."""

from collections.abc import Callable

import numpy as np
from scipy import special

from bayesego._types import Array
from bayesego.analysis.monte_carlo import BLOCKS, error_of_points
from bayesego.analysis.scores import TAILS
from bayesego.emulator import Emulator
from bayesego.errors import check_count
from bayesego.space.distributions import InputDistribution
from bayesego.surrogates.data import InCube

N_PATHS = 100
# A path costs about runs x points, so larger fits are drawn at fewer points.
_WORK, _FEWEST_POINTS, _MOST_POINTS = 2**22, 2**13, 2**15
_MOST_ATTEMPTS = 300


def budget_for(emulator: Emulator, n_points: int | None = None) -> int:
    """The number of points at which an analysis draws its paths."""
    if n_points is not None:
        return check_count("n_points", n_points, 1, 2**20)
    return int(np.clip(_WORK // len(emulator.y), _FEWEST_POINTS, _MOST_POINTS))


def draw_paths(emulator: Emulator, U: Array, n_paths: int, rng: np.random.Generator) -> Array:
    """Joint noise-free sample paths at coded points. They are constant if the response is."""
    check_count("n_paths", n_paths, 2)
    if not emulator.varies:
        return np.full((n_paths, len(U)), np.median(emulator.y))
    return emulator.posterior.draws(InCube(emulator.space.settled(U)), n_paths, rng=rng)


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
        error = error_of_points(statistic, n)
        levels = (np.random.default_rng(0).permutation(len(values)) + 0.5) / len(values)
        spread = values + np.multiply.outer(special.stdtrit(BLOCKS - 1, levels), error)
    low, high = np.quantile(spread, TAILS, axis=0, method="weibull")
    return values.mean(axis=0), low, high


def first_allowed(
    spread: InputDistribution,
    place: Callable[[Array, Array], Array],
    fresh: Array,
    otherwise: Array,
    seed: int,
) -> Array:
    """For each row, the first of its proposals that is feasible, or else `otherwise`.

    `place(rows, uniform)` makes coded proposals for those rows. They come from `fresh`, and then
    from random shifts of it, so that calls with the same `fresh` and `seed` try the same numbers.
    """
    rng, U, rows = np.random.default_rng(seed), otherwise.copy(), np.arange(len(fresh))
    for attempt in range(_MOST_ATTEMPTS):
        shift = rng.random(fresh.shape[1]) if attempt else 0.0
        proposed = place(rows, ((fresh[rows] + shift) % 1).clip(2.0**-31, 1 - 2.0**-31))
        allowed = spread.obeys(proposed)
        U[rows[allowed]] = proposed[allowed]
        if not len(rows := rows[~allowed]):
            break
    return U
