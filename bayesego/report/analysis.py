"""The engineering report: findings in sentences, then the evidence."""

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

_LEAST_SPLITS = 0.5  # per draw; an input that most draws never cut shows only chance


@dataclass(frozen=True, eq=False, repr=False)
class Report:
    """Print it for the findings, or `save` it as a page."""

    _survey: Survey

    @cached_property
    def _findings(self) -> list[Finding]:
        return findings(self._survey)

    @property
    def findings(self) -> pd.DataFrame:
        """A row each: `topic`, `text`, `warning`, `mc_error` and whether it is `seed_dependent`."""
        return findings_frame(self._findings)

    @progress("Drawing the page")
    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one HTML file that needs nothing else."""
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
        """The findings and the main figures, as lists and dicts."""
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
    """Run every analysis, and say what they find.

    Args:
        fit: An emulator, a posterior or a campaign.
        distributions: How the inputs vary, as for `bayesego.analysis.propagate`.
        above: A response above this is a risk.
        below: A response below this is a risk.
        tolerances: As for `bayesego.analysis.optimum`.
        limits: Likewise. With tolerances or distributions, the report recommends a design, and
            shows what its safety costs.
        risk: Likewise.
        effort: Sample the fit again at this effort, unless it has it already. "thorough" also
            gives the analyses more paths and points, and so lowers every Monte Carlo error.
        rng: A seed or a Generator.
        progress: Called with a few words before each stage.

    Returns:
        A report with `findings`, `to_record()` and `save(path)`, which writes the page.
    """
    emulator, average = emulator_of(fit), None
    is_posed = bool(tolerances or limits) or risk is not None
    if is_posed or (emulator.limits and not emulator.several):
        # Distributions that come alone say how all the inputs vary, and not which can be chosen.
        terms = distributions if is_posed else None, tolerances, limits, risk, None
        emulator, average = pose(emulator, *terms, np.random.default_rng(rng))
        average = average if average.dim else None
    if emulator.several and (above, below) != (None, None):
        raise InputError("A threshold is for one output. Choose one, or drop the threshold.")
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
    """The page's figures by name; one that would show nothing is missing."""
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
