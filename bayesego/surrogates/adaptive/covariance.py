"""The kernel, computed for `LANES` points at a time.

    surface = w_s exp(-r^2 / 2 l_s^2) + w_r M(r / l_r) + w_a mean_j M(|x_j - x'_j| / l_j)
              + w_t (q^2 + 2 q),    q = 12 mean_j x_j x'_j
    K = surface + sum over steps   of e(x) e(x') (w M(r / l) + share * surface)
                + sum over ridges  of e(x) e(x') w M(|t(x) - t(x')| / l)
                + sum over patches of e(x) e(x') w M(r / l)

M is a Matérn correlation, and r is the distance with an inverse length scale for each input and
each slant. t is the signed height above a feature's plane. e is the feature's envelope: the
indicator [t > 0] for a discontinuity (`steps`), a Gaussian of t for a ridge, and a Gaussian of the
distance from a run for a patch. A slant may be linear in the stretched inputs. Points are centred,
so the cube is [-1/2, 1/2]^d.

A *point table* caches every quantity in K that depends on one point only. It has the columns
defined below, stored as one panel for every `LANES` points. A *cell* is an index into it.
"""

import math
from typing import Any

import numpy as np

from bayesego._numerics.cholesky import new_panel
from bayesego._numerics.compiling import compiled
from bayesego._numerics.correlation import decay, matern
from bayesego._numerics.elementary import INLINE, INNER, exp
from bayesego._numerics.simd import (
    LANES,
    Lanes,
    absolute,
    load,
    maximum,
    minimum,
    splat,
    sqrt,
    store,
    where_less,
)
from bayesego._types import Array
from bayesego.surrogates.adaptive.layout import (
    N_FEATURES,
    PATCHES,
    RIDGES,
    SLANTS,
    of_feature,
    of_input,
    overall,
    record_type,
)

VARIANCE, NUGGET = 0, 1
ENVELOPE = 2  # one column per feature
HEIGHT = ENVELOPE + N_FEATURES  # one column per feature, divided by its length scale
_INPUTS = HEIGHT + N_FEATURES
LINEAR, METRIC, ADDITIVE, RISE, FALL = range(_INPUTS, _INPUTS + 5)  # add 5 j for input j

ROOT5 = math.sqrt(5.0)


def to_blocks(X: Array) -> Array:
    """Rearrange points as one panel for every `LANES` of them, with a row for each input."""
    full = np.zeros((-(-len(X) // LANES) * LANES, X.shape[1]))
    full[: len(X)] = X
    return full.reshape(-1, LANES, X.shape[1]).transpose(0, 2, 1).ravel()


def _by_point(table: Array, n: int, dim: int, n_columns: int | None = None) -> Array:
    width = _INPUTS + 5 * dim
    blocks = table[: -(-n // LANES) * width * LANES].reshape(-1, width, LANES)[:, :n_columns]
    return np.ascontiguousarray(blocks.transpose(0, 2, 1)).reshape(-1, n_columns or width)[:n]


def own_variances(table: Array, n: int, dim: int) -> Array:
    """Two rows: each point's variance, and its nugget."""
    return _by_point(table, n, dim, ENVELOPE).T


def unpack_table(table: Array, n: int, dim: int) -> Any:
    """View a point table as one record per point, with named columns."""
    rows = _by_point(table, n, dim)
    of_each = np.dtype([(name, float) for name in ("linear", "metric", "additive", "rise", "fall")])
    columns = {
        "variance": (float, VARIANCE),
        "nugget": (float, NUGGET),
        "envelope": ((float, N_FEATURES), ENVELOPE),
        "height": ((float, N_FEATURES), HEIGHT),
        "inputs": ((of_each, (dim,)), _INPUTS),
    }
    return rows.view(record_type(columns), np.recarray)[:, 0]


@compiled(**INLINE)
def table_width(dim: int) -> int:
    return _INPUTS + 5 * dim


@compiled(**INLINE)
def cell_of(i: int, dim: int) -> int:
    """The index of point i's first column. Its other columns follow at intervals of `LANES`."""
    return i // LANES * table_width(dim) * LANES + i % LANES


@compiled(**INLINE)
def entry(table: Array, cell: int, column: int) -> float:
    return table[np.uint64(cell + column * LANES)]


@compiled(**INNER)
def count_active(model: Array, dim: int) -> int:
    count = 0
    for j in range(dim):
        count += of_input(model, j).active > 0
    return count


@compiled(**INLINE)
def _stretched(x: Lanes, stretch: float) -> Lanes:
    if abs(stretch) > 1e-3:
        return (exp(minimum(stretch * x, 30.0)) - 1.0) * (0.5 / math.sinh(stretch / 2))
    return x


@compiled(**INNER)
def _place_inputs(model: Array, dim: int, X: Array, block: int, table: Array, cell: int) -> None:
    """Fill the inputs' columns, and the variance of the surface."""
    common = overall(model)
    q, unit = splat(0.0), math.sqrt(12 / max(count_active(model, dim), 1))
    for j in range(dim):
        own, to = of_input(model, j), cell + 5 * j * LANES
        if not own.active:
            continue
        x = load(X, block + j * LANES)
        store(table, to + LINEAR * LANES, unit * x)
        q += (unit * x) * (unit * x)
        x = _stretched(x, own.stretch)
        store(table, to + METRIC * LANES, own.inverse_scale * x)
        if common.additive_weight:
            # exp(-|h - h'|) is the smaller of rise * fall' and fall * rise', which saves an exp per
            # pair.
            h = maximum(minimum(ROOT5 * own.additive_inverse_scale * x, 340.0), -340.0)
            rise = exp(h)
            store(table, to + ADDITIVE * LANES, h)
            store(table, to + RISE * LANES, rise)
            store(table, to + FALL * LANES, 1.0 / rise)
    weights = common.smooth_weight + common.rough_weight + common.additive_weight
    store(table, cell + VARIANCE * LANES, weights + common.trend_weight * q * (q + 2.0))


@compiled(**INLINE)
def height(model: Array, m: int, dim: int, X: Array, block: int) -> Lanes:
    """The signed height of the points above a feature's plane, or sphere if it is curved."""
    feature = of_feature(model, m, dim)
    t = splat(-feature.offset)
    for j in range(dim):
        x = load(X, block + j * LANES)
        curve = feature.curve * of_input(model, j).active
        t += feature.direction[j] * x + curve * (x * x - 1 / 12)
    return t


@compiled(**INNER)
def _place_features(model: Array, dim: int, X: Array, block: int, table: Array, cell: int) -> None:
    """Fill the features' columns and the nugget's, and add the features to the variance."""
    surface = load(table, cell + VARIANCE * LANES)
    variance, log_noise = surface, splat(0.0)
    for m in range(N_FEATURES):
        feature = of_feature(model, m, dim)
        if not feature.on:
            continue
        width, detail = feature.width, feature.detail
        t = height(model, m, dim, X, block)
        squares = t * t
        if m >= SLANTS:
            for j in range(dim if feature.stretched else 0):
                x = load(X, block + j * LANES)
                t += feature.direction[j] * (_stretched(x, of_input(model, j).stretch) - x)
            store(table, cell + (HEIGHT + m) * LANES, t * (1 / width))
            continue
        if m >= PATCHES:
            squares = splat(0.0)
            for j in range(dim):
                gap = load(X, block + j * LANES) - feature.centre[j]
                squares += gap * gap * of_input(model, j).inverse_scale ** 2
        if m >= RIDGES:
            envelope = decay(squares * (0.5 / width**2))
            store(table, cell + (HEIGHT + m) * LANES, t * (ROOT5 / (width * detail)))
        else:
            envelope = where_less(0.0, t, splat(1.0), splat(0.0))
            variance += envelope * feature.share * surface
        store(table, cell + (ENVELOPE + m) * LANES, envelope)
        variance += feature.weight * envelope * envelope
        log_noise += feature.noise * envelope
    store(table, cell + VARIANCE * LANES, variance)
    store(table, cell + NUGGET * LANES, overall(model).nugget * exp(log_noise))


@compiled(**INNER)
def place(model: Array, dim: int, X: Array, first: int, table: Array, cell: int) -> None:
    """Fill the point table for the block of X that starts at point `first`."""
    _place_inputs(model, dim, X, first * dim, table, cell)
    _place_features(model, dim, X, first * dim, table, cell)


@compiled(**INNER)
def sum_over_inputs(
    model: Array, dim: int, rows: Array, n: int, table: Array, cell: int, panel: Array, r: Array
) -> None:
    """Put the trend and the additive part in the panel, and the squared distances in r."""
    trend = overall(model).trend_weight
    additive = overall(model).additive_weight / max(count_active(model, dim), 1)
    for i in range(n):
        row = cell_of(i, dim)
        squares, q, total = splat(0.0), splat(0.0), splat(0.0)
        for j in range(dim):
            if not of_input(model, j).active:
                continue
            one, many = row + 5 * j * LANES, cell + 5 * j * LANES
            gap = load(table, many + METRIC * LANES) - entry(rows, one, METRIC)
            squares += gap * gap
            if trend:
                q += load(table, many + LINEAR * LANES) * entry(rows, one, LINEAR)
            if additive:
                h = absolute(load(table, many + ADDITIVE * LANES) - entry(rows, one, ADDITIVE))
                up = load(table, many + RISE * LANES) * entry(rows, one, FALL)
                down = load(table, many + FALL * LANES) * entry(rows, one, RISE)
                total += (1.0 + h * (1.0 + h * (1 / 3))) * minimum(up, down)
        store(r, i * LANES, squares)
        store(panel, i * LANES, trend * q * (q + 2.0) + additive * total)


@compiled(**INNER)
def _add_stationary(model: Array, n: int, panel: Array, r: Array) -> None:
    """Add the smooth and the rough part, and turn the squared distances into distances."""
    weight = overall(model).smooth_weight
    if weight:
        rate = 0.5 / overall(model).smooth_length ** 2
        for i in range(0, n * LANES, LANES):
            store(panel, i, load(panel, i) + weight * decay(rate * load(r, i)))
    weight, square = overall(model).rough_weight, overall(model).rough_matern52
    rate = ROOT5 / overall(model).rough_length
    for i in range(0, n * LANES, LANES):
        distance = sqrt(load(r, i))
        store(r, i, distance)
        store(panel, i, load(panel, i) + weight * matern(rate * distance, square))


@compiled(**INNER)
def _add_steps(
    model: Array, dim: int, rows: Array, n: int, table: Array, cell: int, panel: Array, r: Array
) -> None:
    for i in range(n):
        row, surface = cell_of(i, dim), load(panel, i * LANES)
        total = surface
        for m in range(RIDGES):
            step = of_feature(model, m, dim)
            if step.on and entry(rows, row, ENVELOPE + m):
                own = splat(step.weight)
                if step.length:
                    own *= matern(load(r, i * LANES) * (ROOT5 / step.length), 1 / 3)
                own += step.share * surface
                total += load(table, cell + (ENVELOPE + m) * LANES) * own
        store(panel, i * LANES, total)


@compiled(**INNER)
def fill(
    model: Array, dim: int, rows: Array, n: int, table: Array, cell: int, panel: Array, r: Array
) -> None:
    """Fill the panel with K between the first n points of `rows` and the block at `cell`."""
    sum_over_inputs(model, dim, rows, n, table, cell, panel, r)
    for m in range(SLANTS, N_FEATURES):
        for i in range(n if of_feature(model, m, dim).on else 0):
            own = entry(rows, cell_of(i, dim), HEIGHT + m)
            gap = load(table, cell + (HEIGHT + m) * LANES) - own
            store(r, i * LANES, load(r, i * LANES) + gap * gap)
    _add_stationary(model, n, panel, r)
    _add_steps(model, dim, rows, n, table, cell, panel, r)
    for m in range(RIDGES, SLANTS):
        feature = of_feature(model, m, dim)
        if not feature.on:
            continue
        rate = ROOT5 / (feature.width * feature.detail)
        envelopes = feature.weight * load(table, cell + (ENVELOPE + m) * LANES)
        for i in range(n):
            row = cell_of(i, dim)
            if m < PATCHES:
                own = entry(rows, row, HEIGHT + m)
                h = absolute(load(table, cell + (HEIGHT + m) * LANES) - own)
            else:
                h = rate * load(r, i * LANES)
            both = envelopes * entry(rows, row, ENVELOPE + m)
            store(panel, i * LANES, load(panel, i * LANES) + both * matern(h, 1 / 3))


@compiled
def point_table(model: Array, dim: int, X: Array) -> Array:
    """Build the point table for all of X, which comes from `to_blocks`."""
    n = len(X) // dim
    table = new_panel(n // LANES * table_width(dim))
    for first in range(0, n, LANES):
        place(model, dim, X, first, table, cell_of(first, dim))
    return table
