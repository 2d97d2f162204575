"""Shapley effects (Owen 2014), which divide the variance even among dependent inputs."""

from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from bayesego._types import Array, Seed
from bayesego.analysis.estimators import standardised
from bayesego.analysis.fitting import Fitted, as_emulator, flag_flatness
from bayesego.analysis.monte_carlo import mc_error
from bayesego.analysis.sampling import (
    N_PATHS,
    budget_for,
    draw_paths,
    first_allowed,
    integrate,
    power_of_two,
)
from bayesego.emulator.extrapolation import flag_extrapolation
from bayesego.space import Space
from bayesego.space.distribution_forms import Distributions
from bayesego.space.distributions import InputDistribution
from bayesego.space.sampling import sobol_sequence
from bayesego.tables.joint import Joint


def shapley(
    fit: Fitted,
    distributions: Distributions = None,
    *,
    n_paths: int = N_PATHS,
    n_points: int | None = None,
    rng: Seed = 0,
) -> pd.DataFrame:
    """Compute Shapley effects, which divide the response's variance among dependent inputs.

    Each interaction is split equally among the inputs involved. An input that does not affect the
    response still has a share if it is correlated with one that does.

    Args:
        fit: An emulator, a posterior or a campaign.
        distributions: The distributions of the inputs, as for `propagate`; often a `Joint`.
            Inequality constraints are respected exactly. Dependence from an equality, or among the
            runs or candidates, is approximated by a Gaussian copula.
        n_paths: The number of sample paths drawn from the posterior.
        n_points: The number of points on each path; by default at most 32,768.
        rng: A seed or a Generator.

    Returns:
        A row for each input, with its `effect` and a 90% interval from `low` to `high`. The effects
        sum to 1.
    """
    emulator, generator = as_emulator(fit), np.random.default_rng(rng)
    spread = _as_copula(emulator.input_distribution(distributions), generator)
    dim = len(emulator.space.names)
    n = power_of_two(budget_for(emulator, n_points) / (dim + 1), 128, 2**20)
    uniform = sobol_sequence(n, 3 * dim, generator)
    order = np.argsort(uniform[:, 2 * dim :], axis=1)
    places, each = np.argsort(order, axis=1), np.arange(n)[:, None]
    first, second = special.ndtri(uniform[:, 0 : 2 * dim : 2]), uniform[:, 1 : 2 * dim : 2]
    if spread.constrained:
        first = generator.permutation(spread.sample_scores(n, generator))
    # Each point has an order of the inputs. Its k-th companion shares the first k of them, and has
    # the rest from their distribution given those (Song, Nelson and Staum 2016; Goda 2021).
    own = spread.correlated(first)
    roots = np.linalg.cholesky(spread.correlation[order[:, :, None], order[:, None]])
    kept = np.linalg.solve(roots, own[each, order, None])

    def companions(k: int, rows: Array, numbers: Array) -> Array:
        fresh = special.ndtri(np.take_along_axis(numbers, order[rows], axis=1))[..., None]
        scores = (roots[rows] @ np.hstack([kept[rows, :k], fresh[:, k:]]))[..., 0]
        return spread.at_own_scores(np.take_along_axis(scores, places[rows], axis=1))

    A, seed = spread.at_own_scores(own), int(generator.integers(2**32)) if spread.constrained else 0
    others = (first_allowed(spread, partial(companions, k), second, A, seed) for k in range(dim))
    U = np.vstack([A, *others])
    drawn = draw_paths(emulator, U, n_paths, generator)
    paths = standardised(drawn.reshape(-1, dim + 1, n))
    unexplained = (paths[:, 1:] - paths[:, :1]) ** 2
    gains = -np.diff(unexplained, axis=1, append=0.0).mT[:, each, places]

    def effects(rows: slice) -> Array:
        sums = gains[:, rows].sum(axis=1)
        return sums / np.maximum(sums.sum(axis=1, keepdims=True), 1e-300)

    mean, low, high = np.clip(integrate(effects, n), 0.0, 1.0)
    columns = {"effect": mean / (mean.sum() or 1.0), "low": low, "high": high}
    table = pd.DataFrame(columns, pd.Index(emulator.space.names, name="input"))
    table.attrs = {"response": emulator.response} | flag_flatness(emulator, drawn[:, :n])
    table.attrs["mc_error"] = pd.Series(mc_error(emulator, effects, n), table.index).to_dict()
    table.attrs |= flag_extrapolation(emulator.support, A, "the input distribution")
    return table


def _as_copula(spread: InputDistribution, rng: np.random.Generator) -> InputDistribution:
    """The distribution itself if inputs can be drawn given others; else a copula fitted to it."""
    if spread.constrained and not (spread.coupling or spread.dependent or spread.has_rows):
        return spread.separated
    if not spread.has_rows and spread.can_redraw:
        return spread
    values, free = spread.sample_values(2048, rng), Space(spread.space.inputs)
    return InputDistribution(free.holding(spread.held), Joint.from_table(values))
