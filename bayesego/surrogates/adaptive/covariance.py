"""The covariance function, computed for `LANES` points at a time.

    surface = w_s exp(-r^2 / 2 l_s^2) + w_r M(r / l_r) + w_a mean_j M(|x_j - x'_j| / l_j)
              + w_t (q^2 + 2 q),    q = 12 mean_j x_j x'_j
    K = surface + sum over steps   of e(x) e(x') (w M(r / l) + share * surface)
                + sum over ridges  of e(x) e(x') w M(|t(x) - t(x')| / l)
                + sum over patches of e(x) e(x') w M(r / l)

M is a Matérn correlation, r the distance with a rate for each input and each slant, t the height
above a feature's plane, and e its envelope: [t > 0], or a Gaussian of t or of the distance from
a run. A slant may be taken along the stretched inputs. Points are centred, so the cube is
[-1/2, 1/2]^d.

*Sites* hold all that K needs of single points: a panel of the columns below per `LANES` points.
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
HEIGHT = ENVELOPE + N_FEATURES  # one per feature, over its length scale
_INPUTS = HEIGHT + N_FEATURES
LINEAR, METRIC, ADDITIVE, RISE, FALL = range(_INPUTS, _INPUTS + 5)  # for input j, 5 j further

ROOT5 = math.sqrt(5.0)


def to_blocks(X: Array) -> Array:
    """Points as one panel per `LANES` of them, with a row for each input."""
    full = np.zeros((-(-len(X) // LANES) * LANES, X.shape[1]))
    full[: len(X)] = X
    return full.reshape(-1, LANES, X.shape[1]).transpose(0, 2, 1).ravel()


def _by_point(sites: Array, n: int, dim: int, n_columns: int | None = None) -> Array:
    width = _INPUTS + 5 * dim
    blocks = sites[: -(-n // LANES) * width * LANES].reshape(-1, width, LANES)[:, :n_columns]
    return np.ascontiguousarray(blocks.transpose(0, 2, 1)).reshape(-1, n_columns or width)[:n]


def own_variances(sites: Array, n: int, dim: int) -> Array:
    """Two rows: each point's variance, and its nugget."""
    return _by_point(sites, n, dim, ENVELOPE).T


def unpack_sites(sites: Array, n: int, dim: int) -> Any:
    """A record for each point, with the columns by name."""
    rows = _by_point(sites, n, dim)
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
def site_width(dim: int) -> int:
    return _INPUTS + 5 * dim


@compiled(**INLINE)
def site_of(i: int, dim: int) -> int:
    """Where point i has its first column; the others follow at steps of `LANES`."""
    return i // LANES * site_width(dim) * LANES + i % LANES


@compiled(**INLINE)
def entry(sites: Array, site: int, column: int) -> float:
    return sites[np.uint64(site + column * LANES)]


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
def _place_inputs(model: Array, dim: int, X: Array, block: int, sites: Array, site: int) -> None:
    """Fill the inputs' columns, and the variance of the surface."""
    common = overall(model)
    q, unit = splat(0.0), math.sqrt(12 / max(count_active(model, dim), 1))
    for j in range(dim):
        own, to = of_input(model, j), site + 5 * j * LANES
        if not own.active:
            continue
        x = load(X, block + j * LANES)
        store(sites, to + LINEAR * LANES, unit * x)
        q += (unit * x) * (unit * x)
        x = _stretched(x, own.stretch)
        store(sites, to + METRIC * LANES, own.rate * x)
        if common.additive_weight:
            # exp(-|h - h'|) is the lesser of rise * fall' and fall * rise': no exp per pair.
            h = maximum(minimum(ROOT5 * own.additive_rate * x, 340.0), -340.0)
            rise = exp(h)
            store(sites, to + ADDITIVE * LANES, h)
            store(sites, to + RISE * LANES, rise)
            store(sites, to + FALL * LANES, 1.0 / rise)
    weights = common.smooth_weight + common.rough_weight + common.additive_weight
    store(sites, site + VARIANCE * LANES, weights + common.trend_weight * q * (q + 2.0))


@compiled(**INLINE)
def height(model: Array, m: int, dim: int, X: Array, block: int) -> Lanes:
    """How far the points lie above a feature's plane, which a curvature bends to a sphere."""
    feature = of_feature(model, m, dim)
    t = splat(-feature.offset)
    for j in range(dim):
        x = load(X, block + j * LANES)
        curve = feature.curve * of_input(model, j).active
        t += feature.direction[j] * x + curve * (x * x - 1 / 12)
    return t


@compiled(**INNER)
def _place_features(model: Array, dim: int, X: Array, block: int, sites: Array, site: int) -> None:
    """Fill the features' columns and the nugget's, and add the features to the variance."""
    surface = load(sites, site + VARIANCE * LANES)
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
            store(sites, site + (HEIGHT + m) * LANES, t * (1 / width))
            continue
        if m >= PATCHES:
            squares = splat(0.0)
            for j in range(dim):
                gap = load(X, block + j * LANES) - feature.centre[j]
                squares += gap * gap * of_input(model, j).rate ** 2
        if m >= RIDGES:
            envelope = decay(squares * (0.5 / width**2))
            store(sites, site + (HEIGHT + m) * LANES, t * (ROOT5 / (width * detail)))
        else:
            envelope = where_less(0.0, t, splat(1.0), splat(0.0))
            variance += envelope * feature.share * surface
        store(sites, site + (ENVELOPE + m) * LANES, envelope)
        variance += feature.weight * envelope * envelope
        log_noise += feature.noise * envelope
    store(sites, site + VARIANCE * LANES, variance)
    store(sites, site + NUGGET * LANES, overall(model).nugget * exp(log_noise))


@compiled(**INNER)
def place(model: Array, dim: int, X: Array, first: int, sites: Array, site: int) -> None:
    """Make the sites of the block of X that starts with point `first`."""
    _place_inputs(model, dim, X, first * dim, sites, site)
    _place_features(model, dim, X, first * dim, sites, site)


@compiled(**INNER)
def sum_over_inputs(
    model: Array, dim: int, rows: Array, n: int, sites: Array, site: int, panel: Array, r: Array
) -> None:
    """Put the trend and the additive part in the panel, and the squared distances in r."""
    trend = overall(model).trend_weight
    additive = overall(model).additive_weight / max(count_active(model, dim), 1)
    for i in range(n):
        row = site_of(i, dim)
        squares, q, total = splat(0.0), splat(0.0), splat(0.0)
        for j in range(dim):
            if not of_input(model, j).active:
                continue
            one, many = row + 5 * j * LANES, site + 5 * j * LANES
            gap = load(sites, many + METRIC * LANES) - entry(rows, one, METRIC)
            squares += gap * gap
            if trend:
                q += load(sites, many + LINEAR * LANES) * entry(rows, one, LINEAR)
            if additive:
                h = absolute(load(sites, many + ADDITIVE * LANES) - entry(rows, one, ADDITIVE))
                up = load(sites, many + RISE * LANES) * entry(rows, one, FALL)
                down = load(sites, many + FALL * LANES) * entry(rows, one, RISE)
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
    model: Array, dim: int, rows: Array, n: int, sites: Array, site: int, panel: Array, r: Array
) -> None:
    for i in range(n):
        row, surface = site_of(i, dim), load(panel, i * LANES)
        total = surface
        for m in range(RIDGES):
            step = of_feature(model, m, dim)
            if step.on and entry(rows, row, ENVELOPE + m):
                own = splat(step.weight)
                if step.length:
                    own *= matern(load(r, i * LANES) * (ROOT5 / step.length), 1 / 3)
                own += step.share * surface
                total += load(sites, site + (ENVELOPE + m) * LANES) * own
        store(panel, i * LANES, total)


@compiled(**INNER)
def fill(
    model: Array, dim: int, rows: Array, n: int, sites: Array, site: int, panel: Array, r: Array
) -> None:
    """Fill the panel with K between the first n of `rows` and the block of `sites` at `site`."""
    sum_over_inputs(model, dim, rows, n, sites, site, panel, r)
    for m in range(SLANTS, N_FEATURES):
        for i in range(n if of_feature(model, m, dim).on else 0):
            own = entry(rows, site_of(i, dim), HEIGHT + m)
            gap = load(sites, site + (HEIGHT + m) * LANES) - own
            store(r, i * LANES, load(r, i * LANES) + gap * gap)
    _add_stationary(model, n, panel, r)
    _add_steps(model, dim, rows, n, sites, site, panel, r)
    for m in range(RIDGES, SLANTS):
        feature = of_feature(model, m, dim)
        if not feature.on:
            continue
        rate = ROOT5 / (feature.width * feature.detail)
        envelopes = feature.weight * load(sites, site + (ENVELOPE + m) * LANES)
        for i in range(n):
            row = site_of(i, dim)
            if m < PATCHES:
                own = entry(rows, row, HEIGHT + m)
                h = absolute(load(sites, site + (HEIGHT + m) * LANES) - own)
            else:
                h = rate * load(r, i * LANES)
            both = envelopes * entry(rows, row, ENVELOPE + m)
            store(panel, i * LANES, load(panel, i * LANES) + both * matern(h, 1 / 3))


@compiled
def make_sites(model: Array, dim: int, X: Array) -> Array:
    """The sites of all the points of X, which comes from `to_blocks`."""
    n = len(X) // dim
    sites = new_panel(n // LANES * site_width(dim))
    for first in range(0, n, LANES):
        place(model, dim, X, first, sites, site_of(first, dim))
    return sites
