"""Sample paths at many points, at a cost linear in their number.

A path of the prior is built from Fourier features, part by part, and then corrected by kriging
its misfit at the runs (Wilson et al. 2020, "Efficiently sampling functions from Gaussian process
posteriors", ICML).
"""

import math

import numpy as np

from bayesego._numerics.cholesky import backward_solve, forward_solve
from bayesego._types import Array
from bayesego.surrogates.auto import covariance as site
from bayesego.surrogates.auto import layout as at
from bayesego.surrogates.auto.covariance import cross_covariance, make_sites, site_table, to_blocks
from bayesego.surrogates.auto.likelihood import Fit, Runs
from bayesego.surrogates.gp.paths import prior_path

_BLOCK = 1024


def posterior_paths(
    model: Array, fit: Fit, sd: float, runs: Runs, X: Array, count: int, rng: np.random.Generator
) -> Array:
    """`count` paths of one draw at the centred points X, on its warped scale."""
    n, dim = runs.X.shape
    everywhere = np.vstack([runs.X, X])
    table = site_table(make_sites(model, dim, to_blocks(everywhere)), n + len(X), dim)
    prior = sd * np.array([prior_values(model, dim, table, rng) for _ in range(count)])
    noise = np.sqrt(table[:n, site.NUGGET] + runs.jitter * table[:n, site.VARIANCE])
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


def prior_values(model: Array, dim: int, table: Array, rng: np.random.Generator) -> Array:
    """One path of the prior at the sites in `table`."""
    features = at.by_feature(model, dim)
    on = np.flatnonzero(features[:, at.ON])
    active = 5 * np.flatnonzero(at.by_input(model, at.ACTIVE, dim))
    metric = table[:, np.append(site.METRIC + active, site.HEIGHT + on[on >= at.SLANTS])]

    def wave(name: str, points: Array, squared_length: float) -> Array:
        return prior_path(name, np.full(points.shape[1], squared_length), rng)(points)

    def surface() -> Array:
        rough = model[at.ROUGH_LENGTH] ** 2
        order = ("matern52", rough) if model[at.ROUGH_SQUARE] else ("matern32", 0.6 * rough)
        total = math.sqrt(model[at.ROUGH_WEIGHT]) * wave(order[0], metric, order[1])
        if weight := model[at.SMOOTH_WEIGHT]:
            total += math.sqrt(weight) * wave("gaussian", metric, 2 * model[at.SMOOTH_LENGTH] ** 2)
        if weight := model[at.ADDITIVE_WEIGHT] / len(active):
            for j in active:
                total += math.sqrt(weight) * wave("matern52", table[:, [site.ADDITIVE + j]], 5.0)
        if weight := model[at.TREND_WEIGHT]:
            x, terms = (
                table[:, site.LINEAR + active],
                rng.standard_normal((len(active) + 1, len(active))),
            )
            total += math.sqrt(weight) * ((x @ terms[1:] + math.sqrt(2) * terms[0]) * x).sum(axis=1)
        return total

    values = surface()
    for m in on[on < at.SLANTS]:
        weight, width, detail = features[m, [at.WEIGHT, at.WIDTH, at.DETAIL]]
        if m < at.RIDGES:
            relief = wave("matern52", metric, width**2) if width else rng.standard_normal(1)
            own = math.sqrt(weight) * relief
            own = own + math.sqrt(detail) * surface() if detail else own
        elif m < at.PATCHES:
            own = math.sqrt(weight) * wave("matern52", table[:, [site.HEIGHT + m]], 5.0)
        else:
            own = math.sqrt(weight) * wave("matern52", metric, (width * detail) ** 2)
        values += table[:, site.ENVELOPE + m] * own
    return values
