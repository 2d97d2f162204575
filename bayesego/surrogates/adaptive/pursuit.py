"""Projection pursuit for a discontinuity or ridge that MCMC would rarely find. Burn-in only.

Adding a regressor e to a fit explains the fraction (e' P z)^2 / (e' P e z' P z) of its sum of
squares, where P is K^-1 with the mean projected out. This needs no new factorisation and has a
gradient, so hundreds of planes can be scored at once and the best of them refined.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesego._types import Array
from bayesego.surrogates.adaptive.kernel import AutoKernel
from bayesego.surrogates.adaptive.layout import unpack
from bayesego.surrogates.adaptive.likelihood import Runs
from bayesego.surrogates.gaussian.kernel import NOISE

_STARTS, _ASCENTS, _STEPS = 256, 24, 24
RIDGE_WIDTH = 0.04


class Plane(NamedTuple):
    normal: Array
    offset: float
    slanted: bool
    weight: float
    gain: float  # in log likelihood, with everything else fixed
    cost: float
    curve: float = 0.0


def occam_cost(n: int, dim: int, slanted: bool, width: float = 0.0) -> float:
    """Approximately minus the log prior probability of a plane that fits as well as a given one.

    A discontinuity only has to separate the same runs, whereas a ridge must be placed to within its
    width.
    """
    if width:
        return 3 + (dim if slanted else 1) * math.log1p(1 / width) + (not slanted) * math.log(dim)
    return 2 + (0.8 * dim * math.log(2 + 2 * n / dim) if slanted else math.log(n * dim))


class Residuals:
    """The part of the response that a model leaves unexplained."""

    def __init__(self, model: Array, runs: Runs, jitter: float) -> None:
        n, dim = runs.X.shape
        kernel, U = AutoKernel(model, dim), runs.X + 0.5
        K = kernel.matrix(U, U)
        # Without the jitter, a plane through a cluster of runs would swamp every other signal.
        K[np.diag_indices(n)] += jitter * K.diagonal() + kernel.own(U)[NOISE] * runs.pooled.share
        inverse = np.linalg.inv(K)
        totals = inverse.sum(axis=0)
        self.precision = inverse - np.outer(totals, totals) / totals.sum()
        z = runs.pool(unpack(model, dim).warp)[0]
        z = z / (np.abs(z).max() or 1.0)
        weights = self.precision @ z
        rounding = 1e-10 * (z * z) @ inverse.diagonal()  # all that is left of a perfect fit
        self.weights = weights / math.sqrt(max(z @ weights, abs(rounding), 1e-300))
        self.least = 1e-3 / K.diagonal().max()

    def project(self, columns: Array) -> tuple[Array, Array, Array]:
        """For each row e: P e, e' P e and the normalised e' P z."""
        solved = columns @ self.precision
        return (
            solved,
            np.maximum((solved * columns).sum(axis=1), self.least),
            columns @ self.weights,
        )

    def share(self, columns: Array) -> Array:
        _, sizes, overlaps = self.project(columns)
        return overlaps**2 / sizes


@np.errstate(all="ignore")  # a plane that overflows has no gain, and is dropped
def find_plane(
    model: Array, runs: Runs, ridge: bool, rng: np.random.Generator, curved: bool = False
) -> Plane:
    """Find the most promising discontinuity or ridge: axis-aligned, oblique or `curved`."""
    residuals = Residuals(model, runs, jitter=10 ** rng.uniform(-5, -1.5))
    n, dim = runs.X.shape
    active = unpack(model, dim).inputs.active > 0
    points = np.column_stack([runs.X, -np.ones(n)])  # a plane is its normal, then its offset
    width = RIDGE_WIDTH * ridge
    options = [(_axis_planes(runs.X, ridge, rng), False, occam_cost(n, dim, False, width))]
    if (count := int(active.sum())) > 1:
        inner = points[:, np.append(active, True)]
        planes = np.zeros((_ASCENTS, dim + 1))
        planes[:, np.append(active, True)] = _pursue(inner, residuals, ridge, rng)
        options.append((planes, True, occam_cost(n, count, True, width)))
    found = [_best(residuals, points, ridge, *option) for option in options]
    if curved and count > 1:
        found.append(_sphere(residuals, runs.X, active, rng))
    return max(found, key=lambda plane: plane.gain - plane.cost)


def _sphere(residuals: Residuals, X: Array, active: Array, rng: np.random.Generator) -> Plane:
    """Find a curved discontinuity, which is a plane once the squared radius is an extra input."""
    points = np.column_stack([X[:, active], (X**2 - 1 / 12) @ active, -np.ones(len(X))])
    cost = occam_cost(len(X), points.shape[1] - 1, True)
    flat = _best(residuals, points, False, _pursue(points, residuals, False, rng), True, cost)
    normal, size = np.zeros(len(active)), float(np.linalg.norm(flat.normal[:-1]))
    normal[active] = flat.normal[:-1] / size
    return flat._replace(normal=normal, offset=flat.offset / size, curve=flat.normal[-1] / size)


def _pursue(points: Array, residuals: Residuals, ridge: bool, rng: np.random.Generator) -> Array:
    starts = _planes_through_runs(points, residuals, rng)
    shares = residuals.share(_envelopes(starts @ points.T, ridge, 2.0))
    return _gradient_ascent(starts[np.argsort(-shares)[:_ASCENTS]], points, residuals, ridge)


def _envelopes(heights: Array, ridge: bool, smoothing: float) -> Array:
    if ridge:
        return np.exp(-0.5 * np.minimum((heights / (RIDGE_WIDTH * max(smoothing, 1))) ** 2, 80))
    return 0.5 * np.tanh(heights / (0.02 * smoothing)) if smoothing else (heights > 0) * 1.0


def _axis_planes(X: Array, ridge: bool, rng: np.random.Generator) -> Array:
    levels = np.sort(X, axis=0)
    offsets = (levels if ridge else (levels[1:] + levels[:-1]) / 2).ravel()
    chosen = rng.permutation(len(offsets))[: 2 * _STARTS]
    return np.column_stack([np.eye(X.shape[1])[chosen % X.shape[1]], offsets[chosen]])


def _planes_through_runs(points: Array, residuals: Residuals, rng: np.random.Generator) -> Array:
    """Random planes, each through a few of the runs that the model explains worst."""
    n, width = points.shape
    misfits = residuals.weights**2 / np.maximum(residuals.precision.diagonal(), 1e-300)
    keys = rng.exponential(size=(_STARTS, n)) / (misfits + 0.05 * misfits.mean() + 1e-300)
    through = points[np.argsort(keys, axis=1)[:, : min(width - 1, n, 6)]]
    planes = rng.standard_normal((_STARTS, width, 1))
    gram = through @ through.transpose(0, 2, 1) + 1e-6 * np.eye(through.shape[1])
    planes -= through.transpose(0, 2, 1) @ np.linalg.solve(gram, through @ planes)
    return _unit(planes[:, :, 0])


def _unit(planes: Array) -> Array:
    return planes / np.sqrt((planes[:, :-1] ** 2).sum(axis=1, keepdims=True) + 1e-300)


def _gradient_ascent(planes: Array, points: Array, residuals: Residuals, ridge: bool) -> Array:
    """Maximise the explained fraction by gradient ascent, gradually sharpening the feature."""
    momentum = np.zeros_like(planes)
    metric = np.linalg.pinv(points.T @ points / len(points), rcond=1e-6, hermitian=True)
    for smoothing in np.geomspace(3.0, 0.5, _STEPS) if ridge else np.geomspace(5, 0.2, _STEPS):
        heights = planes @ points.T
        columns = _envelopes(heights, ridge, smoothing)
        solved, sizes, overlaps = residuals.project(columns)
        by_column = overlaps[:, None] * (residuals.weights - (overlaps / sizes)[:, None] * solved)
        gradient = (by_column * (-heights * columns if ridge else 0.25 - columns**2)) @ points
        step = gradient @ metric
        length = np.sqrt(np.abs((step * gradient).sum(axis=1, keepdims=True)) + 1e-300)
        momentum = 0.5 * momentum + step / length
        planes = _unit(planes + 0.006 * smoothing * momentum)
    return planes


def _best(
    residuals: Residuals, points: Array, ridge: bool, planes: Array, slanted: bool, cost: float
) -> Plane:
    n = len(points)
    _, sizes, overlaps = residuals.project(_envelopes(planes @ points.T, ridge, 0.0))
    best = np.argmax(overlaps**2 / sizes)
    share = min(overlaps[best] ** 2 / sizes[best], 1 - 1e-9)
    signal = max((n - 2) * share / (1 - share), 1.0)
    gain = -0.5 * ((n - 1) * math.log1p(-share) + math.log(signal))
    return Plane(planes[best, :-1], planes[best, -1], slanted, signal / sizes[best], gain, cost)
