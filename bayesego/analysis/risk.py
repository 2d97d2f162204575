"""What the response may do: under uncertain inputs, and against a threshold."""

import math
import numbers
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesego._types import Array, Seed
from bayesego.analysis.fitting import Fitted, as_emulator, labels, scale
from bayesego.analysis.region import cover, is_tied, nearby, population
from bayesego.analysis.reliability import estimate as rare
from bayesego.analysis.reliability.system import LimitState, System
from bayesego.analysis.sampling import (
    N_PATHS,
    budget_for,
    draw_paths,
    integrate,
    power_of_two,
)
from bayesego.analysis.scores import LEVEL
from bayesego.analysis.words import span, threshold
from bayesego.emulator import Emulator
from bayesego.emulator.extrapolation import beyond_runs
from bayesego.emulator.points import as_points
from bayesego.errors import InputError
from bayesego.space.distribution_forms import Distributions
from bayesego.space.distributions import InputDistribution
from bayesego.surrogates.columns import encode
from bayesego.surrogates.predictive import Predictive

_FEW_HITS = 50


class RareEventWarning(UserWarning):
    """The runs say little of the probability beyond a threshold."""


def propagate(
    fit: Fitted,
    distributions: Distributions = None,
    *,
    above: float | None = None,
    below: float | None = None,
    quantiles: Sequence[float] = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99),
    n_paths: int = N_PATHS,
    n_points: int | None = None,
    rng: Seed = 0,
) -> pd.DataFrame:
    """The distribution of the noise-free response when the inputs vary at random.

    Args:
        fit: An emulator, a posterior or a campaign.
        distributions: By input name, a SciPy distribution, a fixed value, a range (low, high), a
            list of values or a dict of weights. Other inputs are uniform over their ranges.
        above: A response above this is a risk.
        below: A response below this is a risk.
        quantiles: The probabilities of the quantiles.
        n_paths: The number of surfaces drawn from the posterior.
        n_points: The number of points on each; by default at most 32,768.
        rng: A seed or a Generator.

    Returns:
        The rows `mean`, `sd`, the quantiles (`5%`, ...) and, with a threshold, the `probability` of
        passing it, which is found by importance sampling if it is rare. Each `estimate` has a 90%
        interval, `low` to `high`, for what the surrogate does not know. `attrs["beyond_runs"]` is
        the share of the inputs' probability that is extrapolation.
    """
    emulator, generator = as_emulator(fit), np.random.default_rng(rng)
    check_thresholds(above, below)
    if not all(isinstance(q, numbers.Real) and 0 < q < 1 for q in quantiles):
        raise InputError(f"quantiles must lie between 0 and 1, such as 0.95, not {quantiles!r}.")
    n = power_of_two(budget_for(emulator, n_points) / (1 if n_points else 2), 256, 2**20)
    spread = InputDistribution(emulator.space, distributions)
    U = population(emulator, spread, n, generator)
    paths = draw_paths(emulator, U, n_paths, generator)
    has_threshold = above is not None or below is not None

    def statistics(rows: slice) -> Array:
        y = paths[:, rows]
        columns = [y.mean(axis=1), y.std(axis=1), *np.quantile(y, quantiles, axis=1)]
        if has_threshold:
            columns.append(passes(y, above, below).mean(axis=1))
        return np.column_stack(columns)

    names = ["mean", "sd", *(f"{100 * q:g}%" for q in quantiles)] + ["probability"] * has_threshold
    table = pd.DataFrame(
        np.transpose(integrate(statistics, n)),
        index=pd.Index(names, name="statistic"),
        columns=["estimate", "low", "high"],
    )
    table.loc["sd"] = table.loc["sd"].clip(lower=0.0)
    if has_threshold:
        estimate, low, high = table.loc["probability"].clip(0.0, 1.0)
        # The rule of three: n points cannot rule out a probability of 3/n.
        table.loc["probability"] = estimate, min(low, 1 - 3 / n), max(high, 3 / n)
        if passes(emulator.y, above, below).all():
            warnings.warn(
                f"Every run is {threshold(above, below, 6)}. The threshold may be on the wrong "
                "side: "
                "check above against below.",
                RareEventWarning,
                stacklevel=2,
            )
        elif estimate * n < _FEW_HITS and emulator.varies:
            table.loc["probability"] = _rare(
                emulator, spread, above, below, generator, table.loc["probability"]
            )
    table.attrs = {
        "response": emulator.response,
        "above": above,
        "below": below,
        "beyond_runs": float(beyond_runs(emulator.data.U, U[:1024]).mean()),
    } | scale(emulator)
    return table


def _rare(
    emulator: Emulator,
    spread: InputDistribution,
    above: float | None,
    below: float | None,
    rng: np.random.Generator,
    counted: pd.Series,
) -> tuple[float, ...]:
    """A probability that too few points reach for `counted`, by importance sampling."""
    if is_tied(emulator, spread):
        warnings.warn(
            "The event is too rare to count among inputs that are tied, so its probability is "
            "little more than a bound. Give every input's distribution, as a Joint if need be.",
            RareEventWarning,
            stacklevel=3,
        )
        return tuple(counted)
    # A response that sits on a floor is not below it.
    state = LimitState(
        emulator.posterior, None if below is None else np.nextafter(below, -np.inf), above
    )
    system = System(
        [state], lambda Z: emulator.space.settled(spread.at_scores(Z)), len(spread.marginals)
    )
    found = rare.estimate(system, rng)
    far: Any = (
        beyond_runs(emulator.data.U, spread.at_scores(found.points)) if len(found.points) else []
    )
    if not passes(emulator.y, above, below).any():
        warnings.warn(
            f"No run is {threshold(above, below, 6)}: they span "
            f"{span(emulator.y.min(), emulator.y.max())}. "
            "So that probability is extrapolated. Check the threshold and its side, or let the "
            "goal "
            "Failure choose runs there.",
            RareEventWarning,
            stacklevel=3,
        )
    elif found.shares @ far > 0.5:
        warnings.warn(
            "The likeliest failures lie beyond the runs, so that probability is extrapolated. The "
            "goal Failure chooses runs there.",
            RareEventWarning,
            stacklevel=3,
        )
    # What no draw ever reaches is still not known to be impossible.
    return (found.probability, *found.interval) if found.interval[1] else tuple(counted)


def exceedance(
    fit: Fitted,
    at: Any = None,
    *,
    above: float | None = None,
    below: float | None = None,
    rng: Seed = 0,
) -> pd.DataFrame:
    """The probability that the response passes a threshold, design by design.

    Args:
        fit: An emulator, a posterior or a campaign.
        at: The designs, in any form that an emulator takes. By default they cover the inputs'
            ranges, the likeliest first.
        above: A response above this is a risk.
        below: A response below this is a risk.
        rng: A seed or a Generator.

    Returns:
        The designs as the index. `mean`, `low` and `high` are the prediction and its 90% interval,
        beside the `probability`; `beyond_runs` marks extrapolation.
    """
    emulator = as_emulator(fit)
    check_thresholds(above, below)
    if above is None and below is None:
        raise InputError("Give a threshold, as above=... or below=....")
    if at is not None:
        points = as_points(at, emulator.space)
        table = _chances(emulator, encode(emulator.space, points), above, below)
    else:
        generator, n = np.random.default_rng(rng), budget_for(emulator) // 16
        U = cover(emulator, n, generator)
        table = _chances(emulator, U, above, below)
        closer = nearby(emulator, U[_likeliest_first(table, above)[:20]], n // 2, generator)
        if len(closer):
            U = np.vstack([U, closer])
            table = pd.concat([table, _chances(emulator, closer, above, below)])
        order = _likeliest_first(table, above)
        order = order[~pd.DataFrame(U[order]).duplicated()]
        table, points = table.iloc[order], pd.DataFrame(emulator.space.decode(U[order]))
    table.index = pd.MultiIndex.from_frame(points)
    table.attrs = labels(emulator) | {"above": above, "below": below}
    table.attrs["seen"] = float(emulator.y.min()), float(emulator.y.max())
    return table


def passes(y: Array, above: float | None, below: float | None) -> Array:
    """Which responses lie past either threshold."""
    return (y > (np.inf if above is None else above)) | (y < (-np.inf if below is None else below))


def check_thresholds(above: float | None, below: float | None) -> None:
    for name, value in (("above", above), ("below", below)):
        if value is not None and not (isinstance(value, numbers.Real) and math.isfinite(value)):
            raise InputError(f"{name} must be a finite number, not {value!r}.")
    if above is not None and below is not None and below >= above:
        raise InputError(
            f"Every response is above {above} or below {below}. Give the upper limit as above, "
            "and the lower as below."
        )


def _chances(
    emulator: Emulator, U: Array, above: float | None, below: float | None
) -> pd.DataFrame:
    def summary(p: Predictive) -> Array:
        chance = (0 if above is None else 1 - p.cdf(above)) + (0 if below is None else p.cdf(below))
        return np.vstack([chance, p.mean(), p.interval(LEVEL)])

    if emulator.varies:
        values = emulator.posterior.reduce(emulator.data.from_unit(U), summary)
    else:
        y = np.full(len(U), np.median(emulator.y))
        values = np.stack([passes(y, above, below), y, y, y])
    table = pd.DataFrame(values.T, columns=["probability", "mean", "low", "high"])
    return table.assign(beyond_runs=beyond_runs(emulator.data.U, U))


def _likeliest_first(table: pd.DataFrame, above: float | None) -> Array:
    """Among designs that are certain either way, the more extreme come first."""
    extreme = table["mean"].to_numpy() * (1 if above is None else -1)
    return np.lexsort([extreme, -table.probability.to_numpy().round(6)])
