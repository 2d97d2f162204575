"""Choose a few weighted draws whose mixture has nearly the full posterior's mean and sd.

Draws are added greedily and the weights are refitted after each, as in the fully corrective
Frank-Wolfe form of kernel herding (Bach, Lacoste-Julien and Obozinski 2012, ICML 29).
"""

import numpy as np
from scipy import optimize

from bayesego._types import Array

_MOST_CHOSEN = 300  # if this many are not enough, all the draws are kept
_MOST_EXCHANGED = 12  # with more draws than this, exchanging some gains little
_SD_SLACK = 1.2  # the tolerance on the sd, relative to that on the mean
_SUM_WEIGHT = 1e3  # the weight of the equation that makes the weights sum to 1
# The rounding error of a mean and of an sd, relative to the response. An sd's is about the square
# root.
_ROUNDING = np.array([1e-15, 1e-6])


def distances(found: Array, full: Array) -> Array:
    """The root mean square errors of a mean and an sd, in units of the full posterior's sd.

    Each argument holds the mean and then the sd, with a row for each point. The even and the odd
    rows form two sets of points, and the worse set is reported. For a curve, the worst mean is.
    """
    squares = ((found - full) / _units(full)) ** 2
    of_mean, of_sd = squares.reshape(2, squares.shape[1] // 2, 2, -1).mean(axis=1)
    return np.sqrt([of_mean.max(), of_sd.mean(axis=1).max()])


def choose_draws(means: Array, sds: Array, tolerance: float) -> tuple[Array, Array]:
    """Return the indices of the draws to keep, and their weights, from arrays (draw, point).

    The first half of the points is used to choose the draws, and the second to decide when there
    are enough.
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
        # An early choice is often the least useful once others have been added, so try exchanges.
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
    """Fit the weights by non-negative least squares, and drop the draws that get none."""
    equations = np.vstack([errors[index].T, np.full(len(index), _SUM_WEIGHT)])
    weights = optimize.nnls(equations, np.append(np.zeros(errors.shape[1]), _SUM_WEIGHT))[0]
    return index[weights > 0], weights[weights > 0] / weights.sum()


def _mixed(means: Array, sds: Array, weights: Array) -> Array:
    mean = weights @ means
    return np.array([mean, np.sqrt(weights @ ((means - mean) ** 2 + sds**2))])


def _units(full: Array) -> Array:
    """The scale of the errors: the sd, or the rounding error if that is larger."""
    mean, sd = full
    sizes = np.array([np.abs(mean), np.minimum(np.abs(mean), np.ptp(mean, axis=0))])
    return np.maximum(sd + 1e-150, (sizes.T * _ROUNDING).T).clip(min=_ROUNDING[0] * sizes[0])
