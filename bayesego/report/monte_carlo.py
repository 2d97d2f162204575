"""Each finding's Monte Carlo error, and whether another seed may change what it says."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesego._wording import either, number
from bayesego.analysis.budget import Budget
from bayesego.analysis.calibration.findings import APART
from bayesego.analysis.calibration.result import Calibration
from bayesego.analysis.monte_carlo import error_of_median
from bayesego.analysis.scores import TAILS
from bayesego.analysis.survey import Survey
from bayesego.analysis.validation import clustered_error
from bayesego.report.finding import Finding, named
from bayesego.report.variation import steady_inputs
from bayesego.sampling.convergence import error_of_mean
from bayesego.surrogates.advice import in_words
from bayesego.surrogates.columns import encode
from bayesego.surrogates.data import InCube
from bayesego.surrogates.diagnostics import Diagnosis
from bayesego.surrogates.monte_carlo import groups_of

WEAK_FIT = 0.5  # of the variance explained
# An error matters if it exceeds these: in a share of the variance; and as fractions of a
# probability, of the response's standard deviation and of the width of the figure's 90% interval.
_SHARE, _OF_PROBABILITY, _OF_SD, _OF_INTERVAL = 0.03, 0.2, 0.03, 0.1
_CLOSE = 0.15  # the share of a curve on which two inputs may tie


class Error(NamedTuple):
    """The standard deviation over seeds of a finding's main figure, and what may change."""

    size: float
    sentence: str
    change: str = ""  # the words that follow "Another seed may"
    needs_runs: bool = False  # whether only more runs, and not more sampling, would reduce it


def with_errors(
    findings: Iterable[Finding], errors: Callable[[str], Error | None], remedy: str
) -> Iterator[Finding]:
    """Add the errors to the findings, and give the remedy once. A plain fact has no error."""
    for finding in findings:
        if error := errors(finding.topic):
            words = [finding.marked, error.sentence]
            if error.change and error.needs_runs:
                words.append(f"Another seed may {error.change}, unless there are more runs.")
            elif error.change:
                words, remedy = [*words, f"Another seed may {error.change}.", remedy], ""
            text, changes = " ".join(filter(None, words)), bool(error.change)
            finding = finding._replace(marked=text, mc_error=error.size, seed_dependent=changes)
        yield finding


def remedy_for(budget: Budget, diagnosis: Diagnosis) -> str:
    """How to reduce the error: a thorough report, and after that more sampling of the fit."""
    if budget.effort != "thorough":
        return either(
            "To reduce the error, give analyze effort='thorough'.",
            "To reduce the error, use --effort thorough.",
        )
    return in_words(diagnosis.remedy) if diagnosis.verdict in ("rough", "poor") else ""


def error_in(survey: Survey, topic: str) -> Error | None:
    """The error of the finding on one topic, in the report on one output."""
    match topic:
        case "Accuracy":
            return _of_accuracy(survey)
        case "Drivers" if survey.shapley is not None:
            return of_ranking(survey.shapley.effect, survey.shapley.attrs["mc_error"])
        case "Drivers":
            return of_ranking(survey.sobol.total, survey.sobol.attrs["mc_error"]["total"])
        case "Effect":
            return _of_effect(survey)
        case "Interactions":
            return _of_interactions(survey)
        case "Spread" | "Risk":
            return _of_spread(survey)
        case "Where":
            return _of_likeliest_design(survey)
        case "Lowest" | "Highest":
            return _of_optimum(survey, topic == "Highest")
        case "Rows to check" | "Runs to check":
            return _of_suspects(survey)
        case "Reliable design":
            return _of_design(survey, "its mean", 1.0)
        case "Price of safety" | "Tolerances":
            return _of_design(survey, "these figures", 3.0)  # they have fewer paths and points
        case "Scale":
            return _of_scale(survey)
    return None


def of_ranking(shares: pd.Series, errors: Mapping[str, float]) -> Error:
    """The error of the largest share of the variance."""
    first, *rest = shares.sort_values(ascending=False, kind="stable").index
    error = _of_share(f"the share of {named(first)}", errors[first])
    if rest and shares[first] - shares[rest[0]] < 2 * np.hypot(errors[first], errors[rest[0]]):
        return error._replace(change=f"rank {named(rest[0])} first")
    return error


def of_leaders(along: pd.DataFrame) -> Error:
    """The error of the leading input's total index, at a typical position on the curves."""
    ranked = along.assign(error=along.attrs["mc_error"]).sort_values("total", ascending=False)
    by_place = ranked[ranked.total > 0].dropna(subset="position").groupby("output")
    first, second = (by_place.nth(k).set_index("output") for k in (0, 1))
    error = _of_share("the most important input's share", first.error.median())
    is_close = first.total - second.total.reindex(first.index) < 2 * first.error
    return error._replace(change="change these positions" * bool(is_close.mean() > _CLOSE))


def of_explained(squares: pd.Series, variance: float, is_fifth: bool) -> Error:
    """The error of the explained variance, from each held-out run's squared error.

    The seed assigns the folds, so a single fold is a random sample. All folds together vary less.
    """
    shares = squares.to_numpy() / (variance or 1.0)
    size = clustered_error(shares, np.arange(len(shares))) if len(shares) > 1 else 1.0
    error = _of_share("the explained variance", min(size * (0.9 if is_fifth else 0.5), 0.5))
    is_hopeless = 1 - shares.mean() + 2 * error.size < WEAK_FIT
    return error._replace(change=error.change * (not is_hopeless), needs_runs=True)


def of_parameters(calibration: Calibration) -> Error:
    """The largest of the posterior means' errors, for the emulator as it was fitted."""
    Z, sizes = (
        calibration.Z[:, : calibration.draws.shape[1]],
        [len(c.Z) for c in calibration.chains],
    )
    errors = error_of_mean(Z, np.repeat(np.arange(len(sizes)), sizes)) / (Z.std(axis=0) + 1e-300)
    amount = f"at most {errors.max():.2f} posterior standard deviations"
    return _of("these means", errors.max(), errors.max() > APART / 2, amount)


def _of(what: str, size: float, matters: bool, amount: str = "") -> Error:
    sentence = f"The Monte Carlo error of {what} is {amount or number(float(f'{size:.1g}'))}."
    return Error(float(size), sentence, "change that figure" * bool(matters))


def _of_share(what: str, size: float) -> Error:
    points = f"{100 * size:.1f}" if size >= 0.001 else "under 0.1"
    return _of(what, size, size > _SHARE, f"{points} percentage points")


def _of_response(survey: Survey, what: str, size: float, low: float, high: float) -> Error:
    usual = survey.emulator.y.std()
    usual = min(usual, abs(low + high) / 2) if survey.is_log else usual
    matters = size > max(_OF_SD * usual, _OF_INTERVAL * (high - low))
    return _of(what, size, matters, "negligible" * bool(size < 1e-4 * usual))


def _of_accuracy(survey: Survey) -> Error:
    table = survey.validation
    squares = (table.actual - table.predicted) ** 2
    return of_explained(squares, survey.seen.var(), table.attrs["method"] == "hold-out")


def _of_effect(survey: Survey) -> Error:
    name = next(name for name in survey.ranked if name not in steady_inputs(survey.inputs))
    size, curve = (
        survey.effects.attrs["mc_error"][name],
        survey.effects[survey.effects.input == name],
    )
    matters = size > max(_OF_SD * np.ptp(curve.effect), _OF_INTERVAL * max(curve.high - curve.low))
    return _of("the effect" + ", in powers of ten," * survey.is_log, size, matters)


def _of_interactions(survey: Survey) -> Error:
    if survey.pairs.empty:
        return _of_share("their share", survey.sobol.attrs["mc_error"]["interactions"])
    return _of_share("the strongest pair's share", survey.sobol.attrs["mc_error"]["pair"])


def _of_spread(survey: Survey) -> Error:
    table, sizes = survey.spread, survey.spread.attrs["mc_error"]
    if "probability" not in sizes:
        return _of_response(survey, "the average", sizes["mean"], *table.loc["mean"].iloc[1:])
    size, (chance, low, high) = sizes["probability"], table.loc["probability"]
    matters = size > max(_OF_PROBABILITY * min(chance, 1 - chance), _OF_INTERVAL * (high - low) / 2)
    return _of("the probability", size, matters)


def _of_likeliest_design(survey: Survey) -> Error:
    table, emulator = survey.exceedance, survey.emulator
    assert table is not None
    point = InCube(encode(emulator.space, table.index[:1].to_frame(index=False)))
    means = emulator.posterior.predictive(point).draw_moments()[0][:, 0]
    size = float(error_of_mean(means, groups_of(emulator.posterior)))
    return _of_response(survey, "that prediction", size, table.low.iloc[0], table.high.iloc[0])


def _of_optimum(survey: Survey, maximize: bool) -> Error:
    table = next(table for table in survey.optima if table.attrs["maximize"] == maximize)
    values = table[survey.emulator.response].to_numpy()
    size = error_of_median(survey.emulator, values)
    return _of_response(survey, "that value", size, *np.quantile(values, TAILS))


def _of_suspects(survey: Survey) -> Error:
    attrs = survey.suspects.attrs
    error = _of_response(survey, "the expected values", attrs["mc_error"], 0.0, np.inf)
    return error._replace(change="flag different values" * attrs["marginal"], needs_runs=True)


def _of_design(survey: Survey, what: str, factor: float) -> Error | None:
    """The errors of a quantile over the paths, and of a margin at its price in the objective."""
    if not (found := survey.reliable) or found.best.x is None or not survey.optima:
        return None
    values, nominal = survey.optima[0][survey.emulator.response], found.tradeoffs.nominal
    price = abs(found.best.y - nominal.y) if nominal else 0.0
    size = factor * np.hypot(0.2 * values.std(ddof=0), 0.004 * price)
    return _of_response(survey, what, size, *(factor * np.quantile(values, TAILS)))


def _of_scale(survey: Survey) -> Error:
    assert survey.better_scale is not None
    gain, size = survey.better_scale[["gain", "gain_se"]]
    error = _of("its gain in the log score", size / 2, False)  # as for all the folds together
    return error._replace(change="recommend no transform" * bool(gain < 3 * size), needs_runs=True)
