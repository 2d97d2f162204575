"""What an analysis found, in plain sentences."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bayesego.analysis.comparison import too_confident
from bayesego.analysis.risk import passes
from bayesego.analysis.scores import TAILS
from bayesego.analysis.survey import Survey
from bayesego.analysis.validation import summarise
from bayesego.analysis.words import (
    count,
    estimate,
    listing,
    number,
    percent,
    share,
    span,
    threshold,
)
from bayesego.inputs import Choice, Input

_POOR_FIT = 0.5  # of the variance explained
_POOR_R_HAT = 1.2  # milder warnings stay in the page's section on the chains
_IDLE = 0.01
PLAUSIBLE = 0.05
_MARK = "\N{INVISIBLE SEPARATOR}"


class Finding(NamedTuple):
    """`section` is the part of the page that shows the evidence."""

    topic: str
    marked: str  # with `_MARK` on both sides of each of the user's names
    section: str
    warning: bool = False

    @property
    def text(self) -> str:
        return self.marked.replace(_MARK, "")

    @property
    def pieces(self) -> list[str]:
        """Words and names in turn, so that a page can set a name like "a" apart."""
        return self.marked.split(_MARK)


def findings(survey: Survey) -> list[Finding]:
    """In the order in which a reader needs them: the result, whether to trust it, and why."""
    parts = (_campaign, _accuracy, _rows, _scale, _drivers, _interactions, _risk, _where, _optima)
    return [finding for part in parts for finding in part(survey)]


def _name(name: object) -> str:
    return f"{_MARK}{str(name).replace(_MARK, '')}{_MARK}"


def _response(survey: Survey, value: float, low: float, high: float) -> str:
    return estimate(value, low, high, resolution=1e-3 * np.ptp(survey.fit.y))


def _campaign(survey: Survey) -> Iterator[Finding]:
    campaign = survey.fit.campaign
    if campaign is None:
        return
    yield Finding("Result", campaign.summary().text, "campaign")
    runs = campaign.runs
    if reasons := Counter(run.reason for run in runs if run.status == "failed"):
        commonest = str(reasons.most_common(1)[0][0]).strip().partition("\n")[0][:160]
        text = (
            f"{reasons.total():,} of {count(len(runs), 'run')} failed"
            f"{', most often with' if len(reasons) > 1 else ', with'} “{commonest}”. The model "
            "knows only the runs that succeeded, so a design that it favours may fail too."
        )
        yield Finding("Failures", text, "campaign", True)


def _accuracy(survey: Survey) -> Iterator[Finding]:
    table, name = survey.validation, _name(survey.fit.response)
    scores = summarise(table)
    explained = max(1 - scores["rmse"] ** 2 / table.actual.var(ddof=0), 0.0)
    text = (
        f"On runs hidden from it, the model explains {percent(explained)} of the variance of "
        f"{name}, with a typical error (RMSE) of {number(scores['rmse'], 2)}. "
        f"Its 90% intervals held {percent(scores['coverage'])} of those runs."
    )
    doubts = []
    if explained < _POOR_FIT:
        doubts.append("That is a weak fit: read all below as rough, and add runs if you can.")
    if too_confident(scores["coverage"], len(table)):
        remedy = "" if survey.fit.posterior.surrogate.noise else " allow for noise, or"
        doubts.append(f"So the intervals below are too narrow:{remedy} try another surrogate.")
    far = int((table.residual.abs() > 3).sum())
    if far > 0.01 * len(table) and special.bdtrc(far - 1, len(table), 0.0027) < 0.01:
        doubts.append(f"It missed {count(far, 'run')} by more than three standard errors.")
    yield Finding("Accuracy", " ".join([text, *doubts]), "validity", bool(doubts))
    if (survey.diagnosis.r_hat or 1.0) > _POOR_R_HAT:
        text = (
            f"The sampler has not settled (R-hat {survey.diagnosis.r_hat:.2f}), so another seed "
            "may give somewhat different figures."
        )
        yield Finding("Sampler", text, "chains", True)


def _rows(survey: Survey) -> Iterator[Finding]:
    if survey.suspects.empty:
        return
    unit = "Row" if survey.fit.campaign is None else "Run"
    cells = [
        f"{unit} {row.Index} has {_name(row.column)} = {number(row.value, 6)}, where "
        f"{span(row.low, row.high)} was expected ({row.hint})."
        for row in survey.suspects.head(3).itertuples()
    ]
    if more := len(survey.suspects) - len(cells):
        cells.append(f"The table below lists {more} more.")
    advice = "Check the source: a real spike looks the same, so nothing was left out."
    yield Finding(f"{unit}s to check", " ".join([*cells, advice]), "rows", True)


def _scale(survey: Survey) -> Iterator[Finding]:
    if survey.transforms is None or survey.transforms.index[0] == "none":
        return
    best = survey.transforms.iloc[0]
    text = (
        f"The recommended transform is {_name(best.formula)}: kriging predicts clearly better on "
        "that scale."
    )
    if survey.validation.log_score.mean() <= best.log_score + best.gain_se:
        text += " The model on this page does about as well without it."
    elif survey.fit.campaign is None:
        text += f" To analyse it so, add --transform {best.name}."
    yield Finding("Scale", text, "scale")


def _drivers(survey: Survey) -> Iterator[Finding]:
    name, indices = _name(survey.fit.response), survey.sobol.loc[survey.ranked]
    top, *others = indices.itertuples()
    shape = _shape(survey, top.Index)
    if not others:
        yield Finding("Effect", shape, "drivers")
        return
    if top.total == 0:
        yield Finding("Drivers", f"The model finds no input that moves {name}.", "drivers")
        return
    rivalled = others[0].total_high >= top.total_low
    text = (
        f"{_name(top.Index)} {'may matter' if rivalled else 'matters'} most, with a part in "
        f"{share(top.total, top.total_low, top.total_high)} of the variance of {name}"
    )
    if following := [row for row in others[:3] if row.total > 2 * _IDLE]:
        text += ", followed by " + listing(
            f"{_name(r.Index)} ({percent(r.total)})" for r in following
        )
    text += f". {shape}"
    if idle := [_name(row.Index) for row in others if row.total_high < _IDLE]:
        text += f" Under 1% {'each ' * (len(idle) > 1)}is due to {listing(idle)}."
    yield Finding("Drivers", text, "drivers")
    if survey.dependence:
        yield Finding("Dependent inputs", survey.dependence, "drivers", True)


def _shape(survey: Survey, input_name: str) -> str:
    """Describe an input's main effect."""
    curve = survey.effects[survey.effects.input == input_name]
    effect, values = curve.effect.to_numpy(), curve.value.to_list()
    name, cause, size = _name(survey.fit.response), _name(input_name), np.ptp(effect)
    if curve.low.max() <= curve.high.min():
        return f"On average, {cause} has no clear effect on {name}."
    is_choice = isinstance(survey.fit.space.inputs[input_name], Choice)
    if not is_choice and np.abs(np.diff(effect)).sum() < 1.15 * size:
        return (
            f"On average, {name} {'rises' if effect[-1] > effect[0] else 'falls'} by "
            f"{number(size, 2)} as {cause} goes from {span(values[0], values[-1])}."
        )
    return (
        f"On average, {name} is lowest at {cause} = {number(values[effect.argmin()], 3)} and "
        f"highest at {number(values[effect.argmax()], 3)}, a difference of {number(size, 2)}."
    )


def _interactions(survey: Survey) -> Iterator[Finding]:
    if len(survey.sobol) < 2 or not survey.sobol.total.any():
        return
    joint = 1 - survey.sobol["first"].sum()
    if survey.pairs.empty and joint < 0.1:
        text = "The inputs act almost independently, so their effects add up."
    elif survey.pairs.empty:
        text = f"About {percent(joint)} of the variance is due to many weak interactions."
    else:
        pairs = [
            f"{_name(a)} with {_name(b)} ({percent(min(s, 1))})"
            for (a, b), s in survey.pairs.items()
        ]
        text = (
            "The effect of one input depends on another. By share of the variance, the "
            f"strongest {'pairs are' if len(pairs) > 1 else 'pair is'} {' and '.join(pairs)}."
        )
    yield Finding("Interactions", text, "drivers" if survey.pairs.empty else "interactions")


def _risk(survey: Survey) -> Iterator[Finding]:
    table, name = survey.spread, _name(survey.fit.response)
    how = "with the given distributions" if survey.distributions else "over their ranges"
    text = (
        f"As the inputs vary {how}, {name} averages {_response(survey, *table.loc['mean'])}, and nine "
        f"cases in ten lie from {span(table.estimate['5%'], table.estimate['95%'])}."
    )
    if "probability" in table.index:
        event = threshold(table.attrs["above"], table.attrs["below"])
        chance, low, high = table.loc["probability"]
        amount = share(chance, low, high) if high > 0.001 else "under 0.1%"
        text += f" The probability that it is {event} is {amount}."
    beyond = table.attrs["beyond_runs"]
    if beyond > 0.1:
        text += f" But {percent(beyond)} of the cases lie beyond the runs, and are extrapolated."
    yield Finding("Risk" if "probability" in table.index else "Spread", text, "risk", beyond > 0.1)


def _where(survey: Survey) -> Iterator[Finding]:
    table, fit = survey.exceedance, survey.fit
    if table is None:
        return
    above, below = table.attrs["above"], table.attrs["below"]
    event, top, name = threshold(above, below), table.iloc[0], _name(fit.response)
    designs = table.index.to_frame(index=False)
    place = _point(designs.iloc[0].to_dict(), survey)
    prediction = _response(survey, top["mean"], top.low, top.high)
    if top.probability < PLAUSIBLE:
        text = (
            f"The model gives no design a 5% chance of {name} {event}. "
            f"The nearest is {place}, at {prediction}."
        )
    else:
        plausible = designs[table.probability.to_numpy() >= PLAUSIBLE]
        ranges = [_narrowed(plausible[n], fit.space.inputs[n], 0.0, 0.8) for n in survey.ranked]
        region = f"with {listing(filter(None, ranges))}" if any(ranges) else "in many places"
        text = (
            f"The model gives {name} {event} a chance of 5% or more {region}. It is highest, "
            f"{percent(top.probability)}, at {place}, where the prediction is {prediction}."
        )
    unseen = not passes(fit.y, above, below).any()
    if unseen:
        text += (
            f" No run was {event} (they span {span(fit.y.min(), fit.y.max())}), so this is "
            "extrapolation, which cross-validation does not test. It shows where to run next; "
            "it cannot show that the other designs are safe."
        )
    elif top.beyond_runs:
        text += " That design lies beyond the runs: confirm it with one."
    yield Finding(
        "Where",
        text,
        "risk" if top.probability < PLAUSIBLE else "where",
        bool(unseen or top.beyond_runs),
    )


def _optima(survey: Survey) -> Iterator[Finding]:
    fit = survey.fit
    for table in survey.optima:
        highest = table.attrs["maximize"]
        word, seen = ("highest", fit.y.max()) if highest else ("lowest", fit.y.min())
        values = table[fit.response].quantile([0.5, *TAILS])
        text = f"The {word} {_name(fit.response)} within the ranges is about {_response(survey, *values)}"
        text += f"; the {word} run gave {number(seen)}." if fit.campaign is None else "."
        ranges = [_narrowed(table[n], fit.space.inputs[n], TAILS[0], 0.5) for n in survey.ranked]
        if any(ranges):
            text += f" It probably lies at {listing(filter(None, ranges))}."
        else:
            text += " The runs do not yet tell where it lies."
        if values.iloc[0] * np.sign(seen) < 0 < (fit.y * np.sign(seen)).min():
            text += " No run has that sign, and the model does not know whether it is possible."
        yield Finding(word.capitalize(), text, "optimum")


def _narrowed(values: pd.Series, input_: Input, tail: float, at_most: float) -> str | None:
    """Say where values lie, less a `tail` at each end, if in `at_most` of the input's range."""
    if isinstance(input_, Choice):
        shares = values.value_counts(normalize=True)
        kept = shares.index[shares.cumsum() - shares < 1 - 2 * tail - 1e-9]
        narrow = len(kept) <= at_most * len(input_.values)
        return f"{_name(values.name)} = {' or '.join(map(str, kept))}" if narrow else None
    low, high = values.quantile([tail, 1 - tail], interpolation="nearest").tolist()
    if np.ptp(input_.encode([low, high])) > at_most:
        return None
    ends = span(low, high)
    return f"{_name(values.name)} {'from' if ' to ' in ends else '='} {ends}"


def _point(point: dict[str, object], survey: Survey) -> str:
    return listing((f"{_name(n)} = {number(point[n], 3)}" for n in survey.ranked), most=8)
