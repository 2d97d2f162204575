"""Distinguishing a constant response from one that varies on a small scale."""

import numpy as np

from bayesego._types import Array
from bayesego.sampling.thinning import thinned
from bayesego.surrogates.registry import resolve
from bayesego.surrogates.replicates import site_of_each

# Ranges as shares of the response's magnitude. Below the first, the variation is rounding error.
# Below the second, unpredictable variation is a solver's noise; below the third, it may be.
_ROUNDING, _SURELY_NOISE, _MAYBE_NOISE = 16 * np.finfo(float).eps, 1e-9, 1e-6
_FOLDS, _MOST_RUNS = 5, 200
_LEAST_EXPLAINED = 0.2


def flatness(U: Array, y: Array, response: str) -> tuple[bool, str | None]:
    """Whether y varies, and a warning if it is constant or nearly so."""
    size, middle = np.abs(y).max(), np.median(y)
    if np.ptp(y) <= _ROUNDING * size:
        rounding = ", up to rounding" if np.ptp(y) else ""
        return False, f"Nothing varies: {response} is {middle:.12g} in every run{rounding}."
    if len(y) >= _FOLDS and np.sum(np.abs(y - middle) > _ROUNDING * size) == 1:
        return True, (
            f"Almost nothing varies: {response} is {middle:.12g} in every run but one, and a "
            "single run cannot show which inputs matter. Add runs near that one."
        )
    if np.ptp(y) > _MAYBE_NOISE * size or _is_predictable(U, y):
        return True, None
    varies = bool(np.ptp(y) > _SURELY_NOISE * size)
    return varies, (
        f"{'Almost nothing' if varies else 'Nothing'} varies: {response} stays within "
        f"{np.ptp(y):.2g} of {middle:.7g} in every run, and the inputs do not predict those last "
        "digits. If the differences are real, and not rounding error or a solver's noise, "
        "subtract the constant from the response."
    )


def _is_predictable(U: Array, y: Array) -> bool:
    """Whether kriging explains a useful share of the variance in cross-validation."""
    U, z = thinned(U, _MOST_RUNS), thinned((y - y.min()) / np.ptp(y), _MOST_RUNS)
    sites = site_of_each(U)
    if sites.max() + 1 < _FOLDS:
        return True  # too few to tell
    judge = resolve({"kind": "kriging", "correlation": "matern52", "noise": True})
    fold, error = np.random.default_rng(0).permutation(sites.max() + 1)[sites] % _FOLDS, 0.0
    for k in range(_FOLDS):
        posterior = judge.fit(U[fold != k], z[fold != k], rng=0)
        error += ((posterior.mean(U[fold == k]) - z[fold == k]) ** 2).sum()
    return bool(error < (1 - _LEAST_EXPLAINED) * len(z) * z.var())
