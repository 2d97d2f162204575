"""The analysis report, which states its findings in sentences and then shows the evidence."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesego._progress import progress, stages
from bayesego._types import Seed
from bayesego.analysis.budget import Budget
from bayesego.analysis.chance.limits import Risk
from bayesego.analysis.chance.posing import Limits, pose
from bayesego.analysis.fitting import Fitted
from bayesego.analysis.survey import MOST_PANELS, Survey, survey
from bayesego.analysis.validation import Progress, summarise
from bayesego.emulator.resampling import resampled
from bayesego.emulator.sources import emulator_of
from bayesego.errors import InputError
from bayesego.report import (
    analysis_tables,
    effect_figures,
    risk_design,
    risk_figures,
    validation_figures,
)
from bayesego.report.curves import CurvesReport
from bayesego.report.finding import findings_frame
from bayesego.report.findings import Finding, findings
from bayesego.report.page import render, write_page
from bayesego.report.regime_figures import regimes_figure
from bayesego.report.variation import steady_inputs
from bayesego.report.what_if import script, what_if
from bayesego.space.distribution_forms import Distributions
from bayesego.space.tolerances import Tolerances
from bayesego.surrogates.base import name_of
from bayesego.surrogates.effort import Effort

_LEAST_SPLITS = 0.5  # per draw; the splits of an input that most draws never split are noise


@dataclass(frozen=True, eq=False, repr=False)
class Report:
    """The result of `analyze`. Print it to see the findings, or `save` it as an HTML report."""

    _survey: Survey

    @cached_property
    def _findings(self) -> list[Finding]:
        return findings(self._survey)

    @property
    def findings(self) -> pd.DataFrame:
        """A row for each finding: `topic`, `text`, `warning`, `mc_error` and `seed_dependent`."""
        return findings_frame(self._findings)

    @progress("Drawing the report")
    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the report as one self-contained HTML file."""
        emulator = self._survey.emulator
        html = render(
            "analysis.html",
            title=f"Analysis of {emulator.response}",
            source=Path(emulator.source).name,
            model=name_of(emulator.posterior.surrogate),
            emulator=emulator,
            survey=self._survey,
            findings=self._findings,
            figures=_figures(self._survey),
            tables=analysis_tables,
            design=risk_design,
            what_if=what_if(self._survey),
            script=script(),
        )
        write_page(path, html)

    def to_record(self) -> dict[str, Any]:
        """The findings and the main numerical results, as lists and dicts."""
        s = self._survey
        frames = {
            "findings": self.findings,
            "transforms": None if s.transforms is None else s.transforms.reset_index(),
            "suspects": s.suspects.rename_axis("row").reset_index(),
            "sobol": s.sobol.reset_index(),
            "shapley": None if s.shapley is None else s.shapley.reset_index(),
            "spread": analysis_tables.main_statistics(s).reset_index(),
        }
        extremes = {
            "maximum" if table.attrs["maximize"] else "minimum": analysis_tables.optimum(s, table)
            for table in s.optima
        }
        beyond = {
            "sobol": s.sobol.attrs["beyond_runs"],
            "spread": s.spread.attrs["beyond_runs"],
            "probability": s.spread.attrs.get("risk_beyond_runs"),
        } | {name: t.attrs["beyond_runs"] for name, t in zip(extremes, s.optima, strict=True)}
        return {
            "response": s.emulator.response,
            "n_runs": len(s.emulator.y),
            "model": s.emulator.describe(),
            "validation": {
                "method": s.validation.attrs["method"],
                "n_runs": len(s.validation),
                **summarise(s.validation),
            },
            "extrapolated": {name: share for name, share in beyond.items() if share is not None},
            "reliable": s.reliable and risk_design.design_record(s.reliable),
            "diagnostics": s.diagnosis.to_record(),
            **{n: None if f is None else f.to_dict("records") for n, f in frames.items()},
            **{n: f.rename(columns=str.lower).to_dict("records") for n, f in extremes.items()},
        }

    def __repr__(self) -> str:
        return "\n".join(f"{row.topic}: {row.text}" for row in self._findings)


def analyze(
    fit: Fitted,
    distributions: Distributions = None,
    *,
    above: float | None = None,
    below: float | None = None,
    tolerances: Tolerances = None,
    limits: Limits = None,
    risk: Risk = None,
    effort: Effort | None = None,
    rng: Seed = 0,
    progress: Progress | None = None,
) -> Report | CurvesReport:
    """Run validation, sensitivity analysis and uncertainty propagation, and report the findings.

    Args:
        fit: An emulator, a posterior or a campaign.
        distributions: The distributions of the inputs, as for `bayesego.analysis.propagate`.
        above: A threshold. The report says how likely the response is to exceed it, and where.
        below: A threshold that the response should not fall below, reported in the same way.
        tolerances: The manufacturing errors, as for `bayesego.analysis.optimum`.
        limits: The output constraints, as for `optimum`. With tolerances or distributions, the
            report recommends a reliable design, and shows what its reliability costs.
        risk: The allowed probability of violating each output constraint, as for `optimum`.
        effort: The sampling effort. If the fit had another, it is sampled again. "thorough" also
            gives the analyses more paths and points, which reduces every Monte Carlo error.
        rng: A seed or a Generator.
        progress: A function that is called with a short description before each stage.

    Returns:
        A report. Its `findings` are a table, `to_record()` returns the results as lists and dicts,
        and `save(path)` writes the HTML file.

    Examples:
        >>> import bayesego as be
        >>> emulator = be.emulate("runs.csv", "stress")  # doctest: +SKIP
        >>> be.report.analyze(emulator, above=250).save("report.html")  # doctest: +SKIP
    """
    emulator, average = emulator_of(fit), None
    is_posed = bool(tolerances or limits) or risk is not None
    if is_posed or (emulator.limits and not emulator.several):
        # On their own, distributions describe how all the inputs vary, and define no environment.
        terms = distributions if is_posed else None, tolerances, limits, risk, None
        emulator, average = pose(emulator, *terms, np.random.default_rng(rng))
        average = average if average.dim else None
    if emulator.several and (above, below) != (None, None):
        raise InputError(
            "A threshold applies to one output. Choose one output, or omit the threshold."
        )
    budget = Budget.of(emulator, effort)
    emulator = resampled(emulator, rng, effort=effort) if effort else emulator
    directions = [False, True] if emulator.maximize is None else [emulator.maximize]
    if emulator.campaign is not None and not (is_posed or emulator.campaign.goal.seeks_extremum):
        directions = []  # the campaign's own result takes their place
    with stages("Analysing", progress) as announce:
        if emulator.several:
            return CurvesReport(emulator, distributions, budget, rng, announce)
        found = survey(
            emulator, distributions, above, below, directions, budget, rng, announce, average
        )
    return Report(found)


def _figures(s: Survey) -> Mapping[str, Any]:
    """The report's figures by name. A figure that would be empty is omitted."""
    shown = s.ranked[:MOST_PANELS]
    figures = {
        "validation": validation_figures.validation_figure(s.validation),
        "interactions": [effect_figures.interaction_figure(table) for table in s.interactions],
        "spread": risk_figures.propagation_figure(s.spread),
        "optima": [
            risk_figures.optimum_figure(table.filter([*shown, s.emulator.response]))
            for table in s.optima
        ],
    }
    figures["objectives"] = [
        effect_figures.effects_figure(other.effects) for other in s.other_objectives.values()
    ]
    steady = steady_inputs(s.inputs)
    varying = [name for name in shown if name not in steady] or shown
    if len(s.emulator.space.names) == 1:
        figures["curve"] = validation_figures.curve_figure(s.emulator)
    else:
        figures["effects"] = effect_figures.effects_figure(s.effects[s.effects.input.isin(varying)])
    if len(varying) > 1:
        figures["sobol"] = effect_figures.sobol_figure(s.sobol.loc[varying])
    if s.shapley is not None:
        figures["shapley"] = effect_figures.shapley_figure(
            s.shapley.nlargest(MOST_PANELS, "effect")
        )
    if s.fronts:
        figures["regimes"] = regimes_figure(s.emulator, s.fronts, s.ranked)
    totals = s.splits.groupby("input").splits.sum()
    if cut := [name for name in shown if totals.get(name, 0) >= _LEAST_SPLITS]:
        ordered = s.splits.set_index("input").loc[cut].reset_index()
        figures["splits"] = effect_figures.splits_figure(ordered)
    if s.reliable and (prices := risk_design.tradeoffs_figure(s, s.reliable)):
        figures["tradeoffs"] = prices
    if s.exceedance is not None:
        figures["exceedance"] = risk_figures.exceedance_figure(s.exceedance, shown[:8])
    if s.emulator.campaign is not None:
        from bayesego.report.goals import goal_figure
        from bayesego.report.progress import progress_figure

        figures["progress"] = progress_figure(s.emulator.campaign)
        if (goal := goal_figure(s.emulator.campaign)) is not None:
            figures["goal"] = goal
    return figures
