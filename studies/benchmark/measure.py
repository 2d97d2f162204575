"""Our default against BoTorch, Optuna and egobox, on smooth and rough problems."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayesego._types import Array
from bayesego.report.study_figures import looks_of
from bayesego.report.style import panels, styled
from studies.experiment import Experiment, Scores
from studies.pages import IMAGES, least_in_bold, number, save, share
from studies.records import Record, Results
from studies.specs import DEFAULT, Spec

FLOOR = 1e-6  # regrets below this count as equal
GROUPS = {
    "held_out_smooth": "Held out, smooth",
    "held_out_rough": "Held out, rough",
    "smooth": "Guided the design, smooth",
    "rough": "Guided the design, rough",
}


def regrets(record: Record) -> Scores:
    """Each run that improved on the best, with its regret, or its value if no minimum is known."""
    return {"gains": [(run, best - record.get("optimum", 0)) for run, best in record["best"]]}


SPEC = Spec(Path(__file__).with_name("benchmark.toml"), regrets)
EXPERIMENTS = [Experiment("benchmark/default", SPEC.cases(*GROUPS), range(10), needs=["ngspice"])]


def curve(gains: list[list[float]], budget: int) -> Array:
    best = np.full(budget, np.inf)
    for run, value in gains:
        best[int(run) - 1 :] = max(value, FLOOR)
    return best


@styled
def picture(gains: pd.Series) -> Figure:
    shown = {name: table for name, table in SPEC.problems.items() if "simulator" not in table}
    figure, grid = panels(len(shown), columns=5, height=1.95, width=11.5)
    for axes, (name, table) in zip(grid, shown.items(), strict=True):
        runs = np.arange(table["n_init"], table["budget"] + 1)
        for method, look in looks_of(list(SPEC.labels)).items():
            curves = [curve(each, table["budget"]) for each in gains[method, name]]
            axes.semilogy(runs, np.median(curves, axis=0)[runs - 1], **look)
        axes.set_title(name + " *" * table["group"].startswith("held_out"), fontsize=9)
    labels = SPEC.labels.values()
    figure.legend(axes.lines, labels, loc="outside upper center", ncols=len(labels))
    figure.supxlabel("Runs (* held out)", fontsize=10)
    figure.supylabel("Median regret", fontsize=10)
    return figure


def show(regret: float) -> str:
    return "< 1e-6" if regret <= FLOOR else number(regret, 3 if regret > 1 else 2)


def tables(results: Results) -> dict[str, str]:
    gains, methods = SPEC.with_rivals(results).gains.sort_index(), list(SPEC.labels.values())
    save(picture(gains), IMAGES / "regret.png")
    finals = gains.map(lambda each: max(each[-1][1], FLOOR)).unstack("method")[list(SPEC.labels)]
    medians, ranks, rows = finals.groupby("case").median(), [], []
    for group, label in GROUPS.items():
        names = list(SPEC.cases(group))
        means = finals.loc[names].rank(axis=1).mean()
        ranks.append([label, len(names), *least_in_bold(means, "{:.2f}".format)])
        for name in names:
            own, mark = finals.loc[name], " \\*" * group.startswith("held_out")
            cells = least_in_bold(medians.loc[name], show)
            lost = share(own.min(axis=1) < own[DEFAULT])
            rows.append([f"`{name}`{mark}", SPEC.problems[name]["budget"], *cells, lost])
    leads = medians[DEFAULT] <= medians.min(axis=1)
    held_out = leads[list(SPEC.cases("held_out_smooth", "held_out_rough"))]
    summary = (
        f"bayesego's median regret is the lowest, or tied for it, on {share(held_out)} held-out "
        f"problems, and on {share(leads)} in all."
    )
    if not leads.all():
        summary += f" A rival ends lower on {', '.join(f'`{k}`' for k in leads.index[~leads])}."
    return {
        "summary": summary,
        "ranks": results.table(["Problems", "Count", *methods], ranks),
        "regrets": results.table(["Problem", "Runs", *methods, "Replicates lost"], rows),
    }
