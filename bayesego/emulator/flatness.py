"""Telling a response that does not vary from one that varies on a small scale."""

import numpy as np

from bayesego._types import Array
from bayesego.emulator.extrapolation import thinned
from bayesego.surrogates.registry import resolve

# Shares of the response's size: a range below the first is rounding, and one below the second
# may be a solver's tolerance.
_ROUNDING, _TOLERANCE = 16 * np.finfo(float).eps, 1e-6
_FOLDS, _MOST_RUNS = 5, 200
_LEAST_EXPLAINED = 0.2


def varies(y: Array) -> bool:
    """Whether values differ by more than rounding."""
    return bool(np.ptp(y) > _ROUNDING * np.abs(y).max())


def flatness(U: Array, y: Array, response: str) -> str | None:
    """Say that nothing varies, if y is constant or has only noise in its last digits."""
    if not varies(y):
        rounding = ", up to rounding" if np.ptp(y) else ""
        return f"Nothing varies: {response} is {np.median(y):.12g} in every run{rounding}."
    if np.ptp(y) > _TOLERANCE * np.abs(y).max() or _is_predictable(U, y):
        return None
    return (
        f"Nothing varies but the last digits: {response} stays within {np.ptp(y):.2g} of "
        f"{np.median(y):.7g}, and the inputs do not predict those differences. They may be "
        "rounding or a solver's noise, whose effects and indices mean nothing."
    )


def _is_predictable(U: Array, y: Array) -> bool:
    """Whether kriging explains some of the variance of runs that were hidden from it."""
    U, z = thinned(U, _MOST_RUNS), thinned((y - y.min()) / np.ptp(y), _MOST_RUNS)
    if len(z) < _FOLDS:
        return True  # too few to tell
    judge = resolve({"kind": "kriging", "correlation": "matern52", "noise": True})
    fold, error = np.random.default_rng(0).permutation(len(z)) % _FOLDS, 0.0
    for k in range(_FOLDS):
        posterior = judge.fit(U[fold != k], z[fold != k], rng=0)
        error += ((posterior.mean(U[fold == k]) - z[fold == k]) ** 2).sum()
    return bool(error < (1 - _LEAST_EXPLAINED) * len(z) * z.var())
