"""The reliable design in a report: its findings, its tables and its figure."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesego._wording import digits_between, listing, number
from bayesego.analysis.chance.recommendation import Recommendation
from bayesego.analysis.survey import Reliable, Survey
from bayesego.report.finding import Finding, named
from bayesego.report.style import BLUE, GREY, RED, panels, plain, styled
from bayesego.report.variation import extrapolated

_SECTION = "reliable"
_WORTHWHILE = 0.02  # of the largest gain from a tolerance, or of the price of safety
_MOST_BARS = 12


def design_findings(survey: Survey) -> Iterator[Finding]:
    if (found := survey.reliable) is None:
        return
    if not found.is_campaigns:
        caveat = extrapolated(found.attrs | {"beyond_runs": 0.0}, "")
        is_doubtful = bool(caveat) or found.best.x is None
        yield Finding("Reliable design", found.attrs["summary"] + caveat, _SECTION, is_doubtful)
    if text := " ".join(
        filter(None, [_against_nominal(survey, found), _other_risks(survey, found)])
    ):
        yield Finding("Price of safety", text, _SECTION)
    if len(found.tradeoffs.by_tolerance):
        yield Finding("Tolerances", _worth_tightening(survey, found), _SECTION)


def _value(survey: Survey, value: float) -> str:
    return number(value, max(digits_between(survey.emulator.y.min(), survey.emulator.y.max()), 4))


def _against_nominal(survey: Survey, found: Reliable) -> str:
    if (nominal := found.tradeoffs.nominal) is None:
        return (
            "Even without random variation, no design is expected to satisfy the output "
            "constraints."
        )
    worst = max(nominal.limits, key=lambda row: row["probability"])
    return (
        "At the nominal optimum, which ignores random variation, "
        f"{named(survey.emulator.response)} averages {_value(survey, nominal.y)}, and "
        f"{named(worst['limit'])} violates its limit with probability {worst['probability']:.2g}."
    )


def _other_risks(survey: Survey, found: Reliable) -> str:
    """The objective at the next higher and lower risks, or at the lowest achievable risk."""
    table, own = found.tradeoffs.by_risk, _own_risk(found)
    rows = pd.concat([table[table.risk > own].head(1), table[table.risk < own].tail(1)])
    if found.best.x is None:
        rows = table.dropna().head(1)
    best = f"the best mean of {named(survey.emulator.response)}"
    parts = [
        f"At an allowed risk of {risk:g}, "
        + ("no design is known to be safe." if np.isnan(y) else f"{best} is {_value(survey, y)}.")
        for risk, y in zip(rows.risk, rows.objective, strict=True)
    ]
    return " ".join(parts)


def _own_risk(found: Reliable) -> float:
    return float(min(row["risk"] for row in found.best.limits))


def _worth_tightening(survey: Survey, found: Reliable) -> str:
    table, nominal = found.tradeoffs.by_tolerance, found.tradeoffs.nominal
    if found.best.x is None:
        enough = [named(name) for name in table.input[table.objective.notna()]]
        if not enough:
            return "Halving any one tolerance would not make a design safe."
        return f"Halving the tolerance of {' or '.join(enough)} would make a design safe."
    price = abs(found.best.y - nominal.y) if nominal else 0.0
    useful = table[table.gain > _WORTHWHILE * max(table.gain.max(), price)]
    if useful.empty:
        return "No tolerance is worth tightening: halving any one would gain almost nothing."
    first, *rest = useful.itertuples()
    text = (
        f"The tolerance most worth tightening is that of {named(first.input)}. Halving it would "
        f"improve {named(survey.emulator.response)} by {number(first.gain, 2)}, to "
        f"{_value(survey, table.objective.iloc[0])}."
    )
    others = [f"{named(row.input)} ({number(row.gain, 2)})" for row in rest]
    return text + f" Halving another would gain less: {listing(others)}." * bool(others)


def designs_table(survey: Survey, found: Reliable) -> pd.DataFrame:
    """The nominal optimum beside the reliable one."""
    both = {"Nominal optimum": found.tradeoffs.nominal, "Reliable optimum": found.best}
    columns = {name: _column(survey, best) for name, best in both.items() if best and best.x}
    return pd.DataFrame(columns).rename_axis("").reset_index()


def _column(survey: Survey, best: Recommendation) -> dict[str, str]:
    rows = {name: number(value, 5) for name, value in (best.x or {}).items()}
    rows[f"Mean of {survey.emulator.response}"] = best.objective
    return rows | {
        f"Probability that {row['limit']} violates its limit": _chance(row) for row in best.limits
    }


def _chance(row: dict[str, Any]) -> str:
    middle, low, high = row["probability"], row["low"], row["high"]
    if 0 < high < row["risk"] / 100:
        return f"under {high:.2g}"
    return f"{middle:.3g}" + f" ({low:.3g} to {high:.3g})" * (low < high)


def limits_table(found: Reliable) -> pd.DataFrame:
    rows = [
        (
            row["limit"],
            f"{row['risk']:.3g}",
            _chance(row),
            f"{row['confidence']:.0%}",
            row["active"],
        )
        for row in found.best.limits
    ]
    headings = [
        "Constrained output",
        "Allowed risk",
        "Probability of failure",
        "Confidence",
        "Active",
    ]
    table = pd.DataFrame(rows, columns=headings)
    return table.assign(Active=table.Active.map({True: "yes", False: "no"}))


def design_record(found: Reliable) -> dict[str, Any]:
    """The results as lists and dicts. An objective is None if no design is safe."""
    by_risk, nominal, by_tolerance = found.tradeoffs
    record = {key: found.attrs[key] for key in ("recommended", "objective", "limits")}
    record["nominal"] = nominal and {"x": nominal.x, "mean": nominal.y, "limits": nominal.limits}
    for key, table in (("by_risk", by_risk), ("by_tolerance", by_tolerance)):
        record[key] = table.replace([np.nan, np.inf], None).to_dict("records")
    return record


@styled
def tradeoffs_figure(survey: Survey, found: Reliable) -> Figure | None:
    """The objective against the allowed risk, and the gain from halving each tolerance."""
    by_risk, nominal, by_tolerance = found.tradeoffs
    gains = by_tolerance[:_MOST_BARS] if found.best.x else by_tolerance[:0]
    has_curve, name = bool(by_risk.objective.notna().any()), plain(survey.emulator.response, 30)
    if not (n := has_curve + bool(len(gains))):
        return None
    figure, grid = panels(n, height=3.0)
    if has_curve:
        _risk_curve(grid[0], by_risk, found, nominal)
        grid[0].set_ylabel(f"Best mean of {name}")
    if len(gains):
        grid[-1].barh(range(len(gains)), gains.gain, height=0.6, color=BLUE)
        grid[-1].set_yticks(range(len(gains)), [plain(each, 20) for each in gains.input])
        grid[-1].set(title="Halving one tolerance", xlabel=f"Improvement in {name}")
        grid[-1].set(ylim=(max(len(gains), 3) - 0.4, -0.6), xlim=(0, None))
        grid[-1].grid(False, axis="y")
    return figure


def _risk_curve(
    axes: Axes, by_risk: pd.DataFrame, found: Reliable, nominal: Recommendation | None
) -> None:
    axes.plot(by_risk.risk, by_risk.objective, color=BLUE, marker="o")
    if found.best.x is not None:
        axes.plot(_own_risk(found), found.best.y, "D", color=RED, ms=6, label="Recommended")
    if nominal is not None:
        axes.axhline(nominal.y, color=GREY, linestyle="--", lw=1.2, label="Nominal optimum")
    if len(unsafe := by_risk.risk[by_risk.objective.isna()]):
        top = np.full(len(unsafe), by_risk.objective.dropna().iloc[0])
        axes.plot(unsafe, top, "x", color=GREY, ms=6, label="No safe design known")
    is_common = len({row["risk"] for row in found.best.limits}) == 1
    label = "Allowed risk" + " of the strictest limit" * (not is_common)
    axes.set(xscale="log", xlabel=label, title="The price of safety")
    if axes.get_legend_handles_labels()[0]:
        axes.legend()
