"""Nearly monotone sample paths of any posterior, stored as smooth functions.

Many paths are drawn, and those that violate monotonicity least are kept. Each is stored as its
standard scores under a reference mean and sd, interpolated between some anchor points. It is
therefore cheap to evaluate on a grid, and it follows the reference through the runs and across any
discontinuity.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from bayesego._types import Array
from bayesego.surrogates.base import Posterior, components
from bayesego.surrogates.compose.grid import Grid
from bayesego.surrogates.formula.expression import Axis, Expr, constant, dot, lift, together, total
from bayesego.surrogates.formula.mixture import Point, moments

N_PATHS = 128
_DRAWN, _PROCESSES, _REFERENCE_DRAWS = 1024, 64, 8
_KEPT = 0.5  # the fraction of paths kept; fewer would reduce coverage where the response is flat
_ANCHORS, _PROBES = 160, 8
_STEP = 0.1
_NUGGET, _CONSTANT, _REACH = 0.03, 0.05, 0.35
_MOST_SCORE, _LEAST_SPREAD = 5.0, 0.2


class Scores(NamedTuple):
    """Functions sum_m w[m] exp(-|rates (u - anchors[m])|^2) + w[-1], one for each column of w.

    The columns are the mean score, the log of the scores' sd, and each path's deviation.
    """

    anchors: Array
    rates: Array
    weights: Array

    def closeness(self, column: int, values: Array) -> Array:
        """The factor of one input in the kernel: (value, anchor)."""
        return np.exp(-((self.rates[column] * (values[:, None] - self.anchors[:, column])) ** 2))

    def on_grid(self, grid: Grid, slices: Array) -> Array:
        """(slice, *nodes, function)."""
        rates = np.delete(self.rates, grid.columns)
        free = (np.delete(each, grid.columns, axis=1) * rates for each in (slices, self.anchors))
        across = np.exp(-cdist(*free, "sqeuclidean"))
        along = np.ones((1, len(self.anchors)))
        for column, nodes in zip(grid.columns, grid.nodes, strict=True):
            along = (along[:, None] * self.closeness(column, nodes)).reshape(-1, along.shape[1])
        values = along @ (across[:, :, None] * self.weights[:-1]) + self.weights[-1]
        return values.reshape(len(slices), *grid.shape, -1)

    def formula(self, nodes: Point, paths: Array, draw: Axis) -> list[Expr]:
        """The mean score, its log sd, some paths' deviations, and the mean square of all those.

        The products are grouped so that a program stores no array over all nodes and anchors.
        """
        anchor, path = Axis(len(self.anchors)), Axis(N_PATHS)
        factors = [
            np.exp(-((rate * (u - constant(at, anchor))) ** 2))
            for u, rate, at in zip(nodes, self.rates, self.anchors.T, strict=True)
        ]
        factors.sort(key=lambda each: each.axes[:-1])  # the free inputs, and then the grid's
        n_inner = min(sum(len(each.axes) > 1 for each in factors), 2)
        inner, outer = math.prod(factors[-n_inner:]), math.prod(factors[:-n_inner])
        kernel = outer * inner

        def function(kernel: Any, factor: Any, columns: Any, *axis: Axis) -> Expr:
            weights = factor * constant(self.weights[:-1, columns], anchor, *axis)
            return dot(weights, kernel, anchor) + constant(self.weights[-1, columns], *axis)

        squares = total(function(kernel, 1.0, slice(2, None), path) ** 2, path) / N_PATHS
        shift, log_spread, squares = together(*(function(kernel, 1.0, k) for k in (0, 1)), squares)
        return [shift, log_spread, function(inner, outer, 2 + paths, draw), squares]


def reference_moments(reference: Posterior, U: Array) -> Array:
    """The approximate mean and sd at U, from each draw's values at loc - scale and loc + scale."""
    parts = []
    for rows in reference.blocks(len(U)):
        each = reference.predict_unit(U[rows], False)
        scale = 0.0 if each.scale is None else each.scale
        values = np.vstack([each.to_response(each.loc + side * scale) for side in (-1, 1)])
        parts.append([values.mean(axis=0), values.std(axis=0)])
    return np.hstack(parts)


def reference_formula(reference: Posterior, u: Point) -> list[Expr]:
    """`reference_moments` at one point."""
    sides = []
    for own in components(reference, u):
        scale = 0.0 if own.scale is None else own.scale
        half = replace(own, scale=None, weight=lift(own.weight / 2))
        sides += [replace(half, loc=lift(own.loc + side * scale)) for side in (-1, 1)]
    return together(*moments(sides))


def sample_scores(
    posterior: Posterior, grid: Grid, rng: np.random.Generator
) -> tuple[Array, Scores]:
    """Return the indices of the draws that form the reference, and the paths' scores under it."""
    anchors, dim = _anchors(posterior.data.U, grid, rng), posterior.data.U.shape[1]
    # Perturb each input at a few anchors to measure its effect, and each monotone input at more.
    counts = np.where(np.isin(range(dim), grid.columns), _ANCHORS // len(grid.columns), _PROBES)
    moved, start = np.repeat(np.arange(dim), counts), np.arange(counts.sum()) % _ANCHORS
    steps = np.where(anchors[start, moved] < 0.5, _STEP, -_STEP)
    U = np.vstack([anchors, anchors[start] + steps[:, None] * np.eye(dim)[moved]])
    draws = _evenly_spaced(
        _evenly_spaced(np.arange(posterior.n_draws), posterior.condensed(_PROCESSES).n_draws),
        _DRAWN,
    )
    paths = posterior.paths_unit(U, draws, rng)

    signs = np.zeros(dim)
    signs[grid.columns] = np.sign(grid.nodes[:, 1] - grid.nodes[:, 0])
    rises = (paths[:, _ANCHORS:] - paths[:, start]) * np.sign(steps) * signs[moved]
    falls = np.maximum(-rises, 0.0).sum(axis=1)
    is_kept = falls <= np.quantile(falls, _KEPT)
    paths, reference = paths[is_kept], np.unique(_evenly_spaced(draws[is_kept], _REFERENCE_DRAWS))

    mean, sd = reference_moments(posterior.take(reference), U)
    scores = (paths - mean) / np.maximum(sd, 1e-12 * (np.ptp(mean) or 1.0))
    scores = scores.clip(-_MOST_SCORE, _MOST_SCORE)
    changes = (scores[:, _ANCHORS:] - scores[:, start]).var(axis=0)
    rates = np.sqrt([np.median(changes[moved == j]) + 1e-3 * changes.mean() for j in range(dim)])
    scores = scores[:, :_ANCHORS]
    mean, sd = scores.mean(axis=0), np.maximum(scores.std(axis=0), _LEAST_SPREAD)
    some = _evenly_spaced(scores, N_PATHS)
    # A plug-in estimate is overconfident, especially where monotonicity has to correct it.
    spread = sd if posterior.n_draws > 1 else np.hypot(1.0, 2 * mean)
    values = np.vstack([mean, np.log(spread), (some - some.mean(axis=0)) / sd])
    return reference, _interpolated(anchors, rates + 1e-9, values.T)


def _evenly_spaced(rows: Array, count: int) -> Array:
    """Select exactly `count` evenly spaced rows, with repeats if there are too few."""
    return rows[(2 * np.arange(count) + 1) * len(rows) // (2 * count)]


def _anchors(runs: Array, grid: Grid, rng: np.random.Generator) -> Array:
    """Space-filling points.

    Two-valued columns, such as a category's, are copied from random runs.
    """
    from scipy.stats import qmc

    low, high = runs.min(axis=0), runs.max(axis=0)
    is_binary = ((runs == low) | (runs == high)).all(axis=0)
    is_binary[grid.columns] = False
    low, high = np.minimum(low, 0.0), np.maximum(high, 1.0)
    spread = low + (high - low) * qmc.Halton(len(low), rng=rng).random(_ANCHORS)
    return np.where(is_binary, rng.choice(runs, _ANCHORS), spread)


def _interpolated(anchors: Array, rates: Array, values: Array) -> Scores:
    """Kernel ridge regression, with a kernel just wide enough to span neighbouring anchors."""
    squares = cdist(anchors * rates, anchors * rates, "sqeuclidean")
    stretch = _REACH / np.median(np.sort(squares, axis=1)[:, 2])
    kernel = np.exp(-stretch * squares) + _CONSTANT + _NUGGET * np.eye(len(anchors))
    weights = np.linalg.solve(kernel, values)
    weights = np.vstack([weights, _CONSTANT * weights.sum(axis=0)])
    return Scores(anchors, rates * np.sqrt(stretch), weights)
