"""Sample paths at many points, at a cost linear in their number.

A path of the prior is built from Fourier features, part by part, and then corrected by kriging
its misfit at the runs (Wilson et al. 2020, "Efficiently sampling functions from Gaussian process
posteriors", ICML).
"""

import math
from typing import Any

import numpy as np

from bayesego._numerics.cholesky import backward_solve, forward_solve
from bayesego._types import Array
from bayesego.surrogates.auto.covariance import (
    cross_covariance,
    make_sites,
    to_blocks,
    unpack_sites,
)
from bayesego.surrogates.auto.layout import PATCHES, RIDGES, SLANTS, unpack
from bayesego.surrogates.auto.likelihood import Fit, Runs
from bayesego.surrogates.gp.paths import prior_path

_BLOCK = 1024


def posterior_paths(
    model: Array, fit: Fit, sd: float, runs: Runs, X: Array, count: int, rng: np.random.Generator
) -> Array:
    """`count` paths of one draw at the centred points X, on its warped scale."""
    n, dim = runs.X.shape
    everywhere = np.vstack([runs.X, X])
    table = unpack_sites(make_sites(model, dim, to_blocks(everywhere)), n + len(X), dim)
    prior = sd * np.array([prior_values(model, dim, table, rng) for _ in range(count)])
    noise = np.sqrt(table.nugget[:n] + runs.jitter * table.variance[:n])
    misfit = prior[:, :n] + sd * noise * rng.standard_normal((count, n))
    forward_solve(fit.factor, misfit)
    means = misfit @ fit.ones / (fit.ones @ fit.ones)
    weights = fit.residuals - misfit + np.outer(means, fit.ones)
    for row in weights:
        backward_solve(fit.factor, row)
    paths = prior[:, n:] + (fit.mean - means)[:, None]
    for first in range(0, len(X), _BLOCK):
        block = X[first : first + _BLOCK]
        sites = make_sites(model, dim, to_blocks(block))
        K = cross_covariance(model, dim, fit.sites, n, sites, len(block))
        paths[:, first : first + _BLOCK] += weights @ K.T
    return paths


def prior_values(model: Array, dim: int, table: Any, rng: np.random.Generator) -> Array:
    """One path of the prior at the sites in `table`."""
    parts = unpack(model, dim)
    features = parts.features
    on = np.flatnonzero(features.on)
    active = np.flatnonzero(parts.inputs.active)
    metric = np.hstack([table.inputs.metric[:, active], table.height[:, on[on >= SLANTS]]])

    def wave(name: str, points: Array, squared_length: float) -> Array:
        return prior_path(name, np.full(points.shape[1], squared_length), rng)(points)

    def surface() -> Array:
        rough = parts.rough_length**2
        order = ("matern52", rough) if parts.rough_matern52 else ("matern32", 0.6 * rough)
        total = math.sqrt(parts.rough_weight) * wave(order[0], metric, order[1])
        if weight := parts.smooth_weight:
            total += math.sqrt(weight) * wave("gaussian", metric, 2 * parts.smooth_length**2)
        if weight := parts.additive_weight / len(active):
            for j in active:
                total += math.sqrt(weight) * wave("matern52", table.inputs.additive[:, [j]], 5.0)
        if weight := parts.trend_weight:
            x, terms = (
                table.inputs.linear[:, active],
                rng.standard_normal((len(active) + 1, len(active))),
            )
            total += math.sqrt(weight) * ((x @ terms[1:] + math.sqrt(2) * terms[0]) * x).sum(axis=1)
        return total

    values = surface()
    for m in on[on < SLANTS]:
        weight, width, detail = features[m].weight, features[m].width, features[m].detail
        if m < RIDGES:
            relief = wave("matern52", metric, width**2) if width else rng.standard_normal(1)
            own = math.sqrt(weight) * relief
            own = own + math.sqrt(detail) * surface() if detail else own
        elif m < PATCHES:
            own = math.sqrt(weight) * wave("matern52", table.height[:, [m]], 5.0)
        else:
            own = math.sqrt(weight) * wave("matern52", metric, (width * detail) ** 2)
        values += table.envelope[:, m] * own
    return values
