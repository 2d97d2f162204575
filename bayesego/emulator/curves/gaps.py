"""Filling in missing outputs by probabilistic principal components (Tipping and Bishop 1999)."""

import numpy as np

from bayesego._types import Array

_ROUNDS, _MOST_COMPONENTS, _DRAWS = 12, 30, 8


def completed(Y: Array, scale: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Y with its gaps imputed, and posterior draws of shape (n_draws, n_incomplete, n_outputs)."""
    gaps = np.isnan(Y)
    rows = np.flatnonzero(gaps.any(axis=1))
    if not len(rows):
        return Y, np.empty((_DRAWS, 0, Y.shape[1]))
    Z = np.where(gaps, np.nanmean(Y, axis=0), Y) / scale
    # Imputed runs would add only what the complete runs already show, including its errors.
    whole = np.flatnonzero(~gaps.any(axis=1))
    training = whole if len(whole) >= max(10, len(Y) / 3) else np.arange(len(Y))
    draws = np.empty((_DRAWS, len(rows), Y.shape[1]))
    for _ in range(1 if training is whole else _ROUNDS):
        mean = Z[training].mean(axis=0)
        _, sizes, vectors = np.linalg.svd(Z[training] - mean, full_matrices=False)
        rank = max(min(len(training) // 2, len(sizes) - 1, _MOST_COMPONENTS), 1)
        loadings = sizes[:rank, None] * vectors[:rank] / np.sqrt(len(training))
        # A new run's residual from these vectors is about as large as the last of them.
        left = max((sizes[rank - 1 :] ** 2).sum(), 1e-12 * sizes[0] ** 2, 1e-300)
        left /= len(training) * Y.shape[1]
        for i, row in enumerate(rows):
            seen, lost = loadings[:, ~gaps[row]], loadings[:, gaps[row]]
            covariance = np.linalg.inv(np.eye(rank) + seen @ seen.T / left)
            weights = covariance @ seen @ (Z[row] - mean)[~gaps[row]] / left
            Z[row, gaps[row]] = mean[gaps[row]] + weights @ lost
            weight_errors = rng.multivariate_normal(
                np.zeros(rank), covariance, _DRAWS, check_valid="ignore"
            )
            noise = np.sqrt(left) * rng.standard_normal((_DRAWS, lost.shape[1]))
            draws[:, i] = Z[row]
            draws[:, i, gaps[row]] += 2 * (
                weight_errors @ lost + noise
            )  # the vectors are uncertain too
    return np.where(gaps, Z * scale, Y), draws * scale
