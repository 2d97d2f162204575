"""Acquisition functions for a minimum. Each is a logarithm, so log probabilities can be added."""

import re
from collections.abc import Callable

import numpy as np

from bayesego._types import Array
from bayesego.acquisition.improvement import MAX_POWER, log_improvement, log_mean
from bayesego.acquisition.pending import Fantasies
from bayesego.errors import unknown
from bayesego.surrogates.base import Posterior

Score = Callable[[Array], Array]

_BOUND_SDS = 2.0


def improvement_power(criterion: str) -> int | None:
    """Schonlau's g for the criteria that have one. Refuses an unknown criterion."""
    if criterion in ("lcb", "thompson"):
        return None
    if criterion == "pi":
        return 0
    match = re.fullmatch(r"ei([0-9]{0,2})", str(criterion))
    if not match or int(match[1] or 1) > MAX_POWER:
        known = ["ei", f"ei2 to ei{MAX_POWER}", "pi", "lcb", "thompson"]
        raise unknown("criterion", criterion, known)
    return int(match[1] or 1)


def build_score(
    criterion: str, fantasies: Fantasies, best: float, rng: np.random.Generator
) -> Score:
    """The acquisition function's log score at points in the unit cube."""
    posterior, thresholds = fantasies.posterior, fantasies.thresholds(best)
    g = improvement_power(criterion)

    def improvement(U: Array) -> Array:
        assert g is not None
        pairs = zip(fantasies.predict(U), thresholds, strict=True)
        return log_mean(np.array([log_improvement(p, threshold, g) for p, threshold in pairs]))

    def confidence_bound(U: Array) -> Array:
        # The mean and spread of the gain over each draw's own threshold, which pending runs lower.
        means, sds = fantasies.predict(U)[0].draw_moments()
        gain = thresholds[0] - means
        spread = np.sqrt(gain.var(axis=0) + (sds**2).mean(axis=0))
        return _soft_log(gain.mean(axis=0) + _BOUND_SDS * spread, posterior)

    def thompson(U: Array) -> Array:
        path = posterior.paths_unit(U, rng.integers(posterior.n_draws, size=1), rng)[0]
        return _soft_log(best - path, posterior)

    if criterion == "thompson":
        return thompson
    return in_blocks(
        confidence_bound if g is None else improvement, posterior, len(fantasies.pending)
    )


def in_blocks(score: Score, posterior: Posterior, depth: int = 0) -> Score:
    """Bound the memory of a score that holds `depth` more numbers per draw and point."""

    def blocked(U: Array) -> Array:
        size = max(next(posterior.blocks(1)).stop // (1 + depth // 4), 1)
        return np.concatenate([score(U[i : i + size]) for i in range(0, len(U), size)])

    return blocked


def _soft_log(gain: Array, posterior: Posterior) -> Array:
    """Like log(gain) for a clear gain, yet increasing through zero, so that losses rank too."""
    return np.arcsinh(gain / (1e-9 * np.ptp(posterior.data.y) or 1.0))
