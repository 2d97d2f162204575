"""Example 1 run by run: BART's fit, its 95% band and the EI, as 15 points are added."""

from __future__ import annotations

import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

import bayesego as be
from bayesego._types import Array
from bayesego.report.style import BLUE, GREEN, GREY, INK, RED, panels, styled

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bayesego.problems.problem import Problem

N_INIT, N_ADDED, N_CANDIDATES = 10, 15, 1000


def fits(problem: Problem, rng: np.random.Generator) -> Iterator[tuple[Array, be.Posterior, Array]]:
    """The posterior before each added point, and after the last, with the next point."""
    spec = tomllib.loads(Path(__file__).with_name("study.toml").read_text())
    settings = spec["methods"]["bart"]["surrogate"]
    bart = be.BART(
        effort="quick", **{key: value for key, value in settings.items() if key != "kind"}
    )
    ((low, high),) = problem.bounds
    X = low + (high - low) * be.designs.maximin_lhd(N_INIT, 1, rng=rng, corners=True)
    for _ in range(N_ADDED + 1):
        posterior = bart.fit(X, problem(X), bounds=problem.bounds, rng=rng)
        candidates = low + (high - low) * be.designs.random_lhd(N_CANDIDATES, 1, rng=rng)
        chosen = candidates[be.expected_improvement(posterior, candidates).argmax()]
        yield X, posterior, chosen
        X = np.vstack([X, chosen])


@styled
def illustration() -> Figure:
    problem = be.problems.get("gramacy_lee")
    grid = np.linspace(*problem.bounds[0], 500)[:, None]
    figure, axes = panels(6, columns=3, height=2.5, sharex=True, sharey=True)
    shown = list(fits(problem, np.random.default_rng(0)))[::3]
    for panel, (X, posterior, chosen) in zip(axes, shown, strict=True):
        x, y = grid[:, 0], problem(X)
        gain = be.expected_improvement(posterior, grid)
        band = posterior.interval(grid, 0.95)
        panel.plot(x, problem(grid), color=GREY, linewidth=0.8, label="Function")
        panel.plot(x, posterior.mean(grid), color=BLUE, linewidth=1.1, label="Mean and 95% band")
        panel.fill_between(x, *band, color=BLUE, alpha=0.18, linewidth=0)
        panel.fill_between(x, -5, -5 + 1.8 * gain / gain.max(), color=GREEN, label="EI, scaled")
        panel.plot(X[:N_INIT], y[:N_INIT], "o", color=INK, markersize=3, label="Initial design")
        panel.plot(X[N_INIT:], y[N_INIT:], "D", color=RED, markersize=3, label="Added")
        panel.axvline(chosen[0], color=RED, linewidth=0.7, linestyle=":", label="Next")
        panel.set(title=f"{len(X) - N_INIT} added, best {y.min():.3f}", ylim=(-5, 6))
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=6)
    return figure
