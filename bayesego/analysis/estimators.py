"""Estimating Sobol indices from values at the points A, B, and A with one input from B."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bayesego._types import Array
from bayesego.analysis.sampling import first_allowed, power_of_two
from bayesego.space.distributions import InputDistribution
from bayesego.space.sampling import sobol_sequence


class SobolDesign(NamedTuple):
    """Coded points in sets of `n`: A, B, and for each input, A with that input drawn again.

    If constraints couple the inputs, there is also a set for each input in which all the others are
    drawn again, and every point is feasible (Kucherenko, Klymenko and Shah 2017). `probabilities`
    holds the uniform numbers that generated A and B, interleaved.
    """

    U: Array
    n: int
    is_coupled: bool
    probabilities: Array


def sobol_design(spread: InputDistribution, budget: float, rng: np.random.Generator) -> SobolDesign:
    """The design of about `budget` points for a `separated` distribution."""
    dim, is_coupled = len(spread.marginals), spread.constrained
    n = power_of_two(budget / (dim * (1 + is_coupled) + 2), 128, 2**20)
    probabilities = sobol_sequence(n, 2 * dim, rng)
    # The sequence is most even in its first columns, which interleaving gives to both A and B.
    first, second, alone = probabilities[:, ::2], probabilities[:, 1::2], np.eye(dim, dtype=bool)
    if not is_coupled:
        sets = [first, second, *(np.where(fresh, second, first) for fresh in alone)]
        return SobolDesign(spread.encode(np.vstack(sets)), n, False, probabilities)
    first, seed = special.ndtr(spread.sample_scores(n, rng)), int(rng.integers(2**32))
    second, A = rng.permutation(second), spread.encode(first)

    def redrawn(fresh: Array) -> Array:
        def place(rows: Array, uniform: Array) -> Array:
            return spread.encode(np.where(fresh, uniform, first[rows]))

        return first_allowed(spread, place, second, A, seed)

    sets = [A, *map(redrawn, [np.ones(dim, dtype=bool), *alone, *~alone])]
    return SobolDesign(np.vstack(sets), n, True, probabilities)


def standardised(paths: Array) -> Array:
    """Paths with mean 0 and variance 1 over A and B. A flat one becomes 0."""
    reach = np.ptp(paths[:, :2], axis=(1, 2), keepdims=True)
    # Shifting and scaling first avoids rounding and overflow, on any scale of the response.
    centred = (paths - paths[:, :1, :1]) / np.where(reach > 0, reach, np.inf)
    centred -= centred[:, :2].mean(axis=(1, 2), keepdims=True)
    return centred / np.where(reach > 0, centred[:, :2].std(axis=(1, 2), keepdims=True), 1.0)


def indices(paths: Array, other_trends: Array | float) -> Array:
    """First-order and total indices, (path, 2, input), from f(A), f(B) and each f(A_B^j).

    The total is Jansen's estimator. Of the two usual ones for the first order, Saltelli's is
    exact for an inactive input and Jansen's for an input that decides everything, so they are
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


def coupled_indices(paths: Array) -> Array:
    """As `indices`, for a coupled design. A first-order index can then exceed the total."""
    a, b, (mixed, sharing) = paths[:, :1], paths[:, 1:2], np.split(paths[:, 2:], 2, axis=1)
    variance = np.maximum((a**2 + b**2).mean(axis=-1) / 2, 1e-300)
    total = ((a - mixed) ** 2).mean(axis=-1) / 2 / variance
    saltelli = (a * (sharing - b)).mean(axis=-1) / variance
    jansen = 1 - ((a - sharing) ** 2).mean(axis=-1) / 2 / variance
    weight = np.clip(np.maximum(total, saltelli), 0.0, 1.0)
    return np.stack([weight * jansen + (1 - weight) * saltelli, total], axis=1)


def table_of_indices(
    estimates: Sequence[Array], names: Sequence[str], is_coupled: bool
) -> pd.DataFrame:
    """Tabulate the means and interval bounds of `indices`."""
    mean, low, high = np.clip(estimates, 0.0, 1.0)
    if not is_coupled:
        high[0] = np.minimum(high[0], high[1])
    table = pd.DataFrame(index=pd.Index(names, name="input"))
    for k, kind in enumerate(("first", "total")):
        table[kind], table[f"{kind}_low"], table[f"{kind}_high"] = mean[k], low[k], high[k]
    return table
