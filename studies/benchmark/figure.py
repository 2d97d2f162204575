"""Median regret against runs, a panel for each problem."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from bayesego.report.study_figures import looks_of
from bayesego.report.style import panels, styled
from studies.benchmark.contests import METHODS, medians

if TYPE_CHECKING:
    from bayesego.study.curves import Contest


@styled
def regret_figure(contests: Mapping[str, Contest]) -> Figure:
    """Problems with no known minimum have no regret, and are left out."""
    shown = {name: contest for name, contest in contests.items() if contest.knows_optimum}
    figure, grid = panels(len(shown), columns=5, height=1.95, width=11.5)
    looks = looks_of(list(METHODS))
    for axes, (name, contest) in zip(grid, shown.items(), strict=True):
        runs = np.arange(contest.n_init, contest.problem.budget + 1)
        for method, curve in zip(METHODS, medians(contest), strict=True):
            axes.semilogy(runs, curve[runs - 1], **looks[method])
        axes.set_title(name + " *" * contest.problem.group.startswith("held_out"), fontsize=9)
    figure.legend(axes.lines, METHODS.values(), loc="outside upper center", ncols=len(METHODS))
    figure.supxlabel("Runs (* held out)", fontsize=10)
    figure.supylabel("Median regret", fontsize=10)
    return figure
