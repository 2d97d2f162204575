"""Noticing that some columns are the shares of a blend."""

import numpy as np
import pandas as pd

# Measured shares may miss their total by this much of the narrowest one's range.
_SLACK = 0.01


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
