"""Our default against Ax, Optuna's GP sampler and COBYQA, on design problems that others wrote."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

import bayesego as be
from bayesego._types import Array
from studies.experiment import Experiment, Scores
from studies.pages import least_in_bold, number
from studies.real import rivals
from studies.real.problems import DEVELOPMENT, HELD_OUT, TABLE_SIGNS, Simulator, Table, task
from studies.records import Results

LABELS = {"bayesego": "bayesego", "ax": "Ax", "optuna": "Optuna GP", "cobyqa": "COBYQA"}
CHECKPOINTS = (20, 30, 50)
TIE = 1e-4  # scores within this share of the best that any method found are equal


def bayesego(task: Simulator | Table) -> None:
    if isinstance(task, Table):
        campaign = be.Campaign(candidates=task.designs, response="f0", rng=task.seed)
    elif task.constraints:
        limits = dict.fromkeys(task.constraints, (None, 0))
        campaign = be.Campaign(task.bounds, response="f0", limits=limits, rng=task.seed)
    else:
        goal = be.Pareto(dict.fromkeys(task.objectives, "minimize"))
        campaign = be.Campaign(task.bounds, goal=goal, rng=task.seed)
    while task.remaining:
        campaign.tell_many([(run, task(run.x)) for run in campaign.ask(task.batch)])


METHODS = {
    "bayesego": bayesego,
    "ax": rivals.ax,
    "optuna": rivals.optuna_gp,
    "cobyqa": rivals.cobyqa,
}


def scores(method: str, problem: str, seed: int) -> Scores:
    """`gains` lists the runs at which the score improved, as text so that it keeps eight digits."""
    replicate = task(problem, seed)
    METHODS[method](replicate)
    best = replicate.scores()
    before = np.nan_to_num(np.append(np.inf, best[:-1]), nan=np.inf, posinf=np.inf)
    gains = " ".join(f"{n + 1}:{best[n]:.8g}" for n in np.flatnonzero(best < before))
    return {"budget": replicate.budget, "gains": gains}


def experiment(name: str, problems: Sequence[str], n: int, others: Sequence[str]) -> Experiment:
    ours = {f"{p}/bayesego": partial(scores, "bayesego", p) for p in problems}
    pairs = [(p, m) for p in problems for m in others if m != "cobyqa" or p.startswith("CEC")]
    theirs = {f"{p}/{m}": partial(scores, m, p) for p, m in pairs}
    needs = ["bocode", "moocore", *(f"{p}.csv" for p in problems if p in TABLE_SIGNS)]
    return Experiment(f"real/{name}", ours, range(n), theirs, needs)


EXPERIMENTS = [
    experiment("held_out", HELD_OUT, 5, list(LABELS)[1:]),
    experiment("development", DEVELOPMENT, 5, list(LABELS)[1:]),
    experiment("tables", list(TABLE_SIGNS), 50, []),
]


def curve(row: pd.Series) -> Array:
    """The score after each run, which is infinite while no run is feasible."""
    best = np.full(row.budget, np.inf)
    for run, score in (gain.split(":") for gain in row.gains.split()):
        best[int(run) - 1 :] = float(score)
    return best


def curves(results: Results) -> pd.Series:
    """By problem, method and seed."""
    rows = pd.concat([results.ours, results.rivals]).iterrows()
    found = {(*case.split("/"), seed): curve(row) for (case, seed), row in rows}
    return pd.Series(found).rename_axis(["problem", "method", "seed"]).sort_index()


def expected_ranks(finals: pd.Series) -> pd.Series:
    """The mean rank over every way of taking one replicate of each method, given by method."""
    scores, methods = finals.to_numpy(), finals.index.get_level_values("method")
    beaten = pd.DataFrame((scores[:, None] > scores) + 0.5 * (scores[:, None] == scores))
    chances = beaten.groupby(methods).mean().T.groupby(methods).mean()
    return chances.sum() + 0.5  # a method ties with itself, which adds the other half


def comparison(results: Results) -> str:
    rows, ranks, shares = [], {}, []
    for problem, own in curves(results).groupby("problem"):
        least = min(best[-1] for best in own)
        shown = own[problem].map(lambda best: best[-1]).groupby("method").median()
        own = own[problem].map(partial(np.maximum, least + TIE * abs(least)))
        finals = own.map(lambda best: best[-1])
        by_method, ranks[problem] = finals.groupby("method"), expected_ranks(finals)
        medians, ours = by_method.median(), np.median(list(own["bayesego"]), axis=0)
        matched = np.flatnonzero((ours <= medians.drop("bayesego").min()) & (ours < np.inf)) + 1
        shares.append(matched[0] / len(ours) if len(matched) else np.inf)
        cells = {}
        for method, count in by_method.size().items():
            text = number(abs(shown[method]), 5) if shown[method] < np.inf else "infeasible"
            bold = "**" * int(medians[method] == medians.min())
            cells[method] = f"{bold}{text}{bold} ({count})"
        run = f"{matched[0]} of {len(ours)}" if len(matched) else "never"
        rank = f"{ranks[problem]['bayesego']:.1f}"
        rows.append([f"`{problem}`", *(cells.get(m, "") for m in LABELS), rank, run])
    means = pd.DataFrame(ranks).mean(axis=1).reindex(list(LABELS))
    middle = f"{np.median(shares):.0%} of the budget" if np.median(shares) < np.inf else "never"
    rows.append(["Mean rank", *least_in_bold(means, "{:.2f}".format), "", f"Median: {middle}"])
    header = ["Problem", *LABELS.values(), "Our rank", "Run that matches the best rival"]
    return results.table(header, rows)


def on_tables(results: Results) -> str:
    rows = []
    for problem, own in curves(results).groupby("problem"):
        means = TABLE_SIGNS[problem] * np.mean(list(own), axis=0)
        rows.append([f"`{problem}`", *(number(means[n - 1], 3) for n in CHECKPOINTS)])
    return results.table(["Table", *(f"Mean best after {n} runs" for n in CHECKPOINTS)], rows)


def tables(*found: Results | None) -> dict[str, str]:
    writers = {"held_out": comparison, "development": comparison, "tables": on_tables}
    pairs = zip(writers.items(), found, strict=True)
    return {name: write(results) for (name, write), results in pairs if results}
