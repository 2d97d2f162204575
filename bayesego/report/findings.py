"""What an analysis found, in plain sentences."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
from scipy import special

from bayesego.analysis.comparison import too_confident
from bayesego.analysis.survey import Survey
from bayesego.analysis.validation import summarise
from bayesego.analysis.words import (
    count,
    listing,
    number,
    percent,
    share,
    span,
)
from bayesego.report.finding import Finding, named
from bayesego.report.regime_figures import in_words
from bayesego.report.risk_findings import risk_findings
from bayesego.space.inputs import Choice

_POOR_FIT = 0.5  # of the variance explained
_IDLE = 0.01


def findings(survey: Survey) -> list[Finding]:
    """As a reader needs them: the result and the regimes, how far to trust them, and why."""
    parts = (
        _flatness,
        _campaign,
        _regimes,
        _sampler,
        _accuracy,
        _rows,
        _scale,
        _drivers,
        _interactions,
        risk_findings,
    )
    return [finding for part in parts for finding in part(survey)]


def _flatness(survey: Survey) -> Iterator[Finding]:
    if survey.emulator.flatness:
        yield Finding("Flat response", survey.emulator.flatness, "validity", True)


def _campaign(survey: Survey) -> Iterator[Finding]:
    campaign = survey.emulator.campaign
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


def _regimes(survey: Survey) -> Iterator[Finding]:
    for front in survey.fronts:
        yield Finding("Regimes", in_words(survey.emulator, front), "regimes")


def _accuracy(survey: Survey) -> Iterator[Finding]:
    table, name = survey.validation, named(survey.emulator.response)
    scores = summarise(table)
    explained = max(1 - scores["rmse"] ** 2 / table.actual.var(ddof=0), 0.0)
    text = (
        f"On runs hidden from it, the model explains {percent(explained)} of the variance of "
        f"{name}, with a typical error (RMSE) of {number(scores['rmse'], 2)}. "
        f"Its 90% intervals held {percent(scores['coverage'])} of those runs."
    )
    if table.attrs["method"] == "leave-one-out" and survey.splits.splits.sum() >= 0.5:
        text += " Errors near a jump will be larger, since its place was fitted to all the runs."
    doubts = []
    if explained < _POOR_FIT:
        doubts.append("That is a weak fit: read all below as rough, and add runs if you can.")
    if too_confident(scores["coverage"], len(table)):
        remedy = "" if survey.emulator.posterior.surrogate.noise else " allow for noise, or"
        doubts.append(f"So the intervals below are too narrow:{remedy} try another surrogate.")
    far = int((table.residual.abs() > 3).sum())
    if far > 0.01 * len(table) and special.bdtrc(far - 1, len(table), 0.0027) < 0.01:
        doubts.append(f"It missed {count(far, 'run')} by more than three standard errors.")
    yield Finding("Accuracy", " ".join([text, *doubts]), "validity", bool(doubts))


def _sampler(survey: Survey) -> Iterator[Finding]:
    if (diagnosis := survey.diagnosis).verdict == "poor":  # milder doubts stay in their section
        yield Finding(
            "Sampler", " ".join([diagnosis.summary, *diagnosis.warnings[:1]]), "chains", True
        )


def _rows(survey: Survey) -> Iterator[Finding]:
    if survey.suspects.empty:
        return
    unit = "Row" if survey.emulator.campaign is None else "Run"
    cells = [
        f"{unit} {row.Index} has {named(row.column)} = {number(row.value, survey.digits)}, where "
        f"{span(row.low, row.high)} was expected ({row.hint})."
        for row in survey.suspects.head(3).itertuples()
    ]
    if more := len(survey.suspects) - len(cells):
        cells.append(f"The table below lists {more} more.")
    advice = "Check the source: a real spike looks the same, so nothing was left out."
    yield Finding(f"{unit}s to check", " ".join([*cells, advice]), "rows", True)


def _scale(survey: Survey) -> Iterator[Finding]:
    """One verdict: a transform is named only if the model on the page uses it or would gain."""
    if (best := survey.better_scale) is not None:
        text = f"The recommended transform is {named(best.formula)}: "
        if getattr(survey.emulator.posterior.surrogate, "transform", None) == best.name:
            text += "kriging predicts clearly better on that scale. The model on this page uses it."
        else:
            text += "kriging on that scale predicts clearly better than the model on this page."
            text += f" To analyse it so, add --transform {best.name}." * (
                survey.emulator.campaign is None
            )
        yield Finding("Scale", text, "scale")


def _drivers(survey: Survey) -> Iterator[Finding]:
    name, indices = named(survey.emulator.response), survey.sobol.loc[survey.ranked]
    top, *others = indices.itertuples()
    shape = _shape(survey, top.Index)
    if not others:
        yield Finding("Effect", shape, "drivers")
        return
    if survey.shapley is not None and survey.dependence:
        effects = survey.shapley.sort_values("effect", ascending=False)[:4]
        parts = [f"{named(n)} {share(*row)}" for n, *row in effects.itertuples() if row[0] >= _IDLE]
        text = (
            f"{survey.dependence.partition('. Effects and Sobol')[0]}. Allowing for that, the "
            "Shapley "
            f"effects on the variance of {name} are {listing(parts) or 'all slight'}."
        )
        yield Finding("Drivers", text, "drivers")
        return
    if top.total == 0:
        yield Finding("Drivers", f"The model finds no input that moves {name}.", "drivers")
        return
    rivalled = others[0].total_high >= top.total_low
    text = (
        f"{named(top.Index)} {'may matter' if rivalled else 'matters'} most, with a part in "
        f"{share(top.total, top.total_low, top.total_high)} of the variance of {name}"
    )
    if following := [row for row in others[:3] if row.total > 2 * _IDLE]:
        text += ", followed by " + listing(
            f"{named(r.Index)} ({percent(r.total)})" for r in following
        )
    text += f". {shape}"
    if idle := [named(row.Index) for row in others if row.total_high < _IDLE]:
        text += f" Under 1% {'each ' * (len(idle) > 1)}is due to {listing(idle)}."
    yield Finding("Drivers", text, "drivers")


def _shape(survey: Survey, input_name: str) -> str:
    """Describe an input's main effect."""
    curve = survey.effects[survey.effects.input == input_name]
    effect, values = curve.effect.to_numpy(), curve.value.to_list()
    name, cause, size = named(survey.emulator.response), named(input_name), np.ptp(effect)
    if curve.low.max() <= curve.high.min():
        return f"On average, {cause} has no clear effect on {name}."
    is_choice = isinstance(survey.emulator.space.inputs[input_name], Choice)
    amount = f"a factor of {number(float(f'{10**size:.2g}'))}" if survey.is_log else number(size, 2)
    if not is_choice and np.abs(np.diff(effect)).sum() < 1.15 * size:
        return (
            f"On average, {name} {'rises' if effect[-1] > effect[0] else 'falls'} by "
            f"{amount} as {cause} goes from {span(values[0], values[-1])}."
        )
    return (
        f"On average, {name} is lowest at {cause} = {number(values[effect.argmin()], 3)} and "
        f"highest at {number(values[effect.argmax()], 3)}, "
        f"{'' if survey.is_log else 'a difference of '}{amount}."
    )


def _interactions(survey: Survey) -> Iterator[Finding]:
    if len(survey.sobol) < 2 or not survey.sobol.total.any():
        return
    # An interaction counts in the totals of at least two inputs.
    first, total = survey.sobol[["first", "total"]].sum()
    joint = min(1 - first, (total - first) / 2)
    if survey.pairs.empty and joint < 0.1:
        text = "Interactions are slight, so the inputs' effects add up."
    elif survey.pairs.empty:
        text = f"About {percent(joint)} of the variance is due to many weak interactions."
    else:
        pairs = [
            f"{named(a)} with {named(b)} ({percent(min(s, 1))})"
            for (a, b), s in survey.pairs.items()
        ]
        text = (
            "The effect of one input depends on another. By share of the variance, the "
            f"strongest {'pairs are' if len(pairs) > 1 else 'pair is'} {' and '.join(pairs)}."
        )
    yield Finding("Interactions", text, "drivers" if survey.pairs.empty else "interactions")
