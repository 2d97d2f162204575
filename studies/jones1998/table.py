"""Table 1 of the paper, beside ours."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesego._types import Array
from bayesego.report.study_figures import add_legend, draw_reached, looks_of
from bayesego.report.style import INK, panels, styled
from bayesego.study.statistics import bootstrap
from studies.jones1998.rules import relative_error, runs_at_stop

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bayesego.study.curves import Contest
    from bayesego.study.results import Results

# problem: runs at the stop, the error then, runs to come within 1%
PAPER = {
    "branin": (28, 0.002, 28),
    "goldstein_price": (32, 0.001, 32),
    "hartman3": (34, 0.017, 35),
    "hartman6": (84, 0.019, 121),
}


def verdict(published: int, interval: tuple[float, float, float], runs: Array) -> str:
    if len(runs) < 5:
        return "Too few replicates"
    if published >= interval[1]:
        return "**Holds**"
    return "Within our range" if published >= runs.min() else "**Fails**"


def entries(results: Results) -> Iterator[tuple[str, Contest, str, list[str | int]]]:
    for name, contest in results.contests.items():
        for method, curves in contest.entries.items():
            yield name, contest, method, [contest.problem.label, len(curves.records)]


def spell(runs: float, budget: int) -> str:
    return f"over {budget}" if runs > budget else f"{runs:g}"


def reach_table(results: Results) -> tuple[list[str], list[list[Any]]]:
    rows = []
    for name, contest, method, start in entries(results):
        runs, budget = contest.runs_to_target(method), contest.problem.budget
        interval = bootstrap(np.minimum(runs, 10 * budget), np.median)  # any number over the budget
        paper = PAPER[name][2] if name in PAPER else ""
        rows.append(
            [
                *start,
                paper,
                "{} ({} to {})".format(*(spell(round(end, 1), budget) for end in interval)),
                spell(runs.min(), budget),
                f"{np.isfinite(runs).sum()} in {budget} runs",
                verdict(paper, interval, runs) if paper else "",
            ]
        )
    header = ["Problem", "Replicates", "Paper", "Our median", "Fewest", "Within 1%"]
    return [*header, "Verdict"], rows


def stop_table(results: Results) -> tuple[list[str], list[list[Any]]]:
    rows = []
    for name, contest, method, start in entries(results):
        logged, budget = "factory" in contest.problem.settings, contest.problem.budget
        stops, errors = [], []
        for record in contest.entries[method].records:
            y, improvement = (np.array(record[key], dtype=float) for key in ("y", "improvement"))
            stops.append(runs_at_stop(y, improvement, logged))
            errors.append(relative_error(y[: min(stops[-1], len(y))].min(), name, logged))
        interval = bootstrap(np.minimum(stops, 10 * budget), np.median)
        rows.append(
            [
                *start,
                "{}, {:.1%}".format(*PAPER[name]) if name in PAPER else "",
                "{} ({} to {})".format(*(spell(round(end, 1), budget) for end in interval)),
                "{:.1%} ({:.1%} to {:.1%})".format(*bootstrap(errors, np.median)),
                sum(error <= 0.01 for error in errors),
            ]
        )
    header = ["Problem", "Replicates", "Paper: runs, error", "Median runs"]
    return [*header, "Median error", "Stopped within 1%"], rows


@styled
def reach_figure(results: Results) -> Figure:
    contests = list(results.contests.items())
    looks = looks_of(["kriging"])
    figure, axes = panels(len(contests), columns=3, height=2.4, sharey=True)
    for panel, (name, contest) in zip(axes, contests, strict=True):
        draw_reached(panel, contest, looks)
        panel.set_title(contest.problem.label)
        if name in PAPER:
            panel.axvline(PAPER[name][2], color=INK, linewidth=0.8, linestyle=":")
    figure.supylabel("Replicates within 1%")
    add_legend(figure, contests[0][1], looks)
    return figure
