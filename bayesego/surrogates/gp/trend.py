"""The terms of a linear trend."""

import numpy as np

from bayesego._types import Array

# A column counts as new if this much of it, in root mean square, is unexplained by earlier ones.
RANK_TOLERANCE = 1e-7


def independent_columns(U: Array) -> Array:
    """The inputs that a trend can tell apart from the constant and from each other.

    This leaves out constant inputs, the last column of a one-hot or sum-constrained group, and
    all inputs if the runs are too few to leave any residual.
    """
    n = len(U)
    residual = U - U.mean(axis=0)
    kept = []
    for j, column in enumerate(residual.T):
        length = np.linalg.norm(column)
        if length > RANK_TOLERANCE * np.sqrt(n):
            kept.append(j)
            direction = column / length
            residual -= np.outer(direction, direction @ residual)
    return np.array(kept if n > len(kept) + 2 else [], dtype=np.int64)


def trend_terms(U: Array, columns: Array) -> Array:
    """The matrix F."""
    return np.column_stack([np.ones(len(U)), U[:, columns]])
