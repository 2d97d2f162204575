"""The likelihood of a model, as the chain needs it: in place, and with the warp apart from K.

With z the warped response, z ~ N(mu 1, sigma^2 K). Under a flat prior on mu and on log sigma,

    p(y | model) = |K|^-1/2 (1' K^-1 1)^-1/2 S^-(n - 1)/2 prod_i dz_i/dy_i,

up to a constant, where S is the generalised sum of squares about the estimate of mu.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesego._numerics.cholesky import (
    extend_factor,
    padded,
    solve_panel,
)
from bayesego._numerics.compiling import compiled
from bayesego._numerics.elementary import INNER
from bayesego._numerics.simd import LANES, splat, store
from bayesego._types import Array
from bayesego.surrogates.auto.covariance import (
    ENVELOPE,
    NUGGET,
    VARIANCE,
    entry,
    fill,
    site_of,
    to_blocks,
)
from bayesego.surrogates.auto.layout import PATCHES, RIDGES, of_feature

# A feature that no runs bear on would only add variance to the cube's corners.
MIN_SUPPORT = 1.5


class Runs(NamedTuple):
    """Centred points, and responses scaled to [0, 1]."""

    X: Array
    blocks: Array
    u: Array
    is_new: Array  # runs that the chain has not seen before
    jitter: float  # added to K's diagonal, relative to it: just above the rounding error


def make_runs(U: Array, u: Array, is_new: Array | None = None) -> Runs:
    X = np.ascontiguousarray(U - 0.5)
    is_new = np.zeros(len(u), dtype=bool) if is_new is None else is_new
    return Runs(X, to_blocks(X), np.ascontiguousarray(u), is_new, 5e-16 * (len(u) + 20))


@compiled(**INNER)
def is_supported(model: Array, dim: int, sites: Array, n: int) -> bool:
    """Whether every ridge has runs on it, and every step has runs on both sides."""
    for m in range(PATCHES):
        if of_feature(model, m, dim).on:
            inside = 0.0
            for i in range(n):
                inside += entry(sites, site_of(i, dim), ENVELOPE + m) ** 2
            if inside < MIN_SUPPORT or (m < RIDGES and n - inside < MIN_SUPPORT):
                return False
    return True


@compiled(**INNER)
def factorise(
    model: Array, runs: Runs, sites: Array, factor: Array, panel: Array, r: Array
) -> float:
    """Fill `factor` and return log|C|, which is NaN if rounding has made K indefinite."""
    n, dim = runs.X.shape
    log_determinant = 0.0
    for first in range(0, n, LANES):
        last = min(first + LANES, n)
        fill(model, dim, sites, last, sites, site_of(first, dim), panel, r)
        for i in range(first, last):
            site = site_of(i, dim)
            diagonal = (1 + runs.jitter) * entry(sites, site, VARIANCE) + entry(sites, site, NUGGET)
            panel[i * LANES + i - first] = diagonal
        for i in range(last, padded(last)):
            store(panel, i * LANES, splat(0.0))
        log_determinant += extend_factor(factor, panel, first, n)
    return log_determinant


@compiled(**INNER)
def log_fit(warp: float, u: Array, factor: Array, panel: Array) -> float:
    """The log likelihood without its term -log|C|, from C^-1 z and C^-1 1 in two lanes."""
    n, bend, log_jacobian = len(u), math.expm1(warp), 0.0
    for i in range(padded(n)):
        store(panel, i * LANES, splat(0.0))
    for i in range(n):
        z = math.log1p(bend * u[i]) / bend if bend else u[i]
        log_jacobian -= bend * z
        panel[i * LANES], panel[i * LANES + 1] = z, 1.0
    solve_panel(factor, panel, n)
    precision, total, squares = 0.0, 0.0, 1e-300
    for i in range(0, n * LANES, LANES):
        precision += panel[i + 1] ** 2
        total += panel[i] * panel[i + 1]
    mean = total / precision
    for i in range(0, n * LANES, LANES):
        panel[i] -= mean * panel[i + 1]
        squares += panel[i] ** 2
    return log_jacobian - 0.5 * (math.log(precision) + (n - 1) * math.log(squares))
