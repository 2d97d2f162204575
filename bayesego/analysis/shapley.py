"""Shapley effects (Owen 2014): shares of the variance that also suit dependent inputs."""

import numpy as np
import pandas as pd
from scipy import special

from bayesego._types import Array, Seed
from bayesego.analysis.estimators import standardised
from bayesego.analysis.fitting import Fitted, as_emulator
from bayesego.analysis.region import is_tied, population
from bayesego.analysis.sampling import (
    N_PATHS,
    budget_for,
    draw_paths,
    integrate,
    power_of_two,
    sobol_sequence,
)
from bayesego.emulator import Emulator
from bayesego.space import Choice, Joint
from bayesego.space.distribution_forms import Distributions
from bayesego.space.distributions import InputDistribution


def shapley(
    fit: Fitted,
    distributions: Distributions = None,
    *,
    n_paths: int = N_PATHS,
    n_points: int | None = None,
    rng: Seed = 0,
) -> pd.DataFrame:
    """Each input's share of the variance, with what inputs do together split evenly among them.

    An input that the response ignores still gets a share if it varies with one that matters.

    Args:
        fit: An emulator, a posterior or a campaign.
        distributions: How the inputs vary, as for `propagate`; often a `Joint`. Ties in the runs,
            or by constraints, are kept as far as a Gaussian copula can.
        n_paths: The number of surfaces drawn from the posterior.
        n_points: The number of points on each; by default at most 32,768.
        rng: A seed or a Generator.

    Returns:
        A row per input: its `effect`, with a 90% interval from `low` to `high`. They sum to 1.
    """
    emulator, generator = as_emulator(fit), np.random.default_rng(rng)
    spread, dim = _with_ties(emulator, distributions, generator), len(emulator.space.names)
    n = power_of_two(budget_for(emulator, n_points) / (dim + 1), 128, 2**20)
    uniform = sobol_sequence(n, 3 * dim, generator)
    order = np.argsort(uniform[:, 2 * dim :], axis=1)
    places, each = np.argsort(order, axis=1), np.arange(n)[:, None]
    first, second = (special.ndtri(uniform[:, k : 2 * dim : 2]) for k in (0, 1))
    # Each point has an order of the inputs. Its k-th companion shares the first k of them, and has
    # the rest from their distribution given those (Song, Nelson and Staum 2016; Goda 2021).
    own = first @ np.linalg.cholesky(spread.correlation).T
    roots = np.linalg.cholesky(spread.correlation[order[:, :, None], order[:, None]])
    kept, fresh = np.linalg.solve(roots, own[each, order, None]), second[each, order, None]
    scores = [(roots @ np.hstack([kept[:, :k], fresh[:, k:]]))[each, places, 0] for k in range(dim)]
    U = spread.at_own_scores(np.vstack([own, *scores]))
    paths = standardised(draw_paths(emulator, U, n_paths, generator).reshape(-1, dim + 1, n))
    unexplained = (paths[:, 1:] - paths[:, :1]) ** 2
    gains = -np.diff(unexplained, axis=1, append=0.0).mT[:, each, places]

    def effects(rows: slice) -> Array:
        sums = gains[:, rows].sum(axis=1)
        return sums / np.maximum(sums.sum(axis=1, keepdims=True), 1e-300)

    mean, low, high = np.clip(integrate(effects, n), 0.0, 1.0)
    columns = {"effect": mean / (mean.sum() or 1.0), "low": low, "high": high}
    table = pd.DataFrame(columns, pd.Index(emulator.space.names, name="input"))
    table.attrs = {"response": emulator.response}
    return table


def _with_ties(
    emulator: Emulator, given: Distributions, rng: np.random.Generator
) -> InputDistribution:
    """The inputs' distribution as a Gaussian copula, fitted to a sample if it is not one."""
    space, spread = emulator.space, InputDistribution(emulator.space, given)
    if not spread.has_rows and not is_tied(emulator, spread):
        return spread
    U, columns = population(emulator, spread, 2048, rng), {}
    for name, input_ in space.inputs.items():
        coded = U[:, space.columns[name]]
        columns[name] = (
            input_.decode(coded) if isinstance(input_, Choice) else input_.value_at(coded[:, 0])
        )
    return InputDistribution(space, Joint.from_table(columns))
