"""The posterior of the optimum: its value, and where it lies."""

import warnings
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from bayesego._types import Array, Seed
from bayesego.analysis.averaging import Average
from bayesego.analysis.fitting import Fitted, as_emulator, labels
from bayesego.analysis.region import cover, nearby
from bayesego.analysis.reliability.crashes import CrashModel
from bayesego.analysis.risk import crashes_of, passes
from bayesego.analysis.sampling import N_PATHS, budget_for, draw_paths
from bayesego.emulator import Emulator
from bayesego.emulator.extrapolation import flag_extrapolation
from bayesego.emulator.sources import calibration_goal
from bayesego.space.distributions import InputDistribution
from bayesego.space.factors import Marginal

# From coded points and a number of paths to each path's values there, to be minimised.
Loss = Callable[[Array, int], Array]

_SCOUTS, _ROUNDS, _LINE_POINTS = 20, 4, 17


def optimum(
    fit: Fitted,
    *,
    maximize: bool | None = None,
    environment: Sequence[str] | None = None,
    n_paths: int = N_PATHS,
    n_points: int | None = None,
    rng: Seed = 0,
) -> pd.DataFrame:
    """The posterior of the optimum: for each path, where it is best and the response there.

    The search keeps to the constraints, candidates, fixed inputs and limits, at the top fidelity.
    It leaves out the designs that crash. A path on which no design is left gives no row.

    Args:
        fit: An emulator, a posterior or a campaign.
        maximize: The direction; by default that of the fit, or else the minimum.
        environment: Inputs that cannot be chosen. They get no column, and the response is its mean
            over them. By default they are those with a distribution, as in a `Robust` campaign,
            if that leaves others to choose.
        n_paths: The number of surfaces drawn from the posterior.
        n_points: The number of points on each; by default at most 32,768.
        rng: A seed or a Generator.
    """
    emulator, generator = as_emulator(fit), np.random.default_rng(rng)
    maximize = bool(emulator.maximize if maximize is None else maximize)
    sign = -1 if maximize else 1
    if environment is None and calibration_goal(emulator):
        environment = ()  # a prior is of what is to be found
    average = Average(whole := emulator.input_distribution(), environment, generator)
    crashes, n_crashes = crashes_of(emulator, whole, generator)
    loss, spread = _loss(emulator, sign, average, crashes, generator), average.controls
    n = budget_for(emulator, n_points) // max(8, 2 * len(average.weights))
    U = cover(emulator, spread, n, generator)
    if spread.candidates is None:
        U = np.vstack([U, spread.space.admit(emulator.data.U[np.argsort(sign * emulator.y)[:10]])])
        U = np.unique(np.vstack([U, _scout(emulator, spread, loss, U, n // 2, generator)]), axis=0)
    places, losses = _best(loss, U, n_paths)
    table = pd.DataFrame(emulator.space.decode(places), columns=emulator.space.names)
    table = table.drop(columns=average.names)
    table.insert(len(table.columns), emulator.response, sign * losses)
    table.attrs = labels(emulator) | {"maximize": maximize}
    table.attrs |= {"environment": average.names, "crashes": n_crashes}
    table.attrs |= flag_extrapolation(
        emulator.support,
        average.cross(places),
        "the posterior of the optimum",
        np.tile(average.shares, len(places)),
    )
    return table


def _loss(
    emulator: Emulator,
    sign: int,
    average: Average,
    crashes: CrashModel | None,
    rng: np.random.Generator,
) -> Loss:
    """The signed mean response, or infinity for a design that is barred on a path.

    As for a robust goal, it must keep the limits in every environment, and run in most.
    """
    limited = emulator.limited()
    for name in emulator.limits.keys() - limited.keys():
        warnings.warn(
            f"This emulator has no fit to {name}, so the optimum may break the limit on it. Take "
            "the emulator from its campaign again, and save that.",
            stacklevel=3,
        )

    def loss(designs: Array, n_paths: int) -> Array:
        paths = draw_paths(emulator, U := average.cross(designs), n_paths, rng)
        losses = sign * average.by_row(paths) @ average.weights
        for name, other in limited.items():
            low, high = emulator.limits[name]
            output = paths if other is emulator else draw_paths(other, U, n_paths, rng)
            losses[average.by_row(passes(output, high, low)).any(axis=-1)] = np.inf
        if crashes is not None:
            losses[average.by_row(crashes.bars(U, n_paths, rng)) @ average.shares > 0.5] = np.inf
        return losses

    return loss


def _best(loss: Loss, U: Array, n_paths: int) -> tuple[Array, Array]:
    """Each path's best point and its loss, for the paths that have a feasible one."""
    losses = loss(U, n_paths)
    losses = losses[np.isfinite(losses).any(axis=1)]
    return U[losses.argmin(axis=1)], losses.min(axis=1)


def _scout(
    emulator: Emulator,
    spread: InputDistribution,
    loss: Loss,
    U: Array,
    n: int,
    rng: np.random.Generator,
) -> Array:
    """Points that are dense where optima tend to lie.

    A path may have no slope to climb, as with trees. So each round draws a few new paths around
    the optima of those before.
    """
    found = U[:0]
    for round_ in range(_ROUNDS):
        places, _ = _best(loss, U, _SCOUTS)
        if not len(places):
            break
        if round_ < _ROUNDS - 1 and not emulator.dependent:
            places = np.vstack([places, _axis_by_axis(spread, loss, rng.choice(places))])
        found = np.vstack([found, places])
        U = np.vstack([found, nearby(emulator, spread, places, n, rng)])
    return U


def _axis_by_axis(spread: InputDistribution, loss: Loss, centre: Array) -> Array:
    """Combine each path's best setting of each input alone: random steps fail in many inputs."""
    space, lines = spread.space, []
    for name, input_ in space.inputs.items():
        codes = input_.encode(Marginal.over(input_).grid(_LINE_POINTS)[0])
        codes = codes[:0] if name in spread.held else codes
        line = np.tile(centre, (len(codes) + 1, 1))  # a tie goes to the centre, in the first row
        line[1:, space.columns[name]] = codes
        lines.append(line)
    ends = np.cumsum([len(line) for line in lines])[:-1]
    losses = np.split(loss(np.vstack(lines), _SCOUTS), ends, axis=1)
    parts = zip(lines, losses, space.columns.values(), strict=True)
    return space.admit(np.hstack([line[each.argmin(axis=1), c] for line, each, c in parts]))
