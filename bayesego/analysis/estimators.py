"""Estimating Sobol indices from values at the points A, B, and A with one input from B."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesego._types import Array
from bayesego.analysis.sampling import independent, sobol_sequence
from bayesego.space.distributions import InputDistribution


def sobol_points(
    spread: InputDistribution, n: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Those points, coded, `n` at a time; and the probabilities behind A and B, interleaved."""
    dim = len(spread.marginals)
    probabilities = sobol_sequence(n, 2 * dim, rng)
    # The sequence is most even in its first columns, which interleaving gives to both A and B.
    A, B = independent(spread, probabilities[:, ::2]), independent(spread, probabilities[:, 1::2])
    mixed = np.tile(A, (dim, 1, 1))
    for j, columns in enumerate(spread.space.columns.values()):
        mixed[j, :, columns] = B[:, columns]
    return np.vstack([A, B, *mixed]), probabilities


def standardised(paths: Array) -> Array:
    """Paths with mean 0 and variance 1 over A and B. A flat one becomes 0."""
    reach = np.ptp(paths[:, :2], axis=(1, 2), keepdims=True)
    # Shifting and dividing first keeps the digits, and the squares in range, on any scale.
    centred = (paths - paths[:, :1, :1]) / np.where(reach > 0, reach, np.inf)
    centred -= centred[:, :2].mean(axis=(1, 2), keepdims=True)
    return centred / np.where(reach > 0, centred[:, :2].std(axis=(1, 2), keepdims=True), 1.0)


def indices(paths: Array, other_trends: Array | float) -> Array:
    """First-order and total indices, (path, 2, input), from f(A), f(B) and each f(A_B^j).

    The total is Jansen's estimator. Of the two usual ones for the first order, Saltelli's is
    exact for an idle input and Jansen's for an input that decides everything, so they are
    blended by the total.
    """
    a, b, mixed = paths[:, :1], paths[:, 1:2], paths[:, 2:]
    variance = np.maximum((a**2 + b**2).mean(axis=-1) / 2, 1e-300)
    total = ((a - mixed) ** 2).mean(axis=-1) / 2 / variance
    saltelli = ((b - other_trends) * (mixed - a)).mean(axis=-1) / variance
    jansen = 1 - ((b - mixed) ** 2).mean(axis=-1) / 2 / variance
    if mixed.shape[1] == 1:
        total = np.sign(total)
    weight = np.minimum(total, 1.0)
    first = weight * jansen + (1 - weight) * saltelli
    return np.stack([np.minimum(first, total), total], axis=1)


def table_of_indices(estimates: Sequence[Array], names: Sequence[str]) -> pd.DataFrame:
    """From the means and the intervals' ends of `indices`."""
    mean, low, high = np.clip(estimates, 0.0, 1.0)
    high[0] = np.minimum(high[0], high[1])
    table = pd.DataFrame(index=pd.Index(names, name="input"))
    for k, kind in enumerate(("first", "total")):
        table[kind], table[f"{kind}_low"], table[f"{kind}_high"] = mean[k], low[k], high[k]
    return table
