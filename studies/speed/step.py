"""Time an iteration of a default campaign on Hartman 6, beside BoTorch's or an older release's.

    python studies/speed/step.py
    python studies/speed/step.py OLD_FOLDER

The first needs botorch, and writes step.json. In the second, OLD_FOLDER holds the older
`bayesego/`, as `git archive` gives it, and it writes step_release.json. Each prints a Markdown
table of CPU seconds.
"""

import json
import os
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import bayesego as be
from bayesego._types import Array

HERE = Path(__file__).resolve().parent
PROBLEM = be.problems.get("hartman6")
SIZES, STEPS = (50, 200, 500), 3  # beside BoTorch
# Beside a release: the runs, campaigns and iterations of each. A local refinement needs no fit,
# and so costs far less than other iterations. The mean must be over many of both kinds.
CASES = ((100, 4, 30), (1000, 2, 14))


def timed(function: Callable[..., Any], *arguments: Any) -> float:
    start = time.process_time()
    function(*arguments)
    return time.process_time() - start


def iterations(n: int, seed: int = 0) -> Iterator[tuple[Array, float]]:
    """The runs that each iteration starts from, and its seconds. The first, cold one has n - 1."""
    names = [f"x{j}" for j in range(PROBLEM.dim)]
    campaign = be.Campaign(dict.fromkeys(names, (0.0, 1.0)), n_init=n - 1, rng=seed)
    X = be.designs.random_lhd(n - 1, PROBLEM.dim, rng=seed)
    campaign.extend([dict(zip(names, x, strict=True)) for x in X], PROBLEM(X))

    def iterate() -> None:
        run = campaign.ask()
        campaign.tell(run, PROBLEM(list(run.x.values())))

    while True:
        yield np.array([list(run.x.values()) for run in campaign.runs]), timed(iterate)


def beside_botorch() -> None:
    import torch

    sys.path.insert(0, str(HERE.parent / "benchmark"))
    from rival_botorch import propose

    def measure(n: int) -> dict[str, float]:
        (_, first), *later = islice(iterations(n), 1 + STEPS)
        ours = np.mean([seconds for _, seconds in later])
        theirs = np.mean([timed(propose, X, PROBLEM(X)) for X, _ in later])
        return {"runs": n, "first": first, "step": ours, "botorch": theirs}

    torch.set_num_threads(1)
    torch.manual_seed(0)
    with threadpool_limits(1):
        measure(15)  # compiles and imports
        rows = [{key: round(value, 3) for key, value in measure(n).items()} for n in SIZES]
    (HERE / "step.json").write_text(json.dumps(rows, indent=1) + "\n")
    print("| Runs | A step | BoTorch's step | Ratio | First step, with no warm start |")
    print("|---|---|---|---|---|")
    for row in rows:
        print(
            f"| {row['runs']} | {row['step']:.2f} s | {row['botorch']:.2f} s "
            f"| {row['botorch'] / row['step']:.1f} | {row['first']:.2f} s |"
        )


def mean_seconds(n: int, campaigns: int, steps: int) -> float:
    """Of the iterations with a warm start, under whichever release was imported."""
    warm = (islice(iterations(n, seed), 1, 1 + steps) for seed in range(campaigns))
    with threadpool_limits(1):
        list(islice(iterations(15), 20))  # compiles and imports
        return float(np.mean([seconds for each in warm for _, seconds in each]))


def beside_release(old: Path) -> None:
    if not (old / "bayesego").is_dir():
        sys.exit(__doc__)

    def measure(release: Path, case: tuple[int, int, int]) -> float:
        command = [sys.executable, "-c", f"import step; print(step.mean_seconds{case})"]
        environment = os.environ | {"PYTHONPATH": str(release)}
        return round(float(subprocess.check_output(command, cwd=HERE, env=environment)), 4)

    rows = [
        {"runs": case[0], "old": measure(old, case), "new": measure(HERE.parents[1], case)}
        for case in CASES
    ]
    (HERE / "step_release.json").write_text(json.dumps(rows, indent=1) + "\n")
    print("| Runs | An iteration | The older release's | Times faster |")
    print("|---|---|---|---|")
    for row in rows:
        print(
            f"| {row['runs']:,} | {row['new']:.3f} s | {row['old']:.3f} s "
            f"| {row['old'] / row['new']:.1f} |"
        )


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):
        if len(sys.argv) > 1:
            beside_release(Path(sys.argv[1]).resolve())
        else:
            beside_botorch()
