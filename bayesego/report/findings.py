"""What an analysis found, in plain sentences."""

from collections import Counter
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesego._wording import (
    argument,
    count,
    either,
    listing,
    number,
    percent,
    share,
    span,
)
from bayesego.analysis.comparison import too_confident
from bayesego.analysis.survey import Survey
from bayesego.analysis.validation import summarise
from bayesego.emulator import Emulator
from bayesego.report.finding import Finding, named
from bayesego.report.monte_carlo import WEAK_FIT, error_in, remedy_for, with_errors
from bayesego.report.regime_figures import in_words
from bayesego.report.risk_design import design_findings
from bayesego.report.risk_findings import risk_findings
from bayesego.report.variation import extrapolated, held_out_runs, steady_inputs
from bayesego.space.inputs import Choice
from bayesego.surrogates.compose.transformed import transform_of
from bayesego.surrogates.diagnostics import Diagnosis

_SLIGHT = 0.01


def findings(survey: Survey) -> list[Finding]:
    """The findings in reading order: the result, the regimes, the accuracy and the details."""
    parts = (
        _flatness,
        lambda survey: shape_findings(survey.emulator),
        lambda survey: campaign_findings(survey.emulator.campaign, "campaign"),
        design_findings,
        _regimes,
        lambda survey: sampler_findings(survey.diagnosis),
        _accuracy,
        _rows,
        _scale,
        _drivers,
        _interactions,
        risk_findings,
        _other_objectives,
    )
    found = (finding for part in parts for finding in part(survey))
    remedy = remedy_for(survey.budget, survey.diagnosis)
    return list(with_errors(found, partial(error_in, survey), remedy))


def _flatness(survey: Survey) -> Iterator[Finding]:
    if survey.emulator.flatness:
        yield Finding("Flat response", survey.emulator.flatness, "validity", True)
    elif text := survey.sobol.attrs.get("flatness"):
        yield Finding("Flat response", text, "drivers", True)


def shape_findings(emulator: Emulator) -> Iterator[Finding]:
    if emulator.known_shape:
        text = " ".join([emulator.known_shape, *emulator.contradictions])
        yield Finding("Known shape", text, "validity", bool(emulator.contradictions))


def campaign_findings(campaign: Any, section: str) -> Iterator[Finding]:
    """The result and the failures of the campaign behind an emulator, if there is one."""
    if campaign is None:
        return
    yield Finding("Result", campaign.summary().text, section)
    runs = campaign.runs
    if reasons := Counter(run.reason for run in runs if run.status == "failed"):
        commonest = str(reasons.most_common(1)[0][0]).strip().partition("\n")[0][:160]
        text = (
            f"{reasons.total():,} of {count(len(runs), 'run')} "
            f"failed{', most often with' if len(reasons) > 1 else ', with'} “{commonest}”. The "
            "model was fitted only to the runs that succeeded, so a design that it favours may "
            "fail too."
        )
        yield Finding("Failures", text, section, True)


def _regimes(survey: Survey) -> Iterator[Finding]:
    for front in survey.fronts:
        yield Finding("Regimes", in_words(survey.emulator, front), "regimes")


def _accuracy(survey: Survey) -> Iterator[Finding]:
    table, name = survey.validation, named(survey.emulator.response)
    scores = summarise(table)
    variance = (survey.seen if table.attrs["method"] == "hold-out" else table.actual).var(ddof=0)
    explained = max(1 - scores["rmse"] ** 2 / variance, 0.0) if variance else 0.0
    runs = held_out_runs(survey.emulator, table.attrs["fidelity"], len(table))
    text = (
        f"On {runs}, the model explains {percent(explained)} of the variance of {name}, with a "
        f"typical error (RMSE) of {number(scores['rmse'], 2)}. Its 90% intervals contained "
        f"{percent(scores['coverage'])} of those runs."
    )
    caveats = []
    if explained < WEAK_FIT:
        caveats.append(
            "That is a weak fit, so treat the findings below as approximate, and add runs if you "
            "can."
        )
    if too_confident(scores["coverage"], len(table)):
        remedy = f"try another surrogate{either('', ' with --surrogate')}"
        if not survey.emulator.posterior.surrogate.noise:
            remedy = f"allow for noise with {argument('noise', True)}, or {remedy}"
        caveats.append(f"The intervals in this report are therefore too narrow: {remedy}.")
    far = int((table.residual.abs() > 3).sum())
    if far > 0.01 * len(table) and special.bdtrc(far - 1, len(table), 0.0027) < 0.01:
        caveats.append(f"It mispredicted {count(far, 'run')} by more than three standard errors.")
    yield Finding("Accuracy", " ".join([text, *caveats]), "validity", bool(caveats))


def sampler_findings(diagnosis: Diagnosis) -> Iterator[Finding]:
    """A finding if convergence is poor. Milder warnings appear only in their own section."""
    if diagnosis.verdict == "poor":
        text = f"{diagnosis.summary} {diagnosis.warnings[0]}"
        yield Finding("Sampler", text, "chains", True, seed_dependent=True)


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
    advice = (
        "Check these against their source. A real spike would look the same, so the fit uses the "
        "values unchanged."
    )
    yield Finding(f"{unit}s to check", " ".join([*cells, advice]), "rows", True)


def _scale(survey: Survey) -> Iterator[Finding]:
    """Name a transform only if the report's model uses it, or would be improved by it."""
    if (best := survey.better_scale) is not None:
        text = f"The recommended transform is {named(best.formula)}: "
        if transform_of(survey.emulator.posterior.surrogate) == best.name:
            text += "kriging predicts clearly better on that scale. This report's model uses it."
        else:
            text += "kriging on that scale predicts clearly better than this report's model."
            if survey.emulator.campaign is None:
                option = either(f"transform={best.name!r}", f"--transform {best.name}")
                text += f" To use it, fit the table with {option}."
        yield Finding("Scale", text, "scale")


def _drivers(survey: Survey) -> Iterator[Finding]:
    steady = steady_inputs(survey.inputs)
    if not (varying := [name for name in survey.ranked if name not in steady]):
        return
    source = survey.sobol
    if len(varying) == 1:
        text = _shape(survey, varying[0])
    elif survey.shapley is not None:
        text, source = _by_shapley(survey, survey.shapley), survey.shapley
    else:
        text = _by_sobol(survey, survey.sobol.loc[varying])
    caveat = extrapolated(source.attrs, "the sampled points")
    yield Finding("Drivers" if varying[1:] else "Effect", text + caveat, "drivers", bool(caveat))


def _other_objectives(survey: Survey) -> Iterator[Finding]:
    for name, (sobol, _) in survey.other_objectives.items():
        leading = sobol.total[sobol.total > 2 * _SLIGHT][:4]
        parts = [f"{named(input_)} ({percent(total)})" for input_, total in leading.items()]
        caveat = extrapolated(sobol.attrs, "the sampled points")
        text = (
            f"The total Sobol indices of {named(name)} are largest for "
            f"{listing(parts) or 'no input'}."
        )
        yield Finding("Other objective", text + caveat, "objectives", bool(caveat))


def _by_shapley(survey: Survey, shapley: pd.DataFrame) -> str:
    effects = shapley.sort_values("effect", ascending=False)[:4]
    parts = [f"{named(n)} {share(*row)}" for n, *row in effects.itertuples() if row[0] >= _SLIGHT]
    return (
        f"{survey.dependence_parts[0]} Allowing for this dependence, the shares of the variance "
        f"of {named(survey.emulator.response)} (Shapley effects) are "
        f"{listing(parts) or 'all negligible'}."
    )


def _by_sobol(survey: Survey, indices: pd.DataFrame) -> str:
    name, (top, *others) = named(survey.emulator.response), indices.itertuples()
    if top.total == 0:
        return f"The model finds no input that affects {name}."
    is_close = others[0].total_high >= top.total_low
    text = (
        f"{named(top.Index)} {'may matter' if is_close else 'matters'} most: including its "
        f"interactions, it accounts for {share(top.total, top.total_low, top.total_high)} of the "
        f"variance of {name}"
    )
    if following := [row for row in others[:3] if row.total > 2 * _SLIGHT]:
        text += ", followed by " + listing(
            f"{named(r.Index)} ({percent(r.total)})" for r in following
        )
    text += f". {_shape(survey, top.Index)}"
    if slight := [named(row.Index) for row in others if row.total_high < _SLIGHT]:
        text += (
            f" {listing(slight)} {'each account' if len(slight) > 1 else 'accounts'} for under 1% "
            "of the variance."
        )
    return text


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
    n_varying = len(survey.sobol) - len(steady_inputs(survey.inputs))
    # Where inputs depend on each other, the indices do not tell whether effects add up.
    if n_varying < 2 or not survey.sobol.total.any() or (survey.dependence and survey.pairs.empty):
        return
    # An interaction counts in the totals of at least two inputs.
    first, total = survey.sobol[["first", "total"]].sum()
    joint = min(1 - first, (total - first) / 2)
    if survey.pairs.empty and joint < 0.1:
        text = "Interactions are weak, so the inputs' effects are approximately additive."
    elif survey.pairs.empty:
        text = f"About {percent(joint)} of the variance is due to many weak interactions."
    else:
        pairs = [
            f"{named(a)} with {named(b)} ({percent(min(s, 1))})"
            for (a, b), s in survey.pairs.items()
        ]
        text = (
            "Some inputs interact, so the effect of one depends on the value of another. By share "
            f"of the variance, the strongest {'pairs are' if len(pairs) > 1 else 'pair is'} "
            f"{' and '.join(pairs)}."
        )
    # Shapley effects respect the dependence, so the finding on drivers did not extrapolate.
    caveat = extrapolated(survey.sobol.attrs, "the sampled points") if survey.dependence else ""
    section = "drivers" if survey.pairs.empty else "interactions"
    yield Finding("Interactions", text + caveat, section, bool(caveat))
