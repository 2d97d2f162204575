"""Remake the tables in docs/results/emulation.md from the stored results.

    python -m studies.emulation.tables

Nothing is run. A method is averaged over functions only on replicates that it ran on all of them.
"""

import tomllib
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

import bayesego as be
from studies.pages import fill_page, markdown
from studies.standing import ABSENT, extent, versions, whole_replicates

HERE = Path(__file__).parent
SPEC = HERE / "study.toml"
TABLES = tomllib.loads(SPEC.read_text())
METHODS = {name: table["label"] for name, table in TABLES["methods"].items()}
GROUPS = {"exact": "1,000 runs, no noise", "noisy": "500 runs with noise", "tables": "Real tables"}
FLOOR = 0.001  # of the published figures


def published() -> pd.DataFrame:
    scores = pd.read_csv(HERE / "published.csv", comment="#")
    return scores.set_index(scores.function + scores.group.map({"exact": "", "noisy": "_noisy"}))


def fits(stored: pd.DataFrame) -> pd.DataFrame:
    """A row for each replicate of the spec. A function's scores are over its published scale."""
    keys = ["problem", "method", "replicate"]
    wanted = pd.DataFrame(
        [
            (problem, method, replicate, table["group"])
            for problem, table in TABLES["problems"].items()
            for method in METHODS
            for replicate in range(TABLES["replicates"])
        ],
        columns=[*keys, "group"],
    )
    rows = wanted.join(stored.drop(columns="group").set_index(keys), on=keys)
    scale = rows.problem.map(published().scale).fillna(rows.scale)
    n_fits = [_n_fits(TABLES["problems"][name]) for name in rows.problem]
    return rows.assign(
        mean=rows.crps / scale,
        median=rows.median_crps / scale,
        seconds=(rows.fit_seconds + rows.predict_seconds) * n_fits,
    )


def _n_fits(problem: dict[str, object]) -> int:
    return TABLES["folds"] if "table" in problem and "test" not in problem else 1


def overview(rows: pd.DataFrame) -> str:
    done, best, lines = rows.dropna(subset="crps"), published(), []
    for group in ("exact", "noisy"):
        problems = best.index[best.group == group]
        for method, label in METHODS.items():
            if whole := whole_replicates(done, problems, method):
                own = done[(done.method == method) & done.replicate.isin(whole)]
                scores = own.groupby("problem").mean(numeric_only=True).loc[problems]
                cells = [against(scores[k], best.loc[problems, k]) for k in ("median", "mean")]
                coverage, seconds = scores.coverage.min(), scores.seconds.median()
                lines.append(
                    [GROUPS[group], label, len(whole), *cells, f"{coverage:.0%}", number(seconds)]
                )
    header = ["Setting", "Method", "Replicates", "Median CRPS", "Mean CRPS", "Least coverage"]
    if not lines:
        return "No method has finished a replicate of all 14 functions yet."
    return markdown([*header, "CPU seconds, median"], lines)


def against(scores: pd.Series, best: pd.Series) -> str:
    """Scores are rounded and floored as the published ones are."""
    ratios = scores.map(lambda score: max(float(f"{score:.2g}"), FLOOR)) / best
    return f"{np.exp(np.log(ratios).mean()):.2f} ({(ratios <= 1).sum()} of {len(ratios)})"


def cell(replicates: pd.DataFrame, score: str, show: Callable[[float], str]) -> str:
    values = replicates[score].dropna()
    if replicates.error.notna().any():
        return "failed"
    if values.empty:
        return ABSENT
    return show(values.mean()) + (f" ({len(values)})" if len(values) < len(replicates) else "")


def by_problem(rows: pd.DataFrame, score: str, show: Callable[[float], str]) -> str:
    """Methods with no result in this group get no column."""
    tried = rows[rows.crps.notna() | rows.error.notna()].method.unique()
    methods, best = [name for name in METHODS if name in tried], published()
    lines, quoted = [], []
    for problem, own in rows.groupby("problem", sort=False):
        line = [f"`{problem.removesuffix('_noisy')}`"]
        if problem in best.index and score in best:
            figures = best.loc[problem]
            others = ["hetgp", "bart"] if score == "median" else []
            quoted = ["Published: best", *others]
            line.append(f"{number(figures[score])} {figures[f'{score}_by'].replace(' ', ', ')}")
            line += [number(figures[name]) for name in others]
        lines.append(line + [cell(own[own.method == name], score, show) for name in methods])
    return markdown(["Problem", *quoted, *(METHODS[name] for name in methods)], lines)


def details(rows: pd.DataFrame) -> str:
    parts = []
    for group, own in rows.groupby("group", sort=False):
        parts.append(f"### {GROUPS[group]}")
        if own.crps.isna().all():
            parts.append("Nothing has run yet.")
            continue
        parts += ["Median CRPS:", by_problem(own, "median", number)]
        parts += ["Mean CRPS:", by_problem(own, "mean", number)]
        parts += ["Coverage of the 90% interval:", by_problem(own, "coverage", "{:.0%}".format)]
    return "\n\n".join(parts)


def number(value: float) -> str:
    return np.format_float_positional(value, precision=2, fractional=False, trim="-")


def main() -> None:
    results = be.study.load(SPEC, outdated=True)
    rows = fits(results.to_frame())
    blocks = {
        "overview": overview(rows),
        "extent": extent(rows.assign(group=rows.group.map(GROUPS)), METHODS, "Setting"),
        "versions": versions(results, ("sklearn", "gpboost", "hetgpy")),
        "details": details(rows),
    }
    fill_page("results/emulation.md", blocks)
    print(*blocks.values(), sep="\n\n")


if __name__ == "__main__":
    main()
