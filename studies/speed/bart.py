"""BART beside stochtree, bartz, pymc-bart, bartpy and dbarts; its growth with n; its memory.

    python studies/speed/bart.py [--smoke] [RESULTS.json]

Everything is held to one core, and peers that are not installed are left out. Writes bart.json.
"""

import argparse
import json
import os
import platform
import subprocess
import sys
import tempfile
import time
from importlib.metadata import version
from pathlib import Path

# Before any library starts its threads. Elsewhere than on Linux, the peers may use more cores.
if hasattr(os, "sched_setaffinity"):
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})

import bart_peers as peers
import numpy as np

import bayesego as be

CASES = [("gramacy_lee", 30, 1000), ("ronkkonen", 40, 5000), ("spike4", 90, 20_000)]
ROWS = [100, 1000, 2500, 5000, 10_000]
N_BURN, N_DRAWS = 2000, 200
WATCHED = 30  # candidates at which mixing is measured
# Chains, and the share of the paper's sweeps that each makes.
EFFORT = {
    "bayesego": (3, 1.0),
    "dbarts": (3, 1.0),
    "stochtree": (3, 1.0),
    "pymc_bart": (2, 0.1),
    "bartpy": (1, 0.01),
    "bartz": (3, 1.0),  # last, since pymc-bart forks, which is unsafe once JAX has started
}
PACKAGES = {
    "stochtree": "stochtree",
    "pymc_bart": "pymc-bart",
    "bartpy": "bartpy2",
    "bartz": "bartz",
}

FRESH_PROCESS = """
import resource, sys, time
import numpy as np
import bayesego as be
rng = np.random.default_rng(0)
X, candidates = rng.random((90, 4)), rng.random((int(sys.argv[1]), 4))
surrogate, started = be.BART(effort="quick"), time.process_time()
be.expected_improvement(surrogate.fit(X, np.sin(9 * X).sum(axis=1), rng=0), candidates)
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(time.process_time() - started, peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024))
"""


def runs(name: str, n: int) -> tuple[np.ndarray, np.ndarray]:
    problem = be.problems.get(name)
    low, high = np.transpose(problem.bounds)
    X = be.designs.random_lhd(n, len(low), rng=0)
    X[:2] = [[0], [1]]
    return X, np.array([problem(low + x * (high - low)) for x in X])


def effective_draws(chains: list[np.ndarray]) -> float:
    """Per chain: the median over points of the bulk ESS, which counts disagreement of chains."""
    import arviz

    by_point = np.moveaxis(np.array(chains, dtype=float), -1, 0)
    return float(np.median([arviz.ess(draws) for draws in by_point])) / len(chains)


def compare(name: str, case: tuple[str, int, int], scale: float) -> dict:
    """The best time of the chains, which leaves out compilation, scaled to the paper's sweeps."""
    n_chains, share = EFFORT[name]
    n_draws = max(round(N_DRAWS * share * scale), 1)
    X, y = runs(*case[:2])
    candidates = be.designs.random_lhd(case[2], X.shape[1], rng=1)
    times, chains = [], []
    for seed in range(n_chains):
        task = peers.Task(X, y, candidates, n_draws * N_BURN // N_DRAWS, n_draws, seed + 1)
        seconds, draws = getattr(peers, name)(task)
        times.append(seconds * N_DRAWS / n_draws)
        chains.append(draws[:, :WATCHED].copy())
    return {
        "case": [case[1], X.shape[1], case[2]],
        "package": name,
        "draws": n_draws,
        "seconds": round(min(times), 4),
        "effective_draws": round(effective_draws(chains), 1) if n_draws >= 10 else None,
    }


def growth(n: int, scale: float) -> dict:
    X, y = runs("spike4", n)
    surrogate = be.BART(
        effort="quick", n_burn=round(N_BURN * scale), n_draws=round(N_DRAWS * scale)
    )
    times = []
    for seed in range(2):
        started = time.perf_counter()
        posterior = surrogate.fit(X, y, rng=seed)
        times.append((time.perf_counter() - started) / scale)
    leaves = float(posterior.sample_stats()["leaves_per_tree"].mean())
    return {"rows": n, "seconds": round(min(times), 4), "leaves_per_tree": round(leaves, 2)}


def fresh_processes(n_candidates: int) -> dict:
    """Compile into an empty cache, load from it, and then score many candidates."""
    with tempfile.TemporaryDirectory() as cache:

        def measure(n: int) -> list[float]:
            command = [sys.executable, "-c", FRESH_PROCESS, str(n)]
            settings = os.environ | {"NUMBA_CACHE_DIR": cache}
            done = subprocess.run(command, env=settings, check=True, capture_output=True)
            return [round(float(word), 2) for word in done.stdout.split()]

        cold, cached, (seconds, megabytes) = measure(1)[0], measure(1)[0], measure(n_candidates)
    many = {"candidates": n_candidates, "seconds": seconds, "megabytes": megabytes}
    return {"first_fit_cold": cold, "first_fit_cached": cached, **many}


def print_comparison(rows: list[dict]) -> None:
    print(
        "| Runs, inputs, candidates | Package | Seconds | Time, as a multiple of ours "
        "| Effective draws | Effective draws a second |\n|---|---|---:|---:|---:|---:|"
    )
    ours = {str(row["case"]): row["seconds"] for row in rows if row["package"] == "bayesego"}
    for row in rows:
        name, seconds = row["package"].replace("_", "-"), row["seconds"]
        share, ess = row["draws"] / N_DRAWS, row["effective_draws"]
        if share < 1:
            name += f" (time scaled from {100 * share:g}% of the sweeps)"
        mixing = "too few draws | too few draws"
        if ess is not None:
            mixing = f"{ess:.0f} of {row['draws']} | {ess / (seconds * share):,.1f}"
        ratio = seconds / ours[str(row["case"])]
        case = ", ".join(map(str, row["case"]))
        print(f"| {case} | {name} | {seconds:.3g} | {ratio:,.0f} | {mixing} |")


def print_growth(rows: list[dict], fresh: dict) -> None:
    print("\n| Runs | Seconds to fit | Milliseconds a run | Leaves a tree |\n|---:|---:|---:|---:|")
    for row in rows:
        n, seconds = row["rows"], row["seconds"]
        print(f"| {n:,} | {seconds:.3g} | {1e3 * seconds / n:.2f} | {row['leaves_per_tree']} |")
    print(
        f"\nA process's first fit and EI take {fresh['first_fit_cold']:.1f} s with compiling, "
        f"and {fresh['first_fit_cached']:.1f} s from the cache. With {fresh['candidates']:,} "
        f"candidates they take {fresh['seconds']:.1f} s, and the whole process peaks at "
        f"{fresh['megabytes']:.0f} MB."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "results", nargs="?", type=Path, default=Path(__file__).with_suffix(".json")
    )
    parser.add_argument("--smoke", action="store_true", help="one case, a twentieth of the sweeps")
    options = parser.parse_args()
    cases, scale = (CASES[1:2], 0.05) if options.smoke else (CASES, 1.0)
    # First, since a child's peak memory starts at that of its parent.
    fresh = fresh_processes(1_000_000)
    by_rows = [growth(n, scale) for n in ROWS]
    names = [name for name in EFFORT if peers.installed(name)]
    rows = [compare(name, case, scale) for name in names for case in cases]
    rows.sort(key=lambda row: (row["case"], row["package"] != "bayesego", row["seconds"]))
    versions = {name: version(PACKAGES[name]) for name in names if name in PACKAGES}
    record = {"machine": platform.platform(), "versions": versions, "fresh": fresh}
    options.results.write_text(json.dumps(record | {"peers": rows, "growth": by_rows}) + "\n")
    print_comparison(rows)
    if missing := [name for name in EFFORT if name not in names]:
        print(f"\nNot installed, and so not measured: {', '.join(missing)}.")
    print_growth(by_rows, fresh)


if __name__ == "__main__":
    main()
