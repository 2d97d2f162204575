"""How much each start counts.

Starts keep to separate modes, so their shares of the draws cannot show those modes' masses. Nor
would the masses themselves serve: the model is never quite right, and a mode that predicts nearly
as well as the best adds more to the intervals than it takes from the mean. So a start is weighted
by how well it predicts runs that are left out, and by its mass under a heavily tempered likelihood.
"""

from collections.abc import Sequence

import numpy as np

from bayesego._types import Array
from bayesego.surrogates.adaptive.chain import Chain
from bayesego.surrogates.adaptive.conditioning import condition
from bayesego.surrogates.adaptive.layout import slots
from bayesego.surrogates.adaptive.likelihood import Runs

_DF = 4  # of the score's Student t, so that one run across a discontinuity does not decide it
_OF_SCORE, _OF_MASS = 2.0, 5.0  # the evidence that each stands for, in runs
_QUORUM = 3
_HOPELESS = 12.0  # a lag in log weight, which errors five times as large would give


def held_out_score(chain: Chain, others: Runs | None = None) -> float:
    """The mean log density of some other runs or, without those, of each run given the rest."""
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
    return _OF_SCORE * held_out_score(chain) + _OF_MASS * chain.log_mass / (10 + len(chain.runs.u))


def shares_of(log_weights: Sequence[float], n_draws: int) -> Array:
    """Whole numbers of draws in proportion to the weights, by the largest remainders.

    One or two starts that lead may only be the luckiest, and another seed would find other modes.
    So those contend that are not far behind the third best, and their weights are tempered until
    their effective number is half their count.
    """
    logs = np.nan_to_num(log_weights, neginf=-1e300)
    logs -= logs.max()
    contends = logs >= np.sort(logs)[-min(_QUORUM, len(logs) // 2)] - _HOPELESS
    while (weights := contends * np.exp(logs)).sum() ** 2 < contends.sum() / 2 * weights @ weights:
        logs *= 0.85
    wanted = n_draws * weights / weights.sum()
    counts = wanted.astype(int)
    counts[np.argsort(counts - wanted, kind="stable")[: n_draws - counts.sum()]] += 1
    return counts
