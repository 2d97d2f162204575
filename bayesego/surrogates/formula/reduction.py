"""A few weighted draws whose mixture has nearly the mean and standard deviation of them all.

Draws are added greedily, and their weights are fitted again at each step, as in the fully
corrective Frank-Wolfe form of kernel herding (Bach, Lacoste-Julien and Obozinski 2012, ICML 29).
"""

import numpy as np
from scipy import optimize

from bayesego._types import Array

_MOST_CHOSEN = 300  # if so many do not suffice, all are kept
_MOST_EXCHANGED = 12  # with more draws than this, exchanging some gains little
_SD_SLACK = 1.2  # the sd's tolerance over the mean's
_FIRMNESS = 1e3  # of the equation that makes the weights add up to 1
# Relative to the response, what rounding leaves of a mean and, by its square root, of an sd.
_ROUNDING = np.array([1e-15, 1e-6])


def distances(found: Array, full: Array) -> Array:
    """The root mean square errors of a mean and an sd, in units of the full posterior's sd.

    Each argument holds the mean and then the sd, with a row for each point. The even and the odd
    rows are two sets of points, of which the worse counts. So does a curve's worst mean.
    """
    squares = ((found - full) / _units(full)) ** 2
    of_mean, of_sd = squares.reshape(2, squares.shape[1] // 2, 2, -1).mean(axis=1)
    return np.sqrt([of_mean.max(), of_sd.mean(axis=1).max()])


def choose_draws(means: Array, sds: Array, tolerance: float) -> tuple[Array, Array]:
    """The numbers of the draws to keep, and their weights, from arrays (draw, point).

    The first half of the points choose the draws. The others decide when there are enough.
    """
    n_draws, half = len(means), means.shape[1] // 2
    every = np.arange(n_draws), np.full(n_draws, 1 / n_draws)
    full = _mixed(means, sds, every[1])
    (mean, sd), units = full, _units(full)
    # To first order, a mixture's errors are the weighted means of these.
    excess = ((means - mean) / units[1]) ** 2 + (sds / units[1]) ** 2 - (sd / units[1]) ** 2
    of_sd = excess * units[1] / (2 * np.maximum(sd, units[1] / 2))
    of_mean = (means - mean) / units[0]
    errors = np.hstack([of_mean[:, :half], of_sd[:, :half]]) / np.sqrt(half)
    index, weights = (errors**2).sum(axis=1).argmin(keepdims=True), np.ones(1)

    def shortfall(index: Array, weights: Array) -> float:
        found = _mixed(means[index, half:], sds[index, half:], weights)
        return float((distances(found, full[:, half:]) / [1, _SD_SLACK]).max())

    for _ in range(min(n_draws - 1, _MOST_CHOSEN)):
        if shortfall(index, weights) <= tolerance:
            return index, weights
        index, weights = _weighted(errors, np.append(index, _best_addition(errors, index, weights)))
        # An early choice is often the worst one, once others have joined it.
        for _ in range(len(index) if len(index) <= _MOST_EXCHANGED else 0):
            others, shares = _weighted(errors, index[1:] if len(index) > 1 else index)
            index, weights = _weighted(
                errors, np.append(others, _best_addition(errors, others, shares))
            )
    return every


def _best_addition(errors: Array, index: Array, weights: Array) -> Array:
    """The draw that lowers the squared error most, if the others keep their proportions."""
    error = weights @ errors[index]
    overlap, size, squares = errors @ error, error @ error, np.einsum("ij,ij->i", errors, errors)
    gain = np.maximum(size - overlap, 0) ** 2 / np.maximum(size - 2 * overlap + squares, 1e-300)
    gain[index] = -1
    return gain.argmax()


def _weighted(errors: Array, index: Array) -> tuple[Array, Array]:
    """Those of the draws that get any weight by least squares, and their weights."""
    equations = np.vstack([errors[index].T, np.full(len(index), _FIRMNESS)])
    weights = optimize.nnls(equations, np.append(np.zeros(errors.shape[1]), _FIRMNESS))[0]
    return index[weights > 0], weights[weights > 0] / weights.sum()


def _mixed(means: Array, sds: Array, weights: Array) -> Array:
    mean = weights @ means
    return np.array([mean, np.sqrt(weights @ ((means - mean) ** 2 + sds**2))])


def _units(full: Array) -> Array:
    """The sd, unless it is so small that rounding decides it."""
    mean, sd = full
    sizes = np.array([np.abs(mean), np.minimum(np.abs(mean), np.ptp(mean, axis=0))])
    return np.maximum(sd + 1e-150, (sizes.T * _ROUNDING).T).clip(min=_ROUNDING[0] * sizes[0])
