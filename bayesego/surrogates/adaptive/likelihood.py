"""The marginal likelihood, computed in place and arranged so that a new warp can reuse K's factor.

With z the warped response, z ~ N(mu 1, sigma^2 K). Under a flat prior on mu and on log sigma,

    p(y | model) = |K|^-1/2 (1' K^-1 1)^-1/2 S^-(n - 1)/2 prod_i dz_i/dy_i,

up to a constant, where S is the generalised sum of squares about the estimate of mu. Replicates
are pooled after the warp, and add their scatter to S: see `replicates`.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesego._numerics.cholesky import (
    band_start,
    extend_factor,
    padded,
    solve_panel,
)
from bayesego._numerics.compiling import compiled
from bayesego._numerics.elementary import INNER
from bayesego._numerics.simd import LANES, splat, store
from bayesego._types import Array
from bayesego.surrogates.adaptive.covariance import (
    ENVELOPE,
    NUGGET,
    VARIANCE,
    cell_of,
    entry,
    fill,
    place,
    to_blocks,
)
from bayesego.surrogates.adaptive.decoding import Prior, log_prior_of_inputs
from bayesego.surrogates.adaptive.layout import PATCHES, RIDGES, of_feature
from bayesego.surrogates.replicates import Sites

# A feature that no run constrains would only add variance in the corners of the cube.
MIN_SUPPORT = 1.5


class Runs(NamedTuple):
    """Centred inputs, and responses u scaled to [0, 1]. With replicates, each row is a site."""

    X: Array
    blocks: Array
    u: Array
    is_new: Array  # marks the runs that were added since the chain was last fitted
    jitter: float  # added to K's diagonal, relative to it: just above the rounding error
    pooled: Sites  # with errors on the scale of u
    each: Array  # the u of each run; empty if there are no replicates or weights

    def subset(self, rows: Array) -> "Runs":
        some = make_runs(self.X[rows] + 0.5, self.u[rows], self.is_new[rows])
        if not len(self.each):
            return some
        pooled, runs = self.pooled.subset(rows)
        return some._replace(pooled=pooled, each=self.each[runs])

    def less(self, values: Array) -> "Runs":
        """Subtract a known part of the response, which is given at each site."""
        each = self.each - values[self.pooled.of_run] if len(self.each) else self.each
        return self._replace(u=self.u - values, each=each)

    def pool(self, warp: float) -> tuple[Array, Array]:
        """The sites' warped responses, and their scatter."""
        bend, u = math.expm1(warp), self.each if len(self.each) else self.u
        return self.pooled.pool(np.log1p(bend * u) / bend if bend else u)


def jitter_for(n: int) -> float:
    return 5e-16 * (n + 20)


def make_runs(U: Array, u: Array, is_new: Array | None = None) -> Runs:
    X = np.ascontiguousarray(U - 0.5)
    is_new = np.zeros(len(u), dtype=bool) if is_new is None else is_new
    plain, jitter = Sites.of(np.arange(len(u)), np.ones(len(u))), jitter_for(len(u))
    return Runs(X, to_blocks(X), np.ascontiguousarray(u), is_new, jitter, plain, np.empty(0))


@compiled(**INNER)
def new_factor(n: int) -> Array:
    """Allocate the Cholesky factor C, followed by the noise variance of one run at each site."""
    return np.zeros(band_start(padded(n)) + n)


@compiled(**INNER)
def is_supported(model: Array, dim: int, table: Array, n: int) -> bool:
    """Whether every ridge has runs on it, and every discontinuity has runs on both sides."""
    for m in range(PATCHES):
        if of_feature(model, m, dim).on:
            inside = 0.0
            for i in range(n):
                inside += entry(table, cell_of(i, dim), ENVELOPE + m) ** 2
            if inside < MIN_SUPPORT or (m < RIDGES and n - inside < MIN_SUPPORT):
                return False
    return True


@compiled(**INNER)
def factorise(
    model: Array, runs: Runs, table: Array, factor: Array, panel: Array, r: Array
) -> float:
    """Fill `factor` and return log|C|, which is NaN if rounding has made K indefinite."""
    n, dim = runs.X.shape
    log_determinant = 0.0
    for first in range(0, n, LANES):
        last = min(first + LANES, n)
        fill(model, dim, table, last, table, cell_of(first, dim), panel, r)
        for i in range(first, last):
            cell = cell_of(i, dim)
            variance, nugget = entry(table, cell, VARIANCE), entry(table, cell, NUGGET)
            diagonal = (1 + runs.jitter) * variance + nugget * runs.pooled.share[i]
            panel[i * LANES + i - first] = diagonal
            factor[len(factor) - n + i] = nugget + runs.jitter * variance
        for i in range(last, padded(last)):
            store(panel, i * LANES, splat(0.0))
        log_determinant += extend_factor(factor, panel, first, n)
    return log_determinant


@compiled(**INNER)
def log_weight(
    prior: Prior, model: Array, runs: Runs, table: Array, factor: Array, panel: Array, r: Array
) -> float:
    """Factorise K, and return the terms of the log target that do not depend on the warp."""
    n, dim = runs.X.shape
    for first in range(0, n, LANES):
        place(model, dim, runs.blocks, first, table, cell_of(first, dim))
    log_prior = log_prior_of_inputs(prior, model, dim)
    if log_prior == -np.inf or not is_supported(model, dim, table, n):
        return np.nan
    return log_prior - factorise(model, runs, table, factor, panel, r)


@compiled(**INNER)
def _pool(bend: float, runs: Runs, noise: Array, panel: Array, scatter: Array) -> float:
    """Write the sites' means of z to the first lane, and each site's term of S to `scatter`.

    Return the replicates' other contributions to the log likelihood.
    """
    pooled, z, log_terms = runs.pooled, np.empty(len(runs.each)), 0.0
    for i in range(len(noise)):
        panel[i * LANES + 1], scatter[i] = 1.0, pooled.stated[i] / noise[i]
        log_terms -= 0.5 * pooled.df[i] * math.log(noise[i])
    for k in range(len(z)):
        z[k] = math.log1p(bend * runs.each[k]) / bend if bend else runs.each[k]
        log_terms -= bend * z[k]
        panel[pooled.of_run[k] * LANES] += pooled.share[pooled.of_run[k]] * pooled.weight[k] * z[k]
    for k in range(len(z)):
        i = pooled.of_run[k]
        scatter[i] += pooled.weight[k] * (z[k] - panel[i * LANES]) ** 2 / noise[i]
    return log_terms


@compiled(**INNER)
def log_fit(
    warp: float, runs: Runs, factor: Array, panel: Array, scatter: Array
) -> tuple[float, float]:
    """The log likelihood without its term -log|C|, and the estimate of sigma^2.

    It leaves the whitened residuals and C^-1 1 in the first two lanes of the panel.
    """
    u, n, bend = runs.u, len(runs.u), math.expm1(warp)
    log_terms, squares, df = 0.0, 1e-300, n - 1.0
    for i in range(padded(n)):
        store(panel, i * LANES, splat(0.0))
    if len(runs.each):
        log_terms = _pool(bend, runs, factor[len(factor) - n :], panel, scatter)
        for i in range(n):
            squares, df = squares + scatter[i], df + runs.pooled.df[i]
    else:
        for i in range(n):
            z = math.log1p(bend * u[i]) / bend if bend else u[i]
            log_terms -= bend * z
            panel[i * LANES], panel[i * LANES + 1] = z, 1.0
    solve_panel(factor, panel, n)
    precision, total = 0.0, 0.0
    for i in range(0, n * LANES, LANES):
        precision += panel[i + 1] ** 2
        total += panel[i] * panel[i + 1]
    mean = total / precision
    for i in range(0, n * LANES, LANES):
        panel[i] -= mean * panel[i + 1]
        squares += panel[i] ** 2
    return log_terms - 0.5 * (math.log(precision) + df * math.log(squares)), squares / df
