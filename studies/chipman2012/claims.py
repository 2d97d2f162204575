"""The paper's claims about its four examples, each judged from a 95% interval.

The paper compares curves of the running best. Here a method is ahead of another if its curve,
averaged over the added runs, is lower on the replicates that both have.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesego._types import Array
from bayesego.report.study_figures import add_legend, draw_best, draw_reached, draw_regret, looks_of
from bayesego.report.style import panels, styled
from bayesego.study.statistics import bootstrap, student

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bayesego.study.curves import Contest, Curves
    from bayesego.study.results import Results

# example: (the claim, the method said to be ahead, the one said to be behind, by which curve)
AHEAD = {
    "example1": [
        ("BART is a little ahead of the treed GP", "bart", "tgp", np.mean),
        ("BART is well ahead of the GP", "bart", "gp", np.mean),
        ("BART beats one-shot designs", "bart", "one_shot", np.mean),
        ("The treed GP beats one-shot designs", "tgp", "one_shot", np.mean),
        ("The GP beats one-shot designs", "gp", "one_shot", np.mean),
    ],
    "example2": [
        ("BART's median is ahead of the treed GP's", "bart", "tgp", np.median),
        ("BART's median is ahead of the GP's", "bart", "gp", np.median),
        ("The treed GP's mean falls faster than BART's", "tgp", "bart", np.mean),
        ("The GP's mean falls faster than BART's", "gp", "bart", np.mean),
    ],
    "example3": [
        ("BART is clearly ahead of the treed GP", "bart", "tgp", np.mean),
        ("BART is clearly ahead of the GP", "bart", "gp", np.mean),
    ],
    "example4": [
        ("BART is far ahead of the treed GP", "bart", "tgp", np.mean),
        ("BART is far ahead of the GP", "bart", "gp", np.mean),
        ("50,000 candidates do slightly better than 20,000", "bart_50k", "bart", np.mean),
    ],
}
RIVAL_DIP = 0.1803263  # the floor of the substitute's shallower dip


def bracketed(interval: tuple[float, float, float]) -> str:
    value, low, high = interval
    return f"{value:.3g}" + (
        f" ({low:.3g} to {high:.3g})" if np.isfinite([low, high]).all() else ""
    )


def verdict(n: int, low: float, high: float) -> str:
    """Of a claim that a quantity is negative."""
    if n < 5:
        return "Too few replicates"
    return "**Holds**" if high < 0 else "**Fails**" if low > 0 else "Undecided"


def lead(
    ahead: Curves, behind: Curves, statistic: Callable[..., Any] = np.mean
) -> tuple[int, tuple[float, float, float]]:
    """The gap between two methods' curves, averaged over the added runs that both have."""
    first = ahead.best[np.isin(ahead.replicates, behind.replicates), ahead.n_init :]
    second = behind.best[np.isin(behind.replicates, ahead.replicates), ahead.n_init :]
    shared = np.isfinite(first + second).all(axis=0)
    first, second = first[:, shared], second[:, shared]
    if statistic is np.mean:
        return len(first), student((first - second).mean(axis=1))

    def gap(rows: Array, axis: int) -> Array | float:
        picked = rows.astype(int)
        return (statistic(first[picked], axis=-2) - statistic(second[picked], axis=-2)).mean(-1)

    return len(first), bootstrap(np.arange(len(first)), gap)


def claim_rows(results: Results) -> Iterator[tuple[str, str, int, str, str]]:
    for example, claims in AHEAD.items():
        contest = results.contests.get(example)
        entries = contest.entries if contest else {}
        number = example[-1] + (", substitute" if example == "example2" else "")
        for claim, ahead, behind, statistic in claims:
            if entries.keys() >= {ahead, behind}:
                pairs, gap = lead(entries[ahead], entries[behind], statistic)
                yield number, claim, pairs, bracketed(gap), verdict(pairs, *gap[1:])
            else:
                yield number, claim, 0, "", "Not run"
        if example == "example2" and "bart" in entries:
            yield number, *wrong_dip(entries["bart"])
        if example == "example4" and "bart" in entries:
            yield number, *near_optimum(contest)


def wrong_dip(curves: Curves) -> tuple[str, int, str, str]:
    stuck, n = int((curves.best[:, -1] >= RIVAL_DIP).sum()), len(curves.best)
    claim = "Some of BART's replicates stay in the wrong dip"
    return claim, n, f"{stuck} end no lower than its floor", "**Holds**" if stuck else "**Fails**"


def near_optimum(contest: Contest) -> tuple[str, int, str, str]:
    regret = contest.regret("bart")[:, contest.n_init + 50 - 1]
    interval = bootstrap(regret, np.median)
    claim = "BART's median is near the optimum after 50 added runs"
    gaps = np.subtract(interval[1:], contest.target_regret)
    return claim, len(regret), f"regret {bracketed(interval)}", verdict(len(regret), *gaps)


def claims_table(results: Results) -> tuple[list[str], Iterator[tuple[str, str, int, str, str]]]:
    return ["Example", "Claim", "Replicates", "Gap", "Verdict"], claim_rows(results)


def tgp_table(results: Results, checks: Results) -> tuple[list[str], list[list[Any]]]:
    """The R package's own runs, against ours from the same initial designs."""
    header = ["Example", "Model", "Replicates", "Regret: R", "Regret: ours"]
    rows = []
    for example, contest in checks.contests.items():
        for name, theirs in contest.entries.items():
            entries = results.contests[example].entries
            ours = entries[name.removeprefix("r_")]
            regrets = [
                (c.best - c.optimum)[np.isin(c.replicates, theirs.replicates), c.n_init :].mean()
                for c in (theirs, ours)
            ]
            pairs, gap = lead(ours, theirs)
            figures = [f"{regret:.3g}" for regret in regrets]
            rows.append([example[-1], theirs.method.label, pairs, *figures, bracketed(gap)])
    return [*header, "Ours minus R"], rows


@styled
def example_figure(contest: Contest, methods: Sequence[str]) -> Figure:
    looks = looks_of(methods)
    figure, axes = panels(4, height=2.8)
    draw_best(axes[0], contest, looks, np.mean)
    draw_best(axes[1], contest, looks, np.median)
    draw_regret(axes[2], contest, looks)
    draw_reached(axes[3], contest, looks)
    add_legend(figure, contest, looks)
    return figure
