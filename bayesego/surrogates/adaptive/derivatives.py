"""The derivatives of the kernel, for `LANES` points at a time.

For a panel of weights W, `differentiate` computes sum_i W_i dK(x_i, x) / dp for every parameter p
and each of the points x. A positive parameter is differentiated in its logarithm. The result has
one row of lanes for each slot of the model. With W taken from K^-1 this is the gradient of the
likelihood, and with W = K^-1 z it gives the curvature: see `gradient.py`.

The plane of a discontinuity has no derivative, because the likelihood is piecewise constant in it.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesego._numerics.cholesky import new_panel, padded
from bayesego._numerics.compiling import compiled, inlined
from bayesego._numerics.correlation import decay
from bayesego._numerics.elementary import INNER
from bayesego._numerics.simd import LANES, Lanes, absolute, load, minimum, splat, sqrt, store
from bayesego._types import Array
from bayesego.surrogates.adaptive.covariance import (
    ADDITIVE,
    ENVELOPE,
    FALL,
    HEIGHT,
    METRIC,
    RISE,
    ROOT5,
    cell_of,
    count_active,
    entry,
    sum_over_inputs,
)
from bayesego.surrogates.adaptive.layout import (
    N_FEATURES,
    PATCHES,
    RIDGES,
    SLANTS,
    SLOTS,
    of_feature,
    of_input,
    overall,
)

_GAUSSIAN = -1.0  # marks a Gaussian correlation, in place of a Matérn's coefficient of h^2
# The rows of `work`. They are panels, except that TANGENT has one number for each point.
WEIGHTS, _SCALED, _SURFACE, _SQUARES, _SLOPE, _MASKED, _TERM, _GAPS, _OWN_SLOPE, _TANGENT = range(
    10
)


class Pairs(NamedTuple):
    """The runs from `low` on, each paired with the `LANES` runs from `first` on."""

    model: Array
    X: Array  # all the runs, with rows of zeros to fill the last block
    table: Array
    low: int  # a multiple of `LANES`, as is `first`
    first: int
    n_rows: int
    work: Array
    out: Array


@compiled(**INNER)
def new_work(n: int) -> Array:
    rows = padded(n + LANES)
    return new_panel((_TANGENT + 1) * rows).reshape(_TANGENT + 1, rows * LANES)


@inlined
def add(out: Array, slot: int, x: Lanes) -> None:
    store(out, slot * LANES, load(out, slot * LANES) + x)


@inlined
def _of_lanes(pairs: Pairs, column: int) -> Lanes:
    return load(pairs.table, cell_of(pairs.first, pairs.X.shape[1]) + column * LANES)


@inlined
def _of_row(pairs: Pairs, i: int, column: int) -> float:
    return entry(pairs.table, cell_of(pairs.low + i, pairs.X.shape[1]), column)


@compiled(**INNER)
def _radial(
    pairs: Pairs,
    weights: Array,
    squares: Array,
    slope: Array,
    values: Array,
    form: tuple[float, float, float],
    slots: tuple[int, int],
) -> None:
    """Differentiate a kernel term of the squared distance, given its weight, length and order.

    Add the term to `values`, its weighted derivative in the squared distance to `slope`, and its
    derivatives in the weight and the length to their slots.
    """
    weight, length, square = form
    rate = 1 / length**2 if length else 0.0
    by_weight, by_length = splat(0.0), splat(0.0)
    for i in range(0, pairs.n_rows * LANES, LANES):
        s = load(squares, i)
        h = 0.5 * rate * s if square == _GAUSSIAN else sqrt(5.0 * rate * s)
        value = weight * decay(h)
        h = minimum(h, 80.0)
        change = (-0.5 * rate) * value * load(weights, i)
        if square != _GAUSSIAN:
            change *= 5.0 * (1.0 - 2 * square + square * h)
            value *= 1.0 + h + square * h * h
        store(values, i, load(values, i) + value)
        store(slope, i, load(slope, i) + change)
        by_weight += load(weights, i) * value
        by_length -= 2.0 * s * change
    add(pairs.out, slots[0], by_weight)
    add(pairs.out, slots[1], by_length)


@compiled(**INNER)
def _contract(pairs: Pairs, one: Array, other: Array, factor: float, slot: int) -> None:
    total = splat(0.0)
    for i in range(0, pairs.n_rows * LANES, LANES):
        total += load(one, i) * load(other, i)
    add(pairs.out, slot, factor * total)


@compiled(**INNER)
def _by_ends(pairs: Pairs, panel: Array, sign: float, slot: int) -> None:
    """Accumulate derivatives of the form panel entry * (t(x) + sign t(x_i)), for the tangent t."""
    tangent, total = pairs.work[_TANGENT], splat(0.0)
    own = load(tangent, pairs.first)
    for i in range(pairs.n_rows):
        total += load(panel, i * LANES) * (own + sign * tangent[np.uint64(pairs.low + i)])
    add(pairs.out, slot, total)


@compiled(**INNER)
def _mask(pairs: Pairs, m: int) -> None:
    """Multiply the weights by feature m's envelope at both points, and clear its panels."""
    work, own = pairs.work, _of_lanes(pairs, ENVELOPE + m)
    weights, masked, term, slope = work[WEIGHTS], work[_MASKED], work[_TERM], work[_OWN_SLOPE]
    for i in range(pairs.n_rows):
        store(masked, i * LANES, load(weights, i * LANES) * own * _of_row(pairs, i, ENVELOPE + m))
        store(term, i * LANES, splat(0.0))
        store(slope, i * LANES, splat(0.0))


@compiled(**INNER)
def _gaps(pairs: Pairs, m: int, squares: Array, kept: float) -> None:
    """Store the differences of feature m's heights. Set `squares` to `kept` * squares + gap^2."""
    gaps, own = pairs.work[_GAPS], _of_lanes(pairs, HEIGHT + m)
    for i in range(pairs.n_rows):
        gap = own - _of_row(pairs, i, HEIGHT + m)
        store(gaps, i * LANES, gap)
        store(squares, i * LANES, kept * load(squares, i * LANES) + gap * gap)


@compiled(**INNER)
def _multiply(pairs: Pairs, panel: Array, by: Array) -> None:
    for i in range(0, pairs.n_rows * LANES, LANES):
        store(panel, i, load(panel, i) * load(by, i))


@compiled(**INNER)
def _fill_stretched(pairs: Pairs, j: int, of_value: float, of_slope: float) -> None:
    """Set the tangent to a combination of stretched input j and its derivative in the stretch."""
    stretch, tangent = of_input(pairs.model, j).stretch, pairs.work[_TANGENT]
    scale, shrink = 0.5 / math.sinh(stretch / 2), 0.5 / math.tanh(stretch / 2)
    for i in range(pairs.low, len(pairs.X)):
        x = pairs.X[i, j]
        tangent[i] = of_value * x + of_slope * x * x / 2
        if abs(stretch) > 1e-3:
            grown = math.expm1(min(stretch * x, 30.0))
            tangent[i] = scale * (of_value * grown + of_slope * (x * (grown + 1) - shrink * grown))


@compiled(**INNER)
def _plane(pairs: Pairs, m: int, rate: float) -> None:
    """Differentiate in the plane of a ridge or slant.

    On entry, the gaps panel holds gap * dK / d(gap^2), and the term panel holds a ridge's term.
    """
    model, X, tangent = pairs.model, pairs.X, pairs.work[_TANGENT]
    dim = X.shape[1]
    feature, slot = of_feature(model, m, dim), of_feature(SLOTS, m, dim)
    for j in range(-1 if feature.slanted else dim, dim + 1):  # the curve, the normal, the offset
        if 0 <= j < dim and not feature.direction[j]:
            continue
        k = slot.curve if j < 0 else slot.offset if j == dim else slot.direction[j]
        for i in range(pairs.low, len(X)):
            height = -1.0 if j == dim else 0.0 if j < 0 else X[i, j]
            for axis in range(dim if j < 0 else 0):
                height += of_input(model, axis).active * (X[i, axis] ** 2 - 1 / 12)
            tangent[i] = 2 * rate * height
        if m >= SLANTS and feature.stretched and 0 <= j < dim:
            _fill_stretched(pairs, j, 0.0, 2 * rate * feature.direction[j])
            _by_ends(pairs, pairs.work[_GAPS], -1.0, of_input(SLOTS, j).stretch)
            _fill_stretched(pairs, j, 2 * rate, 0.0)
        _by_ends(pairs, pairs.work[_GAPS], -1.0, k)
        if m < PATCHES:
            for i in range(pairs.low, len(X)):
                scaled = entry(pairs.table, cell_of(i, dim), HEIGHT + m)
                tangent[i] *= -0.5 * scaled / (rate * feature.width) ** 2
            _by_ends(pairs, pairs.work[_TERM], 1.0, k)


@compiled(**INNER)
def _ridge_or_patch(pairs: Pairs, m: int, noise: Array) -> None:
    model, X, work = pairs.model, pairs.X, pairs.work
    dim = X.shape[1]
    feature, slot = of_feature(model, m, dim), of_feature(SLOTS, m, dim)
    length, term, tangent = feature.width * feature.detail, work[_TERM], work[_TANGENT]
    squares, slope, form = work[_SQUARES], work[_SLOPE], (feature.weight, length, 1 / 3)
    _mask(pairs, m)
    if m < PATCHES:
        squares, slope, form = work[_SCALED], work[_OWN_SLOPE], (feature.weight, ROOT5, 1 / 3)
        _gaps(pairs, m, squares, 0.0)
    _radial(pairs, work[_MASKED], squares, slope, term, form, (slot.weight, slot.detail))
    _multiply(pairs, term, work[_MASKED])
    for lane in range(LANES):  # the envelope also scales the noise
        envelope = entry(pairs.table, cell_of(pairs.first + lane, dim), ENVELOPE + m)
        term[(pairs.first - pairs.low + lane) * LANES + lane] += (
            0.5 * feature.noise * envelope * noise[lane]
        )
    for i in range(pairs.low, len(X)):
        tangent[i] = -2 * math.log(entry(pairs.table, cell_of(i, dim), ENVELOPE + m))
    _by_ends(pairs, term, 1.0, slot.width)
    if m < PATCHES:
        _multiply(pairs, work[_GAPS], slope)
        _plane(pairs, m, ROOT5 / length)
    for j in range(dim if m >= PATCHES else 0):
        rate = of_input(model, j).inverse_scale / feature.width
        for i in range(pairs.low, len(X)):
            tangent[i] = -((rate * (X[i, j] - feature.centre[j])) ** 2)
        _by_ends(pairs, term, 1.0, of_input(SLOTS, j).inverse_scale)


@compiled(**INNER)
def _input(pairs: Pairs, j: int, additive: float) -> None:
    """Differentiate in input j's two inverse length scales, its stretch and the additive weight."""
    own, slot, work = of_input(pairs.model, j), of_input(SLOTS, j), pairs.work
    slope, scaled, tangent, column = work[_SLOPE], work[_SCALED], work[_TANGENT], 5 * j
    _fill_stretched(pairs, j, 0.0, 1.0)
    by_scale, by_stretch = splat(0.0), splat(0.0)
    for i in range(pairs.n_rows if own.inverse_scale else 0):
        gap = _of_lanes(pairs, column + METRIC) - _of_row(pairs, i, column + METRIC)
        change = load(slope, i * LANES) * gap
        by_scale += change * gap
        by_stretch += change * (load(tangent, pairs.first) - tangent[np.uint64(pairs.low + i)])
    add(pairs.out, slot.inverse_scale, 2.0 * by_scale)
    add(pairs.out, slot.stretch, (2.0 * own.inverse_scale) * by_stretch)
    by_weight, by_scale, by_stretch = splat(0.0), splat(0.0), splat(0.0)
    for i in range(pairs.n_rows if additive else 0):
        gap = _of_lanes(pairs, column + ADDITIVE) - _of_row(pairs, i, column + ADDITIVE)
        up = _of_lanes(pairs, column + RISE) * _of_row(pairs, i, column + FALL)
        down = _of_lanes(pairs, column + FALL) * _of_row(pairs, i, column + RISE)
        h, fallen = absolute(gap), load(scaled, i * LANES) * minimum(up, down)
        by_weight += fallen * (1.0 + h * (1.0 + h * (1 / 3)))
        change = fallen * (1.0 + h) * gap
        by_scale += change * gap
        by_stretch += change * (load(tangent, pairs.first) - tangent[np.uint64(pairs.low + i)])
    common = overall(SLOTS)
    add(pairs.out, common.additive_weight, additive * by_weight)
    add(pairs.out, common.trend_weight, -additive * by_weight)  # it held the sum of both parts
    add(pairs.out, slot.additive_inverse_scale, (-additive / 3) * by_scale)
    add(pairs.out, common.additive_length, (additive / 3) * by_scale)
    add(pairs.out, slot.stretch, (-additive / 3 * ROOT5 * own.additive_inverse_scale) * by_stretch)


@compiled(**INNER)
def _surface(pairs: Pairs) -> None:
    """Differentiate the surface terms, whose weights are scaled up beyond each discontinuity."""
    model, work, dim = pairs.model, pairs.work, pairs.X.shape[1]
    scaled, surface, squares, slope = work[_SCALED], work[_SURFACE], work[_SQUARES], work[_SLOPE]
    rows, cell = pairs.table[cell_of(pairs.low, dim) :], cell_of(pairs.first, dim)
    sum_over_inputs(model, dim, rows, pairs.n_rows, pairs.table, cell, surface, squares)
    for i in range(0, pairs.n_rows * LANES, LANES):
        store(scaled, i, load(work[WEIGHTS], i))
        store(slope, i, splat(0.0))
    for m in range(N_FEATURES):
        feature = of_feature(model, m, dim)
        if feature.on and m >= SLANTS:
            _gaps(pairs, m, squares, 1.0)
        if feature.on and m < RIDGES:
            _mask(pairs, m)
            for i in range(0, pairs.n_rows * LANES, LANES):
                store(scaled, i, load(scaled, i) + feature.share * load(work[_MASKED], i))
    common, slot = overall(model), overall(SLOTS)
    _contract(pairs, scaled, surface, 1.0, slot.trend_weight)
    form = common.rough_weight, common.rough_length, common.rough_matern52
    _radial(pairs, scaled, squares, slope, surface, form, (slot.rough_weight, slot.rough_length))
    if common.smooth_weight:
        form, slots = (
            (common.smooth_weight, common.smooth_length, _GAUSSIAN),
            (slot.smooth_weight, slot.smooth_length),
        )
        _radial(pairs, scaled, squares, slope, surface, form, slots)


@compiled(**INNER)
def differentiate(pairs: Pairs, noise: Array) -> None:
    """Add the derivatives to `pairs.out`, given the weights in `pairs.work`.

    `noise` weights each log nugget. The derivative in a ridge's or patch's length scale goes to its
    `detail` slot only; `gradient.py` adds it to `width`.
    """
    model, work, dim = pairs.model, pairs.work, pairs.X.shape[1]
    squares, slope = work[_SQUARES], work[_SLOPE]
    _surface(pairs)
    add(pairs.out, overall(SLOTS).nugget, load(noise, 0))
    for m in range(SLANTS):
        feature, slot = of_feature(model, m, dim), of_feature(SLOTS, m, dim)
        if feature.on:
            add(pairs.out, slot.noise, load(noise, 0) * _of_lanes(pairs, ENVELOPE + m))
        if feature.on and m >= PATCHES:
            _ridge_or_patch(pairs, m, noise)
        if feature.on and m < RIDGES:
            _mask(pairs, m)
            form, slots = (feature.weight, feature.length, 1 / 3), (slot.weight, slot.length)
            _radial(pairs, work[_MASKED], squares, slope, work[_TERM], form, slots)
            _contract(pairs, work[_MASKED], work[_SURFACE], feature.share, slot.share)
    additive = overall(model).additive_weight / max(count_active(model, dim), 1)
    for j in range(dim):
        if of_input(model, j).active:
            _input(pairs, j, additive)
    # The scaled weights are not needed again, so their panel is reused for squared gaps.
    for m in range(RIDGES, N_FEATURES):
        feature = of_feature(model, m, dim)
        if feature.on and m < PATCHES:
            _ridge_or_patch(pairs, m, noise)
        if feature.on and m >= SLANTS:
            _gaps(pairs, m, work[_SCALED], 0.0)
            _contract(pairs, slope, work[_SCALED], -2.0, of_feature(SLOTS, m, dim).width)
            _multiply(pairs, work[_GAPS], slope)
            _plane(pairs, m, 1 / feature.width)
