"""Cholesky factors and triangular solves, `LANES` columns at a time.

A *panel* is a flat array of rows of `LANES` numbers: entry (i, lane) is at i * LANES + lane.
A *factor* holds the lower triangle C of K = C C' in bands of four rows. The band of rows
r..r+3 starts at `band_start(r)` and has entry (r + i, k) at 4 k + i, so that a solve reads
memory in order. The diagonal is stored inverted, and rows of the identity fill the last band.
"""

import math

import numpy as np

from bayesego._numerics.compiling import compiled, inlined
from bayesego._numerics.elementary import INLINE, INNER
from bayesego._numerics.simd import LANES, load, splat, store
from bayesego._types import Array

_CACHED_ROWS = 1200  # a factor of more rows may not stay in the processor's cache


@compiled(**INLINE)
def padded(n: int) -> int:
    """Round a number of rows up to a whole number of four-row bands."""
    return (n + 3) & -4


@compiled(**INLINE)
def band_start(row: int) -> int:
    return row * (row + 4) >> 1


@compiled(**INNER)
def new_panel(n: int) -> Array:
    """Allocate a zeroed panel aligned to a cache line, since unaligned loads take twice as long."""
    size = padded(n) * LANES
    memory = np.zeros(size + 8)
    start = -(np.int64(memory.ctypes.data) >> 3) & 7
    return memory[start : start + size]


@compiled(**INLINE)
def _eliminate(factor: Array, panel: Array, row: int, top: int) -> None:
    """Subtract the contribution of the solved rows `top` to `row` from the next four rows."""
    at, band = row * LANES, band_start(row)
    x0, x1 = load(panel, at), load(panel, at + LANES)
    x2, x3 = load(panel, at + 2 * LANES), load(panel, at + 3 * LANES)
    for k in range(top, row):
        solved = load(panel, k * LANES)
        entry = band + 4 * k  # cast to unsigned below, to skip Numba's negative-index check
        x0 -= factor[np.uint64(entry)] * solved
        x1 -= factor[np.uint64(entry + 1)] * solved
        x2 -= factor[np.uint64(entry + 2)] * solved
        x3 -= factor[np.uint64(entry + 3)] * solved
    store(panel, at, x0)
    store(panel, at + LANES, x1)
    store(panel, at + 2 * LANES, x2)
    store(panel, at + 3 * LANES, x3)


@compiled(**INLINE)
def _substitute(factor: Array, panel: Array, row: int) -> None:
    """Finish solving four rows, by forward substitution with the band's diagonal block."""
    at, corner = row * LANES, band_start(row) + 4 * row
    for i in range(4):
        x = load(panel, at + i * LANES)
        for k in range(i):
            x -= factor[np.uint64(corner + 4 * k + i)] * load(panel, at + k * LANES)
        store(panel, at + i * LANES, x * factor[np.uint64(corner + 5 * i)])


@compiled(**INNER)
def solve_between(factor: Array, panel: Array, first: int, last: int) -> None:
    """Continue the forward solve with C, from row `first` to row `last` of the panel."""
    for row in range(first, last, 4):
        _eliminate(factor, panel, row, np.int64(0))
        _substitute(factor, panel, row)


@compiled(**INNER)
def solve_from(factor: Array, panel: Array, top: int, n: int) -> None:
    """Solve with C for a panel whose rows above `top` are zero."""
    for row in range(top, n, 4):
        _eliminate(factor, panel, row, top)
        _substitute(factor, panel, row)


@compiled(**INNER)
def solve_panel_backward(factor: Array, panel: Array, top: int, n: int) -> None:
    """Multiply the panel by the inverse of C', as far up as row `top`."""
    for row in range(n, padded(n)):
        store(panel, row * LANES, splat(0.0))
    for row in range(padded(n) - 4, top - 1, -4):
        at, band = row * LANES, band_start(row)
        for i in range(3, -1, -1):
            x, column = load(panel, at + i * LANES), band + 4 * (row + i)
            for k in range(i + 1, 4):
                x -= factor[np.uint64(column + k)] * load(panel, at + k * LANES)
            store(panel, at + i * LANES, x * factor[np.uint64(column + i)])
        x0, x1 = load(panel, at), load(panel, at + LANES)
        x2, x3 = load(panel, at + 2 * LANES), load(panel, at + 3 * LANES)
        for k in range(top, row):
            x, entry = load(panel, k * LANES), band + 4 * k
            x = x - factor[np.uint64(entry)] * x0 - factor[np.uint64(entry + 1)] * x1
            x = x - factor[np.uint64(entry + 2)] * x2 - factor[np.uint64(entry + 3)] * x3
            store(panel, k * LANES, x)


@compiled(**INLINE)
def solve_panel(factor: Array, panel: Array, n: int) -> None:
    """Multiply the first n rows of the panel by the inverse of C."""
    solve_between(factor, panel, np.int64(0), n)


@compiled(**INNER)
def new_panels(n: int, extra: int) -> Array:
    """Allocate the panels that are best solved together, with n rows and `extra` spare ones."""
    count, rows = 1 if n < _CACHED_ROWS else 64 // LANES, padded(n) + padded(extra)
    return new_panel(count * rows).reshape(count, rows * LANES)


@inlined
def solve_panels(factor: Array, panels: Array, n: int) -> None:
    """Apply `solve_panel` to each panel, reading a large factor from memory only once."""
    step = max(n, 4) if len(panels) == 1 else 16
    for first in range(0, n, step):
        for k in range(len(panels)):
            solve_between(factor, panels[k], first, min(first + step, n))


@compiled(**INLINE)
def _factor_corner(factor: Array, panel: Array, row: int, lane: int, n: int) -> float:
    """Factorise a 4 x 4 diagonal block. Return its determinant, or NaN if it is not positive."""
    corner = band_start(row) + 4 * row
    determinant = 1.0
    for k in range(4):
        inverse = 1.0
        for i in range(k, 4):
            x = panel[np.uint64((row + k) * LANES + lane + i)]
            for j in range(k):
                x -= factor[np.uint64(corner + 4 * j + i)] * factor[np.uint64(corner + 4 * j + k)]
            if row + i >= n:
                x = 1.0 if i == k else 0.0
            if i == k:
                determinant *= x if x > 0 else np.nan
                inverse = 1 / np.sqrt(x)
            factor[np.uint64(corner + 4 * k + i)] = inverse if i == k else x * inverse
    return determinant


@compiled(**INLINE)
def extend_factor(factor: Array, panel: Array, start: int, n: int) -> float:
    """Append the rows from `start` onwards to a factor, given those columns of K in the panel.

    Return their contribution to log|C|, which is NaN if K is not positive definite.
    """
    solve_panel(factor, panel, start)
    return append_rows(factor, panel, start, n)


@compiled(**INNER)
def append_rows(factor: Array, panel: Array, start: int, n: int) -> float:
    """Like `extend_factor`, for a panel whose rows above `start` are already solved."""
    log_determinant = 0.0
    for row in range(start, min(start + LANES, n), 4):
        lane, band = row - start, band_start(row)
        for k in range(row):
            for i in range(4):
                factor[np.uint64(band + 4 * k + i)] = panel[np.uint64(k * LANES + lane + i)]
        _eliminate(factor, panel, row, np.int64(0))
        log_determinant += math.log(_factor_corner(factor, panel, row, lane, n))
        _substitute(factor, panel, row)
    return log_determinant / 2


@compiled(**INNER)
def fill_panel(panel: Array, B: Array, start: int, n: int) -> None:
    """Copy the first n entries of B's rows, from `start` onwards, into the lanes. Zero the rest."""
    for at in range(len(panel)):
        panel[at] = 0.0
    for lane in range(min(LANES, len(B) - start)):
        for i in range(n):
            panel[np.uint64(i * LANES + lane)] = B[np.uint64(start + lane), i]


@compiled
def cholesky(K: Array) -> tuple[Array, float]:
    """Return the factor C of a symmetric K, and log|C| (NaN if K is not positive definite)."""
    n = len(K)
    factor, panel = np.empty(band_start(padded(n))), new_panel(n)
    log_determinant = 0.0
    for start in range(0, n, LANES):
        fill_panel(panel, K, start, min(start + LANES, n))
        log_determinant += extend_factor(factor, panel, start, n)
    return factor, log_determinant


@compiled
def solve_rows(factor: Array, B: Array, n: int) -> None:
    """Multiply the first n entries of each row of B by the inverse of C, in place."""
    panels = new_panels(n, np.int64(0))
    for first in range(0, len(B), len(panels) * LANES):
        count = min(len(panels), (len(B) - first + LANES - 1) // LANES)
        for k in range(count):
            fill_panel(panels[k], B, first + k * LANES, n)
        solve_panels(factor, panels[:count], n)
        for row in range(min(count * LANES, len(B) - first)):
            panel, lane = panels[row // LANES], row % LANES
            for i in range(n):
                B[np.uint64(first + row), i] = panel[np.uint64(i * LANES + lane)]


@compiled
def solve_rows_backward(factor: Array, B: Array) -> None:
    """Replace each row b of B by C'^-1 b."""
    whole = B.shape[1] & -4
    for b in B:
        for row in range(len(b) - 1, -1, -1):
            first, band = row & -4, band_start(row & -4)
            entries = band + (row & 3)
            b[row] = solved = b[row] * factor[entries + 4 * row]
            for k in range(first if row < whole else 0, row):
                b[np.uint64(k)] -= factor[np.uint64(entries + 4 * k)] * solved
            if row == first < whole:  # a whole band is read in order
                x0, x1, x2, x3 = b[row], b[row + 1], b[row + 2], b[row + 3]
                rest = factor[band : band + 4 * row].reshape(row, 4)
                for k in range(row):
                    b[k] -= (rest[k, 0] * x0 + rest[k, 1] * x1) + (
                        rest[k, 2] * x2 + rest[k, 3] * x3
                    )


@compiled
def to_dense(factor: Array, n: int) -> Array:
    """Unpack a factor to the dense upper triangle C', in the memory order that LAPACK expects."""
    C = np.zeros((n, n))
    for row in range(n):
        entries = band_start(row & -4) + (row & 3)
        for k in range(row):
            C[row, np.uint64(k)] = factor[np.uint64(entries + 4 * k)]
        C[row, row] = 1 / factor[entries + 4 * row]
    return C.T


@compiled
def pivots_of(factor: Array, n: int) -> Array:
    """The diagonal of C."""
    pivots = np.empty(n)
    for row in range(n):
        pivots[row] = 1 / factor[band_start(row & -4) + (row & 3) + 4 * row]
    return pivots
