"""Quantiles of an equally weighted mixture of normal or Student t draws, each with its own warp.

The solver applies Halley's method to the logarithm of the nearer tail probability. That is close to
a parabola, so three or four passes over the draws usually suffice. Bisection takes over whenever a
multimodal mixture sends an iterate outside the bracket.
"""

import numpy as np

from bayesego._numerics.compiling import compiled
from bayesego._numerics.elementary import INLINE, INNER, log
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
from bayesego._numerics.tails import MAX_DF, normal_tail, student_height, student_tail
from bayesego._types import Array

_TOLERANCE = 1e-8  # relative tolerance on the tail probability
# An update this small, relative to every draw's scale, leaves an error of about its cube.
_LAST_STEP = 2e-3
_MOST_PASSES = 120
_LOC, _RATE, _DF, _HEIGHT = range(4)


def mixture_quantile(
    probability: float, each: Array, loc: Array, scale: Array, df: Array | None, bend: Array | None
) -> Array:
    """The u at which the mean over draws of P(loc + scale T <= z(u)) is `probability`.

    `each` holds the draws' own quantiles, (n_draws, n_points), and the others broadcast to it.
    z is u itself, or with `bend` it is `TaperedWarp(0, 1, bend).forward`.
    """
    given = (loc, scale, 0.0 if df is None else df, 0.0 if bend is None else bend)
    loc, scale, df, bend = (np.require(np.atleast_2d(x), float, ["C", "W"]) for x in given)
    sign, tail = (1.0, probability) if probability < 0.5 else (-1.0, 1 - probability)
    bracket = np.array([each.min(axis=0), each.mean(axis=0), each.max(axis=0)])
    bend = np.broadcast_to(bend, (len(each), 1)).ravel().copy()
    return _solve(sign, float(tail), bracket, loc, scale, df, bend)


@compiled(**INLINE)
def _warp(u: Lanes, bend: float) -> tuple[Lanes, Lanes, Lanes]:
    """Return z(u), its slope, and its second derivative divided by the squared slope."""
    curved = minimum(u, 1.0) if bend > 0 else maximum(u, 0.0)
    x = bend * curved
    inside = maximum(1.0 + x, 1e-200)
    slope = 1.0 / inside
    log1p = log(inside) - where_less(0.5, inside, (inside - 1.0 - x) * slope, 0.0)
    z = where_less(-1.0, x, log1p, -1e100) * (1 / bend) + (u - curved) * slope
    return (
        z,
        where_less(-1.0, x, slope, 0.0),
        where_less(0.0, absolute(u - curved), 0.0, splat(-bend)),
    )


@compiled(**INNER)
def _one_pass(
    u: Lanes, width: Lanes, sign: float, table: Array, bend: Array, student: bool
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Sum the draws' tail probabilities and their first two derivatives in sign * u / width.

    The fourth result is the largest rate at which any draw's standardised value changes.
    """
    total, first, second, fastest = splat(0.0), splat(0.0), splat(0.0), splat(0.0)
    for draw in range(len(bend)):
        at = 4 * LANES * draw
        z, slope, curl = _warp(u, bend[draw]) if bend[draw] else (u, splat(1.0), splat(0.0))
        inverse_scale = load(table, at + _RATE * LANES)
        t = sign * (z - load(table, at + _LOC * LANES)) * inverse_scale
        t = minimum(maximum(t, -1e100), 1e100)
        if student:
            df = load(table, at + _DF * LANES)
            tail, density = student_tail(absolute(t), df, load(table, at + _HEIGHT * LANES))
            decay = t * (df + 1.0) / (df + t * t)
        else:
            (tail, density), decay = normal_tail(absolute(t)), t
        rise = width * slope
        rate = rise * inverse_scale
        weight = where_less(1e-290, density, density * rate, 0.0)
        total += where_less(t, 0.0, tail, 1.0 - tail)
        first += weight
        second += where_less(0.0, weight, weight * (sign * curl * rise - decay * rate), 0.0)
        fastest = maximum(fastest, rate + absolute(curl * rise))
    return total, first, second, fastest


@compiled(**INNER)
def _gather(source: Array, start: int, table: Array, part: int) -> None:
    """Copy a group of points from an array whose single row or column may be broadcast."""
    last = source.shape[1] - 1
    for draw in range(len(table) // (4 * LANES)):
        row, at = source[min(draw, len(source) - 1)], (4 * draw + part) * LANES
        for lane in range(LANES):
            table[at + lane] = row[min(start + lane, last)]


@compiled
def _solve(
    sign: float, tail: float, bracket: Array, loc: Array, scale: Array, df: Array, bend: Array
) -> Array:
    n_points, student = bracket.shape[1], df[0, 0] > 0 if df.size else False
    found, table = np.empty(n_points + LANES), np.empty(4 * LANES * len(bend))
    ends, open_ = np.empty(12 * LANES), np.empty(LANES)
    for start in range(0, n_points, LANES):
        _gather(loc, start, table, _LOC)
        _gather(scale, start, table, _RATE)
        new_df = student and (start == 0 or df.shape[1] > 1)
        if new_df:
            _gather(df, start, table, _DF)
        for at in range(0, len(table), 4 * LANES):
            store(table, at + LANES, 1.0 / maximum(load(table, at + LANES), 1e-300))
            if new_df:
                nu = minimum(load(table, at + _DF * LANES), MAX_DF)
                store(table, at + _DF * LANES, nu)
                store(table, at + _HEIGHT * LANES, student_height(nu))
        _gather(bracket, start, ends, 0)
        # The search variable is sign * u, so that the tail probability increases with it.
        one, w, other = (
            sign * load(ends, 0),
            sign * load(ends, 4 * LANES),
            sign * load(ends, 8 * LANES),
        )
        low, high = minimum(one, other), maximum(one, other)
        width, active = high - low, splat(1.0)
        for count in range(_MOST_PASSES):
            total, first, second, fastest = _one_pass(sign * w, width, sign, table, bend, student)
            excess = log(maximum(total * (1 / (tail * len(bend))), 1e-300))
            low, high = where_less(excess, 0.0, w, low), where_less(excess, 0.0, high, w)
            newton = excess * total / first
            correction = 1.0 - 0.5 * (newton * second / first - excess)
            step = newton / minimum(maximum(correction, 0.5), 2.0)
            halley, middle = w - width * step, 0.5 * (low + high)
            last = where_less(absolute(step) * fastest, _LAST_STEP, 0.0, splat(1.0))
            inside = where_less(low, halley, where_less(halley, high, halley, middle), middle)
            if count > 8 and count % 2:  # the iterates may be oscillating
                inside = middle
            active = where_less(absolute(excess), _TOLERANCE, 0.0, active)
            active = where_less(1e-15 * absolute(w), high - low, active, 0.0)
            w = where_less(0.0, active, where_less(0.0, last, inside, halley), w)
            active *= last
            store(open_, 0, active)
            if not open_.any():
                break
        store(found, start, sign * w)
    return found[:n_points]
