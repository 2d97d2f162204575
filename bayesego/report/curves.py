"""The report on several outputs: the runs, their sensitivity analysis and their validation."""

import os
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayesego import _progress
from bayesego._types import Seed
from bayesego._wording import listing, percent
from bayesego.analysis.along import sobol_of_outputs
from bayesego.analysis.budget import Budget
from bayesego.analysis.region import dependence
from bayesego.analysis.survey import silencing_findings
from bayesego.analysis.validation import Progress
from bayesego.analysis.validation_of_outputs import held_out_outputs
from bayesego.emulator import Emulator
from bayesego.report.effect_figures import sobol_figure
from bayesego.report.finding import Finding, findings_frame, named
from bayesego.report.findings import campaign_findings, sampler_findings, shape_findings
from bayesego.report.monte_carlo import (
    Error,
    of_explained,
    of_leaders,
    of_ranking,
    remedy_for,
    with_errors,
)
from bayesego.report.page import render, write_page
from bayesego.report.style import BLUE, COLOURS, DASHES, INK, panels, plain, styled
from bayesego.report.variation import extrapolated, held_out_runs, how_they_vary
from bayesego.sampling.thinning import thinned
from bayesego.space.distribution_forms import Distributions
from bayesego.surrogates.diagnostics import diagnose

_MOST_CURVES, _MOST_INPUTS = 60, 6


class CurvesReport:
    """The result of `analyze` for several outputs. Print it, or `save` it as an HTML report."""

    @silencing_findings()
    def __init__(
        self,
        emulator: Emulator,
        distributions: Distributions,
        budget: Budget,
        rng: Seed,
        progress: Progress,
    ) -> None:
        self._emulator, generator = emulator, np.random.default_rng(rng)
        self._inputs = spread = emulator.input_distribution(distributions)
        progress("Computing Sobol indices")
        sizes = budget.n_paths, budget.n_points
        self._overall, self._along = sobol_of_outputs(emulator, spread, *sizes, generator)
        self._result = list(campaign_findings(emulator.campaign, "drivers"))
        progress("Predicting held-out runs")
        self._held_out = held_out_outputs(emulator, generator, budget.of_validation)
        self._diagnosis = diagnose(emulator)
        self._remedy = remedy_for(budget, self._diagnosis)

    @cached_property
    def _misses(self) -> pd.DataFrame:
        """A row for each value that was held out."""
        emulator, table = self._emulator, self._held_out.dropna(subset=["actual", "mean"])
        Y = pd.DataFrame(emulator.y, columns=emulator.outputs)
        if emulator.space.fidelity:
            levels = emulator.runs[emulator.space.fidelity[0]].to_numpy()
            Y = Y[levels == self._held_out.attrs["fidelity"]]
        return table.assign(
            squares=(table.actual - table["mean"]) ** 2,
            variance=table.output.map(Y.var(ddof=0).where(Y.max() > Y.min(), 0.0)),
            coverage=table.actual.between(table.low, table.high),
        )

    @cached_property
    def _scores(self) -> pd.DataFrame:
        """A row for each curve or other output. `explained` is NaN for one that is constant."""
        means = self._misses.groupby("curve", sort=False)[
            ["squares", "variance", "coverage"]
        ].mean()
        explained = (1 - means.squares / means.variance.where(means.variance > 0)).clip(lower=0)
        return pd.DataFrame(
            {"rmse": means.squares**0.5, "explained": explained, "coverage": means.coverage}
        )

    def _accuracy(self) -> Iterator[Finding]:
        scores, held_out = self._scores.dropna(), self._held_out
        if scores.empty:
            return
        runs = held_out_runs(self._emulator, held_out.attrs["fidelity"], held_out.run.nunique())
        explained, coverage = scores.explained, scores.coverage.mean()
        text = f"On {runs}, the model explains {percent(explained.mean())} of the variance"
        if len(scores) > 1:
            worst = f"{named(explained.idxmin())} ({percent(explained.min())})"
            text += f" on average over the outputs. It explains least for {worst}"
        text += f". Its 90% intervals contained {percent(coverage)} of the values."
        yield Finding("Accuracy", text, "validity", bool(explained.min() < 0.5 or coverage < 0.75))

    def _error_in(self, topic: str) -> Error | None:
        if topic == "Accuracy":
            misses = self._misses
            variance = misses.groupby("curve").variance.transform("mean")
            shares = (
                (misses.squares / variance.where(variance > 0))
                .groupby([misses.run, misses.curve])
                .mean()
            )
            return of_explained(shares.groupby("run").mean().dropna(), 1.0, True)
        if topic == "Drivers":
            return of_ranking(self._overall.total, self._overall.attrs["mc_error"])
        return of_leaders(self._along) if topic == "Along the curve" else None

    @cached_property
    def _findings(self) -> list[Finding]:
        return list(with_errors(self._each_finding(), self._error_in, self._remedy))

    def _each_finding(self) -> Iterator[Finding]:
        yield from self._result
        yield from shape_findings(self._emulator)
        yield from sampler_findings(self._diagnosis)
        yield from self._accuracy()
        top = self._overall.total.nlargest(4)
        parts = [f"{named(name)} ({percent(share)})" for name, share in top.items() if share > 0.02]
        caveat = extrapolated(self._overall.attrs, "the sampled points")
        if tied := dependence(self._emulator, self._inputs):
            text = (
                f"Overall, the total Sobol indices are largest for {listing(parts) or 'no input'}."
            )
            caveat += f" {tied.rpartition(' Shapley')[0]}"
        else:
            text = (
                f"As the inputs vary {how_they_vary(self._inputs)}, the largest shares of the "
                "overall variance (total Sobol indices) are due to "
                f"{listing(parts) or 'no input'}."
            )
        yield Finding("Drivers", text + caveat, "drivers", bool(caveat))
        for curve in self._emulator.curves:
            own = self._along[self._along.curve == curve]
            leaders = own.loc[own.groupby("position").total.idxmax()].query("total > 0")
            changes = leaders[leaders.input != leaders.input.shift()]
            if 1 < len(changes) <= 6:
                parts = [
                    f"{named(row.input)} from position {row.position:.3g}"
                    for row in changes.itertuples()
                ]
                yield Finding(
                    "Along the curve",
                    f"Along {named(curve)}, the most important input is {listing(parts)}.",
                    "drivers",
                )

    @property
    def findings(self) -> pd.DataFrame:
        """A row for each finding: `topic`, `text`, `warning`, `mc_error` and `seed_dependent`."""
        return findings_frame(self._findings)

    @_progress.progress("Drawing the report")
    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the report as one self-contained HTML file."""
        emulator, lone = self._emulator, self._along[self._along.position.isna()]
        leading = list(self._overall.total.nlargest(_MOST_INPUTS).index)
        totals = lone[lone.input.isin(leading)].pivot(
            index="output", columns="input", values="total"
        )
        scores = self._scores.assign(
            **{k: self._scores[k].map(percent, "ignore") for k in ("explained", "coverage")}
        )
        html = render(
            "curves.html",
            title=f"Analysis of {emulator.response}",
            source=Path(emulator.source).name,
            emulator=emulator,
            findings=self._findings,
            diagnosis=self._diagnosis,
            overall=sobol_figure(self._overall.nlargest(20, "total")),
            curves={
                name: _curve_figure(emulator, name, self._along, self._held_out, leading)
                for name in emulator.curves[:6]
            },
            totals=totals.map(percent).rename_axis("Output of the run").reset_index(),
            scores=scores.reset_index().set_axis(
                ["Output", "RMSE", "Variance explained", "Within the 90% interval"], axis=1
            ),
        )
        write_page(path, html)

    def to_record(self) -> dict[str, Any]:
        """The findings and the main numerical results, as lists and dicts."""
        frames = {
            "findings": self.findings,
            "sobol": self._overall.reset_index(),
            "sobol_along": self._along,
        }
        frames["validation"] = self._scores.reset_index()
        facts = {
            "outputs": self._emulator.outputs,
            "n_runs": len(self._emulator.runs),
            "diagnostics": self._diagnosis.to_record(),
        }
        return facts | {name: frame.to_dict("records") for name, frame in frames.items()}

    def __repr__(self) -> str:
        return "\n".join(f"{row.topic}: {row.text}" for row in self._findings)


@styled
def _curve_figure(
    emulator: Emulator,
    name: str,
    along: pd.DataFrame,
    held_out: pd.DataFrame,
    leading: list[str],
) -> Figure:
    figure, (runs, shares, check) = panels(3, columns=1, height=2.5, sharex=True)
    columns, places, _ = emulator.table.curves[name]
    some = thinned(emulator.y, _MOST_CURVES)[:, columns]
    runs.plot(places, some.T, color=BLUE, alpha=0.35, linewidth=0.7, rasterized=True)
    runs.set(title="Some of the runs", ylabel=plain(name, 24))
    for input_, colour, dashes in zip(leading, COLOURS, DASHES, strict=False):
        own = along[(along.curve == name) & (along.input == input_)]
        shares.fill_between(
            own.position, own.total_low, own.total_high, color=colour, alpha=0.2, lw=0
        )
        shares.plot(
            own.position, own.total, color=colour, linestyle=dashes, label=plain(input_, 20)
        )
    shares.set(title="Total Sobol indices", ylim=(0, 1.02))
    shares.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    for _, own in list(held_out[held_out.curve == name].groupby("run"))[:4]:
        check.fill_between(own.position, own.low, own.high, color=BLUE, alpha=0.25, lw=0)
        check.plot(own.position, own.actual, color=INK, linewidth=0.9)
    check.set(
        title="Held-out runs, with their predicted 90% intervals",
        xlabel="position",
        ylabel=plain(name, 24),
    )
    return figure
