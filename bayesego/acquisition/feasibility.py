"""The probability that a run meets its output constraints, and that it gives a result at all."""

import numpy as np
from scipy import special

from bayesego._types import Array
from bayesego.acquisition.candidates import distance_to
from bayesego.acquisition.criteria import Score
from bayesego.acquisition.improvement import log_mean
from bayesego.surrogates.predictive import Predictive

# The share of proposals that may fail before the search keeps to safe ground.
_FAILURE_ALLOWANCE = 0.08


def log_within(predictive: Predictive, limits: tuple[float | None, float | None]) -> Array:
    """log P(low <= y <= high).

    A faint normal tail is mixed in, so that points still rank where no draw is within limits.
    """
    low, high = limits
    ends = [(side, end) for side, end in ((-1, low), (1, high)) if end is not None]
    if len(ends) == 1 and predictive.scale is not None and predictive.df is None:
        ((side, end),) = ends  # normal draws and one limit need no faint tail
        if np.isfinite(inside := side * predictive.standardise(end)).all():
            return log_mean(special.log_ndtr(inside))
    below_high = 1.0 if high is None else predictive.cdf(high)
    below_low = 0.0 if low is None else predictive.cdf(low)
    mean, sd = predictive.mean(), np.maximum(predictive.sd(), 1e-150)
    margin = np.minimum(
        np.inf if high is None else high - mean, np.inf if low is None else mean - low
    )
    with np.errstate(divide="ignore", over="ignore"):
        exact = np.log(np.maximum(below_high - below_low, 0.0))
        return np.logaddexp(exact, special.log_ndtr(margin / sd) - 20.0)


def log_success(done: Array, failed: Array, failure_rate: float, rng: np.random.Generator) -> Score:
    """log P(a run succeeds), or -inf where the risk is too high to take.

    BART fitted to success and failure finds the regions, whatever the response's surrogate.
    Weighting alone would not do: the response is unknown wherever runs fail, so its expected
    improvement there outgrows any small probability. The accepted risk therefore falls from
    one half to nearly none as `failure_rate`, that of the proposals so far, nears its allowance.
    """
    from bayesego.surrogates.bart import BART

    U = np.vstack([done, failed])
    outcome = np.concatenate([np.ones(len(done)), np.zeros(len(failed))])
    model = BART(n_trees=30, n_burn=300, n_draws=100, thin=5, effort="quick")
    posterior = model.fit(U, outcome, bounds=[(0, 1)] * U.shape[1], rng=rng)

    def probability(V: Array) -> Array:
        regional = 1 - posterior.reduce(V, lambda predictive: predictive.cdf(0.5))
        # Trees cannot tell a failure from its close neighbours, but distances can.
        to_failed, to_done = distance_to(failed, V) ** 4, distance_to(done, V) ** 4
        return regional * to_failed / (to_failed + to_done + 1e-300)

    # Where runs fail at random no place is safe, and the runs that worked set the standard.
    safe = 0.97 * np.median(probability(done))
    floor = safe * (0.5 + 0.5 * min(failure_rate / _FAILURE_ALLOWANCE, 1.0))

    def score(V: Array) -> Array:
        chance = probability(V)
        return np.where(chance >= floor, np.log(np.maximum(chance, 1e-300)), -np.inf)

    return score


def log_apart(pending: Array, done: Array) -> Score:
    """A weight that falls to zero at pending points, for scores that cannot condition on them."""

    def score(U: Array) -> Array:
        to_pending = distance_to(pending, U)
        return 4 * np.log(to_pending / (to_pending + distance_to(done, U)))

    return score
