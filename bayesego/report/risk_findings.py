"""The response's spread, its threshold and its optimum, in plain sentences."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayesego._types import Array
from bayesego.analysis.risk import passes
from bayesego.analysis.scores import TAILS
from bayesego.analysis.survey import Survey
from bayesego.analysis.words import (
    chance,
    digits_between,
    estimate,
    listing,
    number,
    percent,
    span,
    threshold,
)
from bayesego.report.finding import Finding, named
from bayesego.report.risk_figures import PLAUSIBLE
from bayesego.space.inputs import Choice, Input


def risk_findings(survey: Survey) -> Iterator[Finding]:
    yield from _risk(survey)
    yield from _where(survey)
    yield from _optima(survey)


def _risk(survey: Survey) -> Iterator[Finding]:
    table, name = survey.spread, named(survey.emulator.response)
    how = "together, within their ties" if survey.dependence else "over their ranges"
    how = "with the given distributions" if survey.distributions else how
    mean = _response(survey, *table.loc["mean"])
    text = (
        f"As the inputs vary {how}, {name} averages {mean}, and nine "
        f"cases in ten lie from {span(table.estimate['5%'], table.estimate['95%'])}."
    )
    if "probability" in table.index:
        event = threshold(table.attrs["above"], table.attrs["below"], survey.digits)
        text += f" The probability that it is {event} is {chance(*table.loc['probability'])}."
        if passes(survey.emulator.y, table.attrs["above"], table.attrs["below"]).all():
            text += " So is every run: the threshold may be on the wrong side."
    if survey.emulator.posterior.surrogate.noise:
        text += " Here and below, that is the mean of repeated runs; single runs scatter more."
    beyond = table.attrs["beyond_runs"]
    if beyond > 0.1:
        text += f" But {percent(beyond)} of the cases lie beyond the runs, and are extrapolated."
    yield Finding("Risk" if "probability" in table.index else "Spread", text, "risk", beyond > 0.1)


def _where(survey: Survey) -> Iterator[Finding]:
    table, emulator = survey.exceedance, survey.emulator
    if table is None:
        return
    above, below = table.attrs["above"], table.attrs["below"]
    event, top, name = (
        threshold(above, below, survey.digits),
        table.iloc[0],
        named(emulator.response),
    )
    designs = table.index.to_frame(index=False)
    place = _point(designs.iloc[0].to_dict(), survey)
    prediction = _response(survey, top["mean"], top.low, top.high)
    if top.probability < PLAUSIBLE:
        text = (
            f"The model gives no design a 5% chance of {name} {event}. "
            f"The nearest is {place}, at {prediction}."
        )
    else:
        chances = table.probability.to_numpy()
        plausible = designs[chances >= PLAUSIBLE]
        ranges = [
            _narrowed(plausible[n], emulator.space.inputs[n], 0.0, 0.8) for n in survey.ranked
        ]
        region = f"with {listing(filter(None, ranges))}"
        if not any(ranges):
            region = f"over much of the ranges{_worst_side(designs, chances, survey)}"
        text = (
            f"The model gives {name} {event} a chance of 5% or more {region}. It is highest, "
            f"{percent(min(top.probability, 0.9999))}, at {place}, where the prediction is "
            f"{prediction}."
        )
    y = emulator.y
    unseen = not passes(y, above, below).any()
    if unseen:
        text += (
            f" No run was {event} (they span {span(y.min(), y.max())}), so this is "
            "extrapolation, which cross-validation does not test. It shows where to run next; "
            "it cannot show that the other designs are safe."
        )
    elif top.beyond_runs:
        text += " That design lies beyond the runs: confirm it with one."
    yield Finding("Where", text, "where", bool(unseen or top.beyond_runs))


def _optima(survey: Survey) -> Iterator[Finding]:
    emulator = survey.emulator
    digits = digits_between(emulator.y.min(), emulator.y.max()) + 1
    for table in survey.optima:
        highest = table.attrs["maximize"]
        word, seen = ("highest", emulator.y.max()) if highest else ("lowest", emulator.y.min())
        values = table[emulator.response].quantile([0.5, *TAILS])
        best = _response(survey, *values)
        text = f"The {word} {named(emulator.response)} within the ranges is about {best}"
        text += (
            f"; the {word} run gave {number(seen, digits)}." if emulator.campaign is None else "."
        )
        ranges = [
            _narrowed(table[n], emulator.space.inputs[n], TAILS[0], 0.5) for n in survey.ranked
        ]
        if any(ranges):
            text += f" It probably lies at {listing(filter(None, ranges))}."
        else:
            text += " The runs do not yet tell where it lies."
        if values.iloc[0] * np.sign(seen) < 0 < (emulator.y * np.sign(seen)).min():
            text += " No run has that sign; the model does not know if it is possible."
        yield Finding(word.capitalize(), text, "optimum")


def _narrowed(values: pd.Series, input_: Input, tail: float, at_most: float) -> str | None:
    """Say where values lie, less a `tail` at each end, if in `at_most` of the input's range."""
    if isinstance(input_, Choice):
        shares = values.value_counts(normalize=True)
        kept = shares.index[shares.cumsum() - shares < 1 - 2 * tail - 1e-9]
        narrow = len(kept) <= at_most * len(input_.values)
        return f"{named(values.name)} = {' or '.join(map(str, kept))}" if narrow else None
    low, high = values.quantile([tail, 1 - tail], interpolation="nearest").tolist()
    if np.ptp(input_.encode([low, high])) > at_most:
        return None
    ends = span(low, high)
    return f"{named(values.name)} {'from' if ' to ' in ends else '='} {ends}"


def _worst_side(designs: pd.DataFrame, chances: Array, survey: Survey) -> str:
    """The condition on one input that best parts the risky designs from the rest."""
    sides: dict[str, Array] = {}
    for name, input_ in survey.emulator.space.inputs.items():
        values = designs[name].to_numpy()
        if isinstance(input_, Choice):
            sides |= {f"{named(name)} = {value}": values == value for value in input_.values}
            continue
        for cut in np.unique(np.quantile(values, np.linspace(0, 1, 21), method="nearest")):
            sides[f"{named(name)} above {number(cut, 3)}"] = values > cut
            sides[f"{named(name)} below {number(cut, 3)}"] = values < cut
    excess = {text: (chances - chances.mean())[side].sum() for text, side in sides.items()}
    worst = max(excess, key=excess.__getitem__)
    return f", most often with {worst}" if excess[worst] > 0.02 * len(chances) else ""


def _point(point: dict[str, object], survey: Survey) -> str:
    return listing((f"{named(n)} = {number(point[n], 3)}" for n in survey.ranked), most=8)


def _response(survey: Survey, value: float, low: float, high: float) -> str:
    return estimate(
        value, low, high, resolution=1e-3 * (value if survey.is_log else np.ptp(survey.emulator.y))
    )
