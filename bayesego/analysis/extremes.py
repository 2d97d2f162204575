"""The posterior distribution of the optimum's value and location."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesego._progress import progress
from bayesego._types import Array, Seed
from bayesego._wording import number
from bayesego.analysis.averaging import Average
from bayesego.analysis.chance.draws import optima_by_path
from bayesego.analysis.chance.limits import DEFAULT_RISK, Problem, Risk
from bayesego.analysis.chance.posing import Limits, limited_fits, pose, problem_of
from bayesego.analysis.chance.recommendation import Recommendation, recommend
from bayesego.analysis.fitting import Fitted, as_emulator, labels
from bayesego.analysis.region import cover, nearby
from bayesego.analysis.reliability.crashes import CrashModel
from bayesego.analysis.risk import crashes_of, crosses
from bayesego.analysis.sampling import N_PATHS, budget_for, draw_paths
from bayesego.emulator import Emulator
from bayesego.emulator.extrapolation import flag_extrapolation
from bayesego.emulator.sources import emulator_of
from bayesego.errors import check_count
from bayesego.space.distribution_forms import Distributions
from bayesego.space.distributions import InputDistribution
from bayesego.space.factors import Marginal
from bayesego.space.tolerances import Tolerances

# From coded points and a number of paths to each path's values there, to be minimised.
Loss = Callable[[Array, int], Array]

_SEARCH_PATHS, _ROUNDS, _LINE_POINTS = 20, 4, 17


def optimum(
    fit: Fitted,
    *,
    distributions: Distributions = None,
    tolerances: Tolerances = None,
    limits: Limits = None,
    risk: Risk = None,
    maximize: bool | None = None,
    environment: Sequence[str] | None = None,
    n_paths: int = N_PATHS,
    n_points: int | None = None,
    rng: Seed = 0,
) -> pd.DataFrame:
    """Sample the posterior of the optimum, and recommend a design if some inputs are random.

    The search respects the input and output constraints, the candidates and the fixed inputs, and
    uses the highest fidelity. It excludes designs that crash. With distributions or tolerances, it
    finds the nominal design with the best mean response.

    `distributions`, `tolerances`, `limits` and `risk` override the fit's own settings for the
    inputs and outputs that they name.

    Args:
        fit: An emulator, a posterior or a campaign. With several outputs, the unconstrained one is
            optimised. `emulator["mass"]` selects one, and the others can still be constrained.
        distributions: The distributions of the inputs that you cannot control, as for `propagate`.
        tolerances: The manufacturing error of each design variable: the standard deviation of a
            normal error, such as 0.04 or "2%", or any distribution of an additive error.
        limits: The output constraints, as (low, high) by output, with None for an open end.
        risk: The allowed probability of violating each output constraint, from 1e-6 to 0.1, as one
            number or a dict by output. The default is 0.001. If every random input has a finite
            list of values, the default is that each constraint must hold for all of them.
        maximize: Whether to maximise. The default is the fit's own direction, or else to minimise.
        environment: The inputs that you cannot control, which get no column in the result. The
            default is those with a distribution, provided that some input is left to choose.
        n_paths: The number of sample paths drawn from the posterior.
        n_points: The number of points on each path; by default at most 32,768.
        rng: A seed or a Generator.

    Returns:
        A row for each sample path that has a feasible design, with its best design and the response
        there. If any input is random or `limits` are given, `attrs` also has `recommended`, the
        best design that meets each risk with 90% posterior probability, or None if there is none.
        `attrs["objective"]` has its `mean` and the 90% interval from `low` to `high`.
        `attrs["limits"]` has a dict for each `limit`, with its `risk`, the `probability` of
        violating it (with `low` and `high`), the `confidence` that the risk is met, and whether it
        is `active`. `attrs["summary"]` states all of this in sentences.
    """
    generator = np.random.default_rng(rng)
    terms = distributions, tolerances, limits, risk, environment
    emulator, average = pose(emulator_of(fit), *terms, generator)
    found = locate(
        as_emulator(emulator), average, maximize, n_paths, n_points, generator, bool(limits)
    )
    if found.best is not None and found.best.x is None:
        warnings.warn(found.best.text(), stacklevel=2)
    return found.table


class Located(NamedTuple):
    """The result of `optimum`, with the recommendation and its problem if there are any."""

    table: pd.DataFrame
    problem: Problem | None
    best: Recommendation | None


def locate(
    emulator: Emulator,
    average: Average,
    maximize: bool | None,
    n_paths: int,
    n_points: int | None,
    rng: np.random.Generator,
    must_recommend: bool = False,
) -> Located:
    """`optimum`, for an emulator that holds its limits and their risk."""
    check_count("n_paths", n_paths, 2)
    maximize = bool(emulator.maximize if maximize is None else maximize)
    sign, limited = -1 if maximize else 1, limited_fits(emulator)
    crashes, n_crashes = crashes_of(emulator, emulator.input_distribution(), rng)
    n = budget_for(emulator, n_points) // max(8, 2 * len(average.weights))
    places = losses = problem = best = None
    if not (limited and average.dim):
        loss = _loss(emulator, limited, sign, average, crashes, rng)
        places, losses = _best(loss, _designs(emulator, average, sign, loss, n, rng), n_paths)
    if average.dim or must_recommend:
        problem = problem_of(emulator, sign, average, crashes, rng)
        with progress("Finding the design to recommend"):
            best = recommend(problem, rng, None if places is None else places[:2])
        if places is None:
            places, losses = optima_by_path(problem, best, n_paths, rng)
    assert places is not None
    assert losses is not None
    table = pd.DataFrame(emulator.space.decode(places), columns=emulator.space.names)
    table = table.drop(columns=average.names)
    table.insert(len(table.columns), emulator.response, sign * losses)
    table.attrs = labels(emulator) | {"maximize": maximize, "crashes": n_crashes}
    table.attrs |= {"environment": average.names, "tolerances": list(average.tolerances)}
    table.attrs |= flag_extrapolation(
        emulator.support,
        average.cross(places),
        "the posterior of the optimum",
        np.tile(average.shares, len(places)),
    )
    if best is not None:
        table.attrs |= _recommended(emulator, average, best)
    return Located(table, problem, best)


def _recommended(emulator: Emulator, average: Average, best: Recommendation) -> dict[str, Any]:
    """The entries of `attrs` that describe the recommendation."""
    text = best.text()
    if best.x is not None:
        design = ", ".join(f"{name} = {number(value, 6)}" for name, value in best.x.items())
        text = (
            f"The recommended design is {design}. At that design, {emulator.response} averages "
            f"{best.objective}. {text}"
        )
    stated = emulator.risk if isinstance(emulator.risk, Mapping) else {}
    has_default = emulator.risk is None or (stated and emulator.limits.keys() - stated.keys())
    if emulator.limits and has_default and not average.is_finite:
        text += f" Where no risk was given, the default of {DEFAULT_RISK:g} was used."
    objective = dict(zip(("mean", "low", "high"), (best.y, *best.interval), strict=True))
    return {
        "recommended": best.x,
        "objective": None if best.x is None else objective,
        "limits": best.limits,
        "summary": text.strip(),
    } | flag_extrapolation(
        emulator.support, best.failures, "the recommended design's failures", prefix="risk_"
    )


def _loss(
    emulator: Emulator,
    limited: Mapping[str, Emulator],
    sign: int,
    average: Average,
    crashes: CrashModel | None,
    rng: np.random.Generator,
) -> Loss:
    """The signed mean response, or infinity for a design that is infeasible or mostly crashes."""

    def loss(designs: Array, n_paths: int) -> Array:
        paths = draw_paths(emulator, U := average.cross(designs), n_paths, rng)
        losses = sign * average.by_row(paths) @ average.weights
        for name, other in limited.items():
            low, high = emulator.limits[name]
            output = paths if other is emulator else draw_paths(other, U, n_paths, rng)
            losses[average.by_row(crosses(output, high, low)).any(axis=-1)] = np.inf
        if crashes is not None:
            losses[average.by_row(crashes.bars(U, n_paths, rng)) @ average.shares > 0.5] = np.inf
        return losses

    return loss


def _designs(
    emulator: Emulator, average: Average, sign: int, loss: Loss, n: int, rng: np.random.Generator
) -> Array:
    """About `n` designs among which every path's optimum is sought."""
    spread = average.controls
    U = cover(emulator, spread, n, rng)
    if spread.candidates is not None:
        return U
    U = np.vstack([U, spread.space.admit(emulator.data.U[np.argsort(sign * emulator.y)[:10]])])
    return np.unique(np.vstack([U, _near_optima(emulator, spread, loss, U, n // 2, rng)]), axis=0)


def _best(loss: Loss, U: Array, n_paths: int) -> tuple[Array, Array]:
    """Each path's best point and its loss, for the paths that have a feasible one."""
    losses = loss(U, n_paths)
    losses = losses[np.isfinite(losses).any(axis=1)]
    return U[losses.argmin(axis=1)], losses.min(axis=1)


def _near_optima(
    emulator: Emulator,
    spread: InputDistribution,
    loss: Loss,
    U: Array,
    n: int,
    rng: np.random.Generator,
) -> Array:
    """Points that are dense where optima tend to be.

    A path may have no useful gradient, as with trees. So each round draws a few new paths around
    the optima of the previous round.
    """
    found = U[:0]
    for round_ in range(_ROUNDS):
        places, _ = _best(loss, U, _SEARCH_PATHS)
        if not len(places):
            break
        if round_ < _ROUNDS - 1 and not emulator.dependent:
            places = np.vstack([places, _axis_by_axis(spread, loss, rng.choice(places))])
        found = np.vstack([found, places])
        U = np.vstack([found, nearby(emulator, spread, places, n, rng)])
    return U


def _axis_by_axis(spread: InputDistribution, loss: Loss, centre: Array) -> Array:
    """Combine each path's best value of each input alone. Random moves fail in many inputs."""
    space, lines = spread.space, []
    for name, input_ in space.inputs.items():
        codes = input_.encode(Marginal.over(input_).grid(_LINE_POINTS)[0])
        codes = codes[:0] if name in spread.held else codes
        line = np.tile(centre, (len(codes) + 1, 1))  # a tie goes to the centre, in the first row
        line[1:, space.columns[name]] = codes
        lines.append(line)
    ends = np.cumsum([len(line) for line in lines])[:-1]
    losses = np.split(loss(np.vstack(lines), _SEARCH_PATHS), ends, axis=1)
    parts = zip(lines, losses, space.columns.values(), strict=True)
    return space.admit(np.hstack([line[each.argmin(axis=1), c] for line, each, c in parts]))
