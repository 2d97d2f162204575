"""Sobol indices of posterior sample paths, and the locations of a tree model's splits."""

import itertools
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.polynomial.legendre import legvander

from bayesego._types import Array, Seed
from bayesego.analysis.along import sobol_of_outputs
from bayesego.analysis.estimators import (
    coupled_indices,
    indices,
    sobol_design,
    standardised,
    table_of_indices,
)
from bayesego.analysis.fitting import Fitted, as_emulator, flag_flatness, labels
from bayesego.analysis.monte_carlo import mc_error
from bayesego.analysis.region import assuming_independence
from bayesego.analysis.sampling import (
    N_PATHS,
    budget_for,
    draw_paths,
    integrate,
)
from bayesego.emulator import Emulator
from bayesego.emulator.extrapolation import flag_extrapolation
from bayesego.space.distribution_forms import Distributions
from bayesego.space.distributions import InputDistribution
from bayesego.space.inputs import Choice
from bayesego.surrogates.abilities import Splits

_PAIRED_INPUTS, _PAIRED_POINTS = 8, 128
_SPLIT_BINS = 40


def sobol(
    fit: Fitted,
    distributions: Distributions = None,
    *,
    n_paths: int = N_PATHS,
    n_points: int | None = None,
    along: bool = False,
    rng: Seed = 0,
) -> pd.DataFrame:
    """Compute Sobol sensitivity indices, which divide the response's variance among the inputs.

    The inputs are assumed to be independent. If constraints couple them, the variances are taken
    over the feasible designs.

    Args:
        fit: An emulator, a posterior or a campaign.
        distributions: The distributions of the inputs, as for `propagate`.
        n_paths: The number of sample paths drawn from the posterior.
        n_points: The number of points on each path; by default at most 32,768.
        along: For several outputs, whether to return each output's indices instead of overall ones.
        rng: A seed or a Generator.

    Returns:
        A row for each input. `first` is the first-order index, which is the share due to the input
        alone, and `total` includes its interactions. Each has a 90% interval, in columns that end
        in `_low` and `_high`. With `along`, there is a row for each `output` and `input`, with its
        `curve` and `position`, for up to 48 positions on each curve.

    Examples:
        >>> import bayesego as be
        >>> X = be.designs.maximin_lhd(20, 2, rng=0)
        >>> emulator = be.emulate(X, 2 * X[:, 0] + X[:, 1], "kriging")
        >>> be.analysis.sobol(emulator, n_points=1024).total.round(1).tolist()
        [0.8, 0.2]
    """
    emulator = as_emulator(fit, several=True)
    spread = assuming_independence(emulator, distributions)
    if along or emulator.several:
        return sobol_of_outputs(emulator, spread, n_paths, n_points, rng)[along]
    return sobol_with_pairs(emulator, spread, n_paths, n_points, rng)[0]


def sobol_with_pairs(
    emulator: Emulator, spread: InputDistribution, n_paths: int, n_points: int | None, rng: Seed
) -> tuple[pd.DataFrame, pd.Series]:
    """The indices, and for pairs of inputs the share of all effects that involve both."""
    generator, names = np.random.default_rng(rng), emulator.space.names
    U, n, is_coupled, probabilities = sobol_design(
        spread.separated, budget_for(emulator, n_points), generator
    )
    drawn = draw_paths(emulator, U, n_paths, generator)
    paths = standardised(drawn.reshape(n_paths, -1, n))
    at_a, at_b = probabilities[:, ::2], probabilities[:, 1::2]
    rest = None if is_coupled else _other_trends(paths[:, 0], at_a, at_b)

    def statistic(rows: slice) -> Array:
        own = paths[..., rows]
        return coupled_indices(own) if rest is None else indices(own, rest[..., rows])

    table = table_of_indices(integrate(statistic, n), names, is_coupled)
    order = -table.total if is_coupled else table["first"] - table.total
    leading = list(
        itertools.combinations(np.sort(np.argsort(order.to_numpy())[:_PAIRED_INPUTS]), 2)
    )
    if is_coupled:
        shares = _shared_among_allowed(emulator, spread.separated, leading, generator)
    else:
        shares = [
            partial(_shared, paths[:, 0], paths[:, 2 + j], paths[:, 2 + k]) for j, k in leading
        ]
    by_pair = {(names[j], names[k]): share for (j, k), share in zip(leading, shares, strict=True)}
    pairs = pd.Series(
        {pair: each(slice(None)).mean() for pair, each in by_pair.items()}, dtype=float
    )
    pairs = pairs.sort_values(ascending=False)
    errors: dict[str, Any] = {
        "total": dict(zip(names, mc_error(emulator, statistic, n)[1].tolist(), strict=True)),
        "interactions": float(
            mc_error(emulator, lambda rows: statistic(rows)[:, 0].sum(axis=1), n)
        ),
    }
    if by_pair:
        n_paired = _PAIRED_POINTS if is_coupled else n
        errors["pair"] = float(mc_error(emulator, by_pair[pairs.index[0]], n_paired))
    table.attrs = {"response": emulator.response, "mc_error": errors}
    table.attrs |= flag_flatness(emulator, drawn[:, :n])
    table.attrs |= flag_extrapolation(emulator.support, U[:n], "the input distribution")
    return table, pairs


def splits(fit: Fitted) -> pd.DataFrame:
    """Count where a tree model splits each input.

    Args:
        fit: An emulator, a posterior or a campaign.

    Returns:
        A row for each narrow interval of each `input`, with its central `value` and the mean number
        of `splits` in it per posterior draw. A categorical input has one row, whose `value` is NaN.
        The table is empty if the model has no trees.
    """
    emulator = as_emulator(fit)
    trees = emulator.posterior.ability(Splits) if emulator.varies else None
    axis, position = trees.splits() if trees else (np.empty(0), np.empty(0))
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


def _other_trends(a: Array, at_a: Array, at_b: Array) -> Array:
    """For each input, the sum of cubic trends in all the others, at B: (path, input, point).

    Subtracting it from f(B) leaves the first-order estimate unbiased, and removes most of its error
    when there are many inputs. `at_a` and `at_b` are the uniform numbers that generated A and B.
    """
    n, dim = at_a.shape
    degree = min(3, n // (4 * dim))
    basis_a, basis_b = (legvander(2 * p - 1, degree)[..., 1:] for p in (at_a, at_b))
    slopes = np.linalg.lstsq(basis_a.reshape(n, dim * degree), a.T)[0]
    trends = np.einsum("ijd,jdq->qji", basis_b, slopes.reshape(dim, degree, len(a)), optimize=True)
    return trends.sum(axis=1, keepdims=True) - trends


def _shared(a: Array, mixed_j: Array, mixed_k: Array, rows: slice) -> Array:
    """T_j + T_k - T_jk, which reduces to the covariance of the two changes."""
    a = a[:, rows]
    return ((mixed_j[:, rows] - a) * (mixed_k[:, rows] - a)).mean(axis=1)


def _shared_among_allowed(
    emulator: Emulator,
    spread: InputDistribution,
    pairs: list[tuple[int, int]],
    rng: np.random.Generator,
) -> list[Callable[[slice], Array]]:
    """`_shared` as a quarter of the mean square of a mixed difference (Liu and Owen 2006).

    Only rectangles with four feasible corners count. The covariance would mistake the dependence
    between two inputs for an interaction.
    """
    n, dim = _PAIRED_POINTS, len(spread.marginals)
    first, second = (rng.permutation(spread.sample_scores(n, rng)) for _ in range(2))
    changed = list(dict.fromkeys([(), *((j,) for pair in pairs for j in pair), *pairs]))
    sets = [np.where(np.isin(range(dim), each), second, first) for each in changed]
    allowed = spread.allows(Z := np.vstack([second, *sets]))
    Z = np.where(allowed[:, None], Z, Z[0])
    paths = draw_paths(emulator, spread.at_scores(Z), N_PATHS // 5, rng)
    paths, allowed = standardised(paths.reshape(len(paths), -1, n)), allowed.reshape(-1, n)

    def share(j: int, k: int, rows: slice) -> Array:
        corners = [1 + changed.index(each) for each in ((), (j,), (k,), (j, k))]
        counts = np.asarray(allowed[corners].all(axis=0))
        mixed = np.array([1, -1, -1, 1]) @ paths[:, corners][..., rows]
        return (counts[rows] * mixed**2).mean(axis=1) / (4 * counts.mean() or 1.0)

    return [partial(share, j, k) for j, k in pairs]
