"""Remake the tables and the figure of benchmark.md and auto.md in docs/results/.

    python -m studies.benchmark.tables

Nothing is run. Methods are compared on the replicates that all of them have finished.
"""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from scipy.stats import rankdata

import bayesego as be
from bayesego._types import Array
from studies.benchmark.contests import FLOOR, METHODS, curves, finals, runs_to_match
from studies.benchmark.figure import regret_figure
from studies.pages import IMAGES, fill_page, markdown, save

if TYPE_CHECKING:
    from bayesego.study.curves import Contest
    from bayesego.study.results import Results

HERE = Path(__file__).parent
SPEC = HERE / "benchmark.toml"
GROUPS = {
    "Smooth": ["smooth"],
    "Rough": ["rough"],
    "Held out, smooth": ["held_out_smooth"],
    "Held out, rough": ["held_out_rough"],
    "All smooth": ["smooth", "held_out_smooth"],
    "All rough": ["rough", "held_out_rough"],
}


def number(value: float, floor: float = FLOOR) -> str:
    if value <= floor:
        return f"< {floor:.0e}".replace("e-0", "e-")
    return (
        f"{value:.3g}"
        if value >= 1
        else f"{value:.2g}"
        if value >= 0.01
        else f"{value:.0e}".replace("e-0", "e-")
    )


def best_in_bold(values: Array, show: Callable[[float], str]) -> list[str]:
    return [f"**{text}**" if text == show(min(values)) else text for text in map(show, values)]


def regrets(contests: Mapping[str, Contest], groups: Sequence[str]) -> str:
    rows = []
    for name, contest in contests.items():
        if contest.problem.group in groups:
            values = finals(contest)
            unit = "" if contest.knows_optimum else " (ns, not regret)"
            runs = f"{contest.n_init}, {contest.problem.budget}"
            medians = best_in_bold(np.median(values, axis=1), number)
            matched = runs_to_match(contest) or "never"
            lost = f"{(values[1:].min(axis=0) < values[0]).sum()} of {values.shape[1]}"
            rows.append([f"`{name}`{unit}", runs, *medians, matched, lost])
    header = ["Problem", "First design, budget", *METHODS.values(), "Matched at run", "Lost"]
    return markdown(header, rows)


def mean_ranks(contests: Mapping[str, Contest], groups: Sequence[str]) -> tuple[int, Array | None]:
    chosen = [contest for contest in contests.values() if contest.problem.group in groups]
    ranks = [rankdata(finals(contest), axis=0).mean(axis=1) for contest in chosen]
    return len(ranks), np.mean(ranks, axis=0) if ranks else None


def ranks(contests: Mapping[str, Contest]) -> str:
    rows = []
    for label, groups in GROUPS.items():
        count, means = mean_ranks(contests, groups)
        if count:
            rows.append([label, count, *best_in_bold(means, "{:.2f}".format)])
    seconds = [
        np.median([np.median(contest.entries[name].step_seconds) for contest in contests.values()])
        for name in METHODS
    ]
    rows.append(["CPU seconds a step, median", len(contests), *map("{:.2g}".format, seconds)])
    return markdown(["Mean rank", "Problems", *METHODS.values()], rows)


def extent(contests: Mapping[str, Contest], results: Results) -> str:
    counts = [finals(contest).shape[1] for contest in contests.values()]
    done = f"{min(counts)}" + (f" to {max(counts)}" if max(counts) > min(counts) else "")
    versions = ", ".join(
        f"{name} {' and '.join(found)}"
        for name, found in results.versions.items()
        if name in ("botorch", "optuna", "egobox")
    )
    return f"All five methods ran {done} replicates of each of {len(counts)} problems ({versions})."


def parts(contests: Mapping[str, Contest]) -> str:
    rows = []
    for name, contest in contests.items():
        for method in (method for method in contest.entries if method.startswith("without_")):
            pair = np.maximum(curves(contest, ["with_all", method]), 0.0)
            if pair.shape[1]:
                middle = (contest.n_init + contest.problem.budget) // 2 - 1
                medians = np.median(pair[..., [middle, -1]], axis=1).T.ravel()
                worst = pair[..., -1].max(axis=1)
                cells = [number(value, floor=1e-12) for value in (*medians, *worst)]
                rows.append([method.removeprefix("without_"), f"`{name}`", pair.shape[1], *cells])
    header = ["Part", "Problem", "Replicates"]
    for stage in ("Half way", "End", "Worst end"):
        header += [f"{stage}: with", "without"]
    return markdown(header, rows)


def calibration() -> str:
    rows = [
        [f"`{name}`", row["fitted"], row["tested"], f"{row['coverage']:.1%}", row["crps"]]
        for name, row in json.loads((HERE / "calibration.json").read_text()).items()
    ]
    return markdown(
        ["Data", "Rows fitted", "Rows tested", "In the 90% interval", "CRPS / sd"], rows
    )


def main() -> None:
    results = be.study.load(SPEC)
    contests = {name: c for name, c in results.contests.items() if finals(c).size}
    if not contests:
        raise SystemExit("No problem has been run by every method yet. Run the study first.")
    blocks = {
        "extent": extent(contests, results),
        "ranks": ranks(contests),
        "design": regrets(contests, ["smooth", "rough"]),
        "held out": regrets(contests, ["held_out_smooth", "held_out_rough"]),
        "parts": parts(results.contests),
        "calibration": calibration(),
    }
    for page in ("results/benchmark.md", "results/auto.md"):
        fill_page(page, blocks)
    save(regret_figure(contests), IMAGES / "regret.png")
    print(*blocks.values(), sep="\n\n")


if __name__ == "__main__":
    main()
