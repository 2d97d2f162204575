"""Time an emulator's calls beside an earlier release, SMT, egobox and scikit-learn, in one run.

    git worktree add ../earlier ac77e6e
    python -m studies.speed.calls ../earlier [PYTHON]

PYTHON is an interpreter that has the peers, by default this one. Writes calls.json, and the tables
of docs/results/calls.md.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

ROOT = Path(__file__).resolve().parents[2]
PROBLEMS = ["hartman6", "borehole", "spike4"]
PEERS = ["SMT", "egobox", "scikit-learn"]
N_RUNS, MILLION, PATIENCE = 100, 10**6, 1.5  # seconds, after which a rate is known well enough


def timed(predict: Callable[[Any], Any], dim: int, blocks: list[int]) -> dict[str, float]:
    """Microseconds for a call at one point, and seconds for a million in the best block size."""
    X = np.random.default_rng(1).uniform(0.05, 0.95, (MILLION, dim))
    predict(X[:1]), predict(X[:100])
    one = X[:1] if blocks != [MILLION] else X[0]
    return {
        "one": 1e6 * min(rate(lambda _: predict(one), range(10**5), 0.1) for _ in range(3)),
        "million": min(
            rate(predict, np.split(X, MILLION // size), PATIENCE / len(blocks)) * MILLION / size
            for size in blocks
        ),
    }


def rate(work: Callable[[Any], Any], items: Any, patience: float) -> float:
    """Seconds for an item."""
    start, count = time.perf_counter(), 0
    for item in items:
        work(item)
        count += 1
        if time.perf_counter() - start > patience:
            break
    return (time.perf_counter() - start) / count


def ours(U: Any, y: Any) -> Iterator[tuple[str, dict[str, float]]]:
    import bayesego as be

    dim = U.shape[1]
    for kind in ("auto", "kriging"):
        emulator = be.emulate(U, y, kind, bounds=[(0.0, 1.0)] * dim)
        yield f"{kind} mean", timed(emulator.mean, dim, [50_000])
        if hasattr(emulator, "compile"):
            start, quick = time.perf_counter(), emulator.compile()
            found = {"compiling": time.perf_counter() - start, "draws": quick.n_draws}
            new = np.random.default_rng(2).random((2000, dim))
            errors = (quick(new) - emulator.mean(new)) / emulator.sd(new)
            found["distance"] = np.sqrt(np.mean(errors**2))
            yield f"{kind} compiled", found | timed(quick, dim, [MILLION])


def peers(U: Any, y: Any) -> Iterator[tuple[str, dict[str, float]]]:
    """Each has a Gaussian correlation and a constant trend, as `Kriging` does."""
    from egobox import Gpx
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels
    from smt.surrogate_models import KRG

    smt, dim = KRG(print_global=False, n_start=1), U.shape[1]
    smt.set_training_values(U, y)
    smt.train()
    kernel = kernels.ConstantKernel() * kernels.RBF(np.ones(dim))
    learn = GaussianProcessRegressor(kernel, alpha=1e-8, normalize_y=True).fit(U, y)
    predictors = smt.predict_values, Gpx.builder().fit(U, y).predict, learn.predict
    for name, predict in zip(PEERS, predictors, strict=True):
        yield name, timed(predict, dim, [1000, 20_000])


def measure(who: str, path: str) -> None:
    runs, found = np.load(path), {}
    with warnings.catch_warnings(action="ignore"):
        for name in PROBLEMS:
            found[name] = dict(globals()[who](runs[name][:, :-1].copy(), runs[name][:, -1].copy()))
    print(json.dumps(found))


def tables(found: dict[str, Any]) -> dict[str, str]:
    from studies.pages import markdown

    def faster(slow: dict[str, float], quick: dict[str, float]) -> list[str]:
        return [f"{slow[key] / quick[key]:,.1f}" for key in ("one", "million")]

    default, kriging = [], []
    for name in PROBLEMS:
        now, then = found["now"][name], found["earlier"][name]["auto mean"]
        own = now["auto compiled"]
        cost = [own["draws"], f"{own['distance']:.2f}", f"{own['compiling']:.1f}"]
        default.append([f"`{name}`", *cost, *faster(then, own), faster(then, now["auto mean"])[0]])
        for peer in PEERS:
            ratios = faster(found["peers"][name][peer], now["kriging compiled"])
            kriging.append([f"`{name}`", peer, *ratios])
    calls = ["One point, times faster", "A million, times faster"]
    header = ["Problem", "Draws", "Distance", "Compiling, s", *calls, "`mean`, times faster"]
    return {
        "default": markdown(header, default),
        "kriging": markdown(["Problem", "Peer", *calls], kriging),
    }


def main(earlier: str, python: str = sys.executable) -> None:
    import bayesego as be
    from studies.pages import fill_page

    runs, found = {}, {}
    for name in PROBLEMS:
        problem = be.problems.get(name)
        U, (low, high) = (
            be.designs.random_lhd(N_RUNS, problem.dim, rng=0),
            np.array(problem.bounds).T,
        )
        runs[name] = np.column_stack([U, problem(low + U * (high - low))])
    with tempfile.TemporaryDirectory() as folder:
        np.savez(path := f"{folder}/runs.npz", **runs)
        for label, program, who, source in [
            ("now", sys.executable, "ours", ROOT),
            ("earlier", sys.executable, "ours", Path(earlier).resolve()),
            ("peers", python, "peers", ROOT),
        ]:
            command, env = [program, __file__, "--measure", who, path], {"PYTHONPATH": str(source)}
            output = subprocess.check_output(command, env=os.environ | env, text=True)
            found[label] = json.loads(output.splitlines()[-1])
    Path(__file__).with_suffix(".json").write_text(json.dumps(found) + "\n")
    fill_page("results/calls.md", tables(found))


if __name__ == "__main__":
    measure(*sys.argv[2:]) if sys.argv[1] == "--measure" else main(*sys.argv[1:])
