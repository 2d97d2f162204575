"""Remake the tables in docs/results/bbob.md from the stored results.

    python -m studies.bbob.tables

Nothing is run. An instance counts for a method only once it has finished every function on it.
"""

import tomllib
from pathlib import Path

import ioh
import pandas as pd

import bayesego as be
from studies.pages import fill_page, markdown
from studies.standing import ABSENT, extent, least_in_bold, versions, whole_replicates

SPEC = Path(__file__).with_name("study.toml")
TABLES = tomllib.loads(SPEC.read_text())
FIRST_HELD_OUT = 3  # earlier replicates guided the design
METHODS = {name: table["label"] for name, table in TABLES["methods"].items()}


def campaigns(runs: pd.DataFrame) -> pd.DataFrame:
    """A row for each replicate of the spec, with its final regret and CPU time if it has run."""
    keys = ["problem", "method", "replicate"]
    wanted = pd.DataFrame(
        [
            (problem, method, replicate, table["options"]["dim"], table["options"]["number"])
            for problem, table in TABLES["problems"].items()
            for method, settings in TABLES["methods"].items()
            for replicate in range(FIRST_HELD_OUT, TABLES["replicates"])
        ],
        columns=[*keys, "group", "number"],
    )
    done = runs.groupby(keys).agg(regret=("regret", "min"), seconds=("cpu_seconds", "sum"))
    return wanted.join(done, on=keys)


def comparable(group: pd.DataFrame) -> pd.DataFrame:
    """The methods that have finished some instance, on the instances that all of them have."""
    done, problems = group.dropna(), group.problem.unique()
    whole = {name: found for name in METHODS if (found := whole_replicates(done, problems, name))}
    shared = set.intersection(*whole.values()) if whole else set()
    return done[done.method.isin(whole) & done.replicate.isin(shared)]


def by_method(done: pd.DataFrame, value: str) -> pd.DataFrame:
    table = done.pivot(index=["number", "replicate"], columns="method", values=value)
    return table.reindex(columns=list(METHODS))


def instances(done: pd.DataFrame) -> str:
    return ", ".join(str(replicate + 1) for replicate in sorted(done.replicate.unique()))


def ranks(groups: dict[int, pd.DataFrame]) -> str:
    rows = []
    for dim, done in groups.items():
        if done.method.nunique() == len(METHODS):
            means = by_method(done, "regret").rank(axis=1).mean()
            counts = [dim, done.problem.nunique(), instances(done)]
            rows.append([*counts, *least_in_bold(means, "{:.2f}".format)])
    if not rows:
        return "No instance has been finished by all five methods yet."
    return markdown(["Inputs", "Functions", "Instances", *METHODS.values()], rows)


def seconds(groups: dict[int, pd.DataFrame]) -> str:
    rows = [
        [dim, *by_method(done, "seconds").mean().map(number, na_action="ignore").fillna(ABSENT)]
        for dim, every in groups.items()
        if len(done := every[every.replicate == FIRST_HELD_OUT])
    ]
    return markdown(["Inputs", *METHODS.values()], rows)


def regrets(groups: dict[int, pd.DataFrame]) -> str:
    parts = []
    for dim, done in groups.items():
        medians = by_method(done, "regret").groupby("number").median()
        rows = [
            [f"f{k} {ioh.ProblemClass.BBOB.problems[k]}", *least_in_bold(row, number)]
            for k, row in medians.iterrows()
        ]
        parts += [f"### {dim} inputs", f"Instances: {instances(done)}."]
        parts.append(markdown(["Function", *METHODS.values()], rows))
    return "\n\n".join(parts)


def number(value: float) -> str:
    if 0.001 <= value < 1e5:
        return f"{float(f'{value:.3g}'):,g}"
    return f"{value:.1e}".replace("e-0", "e-").replace("e+0", "e")


def main() -> None:
    results = be.study.load(SPEC, outdated=True)
    wanted = campaigns(results.to_frame())
    groups = {dim: comparable(group) for dim, group in wanted.groupby("group")}
    groups = {dim: done for dim, done in groups.items() if len(done)}
    blocks = {
        "ranks": ranks(groups),
        "seconds": seconds(groups),
        "extent": extent(wanted, METHODS, "Inputs"),
        "versions": versions(results, ("ioh", "scipy", "pybads", "cma", "optuna", "torch")),
        "regrets": regrets(groups),
    }
    fill_page("results/bbob.md", blocks)
    print(*blocks.values(), sep="\n\n")


if __name__ == "__main__":
    main()
