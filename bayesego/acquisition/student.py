"""The expected improvement of Student t draws, exact and in logs.

With gap = best - loc, s = |gap| / scale, and T and t the distribution function and density,

    E max(gap - scale T, 0) = max(gap, 0) + scale h(s),
    h(s) = (df + s^2) / (df - 1) t(s) - s T(-s).

h is kept as exp(decay) times a moderate number, so that it cannot underflow.
"""

import numpy as np

from bayesego._numerics.compiling import compiled
from bayesego._numerics.elementary import INLINE, exp, log
from bayesego._numerics.simd import (
    LANES,
    Lanes,
    absolute,
    load,
    maximum,
    minimum,
    splat,
    store,
    where_less,
)
from bayesego._numerics.tails import MAX_DF, beta_fraction, student_height
from bayesego._types import Array

_NOTHING = -1e300  # the log of no improvement; -inf would give NaN in differences


@compiled(**INLINE)
def _improvement(gap: Lanes, scale: Lanes, df: Lanes, height: Lanes) -> tuple[Lanes, Lanes]:
    """The improvement as (decay, size), meaning exp(decay) * size."""
    s = where_less(0.0, scale, minimum(absolute(gap) / scale, 1e140), 0.0)
    squared = s * s
    inverse = 1.0 / (df + squared)
    x, y = df * inverse, squared * inverse
    decay = 0.5 * (df - 1.0) * log(x)
    # The fraction converges quickly for the tail when s is large, and else for the centre.
    edge = 9.0 * df / (df + 7.0)
    a = where_less(squared, edge, 0.5, 0.5 * df)
    share = 0.5 * y / beta_fraction(a, 0.5 * (df + 1.0) - a, where_less(squared, edge, y, x))
    size = height * (1.0 / (df - 1.0) + where_less(squared, edge, share, -share))
    plain = scale * (size * exp(decay) - where_less(squared, edge, 0.5 * s, 0.0))
    plain += maximum(gap, 0.0)
    # Only a tail below the mean can underflow.
    depth = where_less(gap, 0.0, squared, 0.0)
    size = where_less(depth, edge, plain, scale * size)
    return where_less(0.0, size, where_less(depth, edge, 0.0, decay), _NOTHING), size


@compiled(**INLINE)
def _copy_row(table: Array, draw: int, row: Array, n: int) -> None:
    """Copy a draw's row of a table that may have one row, or one column, for all."""
    source = table[draw if len(table) > 1 else 0]
    if len(source) == 1:
        for i in range(n):
            row[i] = source[0]
    else:
        for i in range(n):
            row[i] = source[i]


@compiled
def _sum_over_draws(loc: Array, scale: Array, df: Array, best: Array) -> tuple[Array, Array]:
    """Each point's sum as (decay, size), with the decay of its largest term."""
    n_draws, n = loc.shape
    rows = np.full((6, n + LANES), 2.0)
    locs, scales, dfs, bests, decays, sizes = rows[0], rows[1], rows[2], rows[3], rows[4], rows[5]
    decays[:], sizes[:] = _NOTHING, 0.0
    height = splat(0.0)
    for draw in range(n_draws):
        _copy_row(loc, draw, locs, n)
        _copy_row(scale, draw, scales, n)
        _copy_row(df, draw, dfs, n)
        _copy_row(best, draw, bests, n)
        for at in range(0, n, LANES):
            nu = minimum(load(dfs, at) if df.shape[1] > 1 else splat(dfs[0]), MAX_DF)
            if at == 0 or df.shape[1] > 1:
                height = student_height(nu)
            gap = load(bests, at) - load(locs, at)
            decay, size = _improvement(gap, load(scales, at), nu, height)
            so_far, total = load(decays, at), load(sizes, at)
            lesser = exp(-absolute(decay - so_far))
            total = where_less(so_far, decay, total * lesser + size, total + size * lesser)
            store(sizes, at, total)
            store(decays, at, maximum(so_far, decay))
    return decays[:n], sizes[:n]


def log_mean_improvement(
    loc: Array, scale: Array | float, df: Array | float, best: Array | float
) -> Array:
    """The log of the average over draws of E max(best - loc - scale T, 0): (n_points,).

    T is Student's t with `df` > 1. `loc` is (n_draws, n_points), and the others broadcast to it.
    """
    tables = [np.require(np.atleast_2d(x), float, ["C", "W"]) for x in (loc, scale, df, best)]
    if np.broadcast_shapes(*(table.shape for table in tables)) != loc.shape:
        raise ValueError(f"scale, df and best must broadcast to loc's shape {loc.shape}.")
    decays, sizes = _sum_over_draws(*tables)
    with np.errstate(divide="ignore"):
        return decays + np.log(sizes / len(loc))
