"""Uncertainty propagation, and the probability that the response crosses a threshold."""

import math
import numbers
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesego._types import Array, Seed
from bayesego._wording import span, threshold
from bayesego.analysis.fitting import Fitted, as_emulator, labels, scale
from bayesego.analysis.monte_carlo import mc_error
from bayesego.analysis.region import cover, nearby
from bayesego.analysis.reliability import estimate as rare
from bayesego.analysis.reliability.crashes import CrashModel, fit_crashes
from bayesego.analysis.reliability.system import LimitState, System
from bayesego.analysis.sampling import (
    N_PATHS,
    budget_for,
    draw_paths,
    integrate,
    power_of_two,
)
from bayesego.analysis.scores import LEVEL
from bayesego.emulator import Emulator
from bayesego.emulator.extrapolation import flag_extrapolation
from bayesego.emulator.points import as_points
from bayesego.errors import InputError
from bayesego.space.distribution_forms import Distributions
from bayesego.space.distributions import InputDistribution
from bayesego.surrogates.columns import encode
from bayesego.surrogates.data import InCube
from bayesego.surrogates.predictive import Predictive

_FEW_HITS = 50


class RareEventWarning(UserWarning):
    """The runs give little information about the probability of crossing a threshold."""


def propagate(
    fit: Fitted,
    distributions: Distributions = None,
    *,
    above: float | None = None,
    below: float | None = None,
    crash_fails: bool | None = None,
    quantiles: Sequence[float] = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99),
    n_paths: int = N_PATHS,
    n_points: int | None = None,
    rng: Seed = 0,
) -> pd.DataFrame:
    """Propagate random inputs through the emulator, to get the distribution of the response.

    The result describes the noise-free response.

    Args:
        fit: An emulator, a posterior or a campaign.
        distributions: By input name, a SciPy distribution, a fixed value, a range (low, high), a
            list of values or a dict of weights. Other inputs follow the campaign's goal, or else
            are uniform. The distribution is conditioned on the input constraints.
        above: A threshold. The result includes the probability that the response exceeds it.
        below: A threshold that the response should not fall below. If both are given, the
            probability is that of crossing either.
        crash_fails: Whether a crash counts as a failure in the `probability`. The default is true,
            unless the campaign's goal says otherwise.
        quantiles: The probabilities of the quantiles to report.
        n_paths: The number of sample paths drawn from the posterior.
        n_points: The number of points on each path; by default at most 32,768.
        rng: A seed or a Generator.

    Returns:
        The rows `mean`, `sd`, the quantiles (`5%`, ...) and, with a threshold, `probability`, which
        is found by importance sampling if it is small. If some runs crashed, there is also a row
        `probability without crashes` or `probability with crashes`. Each `estimate` has a 90%
        credible interval from `low` to `high`. `attrs["beyond_runs"]` is the share of the input
        distribution that the runs do not cover. `attrs["mc_error"]` has the Monte Carlo standard
        errors of the `mean` and the `probability`.

    Examples:
        >>> import numpy as np
        >>> from scipy import stats
        >>> import bayesego as be
        >>> X = np.linspace(0, 10, 12)[:, None]
        >>> emulator = be.emulate(X, X[:, 0] ** 2, "kriging")
        >>> table = be.analysis.propagate(emulator, {"x1": stats.norm(5, 1)}, above=36)
        >>> print(f"{table.estimate['probability']:.2f}")
        0.16
    """
    emulator, generator = as_emulator(fit), np.random.default_rng(rng)
    check_thresholds(above, below)
    if not all(isinstance(q, numbers.Real) and 0 < q < 1 for q in quantiles):
        raise InputError(f"quantiles must be between 0 and 1, such as 0.95, not {quantiles!r}.")
    n = power_of_two(budget_for(emulator, n_points) / (1 if n_points else 2), 256, 2**20)
    spread = emulator.input_distribution(distributions)
    U = spread.sample(n, generator)
    paths = draw_paths(emulator, U, n_paths, generator)

    def statistics(rows: slice) -> Array:
        y = paths[:, rows]
        return np.column_stack([y.mean(axis=1), y.std(axis=1), *np.quantile(y, quantiles, axis=1)])

    table = pd.DataFrame(
        np.transpose(integrate(statistics, n)),
        index=pd.Index(["mean", "sd", *(f"{100 * q:g}%" for q in quantiles)], name="statistic"),
        columns=["estimate", "low", "high"],
    )
    table.loc["sd"] = table.loc["sd"].clip(lower=0.0)
    attrs = {"response": emulator.response, "above": above, "below": below} | scale(emulator)
    attrs |= flag_extrapolation(emulator.support, U, "the input distribution")
    errors = attrs["mc_error"] = {"mean": float(mc_error(emulator, statistics, n)[0])}
    if above is not None or below is not None:
        event, exceeds = _Event(emulator, spread, above, below), crosses(paths, above, below)
        without, points, weights, errors["probability"] = event.probability(
            U, exceeds, None, generator
        )
        event.check_side(without[0] * n < _FEW_HITS)
        attrs |= flag_extrapolation(
            emulator.support, points, "the probability", weights, prefix="risk_"
        )
        table.loc["probability"] = without
        crashes, attrs["crashes"] = crashes_of(emulator, spread, generator)
        if crashes is not None:
            either = np.maximum(event.probability(U, exceeds, crashes, generator)[0], without)
            for name, figures in _both(emulator, crash_fails, either, without).items():
                table.loc[name] = figures
    table.attrs = attrs
    return table


class _Event(NamedTuple):
    """The response exceeds a threshold, when the inputs vary at random."""

    emulator: Emulator
    spread: InputDistribution
    above: float | None
    below: float | None

    def probability(
        self, U: Array, exceeds: Array, crashes: CrashModel | None, rng: np.random.Generator
    ) -> tuple[Array, Array, Array, float]:
        """The probability of the event or a crash.

        It returns the estimate with its interval, weighted points where the event happens, and the
        Monte Carlo error. `exceeds` says where each path crosses the threshold in the sample U.
        """
        emulator, spread, n = self.emulator, self.spread, len(U)
        fails = np.where(exceeds, 1.0, crashes.draws(U, len(exceeds), rng) if crashes else 0.0)
        mean, low, high = np.clip(integrate(lambda rows: fails[:, rows].mean(axis=1), n), 0.0, 1.0)
        # The rule of three: n points cannot rule out a probability of 3/n.
        # A few paths can also put the mean outside the interval of the rest.
        figures = np.array([mean, min(low, 1 - 3 / n, mean), max(high, 3 / n, mean)])
        error = float(mc_error(emulator, lambda rows: fails[:, rows].mean(axis=1), n))
        counted = figures, U, fails.mean(axis=0), error
        is_listed = spread.has_rows and not spread.given  # then the sample has visited the rows
        if mean * n >= _FEW_HITS or is_listed or not emulator.varies or self._is_always_seen:
            return counted
        # A response that sits on a floor is not below it.
        below = None if self.below is None else np.nextafter(self.below, -np.inf)
        system = System(
            [LimitState(emulator.posterior, below, self.above)],
            spread.at_scores,
            len(spread.marginals),
            edge=crashes.edge if crashes else None,
            scatter=crashes.scatter if crashes else None,
            spread=spread,
        )
        found = rare.estimate(system, rng)
        if not found.interval[1]:  # an event that no draw reaches may still be possible
            return counted
        points = spread.at_scores(found.points) if len(found.points) else U[:0]
        return np.array([found.probability, *found.interval]), points, found.shares, found.error

    @property
    def _is_always_seen(self) -> bool:
        return bool(crosses(within_bounds(self.emulator), self.above, self.below).all())

    def check_side(self, is_rare: bool) -> None:
        """Warn if the runs lie all on one side of the threshold."""
        y, words = within_bounds(self.emulator), threshold(self.above, self.below, 6)
        exact = self.emulator.dataset.sides == 0
        run, own = ("run", y) if exact.all() or not exact.any() else ("uncensored run", y[exact])
        if self._is_always_seen:
            message = (
                f"Every {run} is {words}. The threshold may be on the wrong side: check whether "
                "you meant above or below."
            )
        elif is_rare and self.emulator.varies and not crosses(y, self.above, self.below).any():
            message = (
                f"No {run} is {words}: they span {span(own.min(), own.max())}. That probability "
                "is therefore extrapolated. Check the threshold and its direction, or use the goal "
                "Failure to choose runs near it."
            )
        else:
            return
        warnings.warn(message, RareEventWarning, stacklevel=3)


def crashes_of(
    emulator: Emulator, spread: InputDistribution, rng: np.random.Generator
) -> tuple[CrashModel | None, int]:
    """The model of where runs crash at the highest fidelity, and the number of crashes."""
    if not len(emulator.failed):
        return None, 0
    space, U = spread.space, emulator.attempted
    crashed, kept = np.arange(len(U)) >= len(emulator.y), np.ones(len(U), dtype=bool)
    if space.fidelity and (name := space.fidelity[0]) in spread.held:
        level = space.inputs[name].encode([spread.held[name]])
        kept &= np.isclose(U[:, space.columns[name]], level).all(axis=1)
    n = int(crashed[kept].sum())
    return fit_crashes(U[kept], crashed[kept], rng) if n else None, n


def _both(
    emulator: Emulator, crash_fails: bool | None, either: Array, without: Array
) -> dict[str, Array]:
    """The probabilities with and without crashes by name, with the requested one first."""
    if emulator.crash_fails if crash_fails is None else crash_fails:
        return {"probability": either, "probability without crashes": without}
    return {"probability": without, "probability with crashes": either}


def exceedance(
    fit: Fitted,
    at: Any = None,
    *,
    above: float | None = None,
    below: float | None = None,
    crash_fails: bool | None = None,
    rng: Seed = 0,
) -> pd.DataFrame:
    """Compute the posterior probability that individual designs cross a threshold.

    Args:
        fit: An emulator, a posterior or a campaign.
        at: The designs, in any form that an emulator accepts. By default they cover the inputs'
            ranges, and are sorted by decreasing probability.
        above: A threshold that the response should not exceed.
        below: A threshold that the response should not fall below.
        crash_fails: As for `propagate`.
        rng: A seed or a Generator.

    Returns:
        A table indexed by design, with the `probability`, the predicted `mean` and its 90% interval
        from `low` to `high`. `beyond_runs` marks extrapolations. If some runs crashed, `crash` is
        the probability of a crash, and there is a second probability as in `propagate`.
    """
    emulator = as_emulator(fit)
    check_thresholds(above, below)
    if above is None and below is None:
        raise InputError("Give a threshold, as above=... or below=....")
    generator, spread = np.random.default_rng(rng), emulator.input_distribution()
    crashes, n_crashes = crashes_of(emulator, spread, generator)

    def chances(U: Array) -> pd.DataFrame:
        table = _chances(emulator, U, above, below)
        if crashes is None:
            return table
        without, crash = table.probability.to_numpy(), crashes.chance(U)
        either = without + (1 - without) * crash
        return table.assign(crash=crash, **_both(emulator, crash_fails, either, without))

    if at is not None:
        points = as_points(at, emulator.space)
        table = chances(encode(emulator.space, points))
    else:
        n = budget_for(emulator) // 16
        table = chances(U := cover(emulator, spread, n, generator))
        likeliest = U[_likeliest_first(table, above)[:20]]
        if len(closer := nearby(emulator, spread, likeliest, n // 2, generator)):
            U, table = np.vstack([U, closer]), pd.concat([table, chances(closer)])
        order = _likeliest_first(table, above)
        order = order[~pd.DataFrame(U[order]).duplicated()]
        table, points = table.iloc[order], pd.DataFrame(emulator.space.decode(U[order]))
    table.index = pd.MultiIndex.from_frame(points)
    table.attrs = labels(emulator) | {"above": above, "below": below, "crashes": n_crashes}
    table.attrs["seen"] = float(emulator.y.min()), float(emulator.y.max())
    return table


def crosses(y: Array, above: float | None, below: float | None) -> Array:
    """Which responses exceed `above` or fall below `below`."""
    return (y > (np.inf if above is None else above)) | (y < (-np.inf if below is None else below))


def within_bounds(emulator: Emulator) -> Array:
    """The responses, with each censored one just past its bound, so that ">5" exceeds 5."""
    y, sides = emulator.y, emulator.dataset.sides
    return np.where(sides, np.nextafter(y, np.copysign(np.inf, sides)), y)


def check_thresholds(above: float | None, below: float | None) -> None:
    for name, value in (("above", above), ("below", below)):
        if value is not None and not (isinstance(value, numbers.Real) and math.isfinite(value)):
            raise InputError(f"{name} must be a finite number, not {value!r}.")
    if above is not None and below is not None and below >= above:
        raise InputError(
            f"Every response is above {above} or below {below}. Give the upper threshold as "
            "above, and the lower one as below."
        )


def _chances(
    emulator: Emulator, U: Array, above: float | None, below: float | None
) -> pd.DataFrame:
    def summary(p: Predictive) -> Array:
        chance = (0 if above is None else 1 - p.cdf(above)) + (0 if below is None else p.cdf(below))
        return np.vstack([chance, p.mean(), p.interval(LEVEL)])

    if emulator.varies:
        values = emulator.posterior.reduce(InCube(U), summary)
    else:
        y = np.full(len(U), np.median(emulator.y))
        values = np.stack([crosses(y, above, below), y, y, y])
    table = pd.DataFrame(values.T, columns=["probability", "mean", "low", "high"])
    is_unseen = emulator.support.beyond_responses(table["mean"].to_numpy())
    return table.assign(beyond_runs=emulator.support.beyond(U) | is_unseen)


def _likeliest_first(table: pd.DataFrame, above: float | None) -> Array:
    """Among designs that are certain either way, the more extreme come first."""
    extreme = table["mean"].to_numpy() * (1 if above is None else -1)
    return np.lexsort([extreme, -table.probability.to_numpy().round(6)])
