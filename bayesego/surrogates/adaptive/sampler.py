"""The compiled Metropolis-Hastings loop."""

import math

import numpy as np

from bayesego._numerics.cholesky import new_panel
from bayesego._numerics.compiling import compiled
from bayesego._numerics.elementary import INNER
from bayesego._types import Array
from bayesego.surrogates.adaptive.covariance import point_table
from bayesego.surrogates.adaptive.decoding import Prior, decode
from bayesego.surrogates.adaptive.layout import SLOTS, of_feature, overall
from bayesego.surrogates.adaptive.likelihood import (
    Runs,
    log_fit,
    log_weight,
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


@compiled
def advance(
    prior: Prior,
    runs: Runs,
    theta: Array,
    moves: Array,
    n_rounds: int,
    rng: np.random.Generator,
) -> float:
    """Update theta in place, and return its log density relative to N(0, I).

    If theta starts with zero density, the first proposal with a positive density is accepted.
    """
    n, dim = runs.X.shape
    model, trial_model, trial = np.empty(len(theta)), np.empty(len(theta)), np.empty(len(theta))
    decode(prior, theta, runs.X, model)
    table, panel, r = point_table(model, dim, runs.blocks), new_panel(n), new_panel(n)
    factor, spare, scatter = new_factor(n), new_factor(n), np.empty(n)
    weight = log_weight(prior, model, runs, table, factor, panel, r)
    density = weight + log_fit(overall(model).warp, runs, factor, panel, scatter)[0]
    if not math.isfinite(density):
        density = -np.inf
    warp = overall(SLOTS).warp  # the first slot, and the only one that K does not depend on
    for step in range(n_rounds * len(moves)):
        row = step % len(moves)
        move, target = int(moves[row, 0]), int(moves[row, 1])
        is_off = move >= UPDATE and not of_feature(model, target, dim).on
        if is_off or rng.random() >= moves[row, 2]:
            continue
        _copy(theta, trial)
        _copy(model, trial_model)
        log_ratio = propose(move, target, prior, trial, trial_model, runs, rng)
        decode(prior, trial, runs.X, trial_model)
        changed = _last_difference(model, trial_model)
        trial_weight, trial_density, trial_factor = weight, density, factor
        if changed > warp:
            trial_factor = spare
            trial_weight = log_weight(prior, trial_model, runs, table, spare, panel, r)
            if not math.isfinite(trial_weight):
                continue
        if changed >= warp:
            log_likelihood = log_fit(overall(trial_model).warp, runs, trial_factor, panel, scatter)
            trial_density = trial_weight + log_likelihood[0]
        if math.log(rng.random()) < trial_density - density + log_ratio:
            _copy(trial, theta)
            _copy(trial_model, model)
            weight, density = trial_weight, trial_density
            if changed > warp:
                factor, spare = spare, factor
    return density
