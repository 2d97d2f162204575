"""Finding the columns that are components of a mixture, whose sum is the same in every run."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesego._types import Array
from bayesego.tables.relations import constant_sum
from bayesego.tables.units import unit_in

_USUAL_TOTALS = (1.0, 100.0)
_MOST_ROWS, _SCREENED_ROWS = 2000, 64
_ALL_SUBSETS = 13  # of up to this many columns, every subset is tried
_STRAYS = 1 / 8  # the share of runs that may miss the total, such as blanks and typing errors
# How far rounded or weighed shares may miss their total: as a share of it, and of the standard
# deviation of the second most varied share. The second is wider for a usual total.
_OF_TOTAL, _OF_SPREAD, _OF_SPREAD_IF_USUAL = 0.025, 0.12, 0.5
_EXACT = 1e-9
_BIAS = 0.005  # weighed shares may all miss a usual total on one side, by this share of it
_FEWEST_OF_DESIGN = 8  # in fewer runs on common levels, some columns have a constant sum by chance


class Blend(NamedTuple):
    """Columns that sum to `total`. Rounding or weighing takes a run up to `slack` from it."""

    names: list[str]
    total: float
    slack: float

    def rule(self, sign: str = "==") -> str:
        """The constraint as text."""
        terms = (name if name.isidentifier() else f"`{name}`" for name in self.names)
        return f"{' + '.join(terms)} {sign} {self.total:.12g}"


def blends(X: pd.DataFrame) -> list[Blend]:
    """Return the mixtures among the columns. No column belongs to more than one."""
    X = X.iloc[:: 1 + len(X) // _MOST_ROWS].select_dtypes("number").dropna(axis=1).astype(float)
    X = X.loc[:, (X >= 0).all()].drop_duplicates()
    varied = X.loc[:, X.nunique() > 1]
    names, values = list(varied.columns), varied.to_numpy()
    scored = []
    for places in _candidates(varied):
        adjacent = places[-1] - places[0] < len(places)
        if len(X) < _FEWEST_OF_DESIGN and _have_levels_of_others(values, places):
            continue
        if blend := _as_blend([names[j] for j in places], values[:, places], adjacent, len(names)):
            scored.append((_misfit(values[:, places], blend.total), blend))
    found: list[Blend] = []
    for _, blend in sorted(scored):
        if not any(set(blend.names) & set(other.names) for other in found):
            found.append(blend)
    found.sort(key=lambda blend: names.index(blend.names[0]))
    return [_with_constants(blend, X) for blend in found]


def _candidates(X: pd.DataFrame) -> Iterator[list[int]]:
    """The subsets of columns whose sum varies little in a sample of the rows."""
    d = X.shape[1]
    if d < 2:
        return
    if d <= _ALL_SUBSETS:
        masks = np.array(list(itertools.product([False, True], repeat=d)))
    else:
        order = np.arange(d)
        windows = [(i <= order) & (order <= j) for i, j in itertools.combinations(range(d), 2)]
        regressed = [X.columns.isin(constant_sum(X, name)) for name in X.columns[:100]]
        masks = np.unique(np.array(windows + regressed), axis=0)
    masks = masks[masks.sum(axis=1) > 1]
    sums = masks @ X.to_numpy()[:: 1 + len(X) // _SCREENED_ROWS].T
    middles = np.median(sums, axis=1, keepdims=True)
    steady = np.median(np.abs(sums - middles), axis=1) <= _OF_TOTAL * middles[:, 0]
    yield from (np.flatnonzero(mask).tolist() for mask in masks[steady])


def _have_levels_of_others(values: Array, places: list[int]) -> bool:
    """Whether a further column takes the same values, as in a Latin hypercube or a factorial."""
    levels = [frozenset(column) for column in values.T.tolist()]
    others = {each for j, each in enumerate(levels) if j not in places}
    return any(levels[j] in others for j in places)


def _as_blend(names: list[str], shares: Array, adjacent: bool, n_columns: int) -> Blend | None:
    sums = shares.sum(axis=1)
    middle = float(np.median(sums))
    misses = np.abs(sums - middle)
    miss = np.sort(misses)[-1 - int(_STRAYS * len(sums))] + _EXACT * middle
    if miss > _OF_TOTAL * middle or middle == 0:
        return None
    # The roundest number that the sums allow.
    total = next(t for k in range(13) if abs((t := float(f"{middle:.{k}e}")) - middle) <= miss)
    regular = shares[misses <= miss]
    usual, exact = _nominal(total) in _USUAL_TOTALS, bool(miss <= 2 * _EXACT * middle)
    if miss > (_OF_SPREAD_IF_USUAL if usual else _OF_SPREAD) * np.sort(regular.std(axis=0))[-2]:
        return None
    # A few runs can have a constant sum by chance, so weaker evidence needs more runs.
    needed = 7 - 3 * usual - exact - adjacent + 2 * (not adjacent and n_columns > 6)
    needed += 3 * (len(regular) < len(shares) and exact)
    if len(np.unique(regular, axis=0)) < needed:
        return None
    return Blend(names, total, max(3 * miss, _OF_TOTAL * total))


def _nominal(total: float) -> float:
    """The usual total that a sum of weighed shares stands for, or else the sum."""
    return next((usual for usual in _USUAL_TOTALS if abs(total / usual - 1) < _BIAS), total)


def _misfit(shares: Array, total: float) -> float:
    """Like an information criterion: a further column must bring the sums nearer their total."""
    misses = np.abs(shares.sum(axis=1) / total - 1)
    return float(np.log(misses + 0.3 * np.median(misses) + _EXACT).sum() + 3 * shares.shape[1])


def _with_constants(blend: Blend, X: pd.DataFrame) -> Blend:
    """Add the components that are constant in the runs so far.

    A constant column is a component if it completes a usual total. It is also one if it is 0, and
    either is between the other components or has the same unit.
    """
    columns, constants = list(X.columns), X.loc[:, X.nunique() == 1].iloc[0]
    among = columns[columns.index(blend.names[0]) : columns.index(blend.names[-1])]
    units = {unit_in(name) for name in blend.names}
    names, total = set(blend.names), blend.total
    for name, value in constants.items():
        alike = name in among or (unit_in(name) and units == {unit_in(name)})
        completes = total not in _USUAL_TOTALS and round(total + value, 9) in _USUAL_TOTALS
        if completes or (alike and value == 0):
            names, total = names | {name}, round(total + value, 9) if completes else total
    shares = [name for name in columns if name in names]
    is_exact = np.ptp(X[shares].sum(axis=1).to_numpy()) <= _EXACT * total
    return blend._replace(names=shares, total=total if is_exact else _nominal(total))
