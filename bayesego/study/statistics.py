"""Intervals for summaries over replicates. All are at 95%."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from bayesego._types import Array

_RESAMPLES = 2000
_BLOCK = 100


def bootstrap(values: ArrayLike, statistic: Callable[..., Any] = np.mean) -> tuple[Any, Any, Any]:
    """The statistic over the first axis, with the ends of its bootstrap interval.

    Plain percentiles are too narrow for few replicates, so they are taken further out, by the
    ratio of a t interval to a z interval (Hesterberg 2015, Amer. Statist. 69, 371-386).
    """
    sample = np.asarray(values, dtype=float)
    n = len(sample)
    if n < 2:
        gap = np.full(sample.shape[1:], np.nan)[()]
        return (sample[0] if n else gap), gap, gap
    picks = np.random.default_rng(0).integers(n, size=(_RESAMPLES // _BLOCK, _BLOCK, n))
    estimates = np.concatenate([statistic(sample.T[..., p], axis=-1).T for p in picks])
    tail = special.ndtr(math.sqrt(n / (n - 1)) * special.stdtrit(n - 1, 0.025))
    low, high = np.quantile(estimates, [tail, 1 - tail], axis=0)
    return statistic(sample, axis=0), low, high


def student(values: ArrayLike) -> tuple[Any, Any, Any]:
    """The mean over the first axis, with Student's interval.

    Paired differences use it: a bootstrap of three pairs would call one tie in four a clear win.
    """
    sample = np.asarray(values, dtype=float)
    if (n := len(sample)) < 2:
        return bootstrap(sample)
    mean = sample.mean(axis=0)
    half = special.stdtrit(n - 1, 0.975) * sample.std(axis=0, ddof=1) / math.sqrt(n)
    return mean, mean - half, mean + half


def named(name: str, interval: tuple[Any, Any, Any]) -> dict[str, float]:
    """An estimate and the ends of its interval, as three columns."""
    return dict(zip((name, f"{name}_low", f"{name}_high"), map(float, interval), strict=True))


def wilson(successes: ArrayLike, n: int) -> tuple[Array, Array]:
    """Wilson's interval for a share, which keeps a width when none or all succeed."""
    share, pull = np.asarray(successes) / n, 1.959964**2 / n
    half = np.sqrt(pull * share * (1 - share) + pull**2 / 4)
    return (share + pull / 2 - half) / (1 + pull), (share + pull / 2 + half) / (1 + pull)
