"""The posterior of the optimum: its value, and where it lies."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from bayesego._types import Array, Seed
from bayesego.analysis.fitting import N_PATHS, Fit, Fitted, as_fit
from bayesego.analysis.region import cover, nearby
from bayesego.analysis.risk import passes
from bayesego.analysis.sampling import marginals

# From coded points and a number of paths to each path's values there, to be minimised.
Loss = Callable[[Array, int], Array]

_SCOUTS, _ROUNDS, _LINE_POINTS = 20, 4, 17


def optimum(
    fit: Fitted, *, maximize: bool | None = None, n_paths: int = N_PATHS, rng: Seed = 0
) -> pd.DataFrame:
    """The posterior of the optimum: for each path, where it is best and the response there.

    The direction defaults to that of the fit, or else to the minimum. A campaign's constraints
    and limits are kept, and a path on which no design keeps them gives no row.
    """
    fit, generator = as_fit(fit), np.random.default_rng(rng)
    maximize = bool(fit.maximize if maximize is None else maximize)
    sign = -1 if maximize else 1
    loss, n = _loss(fit, sign, generator), fit.budget() // 8
    U = cover(fit, n, generator)
    if fit.candidates is None:
        U = np.vstack([U, fit.space.admit(fit.posterior.data.U[np.argsort(sign * fit.y)[:10]])])
        U = np.unique(np.vstack([U, _scout(fit, loss, U, n // 2, generator)]), axis=0)
    places, losses = _best(loss, U, n_paths)
    table = pd.DataFrame(fit.space.decode(places), columns=fit.space.names)
    table.insert(len(table.columns), fit.response, sign * losses)
    table.attrs = fit.labels() | {"maximize": maximize}
    return table


def _loss(fit: Fit, sign: int, rng: np.random.Generator) -> Loss:
    """The signed response, and infinity wherever a path breaks one of a campaign's limits."""
    limits: list[tuple[Any, float | None, float | None]] = []
    if fit.campaign is not None:
        for name, (low, high) in fit.campaign.settings["limits"].items():
            other = None if name == fit.response else fit.campaign.posterior(name)
            limits.append((other, low, high))

    def loss(U: Array, n_paths: int) -> Array:
        paths = fit.paths(U, n_paths, rng)
        losses = sign * paths
        for other, low, high in limits:
            output = paths if other is None else other.draws(U, n_paths, rng=rng)
            losses[passes(output, high, low)] = np.inf
        return losses

    return loss


def _best(loss: Loss, U: Array, n_paths: int) -> tuple[Array, Array]:
    """Each path's best point and its loss, for the paths that have a feasible one."""
    losses = loss(U, n_paths)
    losses = losses[np.isfinite(losses).any(axis=1)]
    return U[losses.argmin(axis=1)], losses.min(axis=1)


def _scout(fit: Fit, loss: Loss, U: Array, n: int, rng: np.random.Generator) -> Array:
    """Points that are dense where optima tend to lie.

    A path exists only at the points where it is drawn, so it cannot be climbed. Instead, each
    round draws a few new paths around the optima of those before.
    """
    found = U[:0]
    for round_ in range(_ROUNDS):
        places, _ = _best(loss, U, _SCOUTS)
        if not len(places):
            break
        if round_ < _ROUNDS - 1 and not fit.dependent:
            places = np.vstack([places, _axis_by_axis(fit, loss, rng.choice(places))])
        found = np.vstack([found, places])
        U = np.vstack([found, nearby(fit, places, n, rng)])
    return U


def _axis_by_axis(fit: Fit, loss: Loss, centre: Array) -> Array:
    """Combine each path's best setting of each input alone: random steps fail in many inputs."""
    lines = []
    for name, marginal in marginals(fit.space, None).items():
        codes = marginal.input.encode(marginal.grid(_LINE_POINTS)[0])
        line = np.tile(centre, (len(codes) + 1, 1))  # a tie goes to the centre, in the first row
        line[1:, fit.space.columns[name]] = codes
        lines.append(line)
    ends = np.cumsum([len(line) for line in lines])[:-1]
    losses = np.split(loss(np.vstack(lines), _SCOUTS), ends, axis=1)
    parts = zip(lines, losses, fit.space.columns.values(), strict=True)
    return fit.space.admit(np.hstack([line[each.argmin(axis=1), c] for line, each, c in parts]))
