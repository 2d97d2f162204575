"""Main effects and interactions: each posterior draw averaged over the other inputs."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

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
from bayesego.errors import InputError, unknown
from bayesego.space.distribution_forms import Distributions
from bayesego.space.distributions import InputDistribution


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
    """How far each input moves the response from its mean, on average over the other inputs.

    Args:
        fit: An emulator, a posterior or a campaign.
        distributions: How the inputs vary, as for `propagate`.
        inputs: The inputs to show; by default all.
        n_paths: The number of surfaces drawn from the posterior.
        n_points: The number of points on each; by default at most 32,768.
        log: Analyse log10 of the response, so that an effect is a factor.
        rng: A seed or a Generator.

    Returns:
        The columns `input`, `value`, `effect`, and the 90% band `low` and `high`.
    """
    emulator = as_emulator(fit)
    spread, generator = taken_alone(emulator, distributions), np.random.default_rng(rng)
    names = _known(
        emulator, [inputs] if isinstance(inputs, str) else inputs or emulator.space.names
    )
    budget = budget_for(emulator, n_points) / len(names)
    others = _background(spread, 1, budget / 20, generator)
    size = int(np.clip(budget / len(others), 17, 201 if len(spread.marginals) == 1 else 41))
    grids = {name: spread.marginals[name].grid(size) for name in names}
    points = [_overlay(emulator, others, {name: values}) for name, (values, _) in grids.items()]
    paths = _on_scale(emulator, draw_paths(emulator, np.vstack(points), n_paths, generator), log)

    parts = []
    pieces = np.split(paths, np.cumsum([len(block) for block in points])[:-1], axis=1)
    for (name, (values, weights)), piece in zip(grids.items(), pieces, strict=True):
        band = _effect(piece.reshape(len(paths), len(values), -1), [weights])
        parts.append(pd.DataFrame({"input": name, "value": values, **band}))
    table = pd.concat(parts, ignore_index=True)
    table.attrs = labels(emulator) | {"in_decades": log}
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
    """What two inputs do together beyond the sum of their main effects, on a grid.

    Args:
        fit: An emulator, a posterior or a campaign.
        first: The name of one input.
        second: The name of the other.
        distributions: How the inputs vary, as for `propagate`.
        n_paths: The number of surfaces drawn from the posterior.
        n_points: The number of points on each; by default at most 32,768.
        log: Analyse log10 of the response, so that an effect is a factor.
        rng: A seed or a Generator.

    Returns:
        The values `first` and `second`, the interaction `effect` with its 90% band `low` and
        `high`, and `mean`: the response itself, averaged over the other inputs.
    """
    emulator = as_emulator(fit)
    spread, generator = taken_alone(emulator, distributions), np.random.default_rng(rng)
    if len(_known(emulator, [first, second])) < 2:
        raise InputError(f"An interaction needs two different inputs, not {first!r} twice.")
    budget = budget_for(emulator, n_points)
    others = _background(spread, 2, budget / 200, generator)
    size = int(np.clip(np.sqrt(budget / len(others)), 9, 41))
    (rows, row_weights), (columns, column_weights) = (
        spread.marginals[n].grid(size) for n in (first, second)
    )
    values = {first: np.repeat(rows, len(columns)), second: np.tile(columns, len(rows))}
    paths = draw_paths(emulator, _overlay(emulator, others, values), n_paths, generator)
    paths = _on_scale(emulator, paths, log).reshape(len(paths), len(rows), len(columns), -1)
    band = _effect(paths, [row_weights, column_weights])
    mean = paths.mean(axis=(0, 3)).ravel()
    table = pd.DataFrame({"first": values[first], "second": values[second], **band, "mean": mean})
    table.attrs = labels(emulator) | {"pair": (first, second), "in_decades": log}
    return table


def _on_scale(emulator: Emulator, paths: Array, log: bool) -> Array:
    if log and emulator.y.min() <= 0:
        raise InputError(f"log needs every {emulator.response} above 0. Leave it out.")
    return np.log10(np.maximum(paths, emulator.y.min() / 10)) if log else paths


def _known(emulator: Emulator, names: Sequence[str]) -> list[str]:
    for name in set(names) - set(emulator.space.names):
        raise unknown("input", name, emulator.space.names)
    return list(dict.fromkeys(names))


def _background(
    spread: InputDistribution, n_held: int, at_most: float, rng: np.random.Generator
) -> Array:
    """The points over which the other inputs are averaged; one will do if there are none."""
    n = 1 if len(spread.marginals) == n_held else power_of_two(at_most, 32, 4096)
    return independent(spread, sobol_sequence(n, len(spread.marginals), rng))


def _overlay(emulator: Emulator, others: Array, held: Mapping[str, Array]) -> Array:
    """A copy of the background for each setting of the held inputs."""
    points = np.tile(others, (len(next(iter(held.values()))), 1, 1))
    for name, values in held.items():
        points[:, :, emulator.space.columns[name]] = emulator.space.inputs[name].encode(values)[
            :, None
        ]
    return points.reshape(-1, emulator.space.dim)


def _effect(paths: Array, weights: Sequence[Array]) -> dict[str, Array]:
    """Average (path, grid..., background), and take out the mean along each axis of the grid."""

    def centred(rows: slice) -> Array:
        surface = paths[..., rows].mean(axis=-1)
        for axis, shares in enumerate(weights, start=1):
            surface = surface - np.average(surface, axis, shares, keepdims=True)
        return surface.reshape(len(paths), -1)

    return dict(zip(("effect", "low", "high"), integrate(centred, paths.shape[-1]), strict=True))
