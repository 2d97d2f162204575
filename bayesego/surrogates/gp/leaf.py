"""The leaf model: a GP whose trend and variance are integrated out.

    z ~ N(F beta, sigma2 K),    K = R(ranges) + nugget I,    sigma2 ~ IG(a / 2, b / 2)

beta is flat with height (2 pi)^(-m/2), or N(0, sigma2 I / trend_precision). theta is the ranges,
each a length scale to the correlation's power, followed by the nugget. Gramacy and Lee (2008),
J. Amer. Statist. Assoc. 103, 1119-1130.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesego._numerics.compiling import compiled
from bayesego._numerics.elementary import INNER
from bayesego._types import Array
from bayesego.surrogates.gaussian.solution import least_squares
from bayesego.surrogates.gaussian.stationary import factorise, scaled
from bayesego.surrogates.gaussian.trend import estimable_terms
from bayesego.surrogates.replicates import DF, SHARE, SQUARES


class Model(NamedTuple):
    """The runs, pooled by site, and the settings of the leaf model."""

    U: Array
    z: Array  # the responses minus their mean, divided by their range
    scatter: Array  # see `replicates`
    columns: Array  # the inputs in the trend: F = [1, U[:, columns]]
    family: int
    powers: Array  # the same for every input
    trend_precision: float
    priors: Array  # of range, nugget, a and b; see `priors.compile_priors`
    floors: Array  # each of those four is its floor plus a value drawn from its prior
    adaptive: bool  # False for tgp's proposals

    def subset(self, rows: Array) -> "Model":
        U, scatter = self.U[rows], np.ascontiguousarray(self.scatter[:, rows])
        columns = self.columns[independent_columns(U[:, self.columns])]
        return self._replace(U=U, z=self.z[rows], scatter=scatter, columns=columns)


def independent_columns(U: Array) -> Array:
    """The inputs whose slopes these runs can estimate."""
    return estimable_terms(U, 1)[1:, 1] - 1


@compiled(**INNER)
def trend_and_response(model: Model, rows: Array) -> Array:
    """[F z]' for some runs. A proper prior counts as one more observation of each beta."""
    U, z, columns = model.U, model.z, model.columns
    n, m = len(rows), len(columns) + 1
    table = np.zeros((m + 1, n + m if model.trend_precision > 0 else n))
    for i in range(n):
        table[0, i], table[m, i] = 1.0, z[rows[i]]
        for k in range(1, m):
            table[k, i] = U[rows[i], columns[k - 1]]
    for k in range(table.shape[1] - n):
        table[k, n + k] = math.sqrt(model.trend_precision)
    return table


@compiled(**INNER)
def summarise(model: Model, rows: Array, theta: Array) -> tuple[float, float, float]:
    """Return the degrees of freedom, the log likelihood's terms that lack a, b and S, and S.

    The second value is NaN if K is singular.
    """
    n, inverse_scales = len(rows), np.empty(len(model.powers))
    for j in range(len(inverse_scales)):
        inverse_scales[j] = theta[j] ** (-1 / model.powers[j])
    runs = scaled(model.family, model.powers, inverse_scales, theta[-1], model.U, rows)
    factor, log_factor, _ = factorise(runs, model.U, rows, model.scatter[SHARE], 0.0)
    table = trend_and_response(model, rows)
    triangle, squares, log_triangle = least_squares(factor, table, n)
    m, log_volume = len(triangle), -n / 2 * math.log(2 * math.pi) - log_factor - log_triangle
    if model.trend_precision > 0:
        log_volume += m / 2 * math.log(model.trend_precision)
    df, within = 0.0, 0.0
    for row in rows:
        df += model.scatter[DF, row]
        within += model.scatter[SQUARES, row]
    if df:
        log_volume -= df / 2 * math.log(2 * math.pi * theta[-1])
        squares += within / theta[-1]
    return table.shape[1] - m + df, log_volume, squares


@compiled
def log_likelihood(df: float, log_volume: float, squares: float, a: float, b: float) -> float:
    """The log density of a leaf's responses, given theta, a and b."""
    nu = a + df
    prior = a / 2 * math.log(b / 2) - math.lgamma(a / 2)
    return log_volume + prior - nu / 2 * math.log((b + squares) / 2) + math.lgamma(nu / 2)
