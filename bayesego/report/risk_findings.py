"""Findings on the response's distribution, its threshold and its optimum."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayesego._types import Array
from bayesego._wording import (
    chance,
    count,
    digits_between,
    estimate,
    listing,
    number,
    percent,
    span,
    threshold,
)
from bayesego.analysis.risk import crosses
from bayesego.analysis.scores import TAILS
from bayesego.analysis.survey import Survey
from bayesego.report.analysis_tables import crash_rows, where_active
from bayesego.report.finding import Finding, named
from bayesego.report.risk_figures import PLAUSIBLE
from bayesego.report.variation import extrapolated, how_they_vary, settings
from bayesego.space.inputs import Choice, Input
from bayesego.surrogates.columns import encode
from bayesego.surrogates.data import InCube


def risk_findings(survey: Survey) -> Iterator[Finding]:
    yield from _risk(survey)
    yield from _where(survey)
    yield from _optima(survey)


def _risk(survey: Survey) -> Iterator[Finding]:
    table, name = survey.spread, named(survey.emulator.response)
    text = (
        f"As the inputs vary {how_they_vary(survey.inputs)}, {name} averages "
        f"{_response(survey, *table.loc['mean'])}, and 90% of cases are in the range "
        f"{span(table.estimate['5%'], table.estimate['95%'])}."
    )
    caveat = extrapolated(table.attrs, "all cases")
    if has_threshold := "probability" in table.index:
        text, caveat = f"{text} {_probability(survey)}", caveat + _one_sided(survey)
    text += caveat
    if survey.emulator.posterior.surrogate.noise:
        text += (
            f" These results exclude noise: {name} is the mean of repeated runs, and single runs "
            "vary more."
        )
    yield Finding("Risk" if has_threshold else "Spread", text, "risk", bool(caveat))


def _probability(survey: Survey) -> str:
    table = survey.spread
    event = threshold(table.attrs["above"], table.attrs["below"], survey.digits)
    if not table.attrs["crashes"]:
        return f"The probability that it is {event} is {chance(*table.loc['probability'])}."
    either, without = (chance(*table.loc[row]) for row in crash_rows(survey))
    return (
        f"The probability that it is {event} or that the run crashes, as "
        f"{count(table.attrs['crashes'], 'run')} did, is {either}. Excluding crashes, it is "
        f"{without}."
    )


def _one_sided(survey: Survey) -> str:
    """A further sentence, if the runs all lie on one side of the threshold."""
    above, below = survey.spread.attrs["above"], survey.spread.attrs["below"]
    crossed, event = survey.crossings(above, below), threshold(above, below, survey.digits)
    if crossed.all():
        return f" Every {_run(survey)} is {event}, so the threshold may be on the wrong side."
    return f" No {_run(survey)} was {event}, so that probability is untested." * (not crossed.any())


def _run(survey: Survey) -> str:
    """The name for one of the runs in `Survey.seen`."""
    level = survey.validation.attrs["fidelity"]
    run = "run" if level is None else f"{named(level)} run"
    return f"uncensored {run}" if survey.emulator.dataset.sides.any() else run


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
    place = _point(where_active(survey, designs[:1]).dropna(axis=1).iloc[0].to_dict(), survey)
    prediction = _response(survey, top["mean"], top.low, top.high)
    if top.probability < PLAUSIBLE:
        text = (
            f"No design{_held(survey)} has as much as a 5% probability of {name} {event}, "
            f"according to the model. The design that comes closest is {place}, where the "
            f"prediction is {prediction}."
        )
    else:
        chances = table.probability.to_numpy()
        plausible = where_active(survey, designs[chances >= PLAUSIBLE])
        ranges = [
            _narrowed(plausible[n], emulator.space.inputs[n], 0.0, 0.8) for n in survey.ranked
        ]
        region = f"for designs with {listing(filter(None, ranges))}"
        if not any(ranges):
            region = f"over much of the input space{_worst_side(designs, chances, survey)}"
        start = f"Among designs{_held(survey)}, the" if _held(survey) else "The"
        text = (
            f"{start} probability of {name} {event} is 5% or more {region}. It is highest "
            f"({percent(min(top.probability, 0.9999))}) at {place}, where the prediction is "
            f"{prediction}."
        )
    y = survey.seen
    unseen = not survey.crossings(above, below).any()
    if unseen:
        text += (
            f" No {_run(survey)} was {event} (they span {span(y.min(), y.max())}), so this is "
            "extrapolation, which cross-validation does not test. It suggests where to run next, "
            "but cannot show that the other designs are safe."
        )
    elif top.beyond_runs:
        causes = emulator.support.causes(encode(emulator.space, designs[:1]))
        cause = causes[0][1] if causes else "no run comes near that value"
        text += f" The model extrapolates there: {cause}. Confirm it with a run."
    yield Finding("Where", text, "where", bool(unseen or top.beyond_runs))


def _optima(survey: Survey) -> Iterator[Finding]:
    emulator = survey.emulator
    digits = digits_between(emulator.y.min(), emulator.y.max()) + 1
    for table in survey.optima:
        highest = table.attrs["maximize"]
        word, seen = "highest" if highest else "lowest", _feasible_responses(survey)
        values = table[emulator.response].quantile([0.5, *TAILS])
        best = _response(survey, *values)
        what, environment = named(emulator.response), table.attrs["environment"]
        environment = [
            *map(named, environment),
            *["the tolerances"] * bool(table.attrs["tolerances"]),
        ]
        if environment:
            what = f"mean of {what} over {listing(environment)},"
        text = f"The {word} {what} {_searched(survey)}{',' * bool(environment)} is about {best}"
        if emulator.campaign is None and not environment and len(seen):
            run = _run(survey) if np.array_equal(seen, survey.seen) else "such run"
            record = number(seen.max() if highest else seen.min(), digits)
            text += f"; the {word} {run} gave {record}"
        text += "."
        places = where_active(survey, table)
        ranges = [
            _narrowed(places[n], emulator.space.inputs[n], TAILS[0], 0.5)
            for n in survey.ranked
            if n in places
        ]
        if any(ranges):
            text += f" It is probably located at {listing(filter(None, ranges))}."
        else:
            text += " The runs are not yet enough to locate it."
        if crashes := table.attrs["crashes"]:
            text += f" Designs that crash, as {count(crashes, 'run')} did, are excluded."
        for side, sign in ((1, "negative"), (-1, "positive")):
            may_be = (side * emulator.dataset.sides < 0).any()  # as a result of "<0.01" may
            if (side * values).min() < 0 <= (side * emulator.y).min() and not may_be:
                text += (
                    f" No run is {sign}, and the model does not know whether a {sign} value is "
                    "physically possible."
                )
        caveat = extrapolated(table.attrs | {"risk_beyond_runs": 0.0}, "the likely locations")
        if not caveat and emulator.support.beyond_responses(values.iloc[0]):
            text += " No run comes near that value, so confirm it with a run."
        yield Finding(word.capitalize(), text + caveat, "optimum", bool(caveat))


def _feasible_responses(survey: Survey) -> Array:
    """The responses of the runs that satisfy the same constraints as the optimum."""
    emulator = survey.emulator
    space, U = emulator.input_distribution().space, emulator.data.U
    kept = space.contains(space.check_all(emulator.runs)) & (emulator.dataset.sides == 0)
    for name, other in emulator.limited().items():
        low, high = emulator.limits[name]
        kept &= ~crosses(other.posterior.mean(InCube(U)), high, low)
    return emulator.y[kept]


def _searched(survey: Survey) -> str:
    """Describe the region in which the optimum is sought."""
    emulator, inputs = survey.emulator, survey.emulator.input_distribution()
    kept = ["input constraints"] * inputs.constrained
    kept += ["allowed risks" if survey.reliable else "output constraints"] * bool(
        emulator.limited()
    )
    if inputs.candidates is None and not emulator.dependent:
        return f"within the {listing(['ranges', *kept])}{_held(survey)}"
    among = "the candidates" if inputs.candidates is not None else "the runs and mixtures of them"
    return f"among {among}{f' within the {listing(kept)}' * bool(kept)}{_held(survey)}"


def _held(survey: Survey) -> str:
    """A search keeps a fixed input at its value, even if the report has a distribution for it."""
    held = survey.emulator.input_distribution().held
    return f" with {settings(held)}" if held else ""


def _narrowed(values: pd.Series, input_: Input, tail: float, at_most: float) -> str | None:
    """Describe the values without their tails, if they span at most `at_most` of the range."""
    if values.isna().mean() > tail:  # it is inactive in too many of the designs
        return None
    values = values.dropna()
    if isinstance(input_, Choice):
        shares = values.value_counts(normalize=True)
        kept = shares.index[shares.cumsum() - shares < 1 - 2 * tail - 1e-9]
        narrow = len(kept) <= at_most * len(input_.values)
        return f"{named(values.name)} = {' or '.join(map(str, kept))}" if narrow else None
    low, high = values.quantile([tail, 1 - tail], interpolation="nearest").tolist()
    if np.ptp(input_.encode([low, high])) > at_most * np.ptp(input_.encode(input_.bounds)):
        return None
    ends = span(low, high)
    return f"{named(values.name)} {'from' if ' to ' in ends else '='} {ends}"


def _worst_side(designs: pd.DataFrame, chances: Array, survey: Survey) -> str:
    """The condition on one input that best separates the risky designs from the rest."""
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
    parts = (f"{named(n)} = {number(point[n], 3)}" for n in survey.ranked if n in point)
    return listing(parts, most=8)


def _response(survey: Survey, value: float, low: float, high: float) -> str:
    return estimate(
        value, low, high, resolution=1e-3 * (value if survey.is_log else np.ptp(survey.emulator.y))
    )
