"""Distinguishing a penalty, such as 1e10 returned in place of a failure, from a poor result."""

import numpy as np

from bayesego._types import Array

# How many orders of magnitude must separate a penalty from the real results. A code is a value that
# a person chose, such as 9999. A graded penalty, such as 1e10 times a violation, needs more
# evidence.
_CODE_GAP, _GRADED_GAP = 1.3, 4.0
_LEAST_CODE, _LEAST_GRADED = 990.0, 1e6
# A code that is far away only compared with the results' spread, such as 0 among values near -76.
_SPREAD_GAP = 2.0
_LEAST_ROUND = 1e5  # a smaller round number may well be a real plateau
_HUGE = 1e20


def least_penalty(y: Array, n_first: int, *, plain_only: bool = False) -> float:
    """Return the lowest penalty among results that are minimised, or infinity if there is none.

    Penalties are beyond an empty gap that spans more orders of magnitude than the values on its two
    sides do. A response that really covers many orders of magnitude leaves no such gap. The spans
    are measured on the `n_first` earliest runs, since later runs cluster around the optimum. With
    `plain_only`, only a code of at least a million counts, in case a high plateau is what is
    sought.
    """
    least = np.inf
    while (found := _first_beyond_gap(y[y < least], y[:n_first], plain_only)) < least:
        least = found
    if plain_only:
        return least
    codes = _outlying_nines(y[y < least])
    rest = y[y < least][~codes]
    return float(np.min(y[y > rest.max()], initial=least)) if codes.any() else least


def penalties_among(y: Array) -> Array:
    """Which results are penalties, when it is not known whether high or low values are bad.

    This applies `least_penalty` at both extremes, but keeps values that may be a real plateau.
    """
    found = _outlying_nines(y)
    for side in (1, -1):
        # A code on the other side would hide the size of the real results.
        opposite = (side * y <= -1e3 * _LEAST_GRADED) & _are_round(y)
        rest = side * y[~(found | opposite | np.isnan(y))]
        first = rest
        while (least := _first_beyond_gap(rest, first, False)) < np.inf:
            high, rest = rest[rest >= least], rest[rest < least]
            if _may_be_plateau(high, rest):
                break
            found |= side * y >= least
    return found


def are_unmistakable(y: Array) -> Array:
    """Which values have the form of a code, whatever is sought: 99999, -999.25, 9.99e9 or 1e30."""
    return _are_nines(y) | ((np.abs(y) >= _HUGE) & _are_round(y))


def _may_be_plateau(high: Array, real: Array) -> bool:
    if (are_unmistakable(high) | (high == 0)).all():
        return False
    size, least = np.abs(real).max(), np.abs(high).min()
    is_round = _are_round(high).all() and least >= _LEAST_ROUND
    decades = _decades(size, least) if least else 0.0
    if _are_round(real).all():  # as in a dilution series, where round numbers are normal
        return len(real) < 3 or decades < _GRADED_GAP
    needed = _CODE_GAP if is_round or least >= _LEAST_GRADED else _GRADED_GAP
    return len(real) < 3 or (decades < needed and not (is_round and least >= _LEAST_GRADED))


def _outlying_nines(y: Array) -> Array:
    """Find outliers made of nines, such as 999 among 0 to 100, or -999 among positive values."""
    nines = _are_nines(y)
    rest = y[~nines & np.isfinite(y)]
    if not nines.any() or len(rest) < 3 or rest.min() == rest.max():
        return np.zeros(len(y), dtype=bool)
    low, high = rest.min(), rest.max()
    apart = np.maximum(low - y, y - high) > 3 * (high - low)
    return nines & (apart | ((y < 0) & (low >= 0)) | ((y > 0) & (high <= 0)))


def _leading(y: Array) -> Array:
    """The significand, from 1 to 10. NaN for zero."""
    with np.errstate(all="ignore"):
        return np.abs(y) / 10 ** np.floor(np.log10(np.abs(y)))


def _are_nines(y: Array) -> Array:
    short = 10 - _leading(y)
    with np.errstate(all="ignore"):
        places = np.clip(np.round(-np.log10(short)), 2, 10)
    return ((np.abs(short - 10**-places) < 1e-13) & (np.abs(y) >= _LEAST_CODE)) | (y == -999.25)


def _are_round(y: Array) -> Array:
    """Which values are nearly round, or as large as the largest single-precision number."""
    leading = _leading(y)
    return (np.abs(leading / np.round(leading) - 1) < 1.1e-3) | (np.abs(y) > 1e38)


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
    chosen = (counts > 1) | _are_round(distinct)
    return bool(np.all(chosen & (distinct >= _LEAST_CODE)))
