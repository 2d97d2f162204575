"""The leaf model: a GP whose trend and variance are integrated out.

    z ~ N(F beta, sigma2 K),    K = R(ranges) + nugget I,    sigma2 ~ IG(a / 2, b / 2)

beta is flat with height (2 pi)^(-m/2), or N(0, sigma2 I / trend_precision). theta is the
ranges followed by the nugget. Gramacy and Lee (2008), J. Amer. Statist. Assoc. 103, 1119-1130.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesego._numerics.cholesky import (
    band_start,
    extend_factor,
    new_panel,
    padded,
    solve_panel,
    solve_rows,
)
from bayesego._numerics.compiling import compiled
from bayesego._numerics.elementary import INNER
from bayesego._numerics.simd import LANES, load, maximum, splat, sqrt, store
from bayesego._types import Array
from bayesego.surrogates.gp.correlation import correlate, gather


class Model(NamedTuple):
    """The runs, and all that the settings say about a leaf."""

    U: Array
    z: Array  # the responses less their mean, over their range
    columns: Array  # the inputs in the trend: F = [1, U[:, columns]]
    family: int
    power: float
    trend_precision: float
    priors: Array  # of range, nugget, a and b; see `priors.compile_priors`
    floors: Array  # each of those four is its floor plus a value from its prior
    adaptive: bool  # False for tgp's proposals


class Leaf(NamedTuple):
    """Some runs, factorised for one theta. With K = C C', C^-1 [F z] = basis' triangle."""

    X: Array  # the runs over their length scales
    inverse_scales: Array
    factor: Array
    basis: Array  # m orthonormal rows, then the residual e; a proper beta adds m columns
    triangle: Array  # (m, m + 1)
    df: int  # what the runs add to a
    log_volume: float  # the part of the log likelihood without a, b and S; NaN if K is singular
    squares: float  # S = e'e


@compiled(fastmath={"reassoc", "contract"}, **INNER)
def orthogonalise(basis: Array) -> tuple[Array, float]:
    """Modified Gram-Schmidt on the rows, in place. The last is left at its length.

    Return the coefficients, and the last row's sum of squares.
    """
    m, n = len(basis) - 1, basis.shape[1]
    triangle = np.zeros((m, m + 1))
    squares = 0.0
    for k in range(m + 1):
        for j in range(k):
            overlap = 0.0
            for i in range(n):
                overlap += basis[j, i] * basis[k, i]
            for i in range(n):
                basis[k, i] -= overlap * basis[j, i]
            triangle[j, k] = overlap
        squares = 0.0
        for i in range(n):
            squares += basis[k, i] * basis[k, i]
        if k < m:
            triangle[k, k] = np.sqrt(squares)
            shrink = 1 / triangle[k, k]
            for i in range(n):
                basis[k, i] *= shrink
    return triangle, squares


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


@compiled
def factorise(model: Model, rows: Array, theta: Array) -> Leaf:
    """Do the cubic work for the runs in `rows`."""
    U = model.U
    n, dim = len(rows), U.shape[1]
    inverse_scales, X = np.empty(dim), np.empty((n, dim))
    for j in range(dim):
        inverse_scales[j] = theta[j] ** (-1 / model.power)
        for i in range(n):
            X[i, j] = U[rows[i], j] * inverse_scales[j]

    factor, panel, points = np.empty(band_start(padded(n))), new_panel(n), new_panel(dim)
    log_volume = -n / 2 * math.log(2 * math.pi)
    for start in range(0, n, LANES):
        count = gather(points, X, start)
        correlate(model.family, model.power, X, start + count, points, panel)
        for lane in range(count):
            panel[(start + lane) * LANES + lane] += theta[dim]
        log_volume -= extend_factor(factor, panel, start, n)

    basis = trend_and_response(model, rows)
    solve_rows(factor, basis, n, panel)
    triangle, squares = orthogonalise(basis)
    m = len(triangle)
    for k in range(m):
        log_volume -= math.log(triangle[k, k])
    if model.trend_precision > 0:
        log_volume += m / 2 * math.log(model.trend_precision)
    df = basis.shape[1] - m
    return Leaf(X, inverse_scales, factor, basis, triangle, df, log_volume, squares)


@compiled
def log_likelihood(df: float, log_volume: float, squares: float, a: float, b: float) -> float:
    """The log density of a leaf's responses, given theta, a and b."""
    nu = a + df
    prior = a / 2 * math.log(b / 2) - math.lgamma(a / 2)
    return log_volume + prior - nu / 2 * math.log((b + squares) / 2) + math.lgamma(nu / 2)


@compiled(**INNER)
def _krige(leaf: Leaf, panel: Array, trend: Array, with_trend: bool, out: Array) -> None:
    """From panels of correlations k and of trend terms f, the mean and the variance / sigma2.

    mean = f'beta + v'e,    variance = 1 - v'v + |R'^-1 f - Q'v|^2,    v = C^-1 k
    """
    basis, triangle = leaf.basis, leaf.triangle
    n, m = len(leaf.X), len(triangle)
    solve_panel(leaf.factor, panel, n)
    mean, variance = splat(0.0), splat(1.0)
    for i in range(n):
        v = load(panel, i * LANES)
        mean += basis[m, i] * v
        variance -= v * v
    variance = maximum(variance, 0.0)
    for k in range(m):
        term = load(trend, k * LANES)
        for j in range(k):
            term -= triangle[j, k] * load(trend, j * LANES)
        term *= 1 / triangle[k, k]
        store(trend, k * LANES, term)
        mean += triangle[k, m] * term
        if with_trend:
            for i in range(n):
                term -= basis[k, i] * load(panel, i * LANES)
            variance += term * term
    store(out, 0, mean)
    store(out, LANES, variance)


@compiled
def predict(
    model: Model,
    leaf: Leaf,
    U: Array,
    rows: Array,
    with_trend: bool,
    nugget: float,
    sigma2: float,
    mean: Array,
    scale: Array,
) -> None:
    """Write the mean and the standard deviation at U[rows] to those places of the outputs."""
    columns, inverse_scales = model.columns, leaf.inverse_scales
    n, dim = leaf.X.shape
    panel, points = new_panel(n), new_panel(dim)
    trend, out = new_panel(dim + 1), np.empty(2 * LANES)
    for start in range(0, len(rows), LANES):
        count = min(LANES, len(rows) - start)
        for lane in range(count):
            row = np.uint64(rows[np.uint64(start + lane)])
            for j in range(dim):
                points[np.uint64(j * LANES + lane)] = U[row, j]
        store(trend, 0, splat(1.0))
        for k in range(len(columns)):
            store(trend, (k + 1) * LANES, load(points, columns[k] * LANES))
        for j in range(dim):
            store(points, j * LANES, load(points, j * LANES) * inverse_scales[j])
        correlate(model.family, model.power, leaf.X, n, points, panel)
        _krige(leaf, panel, trend, with_trend, out)
        store(out, LANES, sqrt((load(out, LANES) + nugget) * sigma2))
        for lane in range(count):
            row = np.uint64(rows[np.uint64(start + lane)])
            mean[row], scale[row] = out[lane], out[np.uint64(LANES + lane)]
