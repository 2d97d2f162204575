"""Add runs to a Gaussian posterior without sampling again: a check, and the new runs' noise."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import special

from bayesego._types import Array
from bayesego.surrogates.data import Data
from bayesego.surrogates.noise import Noise
from bayesego.surrogates.replicates import site_of_each

_CHANCE = 1e-4  # the false alarm rate of the test for surprising runs
_MOST_SCORE, _MOST_VARIANCE = 6.0, 3.0


def is_surprise(scores: Array, left_out: Callable[[], Array]) -> bool:
    """Whether the draws predict the new runs much worse than expected, and than the old runs.

    `scores` are the new runs' standardised errors, (draw, run). `left_out` computes those of the
    old runs, which costs more. They show whether the model's errors have always had heavy tails.
    """
    n = scores.shape[1]
    worst, squares = np.abs(scores).max(), np.median(np.mean(scores**2, axis=1))
    usual = max(_MOST_VARIANCE, special.chdtri(n, _CHANCE) / n)
    if worst <= _MOST_SCORE and squares <= usual:
        return False
    old = left_out() ** 2
    are_like_old = worst**2 <= max(old.max(), _MOST_SCORE**2)
    return not (are_like_old and squares <= max(usual, usual * old.mean(), old.max() / n))


def extended_noise(noise: Noise, data: Data) -> Noise:
    """The noise of `data`, whose first runs have this `noise`."""
    n_old, n = len(noise.index), len(data.y)
    if data.error is not None:  # the fit may have inflated the stated errors
        added = max(np.median(noise.variance / noise.weight - data.error[:n_old] ** 2), 0.0)
        own = Noise.of(replace(data, error=np.sqrt(data.error**2 + added)))
        weight = own.weight[n_old:] * noise.variance / own.variance
    else:
        weight = 1 / noise.field(data.U[n_old:]) if noise.field else np.ones(n - n_old)
    is_pooled = len(noise.sites.first) < n_old
    index = site_of_each(data.U) if is_pooled else np.arange(n)
    return Noise(index, np.append(noise.weight, weight), noise.variance, noise.field)
