"""Noticing that columns depend on each other: as shares of a blend, or as results of the rest."""

import numpy as np
import pandas as pd

from bayesego._types import Array

# Measured shares may miss their total by this much of the narrowest one's range.
_SLACK = 0.01

_FEWEST_ROWS, _MOST_ROWS = 10, 120
# The share of a column's variance that the others must predict. Results stand together, so a
# column beside the response needs less.
_BESIDE, _ELSEWHERE = 0.9, 0.995


def constant_sum(X: pd.DataFrame) -> tuple[list[str], float] | None:
    """Columns whose sum is the same in every row, and that sum."""
    X = X.select_dtypes("number").drop_duplicates()
    X = X.loc[:, X.max() > X.min()]
    if X.shape[1] < 2 or len(X) < X.shape[1] + 2:  # so few rows lie in some plane by chance
        return None
    spans = (X.max() - X.min()).to_numpy(float)
    scaled = (X - X.mean()).to_numpy(float) / spans
    flattest = np.linalg.eigh(scaled.T @ scaled)[1][:, 0]
    used = np.abs(flattest) > 0.02
    totals = X.loc[:, used].sum(axis=1)
    if totals.max() - totals.min() > _SLACK * spans[used].min():
        return None
    return list(X.columns[used]), float(f"{totals.median():.4g}")


def likely_results(X: pd.DataFrame, n_before: int) -> list[str]:
    """The columns that the others predict. The response stood after the first `n_before`."""
    X = X.iloc[:: 1 + len(X) // 2000]
    if len(X) < _FEWEST_ROWS:
        return []
    blend, _ = constant_sum(X) or ([], 0)
    varied = X.select_dtypes("number").nunique() >= max(_FEWEST_ROWS, len(X.drop_duplicates()) / 4)
    coded = {name: _coded(column) for name, column in X.items()}
    rows = _apart(np.hstack(list(coded.values())))
    found = []
    for side in (list(X.columns[n_before:]), list(X.columns[:n_before])[::-1]):
        needed = _BESIDE
        for name in side:
            others = [codes[rows] for other, codes in coded.items() if other != name]
            tested = others and varied.get(name, False) and name not in blend
            if tested and _predictability(np.hstack(others), coded[name][rows, 0]) > needed:
                found.append(name)
                del coded[name]  # or it would predict its own causes
            else:
                needed = _ELSEWHERE
    return [name for name in X.columns if name in found]


def _coded(column: pd.Series) -> Array:
    """A column in the unit cube, on a log scale if it spans decades."""
    if column.dtype.kind not in "iuf":
        return pd.get_dummies(column.astype(str)).to_numpy(float)[:, :20]
    values = column.to_numpy(float)
    if values.min() > 0 and values.max() > 10 * np.median(values):
        values = np.log(values)
    return ((values - values.min()) / (np.ptp(values) or 1.0))[:, None]


def _apart(U: Array) -> list[int]:
    """Rows that are far apart. In a cluster about an optimum, every column predicts every other."""
    rows, gaps = [0], np.linalg.norm(U - U[0], axis=1)
    while len(rows) < _MOST_ROWS and gaps.max() > 0.06:
        rows.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, np.linalg.norm(U - U[rows[-1]], axis=1))
    return rows


def _predictability(U: Array, y: Array) -> float:
    """The best leave-one-out R^2 of a few kernel ridge regressions."""
    if len(y) < _FEWEST_ROWS or not y.std():
        return 0.0
    squares = (U**2).sum(axis=1)
    distances = np.maximum(squares[:, None] + squares - 2 * U @ U.T, 0) / U.shape[1]
    errors = []
    for scale in (0.1, 0.5, 5.0):
        spectrum, vectors = np.linalg.eigh(np.exp(-distances / scale))
        for ridge in (1e-9, 1e-5, 1e-2):
            inverse = vectors / (np.maximum(spectrum, 0) + ridge)
            residuals = inverse @ (vectors.T @ (y - y.mean())) / (inverse * vectors).sum(axis=1)
            errors.append(np.mean(residuals**2))
    return float(1 - min(errors) / y.var())
