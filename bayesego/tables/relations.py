"""Detecting dependent columns: components of a mixture, or outputs that the others predict."""

import numpy as np
import pandas as pd

from bayesego._types import Array

# The total of measured shares may vary by this much of what one share does.
_SLACK = 0.05

_FEWEST_ROWS, _MOST_ROWS = 10, 120
# The share of a column's variance that the others may leave unexplained. Results stand together,
# so a column beside the response is allowed more.
_BESIDE, _ELSEWHERE = 0.1, 0.005


def constant_sum(X: pd.DataFrame, name: str) -> list[str]:
    """The columns, `name` among them, whose sum is the same in every row; or none."""
    X = X.select_dtypes("number").drop_duplicates()
    if name not in X or len(X) < X.shape[1] + 2:  # so few rows lie in some plane by chance
        return []
    others = (X := X - X.mean()).drop(columns=name)
    slopes = np.linalg.lstsq(others.to_numpy(float), X[name].to_numpy(float))[0]
    blend = [c for c in X if c == name or c in others.columns[np.abs(slopes + 1) < 0.3]]
    return blend if X[blend].sum(axis=1).std() < _SLACK * X[name].std() else []


def likely_results(X: pd.DataFrame, n_before: int) -> list[str]:
    """The columns that the others predict. The response stood after the first `n_before`."""
    X = X.iloc[:: 1 + len(X) // 2000]
    if len(X) < _FEWEST_ROWS:
        return []
    varied = X.select_dtypes("number").nunique() >= max(_FEWEST_ROWS, len(X.drop_duplicates()) / 4)
    coded = {name: _coded(column) for name, column in X.items()}
    rows = _apart(np.hstack(list(coded.values())))
    found = []
    for side in (list(X.columns[n_before:]), list(X.columns[:n_before])[::-1]):
        beside = True
        for name in side:
            others = [codes[rows] for other, codes in coded.items() if other != name]
            tested = others and varied.get(name, False)
            predicted = tested and _is_predicted(np.hstack(others), coded[name][rows, 0], beside)
            if predicted and not constant_sum(X[list(coded)], name):
                found.append(name)
                del coded[name]  # or it would predict its own causes
            else:
                beside = False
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


def _is_predicted(U: Array, y: Array, beside: bool) -> bool:
    """Whether one of a few kernel ridge regressions has a small leave-one-out error."""
    if len(y) < np.clip(2 * U.shape[1] + 5, _FEWEST_ROWS, 25) or not y.std():
        return False
    squares = (U**2).sum(axis=1)
    distances = np.maximum(squares[:, None] + squares - 2 * U @ U.T, 0) / U.shape[1]
    errors = []
    for scale in (0.1, 0.5, 5.0):
        spectrum, vectors = np.linalg.eigh(np.exp(-distances / scale))
        for ridge in (1e-9, 1e-5, 1e-2):
            inverse = vectors / (np.maximum(spectrum, 0) + ridge)
            residuals = inverse @ (vectors.T @ (y - y.mean())) / (inverse * vectors).sum(axis=1)
            errors.append(np.mean(residuals**2))
    # Inputs that are merely correlated tend to follow a line, and gain nothing from a curve.
    line = np.column_stack([U, np.ones(len(y))])
    curved = 0.3 * np.var(y - line @ np.linalg.lstsq(line, y)[0]) * (len(y) >= 2 * _FEWEST_ROWS)
    return bool(min(errors) < (max(_BESIDE * y.var(), curved) if beside else _ELSEWHERE * y.var()))
