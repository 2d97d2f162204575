"""The figures of a study of optimisation, and those that all studies have."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, PercentFormatter

from bayesego._types import Array
from bayesego.report.style import COLOURS, DASHES, GREY, INK, panels, plain, styled
from bayesego.study.curves import Contest
from bayesego.study.ranking import Ranking
from bayesego.study.statistics import bootstrap, student, wilson

Looks = dict[str, dict[str, Any]]


def looks_of(methods: Sequence[str]) -> Looks:
    """A colour and a dash for each method, to be kept across problems."""
    return {
        name: {"color": COLOURS[k % len(COLOURS)], "linestyle": DASHES[(k + k // 8) % len(DASHES)]}
        for k, name in enumerate(methods)
    }


@styled
def contest_figure(contest: Contest, looks: Looks) -> Figure:
    """Everything about one problem, in six panels."""
    figure, axes = panels(6, height=2.7)
    draw_best(axes[0], contest, looks, np.mean)
    draw_best(axes[1], contest, looks, np.median)
    draw_regret(axes[2], contest, looks)
    draw_reached(axes[3], contest, looks)
    draw_differences(axes[4], contest, looks)
    draw_times(axes[5], contest, looks)
    add_legend(figure, contest, looks)
    return figure


def add_legend(figure: Figure, contest: Contest, looks: Looks) -> None:
    legend(figure, {name: curves.method.label for name, curves in contest.entries.items()}, looks)


def legend(figure: Figure, labels: Mapping[str, str], looks: Looks) -> None:
    lines = [Line2D([], [], **looks[name]) for name in labels]
    texts = [plain(label, 28) for label in labels.values()]
    figure.legend(
        lines, texts, loc="outside upper center", ncols=min(4, len(lines)), handlelength=3
    )


@styled
def rank_figure(ranking: Ranking, labels: Mapping[str, str], looks: Looks) -> Figure:
    """Mean ranks. A bar spans methods that do not differ significantly."""
    table, ties = ranking.table(), ranking.ties()
    n = len(table)
    figure, (axes,) = panels(height=0.7 + 0.3 * n)
    for row, (name, rank) in enumerate(zip(table.method, table["rank"], strict=True)):
        axes.plot(rank, row, "o", color=looks[name]["color"], markersize=7)
        axes.annotate(f"{rank:.2f}", (rank, row), (7, 0), textcoords="offset points", va="center")
    gap = 0.02 * n
    for k, ends in enumerate(ties, 1):
        axes.plot([1 - gap * (k + 0.5)] * 2, ends, color=INK, linewidth=3, solid_capstyle="round")
    axes.set_yticks(range(n), [plain(labels[name], 40) for name in table.method])
    axes.set(xticks=range(1, n + 1), xlabel="Mean rank; 1 is best", ylim=(n - 0.5, -0.5))
    axes.set_xlim(1 - gap * (len(ties) + 1.5), n + 4 * gap)
    return figure


@styled
def runtime_figure(contests: list[Contest], labels: Mapping[str, str], looks: Looks) -> Figure:
    figure, (axes,) = panels(height=3.6)
    runs = np.arange(1, max(contest.problem.budget for contest in contests) + 1)
    for name in labels:
        shares = [contest.runtime_distribution(name, runs) for contest in contests]
        axes.step(runs, np.mean(shares, axis=0), where="post", **looks[name])
    axes.set_ylim(bottom=0)
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    _label(axes, "Targets met")
    legend(figure, labels, looks)
    return figure


def draw_best(axes: Axes, contest: Contest, looks: Looks, statistic: Any) -> None:
    for name, curves in contest.entries.items():
        _band(axes, contest, *bootstrap(curves.best, statistic), looks[name])
    optima = np.concatenate([curves.optimum for curves in contest.entries.values()])
    if contest.knows_optimum and np.ptp(optima) == 0:
        axes.axhline(optima[0, 0], color=GREY, linewidth=0.8)
    _label(axes, f"{statistic.__name__.capitalize()} running best")


def draw_regret(axes: Axes, contest: Contest, looks: Looks) -> None:
    for name in contest.entries:
        _band(axes, contest, *bootstrap(contest.log_regret(name)), looks[name])
    _label(axes, "Mean log10 regret" + ("" if contest.knows_optimum else ", to the best found"))


def draw_reached(axes: Axes, contest: Contest, looks: Looks) -> None:
    for name, curves in contest.entries.items():
        reached = contest.reached(name)
        counts = np.where(np.isnan(curves.best).all(axis=0), np.nan, reached.sum(axis=0))
        _band(axes, contest, counts / len(reached), *wilson(counts, len(reached)), looks[name])
    axes.set_ylim(-0.03, 1.03)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    _label(axes, "Replicates at the target")


def draw_differences(axes: Axes, contest: Contest, looks: Looks) -> None:
    """Each method against the first, replicate by replicate."""
    first, *others = contest.entries
    for name in others:
        mine, theirs = contest.paired(name, first)
        gaps = contest.entries[name].best[mine] - contest.entries[first].best[theirs]
        _band(axes, contest, *student(gaps), looks[name])
    axes.axhline(0, color=INK, linewidth=0.8)
    if not others:
        axes.text(0.5, 0.7, "There is only one method.", ha="center", transform=axes.transAxes)
    _label(axes, f"Paired difference from {plain(contest.entries[first].method.label, 24)}")


def draw_times(axes: Axes, contest: Contest, looks: Looks) -> None:
    """Plot the median time, which is robust to the imports and compilation in a first call."""
    for name, curves in contest.entries.items():
        replicates = [record["cpu_ms"] for record in curves.records]
        medians = [
            np.median([times[k] for times in replicates if k < len(times)])
            for k in range(max(map(len, replicates)))
        ]
        runs = curves.n_init + 1 + np.arange(len(medians))
        axes.plot(runs, np.maximum(medians, 1e-3) / 1000, **looks[name])
    if any(len(curves.step_seconds) for curves in contest.entries.values()):
        axes.set_yscale("log")
    _label(axes, "Median CPU seconds per iteration")


def _band(
    axes: Axes, contest: Contest, middle: Array, low: Array, high: Array, look: dict[str, Any]
) -> None:
    runs = np.arange(1, len(middle) + 1)
    shown = np.isfinite(middle) & (runs >= contest.n_init)
    is_sparse = shown.sum() < 2 or np.diff(runs[shown]).max() > 1
    axes.plot(runs[shown], middle[shown], marker="o" if is_sparse else "", markersize=3, **look)
    axes.fill_between(
        runs[shown], low[shown], high[shown], color=look["color"], alpha=0.13, linewidth=0
    )


def _label(axes: Axes, title: str) -> None:
    axes.set(title=title, xlabel="Runs")
    axes.xaxis.set_major_locator(MaxNLocator(8, integer=True, steps=[1, 2, 5, 10]))
