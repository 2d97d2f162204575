"""The tables of the analysis report, with readable headings."""

from typing import Any

import pandas as pd

from bayesego._wording import digits_between, number, percent, share, span, threshold
from bayesego.analysis.scores import TAILS
from bayesego.analysis.survey import Survey
from bayesego.analysis.validation import summarise
from bayesego.report.variation import varied_as
from bayesego.space.inputs import Choice
from bayesego.surrogates.diagnostics import r_hat_in_words
from bayesego.tables.bounds import describe_input

_MOST_ROWS = 12
_STATISTICS = {
    "mean": "Mean",
    "sd": "Standard deviation",
    "1%": "1% quantile",
    "5%": "5% quantile",
    "50%": "Median",
    "95%": "95% quantile",
    "99%": "99% quantile",
}


def scores(s: Survey) -> pd.DataFrame:
    mean = summarise(s.validation)
    row = {
        "RMSE": mean["rmse"],
        "CRPS": mean["crps"],
        "Log score": mean["log_score"],
        "Within the 90% interval": percent(mean["coverage"]),
        "Residuals outside ±3": f"{(s.validation.residual.abs() > 3).sum()} of {len(s.validation)}",
    }
    return pd.DataFrame([row])


def transforms(table: pd.DataFrame) -> pd.DataFrame:
    gains = (f"{row.gain:+.2f} ± {row.gain_se:.2f}" for row in table.itertuples())
    return pd.DataFrame(
        {
            "Scale": table.formula + table.recommended.map({True: " (recommended)", False: ""}),
            "Log score": table.log_score,
            "Gain": pd.Series(gains, table.index).mask(table.index == "none", ""),
            "Within the 90% interval": table.coverage.map(percent),
            "Largest residual": table.worst_residual,
        }
    )


def suspects(s: Survey) -> pd.DataFrame:
    rows = [
        (row.Index, row.column, row.value, span(row.low, row.high), row.hint)
        for row in s.suspects.itertuples()
    ]
    unit = "Row" if s.emulator.campaign is None else "Run"
    return pd.DataFrame(rows, columns=[unit, "Column", "Value", "Expected", "Remark"])


def inputs(s: Survey) -> pd.DataFrame:
    """Each input's range, distribution and Sobol indices. Fixed inputs come last."""
    names, how = list(dict.fromkeys([*s.ranked, *s.inputs.held])), varied_as(s.inputs)
    table = pd.DataFrame({"Input": names})
    table["Range"] = [_range(s.emulator.space.inputs[name]) for name in names]
    table["Distribution"] = [how[name] for name in names]
    for heading, kind in (("First-order index", "first"), ("Total index", "total")) * (
        len(table) > 1
    ):
        indices = s.sobol.loc[names, [kind, f"{kind}_low", f"{kind}_high"]]
        table[heading] = [
            share(*row) if row[2] >= 0.001 else "under 0.1%" for row in indices.to_numpy()
        ]
    if s.shapley is not None:
        table["Shapley effect"] = [share(*row) for row in s.shapley.loc[names].to_numpy()]
    return table


def main_statistics(s: Survey) -> pd.DataFrame:
    names = s.spread.index
    return s.spread.loc[[*_STATISTICS, *names[names.str.startswith("probability")]]]


def crash_rows(s: Survey) -> tuple[str, str]:
    """The rows of `Survey.spread` that hold the probability with crashes, and without them."""
    if "probability with crashes" in s.spread.index:
        return "probability with crashes", "probability"
    return "probability", "probability without crashes"


def spread(s: Survey) -> pd.DataFrame:
    rows = []
    for name, value, low, high in main_statistics(s).itertuples():
        if name.startswith("probability"):
            event = threshold(s.spread.attrs["above"], s.spread.attrs["below"], s.digits)
            if s.spread.attrs["crashes"]:
                event += ", or of a crash" if name == crash_rows(s)[0] else ", excluding crashes"
            is_rare = high <= 0.01
            value, low, high = (
                f"{p:.2g}" if is_rare else f"{round(100 * p, 2):.3g}%" for p in (value, low, high)
            )
            rows.append((f"Probability {event}", value, f"{low} to {high}"))
        else:
            rows.append(
                (_STATISTICS[name], number(value, digits_between(low, high)), span(low, high))
            )
    return pd.DataFrame(rows, columns=[s.emulator.response, "Estimate", "90% interval"])


def where_active(s: Survey, designs: pd.DataFrame) -> pd.DataFrame:
    """The designs, with no value for an input where it is inactive."""
    inactive = s.emulator.space.idle(designs.reindex(columns=s.emulator.space.names))
    return designs.assign(**{n: designs[n].mask(inactive[n]) for n in inactive if n in designs})


def optimum(s: Survey, table: pd.DataFrame) -> pd.DataFrame:
    """The median and 90% interval of the optimum's value and of each of its inputs."""
    rows: list[tuple[Any, ...]] = []
    table = where_active(s, table)
    for name in [s.emulator.response, *(name for name in s.ranked if name in table)]:
        if table[name].isna().all():
            rows.append((name, None, None, None))
        elif isinstance(s.emulator.space.inputs.get(name), Choice):
            rows.append((name, table[name].value_counts().index[0], None, None))
        else:
            rows.append(
                (name, *table[name].dropna().quantile([0.5, *TAILS], interpolation="nearest"))
            )
    return pd.DataFrame(rows, columns=["Name", "Estimate", "Low", "High"], dtype=object)


def chains(s: Survey) -> pd.DataFrame:
    """The sampled quantities with the worst convergence."""
    headings = {"name": "Quantity", "mean": "Mean", "sd": "SD", "r_hat": "R-hat"}
    table = pd.DataFrame(s.diagnosis.rows).nlargest(_MOST_ROWS // 2, "r_hat")
    table["r_hat"] = table.r_hat.map(r_hat_in_words)
    effective = table.ess_bulk.round().astype(int)
    return table[list(headings)].rename(columns=headings).assign(**{"Effective draws": effective})


def failures(s: Survey) -> pd.DataFrame:
    """The latest failed runs of a campaign; the inputs are left out if they would not fit."""
    failed = (
        [run for run in s.emulator.campaign.runs if run.status == "failed"]
        if s.emulator.campaign
        else []
    )
    names = s.emulator.space.names if len(s.emulator.space.names) <= 6 else []
    rows = [(r.id, *(r.x[n] for n in names), str(r.reason)[:200]) for r in failed[-_MOST_ROWS:]]
    return pd.DataFrame(rows, columns=["Run", *names, "Reason"])


def result(s: Survey) -> pd.DataFrame:
    """The table of a campaign's goal, transposed if it is one wide row."""
    table = s.emulator.campaign.summary().table if s.emulator.campaign else pd.DataFrame()
    if len(table) == 1 and len(table.columns) > 7:
        return pd.DataFrame({"Name": table.columns, "Value": table.astype(object).iloc[0].array})
    return table


def _range(input_: Any) -> str:
    if isinstance(input_, Choice):
        return describe_input(input_)
    return span(input_.low, input_.high) + ", log scale" * input_.log
