"""The calibration report, which states its findings in sentences and then shows the evidence."""

import os
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesego._wording import count, listing, number, percent, span
from bayesego.analysis.calibration import findings as checks
from bayesego.analysis.calibration.result import Calibration
from bayesego.report import calibration_figures as figures
from bayesego.report.finding import Finding, findings_frame, named
from bayesego.report.monte_carlo import of_parameters, with_errors
from bayesego.report.page import render, write_page
from bayesego.sampling.thinning import thinned

_TRADE_OFF, _MOVED = 0.85, 1.0
_MOST_ROWS = 24


class CalibrationReport:
    """A report on a calibration. Print it to see the findings, or `save` it as HTML.

    Args:
        calibration: The result of `bayesego.calibrate`.
    """

    def __init__(self, calibration: Calibration) -> None:
        self.calibration = calibration

    @cached_property
    def _findings(self) -> list[Finding]:
        parts = (_doubts, _estimates, _undetermined, _discrepancy, _errors)
        found = (finding for part in parts for finding in part(self.calibration))
        errors = {"Parameters": of_parameters(self.calibration)}
        return list(with_errors(found, errors.get, ""))  # a "Caution" gives the remedy

    @property
    def findings(self) -> pd.DataFrame:
        """A row for each finding: `topic`, `text`, `warning`, `mc_error` and `seed_dependent`."""
        return findings_frame(self._findings)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the report as one self-contained HTML file."""
        calibration, emulator = self.calibration, self.calibration.model.emulator
        html = render(
            "calibration.html",
            title=f"Calibration to {listing(calibration.model.groups, 3)}",
            source=Path(emulator.source).name,
            emulator=emulator,
            model=calibration.model,
            findings=self._findings,
            figures={
                "marginals": figures.marginals_figure(calibration),
                "pairs": figures.pairs_figure(calibration),
                "fit": figures.fit_figure(calibration),
                "residuals": figures.residuals_figure(calibration),
            },
            parameters=_parameters(calibration),
            nuisance=_nuisance(calibration),
            reality=_reality(calibration),
        )
        write_page(path, html)

    def to_record(self) -> dict[str, Any]:
        """The findings and the main numerical results, as lists and dicts."""
        calibration = self.calibration
        return {
            "findings": self.findings.to_dict("records"),
            "parameters": calibration.summary().reset_index().to_dict("records"),
            "nuisance": calibration.nuisance.median().to_dict(),
            "log_evidence": calibration.log_evidence,
        }

    def __repr__(self) -> str:
        return "\n".join(f"{row.topic}: {row.text}" for row in self._findings)


def _doubts(calibration: Calibration) -> Iterator[Finding]:
    for text in calibration.doubts:
        is_sampler = "can match" not in text
        yield Finding(
            "Caution" if is_sampler else "No match",
            text,
            "parameters" if is_sampler else "fit",
            True,
        )
    for text in calibration.notes:
        yield Finding("Note", text, "method", "outside" in text or text in calibration.model.unused)


def _estimates(calibration: Calibration) -> Iterator[Finding]:
    table = calibration.summary()
    if len(known := table[table.determined]):
        parts = [f"{named(name)} = {checks.in_words(row)}" for name, row in known.iterrows()]
        yield Finding(
            "Parameters", f"The posterior estimates are {listing(parts, 12)}.", "parameters"
        )
    for name in known.index:
        if len(peaks := checks.modes(calibration.draws[name])) > 1:
            where = listing(f"{number(place, 3)} ({percent(share)})" for place, share in peaks)
            text = (
                f"The posterior of {named(name)} has several modes, near {where}. Its mean may "
                "therefore fit the data badly."
            )
            yield Finding("Modes", text, "parameters")


def _undetermined(calibration: Calibration) -> Iterator[Finding]:
    table = calibration.summary()
    if undetermined := [named(name) for name in table.index[~table.determined]]:
        text = (
            f"The data cannot determine {listing(undetermined, 12)}: the posterior is close to the "
            "prior."
        )
        yield Finding("Not determined", text, "parameters", True)
    ties = calibration.draws.select_dtypes("number").corr("spearman")
    pairs = [
        f"{named(ties.index[j])} with {named(ties.index[k])} ({ties.iloc[j, k]:+.2f})"
        for j, k in zip(*np.nonzero(np.triu(ties.abs() > _TRADE_OFF, 1)), strict=True)
    ]
    if pairs:
        text = (
            "Some parameters trade off against each other, so their combination is known better "
            f"than their separate values. The rank correlations are: {listing(pairs)}."
        )
        yield Finding("Trade-offs", text, "pairs")


def _discrepancy(calibration: Calibration) -> Iterator[Finding]:
    if not calibration.model.discrepancy:
        text = (
            "No model discrepancy was included, so the intervals are valid only if the simulator "
            "has no systematic error."
        )
        yield Finding("Discrepancy", text, "method")
        return
    without = calibration.without_discrepancy
    table = checks.shifts(calibration.summary(), without.summary())
    moved = table[table["shift"].abs() > _MOVED]
    parts = [
        f"{named(name)} from {number(row.without, 3)} to {number(row['with'], 3)}"
        for name, row in moved.iterrows()
    ]
    text = (
        f"Including a model discrepancy moves {listing(parts)}"
        if parts
        else (
            "Including a model discrepancy moves no parameter by more than its standard deviation"
        )
    )
    if len(table):
        text += (
            ", and multiplies the posterior standard deviations by "
            f"{span(*table.widening.round(1).agg(['min', 'max']))}"
        )
    text += "."
    if refuted := checks.cannot_match(without.model, without.scores):
        text += f" The discrepancy is needed. {refuted.partition('. The simulator')[0]}."
    yield Finding("Discrepancy", text, "parameters", bool(parts or refuted))


def _errors(calibration: Calibration) -> Iterator[Finding]:
    share = checks.emulator_share(calibration.model, calibration.some)
    text = (
        f"The emulator's uncertainty is {percent(share)} of the total variance in the comparison "
        "with the measurements."
    )
    advice = (
        " More simulator runs near the estimated parameters would narrow the posterior. The goal "
        "Calibrate can choose them."
    )
    yield Finding("Emulator", text + advice * (share > 0.2), "method", share > 0.5)
    inferred = calibration.nuisance.filter(regex="^error of ").median()
    if len(inferred):
        parts = [
            f"{number(v, 2)} in {named(str(k).removeprefix('error of '))}"
            for k, v in inferred.items()
        ]
        text = (
            f"Estimated from {count(len(calibration.model.values), 'value')}, the standard "
            f"deviation of the measurement error is about {listing(parts)}."
        )
        yield Finding("Error", text, "method")


def _parameters(calibration: Calibration) -> pd.DataFrame:
    columns = {"Posterior": calibration}
    if calibration.model.discrepancy:
        columns["Without discrepancy"] = calibration.without_discrepancy
    summary = calibration.summary()
    table = pd.DataFrame({"Parameter": summary.index})
    for heading, each in columns.items():
        table[heading] = [checks.in_words(row) for _, row in each.summary().iterrows()]
    return table.assign(**{"Narrowed by": summary.narrowing.map("{:.0%}".format).to_numpy()})


def _nuisance(calibration: Calibration) -> pd.DataFrame:
    quantiles = calibration.nuisance.quantile([0.5, 0.05, 0.95]).T
    rows = [(name, middle, span(low, high)) for name, middle, low, high in quantiles.itertuples()]
    return pd.DataFrame(rows[:_MOST_ROWS], columns=["Quantity", "Median", "90% interval"])


def _reality(calibration: Calibration) -> pd.DataFrame:
    settings = calibration.model.each.settings.drop_duplicates()
    few = max(_MOST_ROWS // len(calibration.model.emulator.outputs), 2)
    table = calibration.predict(thinned(settings, few) if settings.size else None)
    return thinned(table, _MOST_ROWS)
