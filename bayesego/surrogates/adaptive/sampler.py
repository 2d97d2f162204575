"""The Metropolis-Hastings chain."""

import math

import numpy as np

from bayesego._numerics.cholesky import new_panel
from bayesego._numerics.compiling import compiled
from bayesego._numerics.elementary import INNER
from bayesego._numerics.simd import LANES
from bayesego._types import Array
from bayesego.surrogates.adaptive.covariance import count_active, make_sites, place, site_of
from bayesego.surrogates.adaptive.decoding import Prior, decode
from bayesego.surrogates.adaptive.layout import SLOTS, of_feature, overall
from bayesego.surrogates.adaptive.likelihood import (
    Runs,
    factorise,
    is_supported,
    log_fit,
    new_factor,
)
from bayesego.surrogates.adaptive.moves import UPDATE, propose


@compiled(**INNER)
def _copy(source: Array, target: Array) -> None:
    for k in range(len(source)):
        target[k] = source[k]


@compiled(**INNER)
def _last_difference(one: Array, other: Array) -> int:
    for k in range(len(one) - 1, -1, -1):
        if one[k] != other[k]:
            return k
    return -1


@compiled(**INNER)
def _log_weight(
    prior: Prior, model: Array, runs: Runs, sites: Array, factor: Array, panel: Array, r: Array
) -> float:
    """Factorise K, and return the terms of the log target that the warp does not touch."""
    n, dim = runs.X.shape
    for first in range(0, n, LANES):
        place(model, dim, runs.blocks, first, sites, site_of(first, dim))
    log_prior = prior.log_active[count_active(model, dim)]
    if log_prior == -np.inf or not is_supported(model, dim, sites, n):
        return np.nan
    return log_prior - factorise(model, runs, sites, factor, panel, r)


@compiled
def advance(
    prior: Prior,
    runs: Runs,
    theta: Array,
    moves: Array,
    axes: Array,
    n_sweeps: int,
    rng: np.random.Generator,
) -> tuple[float, float]:
    """Move theta in place. Return its log density relative to N(0, I), and the share accepted.

    From a theta of no density, the first proposal that has some is accepted.
    """
    n, dim = runs.X.shape
    model, trial_model, trial = np.empty(len(theta)), np.empty(len(theta)), np.empty(len(theta))
    decode(prior, theta, runs.X, model)
    sites, panel, r = make_sites(model, dim, runs.blocks), new_panel(n), new_panel(n)
    factor, spare = new_factor(n), new_factor(n)
    weight = _log_weight(prior, model, runs, sites, factor, panel, r)
    density = weight + log_fit(overall(model).warp, runs, factor, panel)
    if not math.isfinite(density):
        density = -np.inf
    accepted, tried = 0, 0
    warp = overall(SLOTS).warp  # the first slot, and the only one that K does not depend on
    for step in range(n_sweeps * len(moves)):
        row = step % len(moves)
        move, target = int(moves[row, 0]), int(moves[row, 1])
        is_off = move >= UPDATE and not of_feature(model, target, dim).on
        if is_off or rng.random() >= moves[row, 2]:
            continue
        _copy(theta, trial)
        _copy(model, trial_model)
        log_ratio = propose(move, target, prior, trial, trial_model, runs, axes, rng)
        decode(prior, trial, runs.X, trial_model)
        changed = _last_difference(model, trial_model)
        trial_weight, trial_density, trial_factor = weight, density, factor
        if changed > warp:
            trial_factor = spare
            trial_weight = _log_weight(prior, trial_model, runs, sites, spare, panel, r)
            if not math.isfinite(trial_weight):
                continue
        if changed >= warp:
            log_likelihood = log_fit(overall(trial_model).warp, runs, trial_factor, panel)
            trial_density = trial_weight + log_likelihood
            tried += 1
        if math.log(rng.random()) < trial_density - density + log_ratio:
            _copy(trial, theta)
            _copy(trial_model, model)
            weight, density = trial_weight, trial_density
            accepted += changed >= warp
            if changed > warp:
                factor, spare = spare, factor
    return density, accepted / max(tried, 1)
