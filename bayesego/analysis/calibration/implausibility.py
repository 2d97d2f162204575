"""The implausibility of parameter values, scaled so that one cutoff suits any number of values.

A miss is the standardised difference between a prediction and a measurement. Let p be the
probability that a normal miss exceeds the cutoff. The true parameters are ruled out with a
probability of at most 10 p, however the emulator's errors and the discrepancy are correlated.

- With up to ten values, the largest miss is used. The bound follows from Bonferroni's inequality.
- With n > 10 values, the largest miss is ignored. By Markov's inequality, two misses exceed t with
  a probability of at most n P(|miss| > t) / 2. That determines the t that is scaled to the cutoff.
- A higher t would overlook a small miss that many values share. So half of the probability is spent
  on testing each output's weighted mean miss, over all its values, their halves and their quarters.
"""

import numpy as np
import pandas as pd
from scipy import special

from bayesego._types import Array
from bayesego.analysis.calibration.model import Model

_MANY = 10
_PARTS, _LEAST_POOLED = (1, 2, 4), 3
_SHARED = 0.1  # the correlation allowed for among measurements at different settings


class Implausibility:
    """The implausibility measure. `discrepancy` has the sd for each of the model's values."""

    def __init__(self, model: Model, discrepancy: Array, cutoff: float) -> None:
        self._y, self._discrepancy, self._cutoff = model.y, discrepancy, cutoff
        self.own_variance = model.stated_variances + discrepancy**2
        self._pools = _pools(model) / self.own_variance
        self._pooled_errors = _pooled_errors(model, self._pools)
        chance = _MANY / (2 if len(self._pools) else 1)
        self._single_factor = self._factor(2 * chance / len(model.y))
        self._pooled_factor = self._factor(chance / max(len(self._pools), 1))

    def _factor(self, ratio: float) -> float:
        """The cutoff, divided by the miss whose tail probability is `ratio` times the cutoff's."""
        log_chance = special.log_ndtr(-self._cutoff) + np.log(min(ratio, 1.0))
        return float(self._cutoff / -special.ndtri_exp(log_chance))

    def of_values(self, mean: Array, variance: Array, some: Array | slice = slice(None)) -> Array:
        """The implausibility from single values. For only `some` of them, it is a lower bound."""
        misses = np.abs(self._y[some] - mean) / np.sqrt(variance + self.own_variance[some])
        if len(self._y) <= _MANY:
            return misses.max(axis=1)
        return self._single_factor * np.partition(misses, -2, axis=1)[:, -2]

    def __call__(self, mean: Array, variance: Array) -> Array:
        """The implausibility for each row of the emulator's means and variances."""
        # At worst, the emulator's errors are perfectly correlated, and so is the discrepancy.
        shared = (np.sqrt(variance) @ self._pools.T) ** 2 + (self._pools @ self._discrepancy) ** 2
        pooled = np.abs((self._y - mean) @ self._pools.T) / np.sqrt(shared + self._pooled_errors)
        worst = self._pooled_factor * pooled.max(axis=1, initial=0.0)
        return np.maximum(self.of_values(mean, variance), worst)


def _pools(model: Model) -> Array:
    """Which values each mean is taken over: (n_pools, n_values). They are ordered by setting."""
    n, pools = len(model.y), []
    for group in model.groups if n > _MANY else ():
        rows = np.flatnonzero(model.probes.groups == group)
        for parts in (parts for parts in _PARTS if len(rows) >= _LEAST_POOLED * parts):
            pools += [np.isin(np.arange(n), part) for part in np.array_split(rows, parts)]
    return np.reshape(pools, (len(pools), n))


def _pooled_errors(model: Model, weights: Array) -> Array:
    """The variance of each weighted sum of errors. A curve's errors may be fully correlated."""
    if model.matrix is not None:
        return np.einsum("pi,pi->p", weights @ model.matrix, weights)
    terms = pd.DataFrame((weights * np.sqrt(model.stated_variances)).T)
    by_site = terms.groupby(model.probes.sites[1]).sum().to_numpy()
    return (1 - _SHARED) * (by_site**2).sum(axis=0) + _SHARED * by_site.sum(axis=0) ** 2
