"""A study's page and CSV files, made from its stored results."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesego.analysis.words import count, listing, number, percent
from bayesego.report.page import render, write_page
from bayesego.report.study_figures import contest_figure, looks_of
from bayesego.study.curves import Contest
from bayesego.study.regret import OptimizationResults as Results
from bayesego.tables import write_csv


def write_study(results: Results) -> list[Path]:
    """Write runs.csv, summary.csv, differences.csv and report.html beside the records."""
    tables = {
        "runs.csv": results.to_frame(),
        "summary.csv": results.summary(),
        "differences.csv": results.differences(),
    }
    for name, frame in tables.items():
        write_csv(frame, results.folder / name)
    write_page(results.folder / "report.html", study_page(results))
    return [results.folder / name for name in (*tables, "report.html")]


def study_page(results: Results) -> str:
    """The study as one self-contained HTML page."""
    contests = list(results.contests.values())
    labels = {name: c.method.label for contest in contests for name, c in contest.entries.items()}
    looks = looks_of(list(labels))
    summary, differences = results.summary(), results.differences()
    sections = []
    for contest in contests:
        own = summary[summary.problem == contest.problem.name]
        pairs = differences[differences.problem == contest.problem.name]
        sections.append(
            {
                "title": contest.problem.label,
                "setting": _setting(contest),
                "finding": _finding(contest, own, pairs, labels),
                "figure": contest_figure(contest, looks),
                "summary": _summary_table(own, labels),
                "differences": _difference_table(pairs, labels),
                "seeds": _seeds(contest),
            }
        )
    return render(
        "study.html",
        title=results.title,
        scope=f"{count(len(labels), 'method')} on {count(len(contests), 'problem')}, "
        f"{count(int(summary.replicates.sum()), 'finished replicate')} in all",
        results=results,
        sections=sections,
        ranks=_ranks(summary, labels) if len(contests) > 1 and len(labels) > 1 else None,
        methods=_settings_table(contests),
    )


def _setting(contest: Contest) -> str:
    problem = contest.problem
    reference = "the optimum" if contest.knows_optimum else "the best value that any method found"
    target = problem.settings.get("target")
    aim = f"a regret of {number(contest.target_regret, 3)}" if target is None else number(target, 6)
    return (
        f"{'Maximised' if problem.maximize else 'Minimised'} in {count(problem.budget, 'run')}, "
        f"of which the shared first design takes {contest.n_init}. "
        f"Regret is the gap to {reference}. The target is {aim}."
    )


def _finding(contest: Contest, own: pd.DataFrame, pairs: pd.DataFrame, labels: dict) -> str:
    """Name the leader, and the methods that the paired intervals cannot tell from it."""
    ranked = own.dropna(subset="log_regret").sort_values("log_regret")
    if ranked.empty:
        return "Every method has replicates with no valid run."
    leader = ranked.iloc[0]
    median = f"a median best of {number(leader['median'], 5)}"
    if len(own) == 1:
        return f"{labels[leader.method]} reaches {median}."
    beaten = {
        *pairs[(pairs.method == leader.method) & (pairs.log_regret_high < 0)].other,
        *pairs[(pairs.other == leader.method) & (pairs.log_regret_low > 0)].method,
    }
    close = [labels[name] for name in contest.entries if name not in {leader.method, *beaten}]
    rest = f"not clearly ahead of {listing(close)}" if close else "clearly ahead of all others"
    return f"{labels[leader.method]} has the least log regret, with {median}. It is {rest}."


def _with_interval(frame: pd.DataFrame, name: str, digits: int) -> list[str]:
    to = "\N{NO-BREAK SPACE}to\N{NO-BREAK SPACE}"
    return [
        number(middle, digits)
        + (f" ({number(low, digits)}{to}{number(high, digits)})" if np.isfinite(low) else "")
        for middle, low, high in frame[[name, f"{name}_low", f"{name}_high"]].to_numpy()
    ]


def _summary_table(own: pd.DataFrame, labels: dict[str, str]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Method": own.method.map(labels),
            "Replicates": own.replicates,
            "Mean best": _with_interval(own, "mean", 4),
            "Median best": own["median"],
            "Log10 regret": own.log_regret.round(2),
            "At target": own.reached.map(percent),
            "Median runs to target": own.runs_to_target.replace(np.inf, np.nan),
            "CPU ms per step": 1000 * own.step_seconds,
        }
    )


def _difference_table(pairs: pd.DataFrame, labels: dict[str, str]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Method": pairs.method.map(labels),
            "Minus": pairs.other.map(labels),
            "Pairs": pairs.pairs,
            "Final best": _with_interval(pairs, "difference", 2),
            "Log10 regret": _with_interval(pairs, "log_regret", 2),
            "Wins": pairs.wins,
            "Losses": pairs.losses,
        }
    )


def _ranks(summary: pd.DataFrame, labels: dict[str, str]) -> pd.DataFrame:
    ranked = summary.assign(rank=summary.groupby("problem").log_regret.rank(na_option="bottom"))
    table = ranked.groupby("method", sort=False)["rank"].agg(["size", "mean"])
    table.columns = ["Problems", "Mean rank"]
    for group, rows in ranked[ranked.group != ""].groupby("group", sort=False):
        table[f"In {group}"] = rows.groupby("method")["rank"].mean()
    table.insert(0, "Method", table.index.map(labels))
    return table.sort_values("Mean rank")


def _seeds(contest: Contest) -> str:
    replicates = sorted({int(k) for curves in contest.entries.values() for k in curves.replicates})
    return ", ".join(f"{k}: {contest.problem.seed(k)}" for k in replicates)


def _settings_table(contests: list[Contest]) -> pd.DataFrame:
    places: dict[tuple[str, str], list[Any]] = {}
    for contest in contests:
        for curves in contest.entries.values():
            key = curves.method.label, json.dumps(curves.settings, default=str, ensure_ascii=False)
            places.setdefault(key, []).append(contest.problem.label)
    rows = [
        (label, "all" if len(names) == len(contests) else listing(names), settings)
        for (label, settings), names in places.items()
    ]
    return pd.DataFrame(rows, columns=["Method", "Problems", "Settings"])
