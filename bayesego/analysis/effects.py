"""Main effects and interactions, computed by averaging sample paths over the other inputs."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bayesego._types import Array, Seed
from bayesego.analysis.fitting import Fitted, as_emulator, labels
from bayesego.analysis.monte_carlo import mc_error
from bayesego.analysis.region import assuming_independence
from bayesego.analysis.sampling import (
    N_PATHS,
    budget_for,
    draw_paths,
    integrate,
    power_of_two,
)
from bayesego.emulator import Emulator
from bayesego.emulator.extrapolation import flag_extrapolation
from bayesego.errors import InputError, unknown
from bayesego.space.distribution_forms import Distributions
from bayesego.space.distributions import InputDistribution

# Far below the weight of one point, so it affects only what the feasible points leave undetermined.
_RIDGE = 1e-6


def main_effects(
    fit: Fitted,
    distributions: Distributions = None,
    *,
    inputs: Sequence[str] | None = None,
    n_paths: int = N_PATHS,
    n_points: int | None = None,
    log: bool = False,
    rng: Seed = 0,
) -> pd.DataFrame:
    """Compute each input's main effect on the response.

    The main effect is the response averaged over the other inputs, minus its overall mean.

    Args:
        fit: An emulator, a posterior or a campaign.
        distributions: The distributions of the inputs, as for `propagate`.
        inputs: The inputs whose effects to compute. The default is all of them.
        n_paths: The number of sample paths drawn from the posterior.
        n_points: The number of points on each path; by default at most 32,768.
        log: If true, analyse log10 of the response, so that effects are multiplicative.
        rng: A seed or a Generator.

    Returns:
        A row for each `input` and `value` on a grid, with the `effect` and its 90% interval from
        `low` to `high`. Values that violate the input constraints have no row.
    """
    emulator = as_emulator(fit)
    spread, generator = (
        assuming_independence(emulator, distributions).separated,
        np.random.default_rng(rng),
    )
    names = _known(
        emulator, [inputs] if isinstance(inputs, str) else inputs or emulator.space.names
    )
    budget = budget_for(emulator, n_points) / len(names)
    others = _background(spread, 1, budget / 20, generator)
    size = int(np.clip(budget / len(others), 17, 201 if len(spread.marginals) == 1 else 41))
    grids = {name: spread.conditioned_marginals[name].grid(size) for name in names}
    U = np.vstack([_overlay(emulator, others, {n: values}) for n, (values, _) in grids.items()])
    allowed = spread.obeys(U)
    paths = _paths(emulator, U, allowed, n_paths, log, generator)

    parts, errors, start = [], {}, 0
    for name, (values, weights) in grids.items():
        own = slice(start, start := start + len(values) * len(others))
        kept = allowed[own].reshape(len(values), -1)
        band, errors[name] = _effect(emulator, paths[:, own], kept, [weights])
        part = pd.DataFrame({"input": name, "value": values, **band})
        parts.append(part.drop(columns="mean").dropna(subset="effect"))
    table = pd.concat(parts, ignore_index=True)
    table.attrs = labels(emulator) | {"in_decades": log, "mc_error": errors}
    table.attrs |= flag_extrapolation(emulator.support, others, "the input distribution")
    return table


def interaction(
    fit: Fitted,
    first: str,
    second: str,
    distributions: Distributions = None,
    *,
    n_paths: int = N_PATHS,
    n_points: int | None = None,
    log: bool = False,
    rng: Seed = 0,
) -> pd.DataFrame:
    """Compute the interaction of two inputs on a grid of their values.

    The interaction is their joint effect on the response, minus the sum of their main effects.

    Args:
        fit: An emulator, a posterior or a campaign.
        first: The name of one input.
        second: The name of the other.
        distributions: The distributions of the inputs, as for `propagate`.
        n_paths: The number of sample paths drawn from the posterior.
        n_points: The number of points on each path; by default at most 32,768.
        log: If true, analyse log10 of the response, so that effects are multiplicative.
        rng: A seed or a Generator.

    Returns:
        A row for each pair of values `first` and `second`. It has the interaction `effect`, its 90%
        interval from `low` to `high`, and the `mean` response over the other inputs. These four are
        NaN where the pair of values violates the input constraints.
    """
    emulator = as_emulator(fit)
    spread, generator = (
        assuming_independence(emulator, distributions).separated,
        np.random.default_rng(rng),
    )
    if len(_known(emulator, [first, second])) < 2:
        raise InputError(f"An interaction needs two different inputs, not {first!r} twice.")
    budget = budget_for(emulator, n_points)
    others = _background(spread, 2, budget / 200, generator)
    size = int(np.clip(np.sqrt(budget / len(others)), 9, 41))
    (rows, row_weights), (columns, column_weights) = (
        spread.conditioned_marginals[n].grid(size) for n in (first, second)
    )
    values = {first: np.repeat(rows, len(columns)), second: np.tile(columns, len(rows))}
    allowed = spread.obeys(U := _overlay(emulator, others, values))
    paths = _paths(emulator, U, allowed, n_paths, log, generator)
    kept = allowed.reshape(-1, len(others))
    band, _ = _effect(emulator, paths, kept, [row_weights, column_weights])
    table = pd.DataFrame({"first": values[first], "second": values[second], **band})
    table.attrs = labels(emulator) | {"pair": (first, second), "in_decades": log}
    weights = np.outer(row_weights, column_weights).repeat(len(others)) * allowed
    table.attrs |= flag_extrapolation(emulator.support, U, "the input distribution", weights)
    return table


def _paths(
    emulator: Emulator, U: Array, allowed: Array, n_paths: int, log: bool, rng: np.random.Generator
) -> Array:
    """Draws at the allowed points, on the scale of the analysis, and 0 at the others."""
    if log and emulator.y.min() <= 0:
        raise InputError(f"log needs every {emulator.response} above 0. Omit log=True.")
    drawn = draw_paths(emulator, U[allowed], n_paths, rng)
    paths = np.zeros((len(drawn), len(U)))
    paths[:, allowed] = np.log10(np.maximum(drawn, emulator.y.min() / 10)) if log else drawn
    return paths


def _known(emulator: Emulator, names: Sequence[str]) -> list[str]:
    for name in set(names) - set(emulator.space.names):
        raise unknown("input", name, emulator.space.names)
    return list(dict.fromkeys(names))


def _background(
    spread: InputDistribution, n_held: int, at_most: float, rng: np.random.Generator
) -> Array:
    """The points over which the other inputs are averaged; one will do if there are none."""
    n = 1 if len(spread.marginals) == n_held else power_of_two(at_most, 32, 4096)
    # An inactive input keeps its own value, since the held inputs may make it active.
    return spread.space.encode_columns(spread.sample_values(n, rng))


def _overlay(emulator: Emulator, others: Array, held: Mapping[str, Array]) -> Array:
    """A copy of the background for each setting of the held inputs."""
    points = np.tile(others, (len(next(iter(held.values()))), 1, 1))
    for name, values in held.items():
        points[:, :, emulator.space.columns[name]] = emulator.space.inputs[name].encode(values)[
            :, None
        ]
    return points.reshape(-1, emulator.space.dim)


def _effect(
    emulator: Emulator, paths: Array, allowed: Array, weights: Sequence[Array]
) -> tuple[dict[str, Array], float]:
    """The `mean` on a grid, its `effect` without lower-order terms, and its range's MC error.

    `allowed` is (grid point, background point), and `paths` has a column for each entry of it.
    """
    paths = paths.reshape(len(paths), *allowed.shape)
    # Subtracted, so that small effects on a large offset stay accurate.
    level = paths[0][allowed][0]
    whole = _averaged(paths - level, allowed)
    shape, seen = [len(shares) for shares in weights], allowed.sum(axis=1) > 0

    def centred(rows: slice) -> Array:
        surface = whole
        if rows != slice(None):
            part = _averaged(paths[..., rows] - level, allowed[:, rows])
            missed = ~allowed[:, rows].any(axis=1)
            offset = (part - whole)[:, ~missed].sum(axis=1, keepdims=True) / max((~missed).sum(), 1)
            surface = np.where(missed, whole + offset, part)
        return _centred(surface.reshape(-1, *shape), weights, seen.reshape(shape))

    estimates = [*integrate(centred, paths.shape[-1]), level + whole.mean(axis=0)]
    names = ("effect", "low", "high", "mean")
    band = {name: np.where(seen, each, np.nan) for name, each in zip(names, estimates, strict=True)}
    order = np.flatnonzero(seen)[np.argsort(estimates[0][seen])]
    error = mc_error(
        emulator, lambda rows: centred(rows)[:, order[[0, -1]]] @ [-1, 1], paths.shape[-1]
    )
    return band, float(error)


def _averaged(paths: Array, allowed: Array) -> Array:
    """(path, grid, background) averaged over the background.

    Under constraints, a different part of the background is feasible at each grid point. A plain
    mean would then attribute the other inputs' effects to the grid, so each background point gets
    its own offset.
    """
    return paths.mean(axis=-1) if allowed.all() else _additive_fit(paths, 1.0 * allowed)[0]


def _centred(surface: Array, weights: Sequence[Array], seen: Array) -> Array:
    """(path, grid...) minus its mean or, for two inputs, minus its best additive fit."""
    if seen.all():
        for axis, shares in enumerate(weights, start=1):
            surface = surface - np.average(surface, axis, shares, keepdims=True)
    elif len(weights) == 1:
        surface = surface - np.average(surface, 1, seen * (weights[0] + 1e-300), keepdims=True)
    else:
        cells = seen * (seen.size * np.outer(*weights) + 1e-3)
        by_row, by_column = _additive_fit(surface, cells)
        surface = surface - by_row[:, :, None] - by_column[:, None]
    return surface.reshape(len(surface), -1)


def _additive_fit(values: Array, weights: Array) -> tuple[Array, Array]:
    """The weighted least-squares fit of values[path, i, j] by a[path, i] + b[path, j].

    A slight ridge on b leaves the level to a. A row without weight gets a = 0.
    """
    weighted, by_column = values * weights, weights.sum(axis=0) + _RIDGE
    row_sums, column_means = weighted.sum(axis=2), weighted.sum(axis=1) / by_column
    by_row = weights.sum(axis=1)
    normal = np.diag(by_row + (by_row == 0)) - weights / by_column @ weights.T
    a = np.linalg.solve(normal, (row_sums - column_means @ weights.T).T).T
    return a, column_means - a @ weights / by_column
