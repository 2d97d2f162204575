"""A study's HTML report and CSV files, made from its stored results."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from bayesego._wording import count, listing
from bayesego.report import study_optimization, study_prediction
from bayesego.report.page import render, write_page
from bayesego.report.study_export import export_sections
from bayesego.report.study_figures import Looks, looks_of, rank_figure
from bayesego.report.study_parts import Exhibit, Section
from bayesego.study.accuracy import PredictionResults
from bayesego.study.ranking import Ranking
from bayesego.study.results import Results
from bayesego.tables import write_csv


def write_study(results: Results, *, export: bool = False) -> list[Path]:
    """Write a study's HTML report and CSV files to `results.folder`.

    Args:
        results: The results that `study.run` or `study.load` returned.
        export: Also write every figure as PDF and SVG, and every table as LaTeX, to the subfolder
            `export`.

    Returns:
        The paths written.
    """
    is_prediction = isinstance(results, PredictionResults)
    tables = {
        "scores.csv" if is_prediction else "runs.csv": results.to_frame(),
        "summary.csv": results.summary(),
        "differences.csv": results.differences(),
    }
    results.folder.mkdir(parents=True, exist_ok=True)
    for name, frame in tables.items():
        write_csv(frame, results.folder / name)
    sections = _sections(results)
    write_page(results.folder / "report.html", _page(results, sections))
    if export:
        export_sections(sections, results.folder / "export")
    return [results.folder / name for name in (*tables, "report.html", *["export"] * export)]


def _labels(results: Results) -> dict[str, str]:
    return {entry.method.name: entry.method.label for entry in results.entries}


def _sections(results: Results) -> list[Section]:
    """The overview, and then each problem."""
    if not any(entry.records for entry in results.entries):
        return []
    kind: Any = study_prediction if isinstance(results, PredictionResults) else study_optimization
    labels, ranking = _labels(results), Ranking(results._losses())
    looks = looks_of(list(labels))
    overall = _ranks(ranking, kind.LOSS, labels, looks)
    overall.exhibits.extend(kind.overview(results, ranking, labels, looks))
    return [overall, *kind.sections(results, labels, looks)]


def _page(results: Results, sections: list[Section]) -> str:
    problems = {entry.problem.name: entry.problem for entry in results.entries}
    replicates: dict[str, set[int]] = {name: set() for name in problems}
    for entry in results.entries:
        replicates[entry.problem.name] |= {record["replicate"] for record in entry.records}
    finished = sum(len(entry.records) for entry in results.entries)
    return render(
        "study.html",
        title=results.title,
        scope=f"{count(len(_labels(results)), 'method')} on {count(len(problems), 'problem')}, "
        f"{count(finished, 'finished replicate')} in all",
        results=results,
        sections=sections,
        seeds=[
            (problem.label, ", ".join(f"{k}: {problem.seed(k)}" for k in sorted(replicates[name])))
            for name, problem in problems.items()
        ],
        methods=_settings_table(results, len(problems)),
    )


def _ranks(ranking: Ranking, loss: str, labels: dict[str, str], looks: Looks) -> Section:
    table = ranking.table()
    if len(table) < 2:
        return Section("all", "All problems", "", "", [])
    finding = (
        f"{labels[table.method[0]]} has the best mean rank by {loss}, {table['rank'][0]:.2f} of "
        f"{len(table)}. {_verdict(ranking, table, labels)}"
    )
    unit = "problem" if ranking.by_problem else "replicate, so it applies to these problems only"
    setting = (
        f"Methods are ranked in each replicate of the {count(ranking.n_problems, 'problem')} that "
        "they all ran, and a failure ranks last. Each pair is compared by Wilcoxon's signed-rank "
        "test at the 5% level, with Holm's correction. Unlike the ranks, the test takes account of "
        f"the size of each difference. It has one observation for each {unit}."
    )
    if left_out := listing(map(labels.get, ranking.left_out)):
        setting += f" These methods ran on too few problems to be ranked: {left_out}."
    shown = table.assign(
        method=table.method.map(labels),
        beats=["; ".join(labels[name] for name in own) for own in table.beats],
        mixed=["; ".join(labels[name] for name in own) for own in table.mixed],
    )
    shown.columns = [
        "Method",
        "Mean rank",
        "Clearly beats",
        "Ahead overall, but not everywhere",
        *(f"R{c[1:]}" for c in table.columns[4:]),
    ]
    pairs = ranking.pairs.sort_values("p", kind="stable")
    pairs = pd.DataFrame(
        {
            "Ahead": pairs.better.map(labels),
            "Behind": pairs.worse.map(labels),
            "Adjusted p": pairs.p,
        }
    )
    caption = f"Mean ranks by {loss}. A bar joins methods that do not differ significantly."
    exhibits = [
        Exhibit("ranks", rank_figure(ranking, labels, looks), caption),
        Exhibit("ranks", shown.round(2), f"Mean ranks by {loss}; 1 is best."),
        Exhibit("tests", pairs, "Wilcoxon's test with Holm's correction.", "The test of each pair"),
    ]
    return Section("all", "All problems", setting, finding, exhibits)


def _verdict(ranking: Ranking, table: pd.DataFrame, labels: dict[str, str]) -> str:
    """Which methods the best one beats, and where it loses."""
    best, beaten, mixed = table.method[0], table.beats[0], table.mixed[0]
    if len(beaten) == len(table) - 1:
        return "It clearly beats all others."
    sentences = []
    if close := [labels[name] for name in table.method[1:] if name not in {*beaten, *mixed}]:
        sentences.append(f"It does not clearly beat {listing(close)}.")
    for name in table.method[1:]:
        places = [
            f"{defeat.case} in {defeat.losses} of {count(defeat.replicates, 'replicate')}"
            for defeat in ranking.defeats
            if (defeat.loser, defeat.winner) == (best, name)
        ]
        if places:
            overall = f"is ahead of {labels[name]} overall, but loses to it"
            verb = overall if name in mixed else f"loses to {labels[name]}"
            sentences.append(f"It {verb} on {listing(places, 3)}.")
    return " ".join(sentences)


def _settings_table(results: Results, n_problems: int) -> pd.DataFrame:
    places: dict[tuple[str, str], dict[str, str]] = {}
    for entry in results.entries:
        key = entry.method.label, json.dumps(entry.settings, default=str, ensure_ascii=False)
        places.setdefault(key, {})[entry.problem.name] = entry.problem.label
    rows = [
        (label, "all" if len(own) == n_problems else listing(own.values()), settings)
        for (label, settings), own in places.items()
    ]
    return pd.DataFrame(rows, columns=["Method", "Problems", "Settings"])
