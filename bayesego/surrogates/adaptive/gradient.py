"""The likelihood's gradient and curvature in the continuous hyperparameters.

With P = K^-1 less its projection on the mean, a = P z and s^2 = S / (degrees of freedom),

    d log L / dp = sum_ij (a_i a_j / s^2 - P_ij) / 2 * dK_ij / dp.

The curvature is the average information of Gilmour, Thompson and Cullis (1995), Biometrics 51,
1440-1450: with K = C C', it is V V' / 2 for the rows V_p = C^-1 (dK / dp) a / s.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesego._numerics.cholesky import (
    new_panel,
    padded,
    solve_from,
    solve_panel_backward,
    solve_rows,
)
from bayesego._numerics.compiling import compiled
from bayesego._numerics.elementary import INNER
from bayesego._numerics.simd import LANES, load, splat, store
from bayesego._types import Array
from bayesego.surrogates.adaptive.covariance import NUGGET, cell_of, entry, point_table
from bayesego.surrogates.adaptive.decoding import Prior, decode, slopes_of
from bayesego.surrogates.adaptive.derivatives import WEIGHTS, Pairs, differentiate, new_work
from bayesego.surrogates.adaptive.layout import (
    N_FEATURES,
    PATCHES,
    RIDGES,
    SLANTS,
    SLOTS,
    of_feature,
    overall,
)
from bayesego.surrogates.adaptive.likelihood import Runs, log_fit, log_weight, new_factor

_WARP_STEP = 1e-5  # a finite difference suffices, because K does not depend on the warp
DENSITY, GRADIENT, CURVATURE = range(3)
_TRACE, _PRODUCT, _SCATTER = range(3)  # the three weightings of the derivatives of K
# The rows of a `fit`, which has a column for each run.
_RESIDUAL, _MEAN, _BY_WARP, _ALPHA, _BETA, _BY_NOISE = range(6)


class Metric(NamedTuple):
    """The information matrix of the free parameters, and their slopes in theta."""

    slots: Array
    slopes: Array
    information: Array


class Local(NamedTuple):
    """A local expansion of the log posterior at one theta.

    Derivatives are taken in each parameter or, if it is positive, in its logarithm.
    """

    density: float  # the log density, relative to N(0, I)
    gradient: Array
    slopes: Array  # each parameter's derivative in its theta; 0 where that has no smooth effect
    slots: Array  # the slots that the information matrix covers
    information: Array

    def free(self) -> Metric:
        rows = np.flatnonzero(self.slopes[self.slots])
        free = self.slots[rows]
        return Metric(free, self.slopes[free], self.information[rows[:, None], rows])


def examine(prior: Prior, runs: Runs, theta: Array, order: int) -> Local:
    """Expand the log posterior up to `DENSITY`, `GRADIENT` or `CURVATURE` (costs 1 : 3 : 6)."""
    density, gradient, slopes, slots, V = _examine(prior, runs, theta, order)
    return Local(density, gradient, slopes, slots, V @ V.T if len(V) else V[:, :0])


@compiled(**INNER)
def _fit_residuals(warp: float, runs: Runs, factor: Array, panel: Array, fit: Array) -> float:
    """Fill the rows of `fit`, and return the log likelihood's derivative in the warp."""
    n, scatter, slope = len(runs.u), np.zeros(len(runs.u)), 0.0
    for side in (1.0, -1.0, 0.0):
        log_terms, variance = log_fit(warp + side * _WARP_STEP, runs, factor, panel, scatter)
        slope += side * log_terms / (2 * _WARP_STEP)
        for i in range(n):
            fit[_RESIDUAL, i] = panel[i * LANES] / math.sqrt(variance)
            fit[_BY_WARP, i] += side * fit[_RESIDUAL, i] / (2 * _WARP_STEP)
    precision = 0.0
    for i in range(n):
        precision += panel[i * LANES + 1] ** 2
        fit[_BY_NOISE, i] = (scatter[i] / variance - runs.pooled.df[i]) / 2
    for i in range(n):
        fit[_MEAN, i] = panel[i * LANES + 1] / math.sqrt(precision)
        panel[i * LANES], panel[i * LANES + 1] = fit[_RESIDUAL, i], fit[_MEAN, i]
    solve_panel_backward(factor, panel, np.int64(0), n)
    for i in range(n):
        fit[_ALPHA, i], fit[_BETA, i] = panel[i * LANES], panel[i * LANES + 1]
    return slope


@compiled(**INNER)
def _weigh(kind: int, pairs: Pairs, runs: Runs, factor: Array, fit: Array, noise: Array) -> None:
    """Fill the weights of the pairs, and those of the lanes' log nuggets."""
    (n, dim), first, low = runs.X.shape, pairs.first, pairs.low
    weights, alpha, beta = pairs.work[WEIGHTS], fit[_ALPHA], fit[_BETA]
    for i in range(padded(n)):
        store(weights, i * LANES, splat(alpha[i] if kind == _PRODUCT else 0.0))
    if kind == _TRACE:  # K is symmetric, so the pairs below the diagonal block count twice
        for lane in range(min(LANES, n - first)):
            weights[(first + lane) * LANES + lane] = 1.0
        solve_from(factor, weights, first, n)
        solve_panel_backward(factor, weights, first, n)
        for i in range(first, n):
            both = alpha[i] * load(alpha, first) + beta[i] * load(beta, first)
            share = 0.5 if i < first + LANES else 1.0
            store(weights, (i - first) * LANES, share * (both - load(weights, i * LANES)))
    store(noise, 0, splat(0.0))
    for i in range(first, min(first + LANES, n)):
        at = (i - low) * LANES + i - first
        pooled = 0.0 if kind == _PRODUCT else fit[_BY_NOISE, i]
        if kind == _SCATTER:
            pooled = math.sqrt(runs.pooled.df[i])
        pooled /= factor[len(factor) - n + i]
        nugget = entry(pairs.table, cell_of(i, dim), NUGGET)
        noise[i - first] = nugget * (weights[at] * runs.pooled.share[i] + pooled)
        weights[at] += runs.jitter * (weights[at] + pooled)


@compiled(**INNER)
def _complete(model: Array, dim: int, out: Array) -> None:
    """Apply the chain rule for length = width * detail, and for normals being unit vectors."""
    for m in range(RIDGES, N_FEATURES):
        feature, slot = of_feature(model, m, dim), of_feature(SLOTS, m, dim)
        width = slot.width * LANES
        store(out, width, load(out, width) + load(out, slot.detail * LANES))
        if feature.on and not PATCHES <= m < SLANTS:
            along = splat(0.0)
            for j in range(dim):
                along += feature.direction[j] * load(out, slot.direction[j] * LANES)
            for j in range(dim):
                at = slot.direction[j] * LANES
                store(out, at, load(out, at) - feature.direction[j] * along)


@compiled(**INNER)
def _sum_pairs(
    kind: int, model: Array, runs: Runs, table: Array, factor: Array, fit: Array, totals: Array
) -> None:
    """Fill a row of `totals` for each slot: its gradient, or a number for each run."""
    (n, dim), size = runs.X.shape, len(model)
    X, work = np.zeros((len(runs.blocks) // dim, dim)), new_work(n)
    out, noise = new_panel(size), new_panel(np.int64(1))
    for i in range(n):
        for j in range(dim):
            X[i, j] = runs.X[i, j]
    for first in range(0, n, LANES):
        low, n_lanes = first if kind != _PRODUCT else 0, min(LANES, n - first)
        pairs = Pairs(
            model, X, table, low, first, n_lanes if kind == _SCATTER else n - low, work, out
        )
        _weigh(kind, pairs, runs, factor, fit, noise)
        differentiate(pairs, noise)
        if kind == _TRACE and first + LANES < n:
            continue
        _complete(model, dim, out)
        for k in range(size):
            for lane in range(LANES if kind == _TRACE else n_lanes):
                column = 0 if kind == _TRACE else 1 + (kind - 1) * n + first + lane
                totals[k, column] += out[k * LANES + lane]
            store(out, k * LANES, splat(0.0))


@compiled(**INNER)
def _project_out(V: Array, direction: Array) -> None:
    length = 1e-300
    for i in range(len(direction)):
        length += direction[i] ** 2
    for row in range(len(V)):
        along = 0.0
        for i in range(len(direction)):
            along += V[row, i] * direction[i]
        for i in range(len(direction)):
            V[row, i] -= along / length * direction[i]


@compiled(**INNER)
def _whitened(runs: Runs, factor: Array, fit: Array, totals: Array) -> tuple[Array, Array]:
    """Return the slots that have a gradient, and their rows of V divided by sqrt(2)."""
    n, width = len(runs.u), totals.shape[1] - 1
    slots, count = np.empty(len(totals), np.int64), 0
    for k in range(len(totals) if width else 0):
        slots[count] = k
        count += totals[k, 0] != 0
    V, scaling = np.zeros((count, width)), np.zeros(width)
    for i in range(width):
        scaling[i] = fit[_RESIDUAL, i] if i < n else math.sqrt(runs.pooled.df[i - n])
        for row in range(count):
            V[row, i] = totals[slots[row], 1 + i] / math.sqrt(2)
    solve_rows(factor, V, n)
    for i in range(n if count and slots[0] == overall(SLOTS).warp else 0):
        V[0, i] = -fit[_BY_WARP, i]
    _project_out(V, fit[_MEAN, :n])  # the mean and sigma are integrated out
    _project_out(V, scaling)
    return slots[:count], V


@compiled
def _examine(
    prior: Prior, runs: Runs, theta: Array, order: int
) -> tuple[float, Array, Array, Array, Array]:
    (n, dim), size = runs.X.shape, len(theta)
    model, gradient, factor = np.empty(size), np.zeros(size), new_factor(n)
    decode(prior, theta, runs.X, model)
    table, panel, warp = point_table(model, dim, runs.blocks), new_panel(n), overall(model).warp
    density = log_weight(prior, model, runs, table, factor, panel, new_panel(n))
    density += log_fit(warp, runs, factor, panel, np.empty(n))[0]
    if order == DENSITY or not math.isfinite(density):
        density = density if math.isfinite(density) else -np.inf
        return density, gradient, gradient, np.empty(0, np.int64), np.zeros((0, 0))
    n_kinds = 1 if order == GRADIENT else 3 if len(runs.each) else 2
    fit, totals = np.zeros((_BY_NOISE + 1, n + LANES)), np.zeros((size, 1 + (n_kinds - 1) * n))
    totals[overall(SLOTS).warp, 0] = _fit_residuals(warp, runs, factor, panel, fit)
    for kind in range(n_kinds):
        _sum_pairs(kind, model, runs, table, factor, fit, totals)
    for k in range(size):
        gradient[k] = totals[k, 0]
    slots, V = _whitened(runs, factor, fit, totals)
    return density, gradient, slopes_of(prior, theta, model, dim), slots, V
