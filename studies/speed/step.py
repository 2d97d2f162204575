"""Time a design step of the default beside BoTorch's, on one thread.

    python studies/speed/step.py

Needs botorch. Writes step.json and prints a Markdown table of CPU seconds.
"""

import json
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch
from threadpoolctl import threadpool_limits

import bayesego as be

sys.path.insert(0, str(Path(__file__).parents[1] / "benchmark"))
from rival_botorch import propose

SIZES, STEPS = (50, 200, 500), 3
PROBLEM = be.problems.get("hartman6")


def timed(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    start = time.process_time()
    return function(*arguments), time.process_time() - start


def measure(n: int, steps: int = STEPS) -> dict[str, float]:
    """One campaign's steps from n runs on. BoTorch is given the same runs at each."""
    names = [f"x{j}" for j in range(PROBLEM.dim)]
    campaign = be.Campaign(dict.fromkeys(names, (0.0, 1.0)), n_init=n - 1, rng=0)
    X = be.designs.random_lhd(n - 1, PROBLEM.dim, rng=0)
    campaign.extend([dict(zip(names, x, strict=True)) for x in X], PROBLEM(X))
    ours, theirs = [], []
    for step in range(1 + steps):
        run, seconds = timed(campaign.ask)
        ours.append(seconds)
        if step:
            theirs.append(timed(propose, X, PROBLEM(X))[1])
        X = np.vstack([X, [run.x[name] for name in names]])
        campaign.tell(run, PROBLEM(X[-1]))
    return {"runs": n, "first": ours[0], "step": np.mean(ours[1:]), "botorch": np.mean(theirs)}


def main() -> None:
    torch.set_num_threads(1)
    torch.manual_seed(0)
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        measure(15, steps=1)  # compiles and imports
        rows = [{key: round(value, 3) for key, value in measure(n).items()} for n in SIZES]
    Path(__file__).with_suffix(".json").write_text(json.dumps(rows, indent=1) + "\n")
    print("| Runs | A step | BoTorch's step | Ratio | First step, with no warm start |")
    print("|---|---|---|---|---|")
    for row in rows:
        print(
            f"| {row['runs']} | {row['step']:.2f} s | {row['botorch']:.2f} s "
            f"| {row['botorch'] / row['step']:.1f} | {row['first']:.2f} s |"
        )


if __name__ == "__main__":
    main()
