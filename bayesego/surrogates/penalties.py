"""Telling a penalty, such as 1e10 returned in place of a failure, from a poor result."""

import numpy as np

from bayesego._types import Array

# How many decades must part a penalty from the real results. A code is a value that a person
# chose, such as 9999; a graded penalty, such as 1e10 times a violation, needs more evidence.
_CODE_GAP, _GRADED_GAP = 1.3, 4.0
_LEAST_CODE, _LEAST_GRADED = 990.0, 1e6
# A code that is far away only compared with the results' spread, such as 0 among values near -76.
_SPREAD_GAP = 2.0


def least_penalty(y: Array, n_first: int, *, plain_only: bool = False) -> float:
    """The value from which results to be minimised are penalties, or infinity if none are.

    Penalties lie beyond an empty gap that spans more decades than the values on its two sides do,
    which a response that truly covers many decades does not leave. The sides are measured on the
    `n_first` earliest runs, since later ones crowd round the optimum. Where a high plateau may be
    the very thing sought, `plain_only` takes nothing but a code of a million or more.
    """
    least = np.inf
    while (found := _first_beyond_gap(y[y < least], y[:n_first], plain_only)) < least:
        least = found
    return least


def _first_beyond_gap(y: Array, first: Array, plain_only: bool) -> float:
    ordered = np.sort(y)
    with np.errstate(all="ignore"):
        size = np.maximum(np.abs(ordered[:1]), np.abs(ordered[:-1]))
        by_size = np.log10(ordered[1:]) - np.log10(size)
        by_spread = np.log10(np.diff(ordered)) - np.log10(ordered[:-1] - ordered[:1])
    for k in np.flatnonzero((by_size >= _CODE_GAP) | (by_spread >= _SPREAD_GAP))[::-1]:
        high, real = ordered[k + 1 :], np.abs(first[first <= ordered[k]])
        if size[k] == 0 or (plain_only and high[0] < _LEAST_GRADED):
            continue
        span = _decades(high[0], high[-1])
        span += _decades(np.quantile(real, 0.25), size[k]) if len(real) else 0.0
        if _are_codes(high):
            far = high[0] >= _LEAST_CODE and by_size[k] >= max(_CODE_GAP, span)
            if far or (len(real) >= 4 and max(_SPREAD_GAP, span) <= by_spread[k] < np.inf):
                return float(high[0])
        # One wild value, or a gap among a few runs, may be the tail of a real response.
        enough = len(high) >= 2 and len(real) >= 3 and len(y) >= 8
        graded = enough and not plain_only and high[0] >= _LEAST_GRADED
        if graded and by_size[k] >= max(_GRADED_GAP, 2 * span):
            return float(high[0])
    return np.inf


def _decades(low: float, high: float) -> float:
    return float(np.log10(high) - np.log10(low)) if low > 0 else 0.0


def _are_codes(values: Array) -> bool:
    """Whether each is zero, or is large and either repeated or nearly round."""
    distinct, counts = np.unique(np.abs(values), return_counts=True)
    distinct, counts = distinct[distinct > 0], counts[distinct > 0]
    leading = distinct / 10 ** np.floor(np.log10(distinct))
    chosen = (counts > 1) | (np.abs(leading / np.round(leading) - 1) < 1.1e-3) | (distinct > 1e38)
    return bool(np.all(chosen & (distinct >= _LEAST_CODE)))
