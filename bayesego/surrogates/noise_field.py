"""Heteroscedastic noise: a log variance that is the sum of one curve for each input.

Each curve is a line plus a cosine series with the spectrum of Brownian motion. Mean squares with df
degrees of freedom have a gamma distribution about the variance. The coefficients are found by
Fisher scoring. Each curve's amplitude maximises Laplace's approximation to the evidence (MacKay
1992, Neural Computation 4, 415-447), which shrinks the curve of an inactive input to zero.
"""

from typing import NamedTuple

import numpy as np

from bayesego._types import Array

_TERMS = 12
_ROUNDS = 25
_REACH = 9.0  # the largest deviation of the log variance from its level
_MOST_CELLS = 2**23  # in the design matrix; more runs than this allows would add little


class Field(NamedTuple):
    level: Array
    curves: Array  # (input, term)
    box: Array  # the range of each input; beyond it, a curve is constant

    def __call__(self, U: Array) -> Array:
        total = np.zeros(len(U))
        for j in np.flatnonzero(self.curves.any(axis=1)):
            total += (_terms(U[:, j], *self.box[:, j]) * self.curves[j]).sum(axis=1)
        return np.exp(self.level + np.clip(total, -_REACH, _REACH))


def _terms(u: Array, low: float, high: float) -> Array:
    x, k = np.clip((u - low) / (high - low or 1.0), 0.0, 1.0)[:, None], np.arange(1, _TERMS)
    return np.hstack([2 * x - 1, np.cos(np.pi * k * x) / k]) * (high > low)


def fit_field(U: Array, squares: Array, df: float) -> tuple[Field, float]:
    """Fit a variance function to `squares`. Also return its log Bayes factor over a constant."""
    dim, box = U.shape[1], np.array([U.min(axis=0), U.max(axis=0)])
    stride = -(-len(U) * dim * _TERMS // _MOST_CELLS)
    U, scale = U[::stride], squares[::stride].mean()
    squares, half = squares[::stride] / scale, df / 2
    F = np.hstack([*(_terms(U[:, j], *box[:, j]) for j in range(dim)), np.ones((len(U), 1))])
    information, beta, amplitudes = half * F.T @ F, np.zeros(F.shape[1]), np.ones(dim)
    for _ in range(_ROUNDS):
        precision = np.append(np.repeat(1 / amplitudes, _TERMS), 1e-6)
        covariance = np.linalg.inv(information + np.diag(precision))
        for _ in range(3):
            score = half * (squares * np.exp(-F @ beta) - 1) @ F - precision * beta
            step = covariance @ score
            beta += step / max(np.abs(F @ step).max(), 1.0)  # a long step would overshoot
        curves = beta[:-1].reshape(dim, _TERMS)
        fitted = (1 - precision * covariance.diagonal())[:-1].reshape(dim, _TERMS).sum(axis=1)
        # The 1 is an exponential prior on the amplitude's logarithm, against chance patterns.
        amplitudes = np.clip((curves**2).sum(axis=1) / (fitted + 1), 1e-8, 25.0)
    logs = F @ beta
    gain = half * (1 - logs - squares * np.exp(-logs)).sum() - precision @ beta**2 / 2
    gain += (np.linalg.slogdet(covariance * precision)[1] + np.log(half * len(U) / 1e-6)) / 2
    kept = curves * (amplitudes > 1e-6)[:, None]
    return Field(np.array(beta[-1] + np.log(scale)), kept, box), float(gain)
