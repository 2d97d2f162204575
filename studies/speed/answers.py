"""Time everyday work beside an earlier version, in the same run.

    git worktree add ../earlier e9e60ee
    python -m studies.speed.answers ../earlier

Needs ../shared/data. Writes answers.json, and the table of docs/results/scale.md.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import bayesego as be

ROOT = Path(__file__).resolve().parents[2]
Times = dict[str, tuple[float, float]]  # seconds on the clock, and of the processor


def timed(work: Callable[[], Any]) -> tuple[float, float]:
    clock, processor = time.perf_counter(), time.process_time()
    work()
    return time.perf_counter() - clock, time.process_time() - processor


def runs(n: int, name: str = "hartman6") -> tuple[Any, Any]:
    problem = be.problems.get(name)
    low, high = np.transpose(problem.bounds)
    U = np.random.default_rng(n).random((n, problem.dim))
    return U, problem(low + U * (high - low))


def asks(n: int, steps: int) -> Times:
    problem, (U, y) = be.problems.get("hartman6"), runs(n)
    campaign = be.Campaign([(0, 1)] * 6, n_init=0, rng=0)
    campaign.extend(U, y)

    def step() -> None:
        run = campaign.ask()
        campaign.tell(run, problem(np.array(list(run.x.values()))))

    times = {f"A cold `ask` at {n:,} runs": timed(step)}
    return times | {
        f"The next {steps} steps, from {n:,} runs": timed(lambda: [step() for _ in range(steps)])
    }


def analysis() -> Times:
    from bayesego.cli import main

    table = ROOT.parent / "shared" / "data" / "ignition_delay.csv"
    with tempfile.TemporaryDirectory() as folder:
        command = ["analyze", str(table), "-o", f"{folder}/page.html"]
        return {"`analyze` on `ignition_delay.csv`": timed(lambda: main(command))}


def predictions(n: int, n_points: int, with_interval: bool) -> Times:
    fits, new = [], runs(n_points)[0]
    times = {f"A fit to {n:,} runs": timed(lambda: fits.append(be.Auto().fit(*runs(n), rng=0)))}
    where = f"at {n_points:,} points, from {n:,} runs"
    times[f"`mean` {where}"] = timed(lambda: fits[0].mean(new))
    if with_interval:
        return times | {f"`interval` {where}": timed(lambda: fits[0].interval(new))}
    return times | {f"A second `mean`, from {n:,} runs": timed(lambda: fits[0].mean(new[::-1]))}


def measure() -> Times:
    analysis(), asks(20, 2), predictions(250, 50, True)  # compile and import
    times = analysis() | predictions(30, 10_000, True) | predictions(1000, 1001, False)
    return times | predictions(5000, 1000, False) | asks(100, 20) | asks(1000, 2)


def main() -> None:
    if sys.argv[1] == "--measure":
        with warnings.catch_warnings(action="ignore"):
            print(json.dumps(measure()))
        return
    from studies.pages import fill_page, markdown

    found = {}
    for label, source in {"earlier": Path(sys.argv[1]).resolve(), "now": ROOT}.items():
        command, env = [sys.executable, __file__, "--measure"], {"PYTHONPATH": str(source)}
        output = subprocess.check_output(command, env=os.environ | env, text=True)
        times = json.loads(output.splitlines()[-1])
        found[label] = {work: np.round(pair, 3).tolist() for work, pair in times.items()}
    Path(__file__).with_suffix(".json").write_text(json.dumps(found) + "\n")
    rows = [
        [
            work,
            f"{then[0]:.3g}",
            f"{now[0]:.3g}",
            *(f"{ratio:.1f}" for ratio in np.divide(then, now)),
        ]
        for (work, then), now in zip(found["earlier"].items(), found["now"].values(), strict=True)
    ]
    header = ["Work", "e9e60ee, s", "Now, s", "Times faster", "By CPU time"]
    fill_page("results/scale.md", {"answers": markdown(header, rows)})


if __name__ == "__main__":
    main()
