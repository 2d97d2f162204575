"""Time the GP and the treed GP beside the R package tgp, on one thread.

    python studies/speed/gp.py

Needs Rscript with tgp (Debian: r-cran-tgp). Writes gp.json and prints Markdown tables.
Every time is CPU seconds for a fit plus the expected improvement of all candidates.
"""

import json
import os
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import bayesego as be
from bayesego._types import Array

CASES = [(30, 1, 1000), (40, 2, 5000), (90, 4, 20000)]  # runs, inputs, candidates
LARGE = [(500, 5), (1000, 11)]
PEERS = {"bgp": be.GP, "btgp": be.TreedGP}


def run_tgp(
    function: str, X: Array, y: Array, points: Array, repeats: int, nugget_prior: str = "paper"
) -> tuple[Array, Array]:
    """tgp's seconds for each repeat, and its mean and sd: (repeats, points, 2)."""
    script = Path(__file__).with_name("gp_tgp.R")
    one_thread = {**os.environ, "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder, "runs.csv"), np.column_stack([X, y]), delimiter=",")
        np.savetxt(Path(folder, "points.csv"), points, delimiter=",")
        command = ["Rscript", script, function, folder, str(repeats), nugget_prior]
        subprocess.run(command, check=True, env=one_thread)
        answers = np.loadtxt(Path(folder, "answer.csv"), delimiter=",")
        return np.loadtxt(Path(folder, "seconds.txt"), ndmin=1), answers.reshape(repeats, -1, 2)


def make_runs(n: int, dim: int) -> tuple[Array, Array]:
    """A smooth surface with a narrow dip, so that trees are sometimes worth growing."""
    X = be.designs.random_lhd(n, dim, rng=0)
    dip = np.exp(-30 * ((X - 0.7) ** 2).sum(axis=1) / dim)
    return X, np.sin(2 * np.pi * X).mean(axis=1) - dip


def seconds_for_step(
    surrogate: be.Surrogate,
    X: Array,
    y: Array,
    candidates: Array,
    warm: bool = False,
    repeats: int = 3,
) -> float:
    bounds = [(0, 1)] * X.shape[1]
    earlier = surrogate.fit(X[:-1], y[:-1], bounds=bounds, rng=0) if warm else None
    times = []
    for seed in range(repeats):
        start = time.process_time()
        posterior = surrogate.fit(X, y, bounds=bounds, rng=seed, warm_start=earlier)
        be.expected_improvement(posterior, candidates)
        times.append(time.process_time() - start)
    return float(np.median(times))


def compare(
    function: str, kind: type[be.GP | be.TreedGP], n: int, dim: int, n_candidates: int
) -> dict[str, Any]:
    X, y = make_runs(n, dim)
    candidates = be.designs.random_lhd(n_candidates, dim, rng=1)
    theirs = run_tgp(function, X, y, candidates, repeats=1 if n_candidates > 10_000 else 3)[0]
    return {
        "model": kind.__name__,
        "case": [n, dim, n_candidates],
        "tgp": float(np.median(theirs)),
        "same": seconds_for_step(kind.like_tgp(), X, y, candidates),
        "cold": seconds_for_step(kind(effort="quick"), X, y, candidates),
        "warm": seconds_for_step(kind(effort="quick"), X, y, candidates, warm=True),
    }


def large_fit(kind: type[be.GP | be.TreedGP], n: int, dim: int) -> dict[str, Any]:
    X, y = make_runs(n, dim)
    seconds = seconds_for_step(kind(effort="quick"), X, y, X[:1], repeats=1)
    return {"model": kind.__name__, "case": [n, dim], "seconds": seconds}


def report(results: dict[str, list[dict[str, Any]]]) -> None:
    print("| Model | Runs, inputs, candidates | tgp | `like_tgp()` | Default | Default, warm |")
    print("|---|---|---|---|---|---|")
    for row in results["beside_tgp"]:
        ours = [f"{row[k]:.3f} s ({row['tgp'] / row[k]:.0f}x)" for k in ("same", "cold", "warm")]
        case = ", ".join(map(str, row["case"]))
        print(f"| {row['model']} | {case} | {row['tgp']:.2f} s | {' | '.join(ours)} |")
    print("\n| Model | Runs, inputs | Default fit |\n|---|---|---|")
    for row in results["large"]:
        print(f"| {row['model']} | {', '.join(map(str, row['case']))} | {row['seconds']:.0f} s |")


def main() -> None:
    X, y = make_runs(30, 1)
    for kind in PEERS.values():
        seconds_for_step(kind(effort="quick"), X, y, X, repeats=1)  # compiles or loads the kernels
    with threadpool_limits(1):
        results = {
            "beside_tgp": [compare(*peer, *case) for peer in PEERS.items() for case in CASES],
            "large": [large_fit(kind, *case) for kind in PEERS.values() for case in LARGE],
        }
    rounded = json.loads(json.dumps(results), parse_float=lambda text: round(float(text), 4))
    Path(__file__).with_suffix(".json").write_text(json.dumps(rounded) + "\n")
    report(results)


if __name__ == "__main__":
    main()
