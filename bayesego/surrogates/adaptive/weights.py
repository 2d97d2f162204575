"""The weight that each chain gets when draws are pooled.

Chains stay in separate modes, so their numbers of draws say nothing about the modes' masses.
Weighting by the masses would not work well either. The model is never exactly right, and a mode
that predicts nearly as well as the best one improves the intervals more than it harms the mean. A
chain is therefore weighted by its leave-one-out predictive score, and by its mass under a heavily
tempered likelihood.
"""

from collections.abc import Sequence

import numpy as np

from bayesego._types import Array
from bayesego.surrogates.adaptive.chain import Chain
from bayesego.surrogates.adaptive.conditioning import condition
from bayesego.surrogates.adaptive.layout import slots
from bayesego.surrogates.adaptive.likelihood import Runs

_DF = 4  # the score uses a Student t, so that one run across a discontinuity cannot dominate it
_SCORE_WEIGHT, _MASS_WEIGHT = 2.0, 5.0  # how many runs' worth of evidence each term counts for
_REFERENCE_RANK = 3
_MOST_DEFICIT = 12.0  # a deficit in log weight that errors five times as large would cause


def held_out_score(chain: Chain, others: Runs | None = None) -> float:
    """The mean log predictive density of `others`, or by default of each run given the rest."""
    if chain.log_mass == -np.inf:
        return -np.inf
    model, runs = chain.model(), chain.runs if others is None else others
    fit, warp = condition(model, chain.runs), model[slots(chain.dim).warp]
    z = runs.pool(warp)[0]
    if others is None:
        centre, scale = fit.leave_one_out()
    else:
        centre, scale = np.empty((2, len(z)))
        fit.predict(runs.X + 0.5, np.arange(len(z)), True, centre, scale)
    scale = np.maximum(scale, 1e-150)
    logs = -(_DF + 1) / 2 * np.log1p(((z - centre) / scale) ** 2 / _DF) - np.log(scale)
    return float(np.nan_to_num(np.mean(logs - np.expm1(warp) * z), nan=-np.inf))


def log_weight(chain: Chain) -> float:
    return _SCORE_WEIGHT * held_out_score(chain) + _MASS_WEIGHT * chain.log_mass / (
        10 + len(chain.runs.u)
    )


def allocate_draws(log_weights: Sequence[float], n_draws: int) -> Array:
    """Allocate draws in proportion to the weights, by the largest-remainder method.

    One or two leading chains may just be lucky, and another seed would find other modes. So every
    chain that is not far behind the third best is kept, and the weights are tempered until their
    effective sample size is half the number of kept chains.
    """
    logs = np.nan_to_num(log_weights, neginf=-1e300)
    logs -= logs.max()
    is_kept = logs >= np.sort(logs)[-min(_REFERENCE_RANK, len(logs) // 2)] - _MOST_DEFICIT
    while (weights := is_kept * np.exp(logs)).sum() ** 2 < is_kept.sum() / 2 * weights @ weights:
        logs *= 0.85
    wanted = n_draws * weights / weights.sum()
    counts = wanted.astype(int)
    counts[np.argsort(counts - wanted, kind="stable")[: n_draws - counts.sum()]] += 1
    return counts
