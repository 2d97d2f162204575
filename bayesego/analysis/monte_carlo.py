"""The Monte Carlo error of an analysis, from its posterior draws, sample paths and points."""

from collections.abc import Callable

import numpy as np

from bayesego._types import Array
from bayesego.emulator import Emulator
from bayesego.sampling.convergence import error_of_mean
from bayesego.surrogates.monte_carlo import groups_of

# Consecutive eighths of a Sobol sequence are each well spread, so their scatter estimates its
# error.
BLOCKS = 8


def error_of_points(statistic: Callable[[slice], Array], n: int) -> Array:
    """The standard error from using only `n` quasi-random points.

    `statistic(points)` gives its value on each path, along the first axis.
    """
    if not (size := n // BLOCKS):
        return np.zeros(())
    blocks = [statistic(slice(k * size, (k + 1) * size)).mean(axis=0) for k in range(BLOCKS)]
    return np.std(blocks, axis=0, ddof=1) / np.sqrt(BLOCKS)


def error_of_paths(emulator: Emulator, values: Array) -> Array:
    """The standard error of a mean over paths, which are spread evenly over the kept draws."""
    groups = groups_of(emulator.blocks[0].fits[0])
    return error_of_mean(values, groups[np.arange(len(values)) * len(groups) // len(values)])


def mc_error(emulator: Emulator, statistic: Callable[[slice], Array], n: int) -> Array:
    """The standard deviation over seeds of a statistic's posterior mean, from both sources."""
    return np.hypot(error_of_paths(emulator, statistic(slice(None))), error_of_points(statistic, n))


def error_of_median(emulator: Emulator, values: Array) -> float:
    """The error of a median, from that of the share of paths below it (Vehtari et al. 2021)."""
    share = min(float(error_of_paths(emulator, 1.0 * (values <= np.median(values)))), 0.5)
    return float(np.ptp(np.quantile(values, [0.5 - share, 0.5 + share])) / 2)
