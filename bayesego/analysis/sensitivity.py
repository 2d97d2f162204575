"""Sobol indices of each posterior draw, and where a tree model splits."""

import itertools

import numpy as np
import pandas as pd
from numpy.polynomial.legendre import legvander

from bayesego._types import Array, Seed
from bayesego.analysis.fitting import Fitted, as_emulator, labels
from bayesego.analysis.region import taken_alone
from bayesego.analysis.sampling import (
    N_PATHS,
    budget_for,
    draw_paths,
    independent,
    integrate,
    power_of_two,
    sobol_sequence,
)
from bayesego.emulator import Emulator
from bayesego.space.distributions import Distributions, InputDistribution
from bayesego.space.inputs import Choice

_PAIRED_INPUTS = 8
_SPLIT_BINS = 40


def sobol(
    fit: Fitted,
    distributions: Distributions = None,
    *,
    n_paths: int = N_PATHS,
    n_points: int | None = None,
    rng: Seed = 0,
) -> pd.DataFrame:
    """Each input's share of the response's variance, when the inputs vary independently.

    Args:
        fit: An emulator, a posterior or a campaign.
        distributions: How the inputs vary, as for `propagate`.
        n_paths: The number of surfaces drawn from the posterior.
        n_points: The number of points on each; by default at most 32,768.
        rng: A seed or a Generator.

    Returns:
        A row per input. `first` is the share that it causes alone, and `total` adds its
        interactions. Each has a 90% interval, `_low` to `_high`.
    """
    emulator = as_emulator(fit)
    spread = taken_alone(emulator, distributions)
    return sobol_with_pairs(emulator, spread, n_paths, n_points, rng)[0]


def sobol_with_pairs(
    emulator: Emulator, spread: InputDistribution, n_paths: int, n_points: int | None, rng: Seed
) -> tuple[pd.DataFrame, pd.Series]:
    """The indices, and for pairs of inputs the share of all effects that involve both."""
    generator, names = np.random.default_rng(rng), emulator.space.names
    dim = len(names)
    n = power_of_two(budget_for(emulator, n_points) / (dim + 2), 128, 2**20)
    probabilities = sobol_sequence(n, 2 * dim, generator)
    # The sequence is most even in its first columns, which interleaving gives to both A and B.
    A, B = independent(spread, probabilities[:, ::2]), independent(spread, probabilities[:, 1::2])
    mixed = np.tile(A, (dim, 1, 1))
    for j, columns in enumerate(emulator.space.columns.values()):
        mixed[j, :, columns] = B[:, columns]
    paths = draw_paths(emulator, np.vstack([A, B, *mixed]), n_paths, generator).reshape(
        -1, dim + 2, n
    )
    paths = _standardised(paths)

    rest = _other_trends(paths[:, 0], probabilities[:, ::2], probabilities[:, 1::2])
    estimates = integrate(lambda rows: _indices(paths[..., rows], rest[..., rows]), n)
    mean, low, high = np.clip(estimates, 0.0, 1.0)
    high[0] = np.minimum(high[0], high[1])
    table = pd.DataFrame(index=pd.Index(names, name="input"))
    for k, kind in enumerate(("first", "total")):
        table[kind], table[f"{kind}_low"], table[f"{kind}_high"] = mean[k], low[k], high[k]
    leading = np.sort(np.argsort(mean[0] - mean[1])[:_PAIRED_INPUTS])
    pairs = {
        (names[j], names[k]): _shared(paths[:, 0], paths[:, 2 + j], paths[:, 2 + k])
        for j, k in itertools.combinations(leading, 2)
    }
    table.attrs = {"response": emulator.response}
    return table, pd.Series(pairs, dtype=float).sort_values(ascending=False)


def splits(fit: Fitted) -> pd.DataFrame:
    """Where a model made of trees cuts the inputs; empty for any other.

    Args:
        fit: An emulator, a posterior or a campaign.

    Returns:
        A row per narrow band around `value` of an `input` (NaN for a choice), with the mean number
        of `splits` that one draw makes there.
    """
    emulator = as_emulator(fit)
    found = emulator.posterior.splits() if emulator.varies else None
    axis, position = found or (np.empty(0), np.empty(0))
    rows = []
    for name, input_ in emulator.space.inputs.items() if len(axis) else ():
        columns = emulator.space.columns[name]
        here = position[(columns.start <= axis) & (axis < columns.stop)]
        if isinstance(input_, Choice):
            rows.append((name, np.nan, len(here)))
            continue
        ends = input_.encode([input_.low, input_.high])[:, 0]
        counts, _ = np.histogram(np.clip(here, *ends), _SPLIT_BINS, (ends[0], ends[1]))
        spaced = np.geomspace if input_.log else np.linspace
        middles = spaced(input_.low, input_.high, 2 * _SPLIT_BINS + 1)[1::2]
        rows += zip(itertools.repeat(name), middles, counts)
    table = pd.DataFrame(rows, columns=["input", "value", "splits"])
    table["splits"] = table.splits / emulator.posterior.n_draws
    table.attrs = labels(emulator)
    return table


def _standardised(paths: Array) -> Array:
    """Paths with mean 0 and variance 1 over A and B. A flat one becomes 0."""
    reach = np.ptp(paths[:, :2], axis=(1, 2), keepdims=True)
    # Shifting and dividing first keeps the digits, and the squares in range, on any scale.
    centred = (paths - paths[:, :1, :1]) / np.where(reach > 0, reach, np.inf)
    centred -= centred[:, :2].mean(axis=(1, 2), keepdims=True)
    return centred / np.where(reach > 0, centred[:, :2].std(axis=(1, 2), keepdims=True), 1.0)


def _other_trends(a: Array, at_a: Array, at_b: Array) -> Array:
    """For each input, the sum of cubic trends in all the others, at B: (path, input, point).

    Taking it from f(B) leaves the first-order estimate unbiased, and removes most of its error
    when inputs are many. `at_a` and `at_b` are the probabilities behind A and B.
    """
    n, dim = at_a.shape
    degree = min(3, n // (4 * dim))
    basis_a, basis_b = (legvander(2 * p - 1, degree)[..., 1:] for p in (at_a, at_b))
    slopes = np.linalg.lstsq(basis_a.reshape(n, dim * degree), a.T)[0]
    trends = np.einsum("ijd,jdq->qji", basis_b, slopes.reshape(dim, degree, len(a)), optimize=True)
    return trends.sum(axis=1, keepdims=True) - trends


def _indices(paths: Array, other_trends: Array) -> Array:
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


def _shared(a: Array, mixed_j: Array, mixed_k: Array) -> float:
    """T_j + T_k - T_jk, which reduces to the covariance of the two changes."""
    return float(((mixed_j - a) * (mixed_k - a)).mean())
