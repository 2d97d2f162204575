"""Maximin Latin hypercubes beside SciPy's optimised one and SMT's: distance and time.

    python studies/speed/maximin.py [RESULTS.json]

SMT is left out where it is not installed. Each figure is a median over five seeds, or over as
many as start within three CPU-seconds.
"""

import json
import platform
import sys
import time
from collections.abc import Callable
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from scipy.spatial.distance import pdist
from scipy.stats import qmc
from threadpoolctl import threadpool_limits

from bayesego.designs import maximin_lhd

SIZES = [(20, 2), (65, 6), (200, 10)]
SEEDS, SECONDS = 5, 3.0

Method = Callable[[int, int, int], np.ndarray]


def ours(n: int, dim: int, seed: int) -> np.ndarray:
    return maximin_lhd(n, dim, rng=seed)


def scipys(n: int, dim: int, seed: int) -> np.ndarray:
    """Centred in their cells, as ours are. `lloyd`, the other choice, is no longer Latin."""
    return qmc.LatinHypercube(dim, scramble=False, optimization="random-cd", rng=seed).random(n)


def smts(n: int, dim: int, seed: int) -> np.ndarray:
    """The enhanced stochastic evolutionary search, SMT's best criterion for distance."""
    from smt.sampling_methods import LHS

    return LHS(xlimits=np.tile([0.0, 1.0], (dim, 1)), criterion="ese", seed=seed)(n)


def measure(method: Method, n: int, dim: int) -> dict[str, float]:
    distances: list[float] = []
    seconds: list[float] = []
    while len(seconds) < SEEDS and sum(seconds) < SECONDS:
        started = time.process_time()
        points = method(n, dim, len(seconds))
        seconds.append(time.process_time() - started)
        distances.append(pdist(points).min())
    return {
        "distance": round(float(np.median(distances)), 4),
        "seconds": round(float(np.median(seconds)), 4),
        "seeds": len(seconds),
    }


def main(path: Path) -> None:
    methods = {"bayesego": ours, "scipy": scipys} | ({"smt": smts} if find_spec("smt") else {})
    versions = {name: import_module(name).__version__ for name in methods}
    for method in methods.values():
        method(5, 2, 0)  # imports and compilation are not timed
    print("| Size | Method | Smallest distance | Seconds | Time, as a multiple of ours |")
    print("|---|---|---:|---:|---:|")
    rows = []
    for n, dim in SIZES:
        found = {name: measure(method, n, dim) for name, method in methods.items()}
        for name, result in found.items():
            rows.append({"n": n, "dim": dim, "method": name, **result})
            ratio = result["seconds"] / found["bayesego"]["seconds"]
            figures = f"{result['distance']:.3f} | {result['seconds']:.3f} | {ratio:.1f}"
            print(f"| {n} x {dim} | {name} {versions[name]} | {figures} |", flush=True)
    record = {"python": platform.python_version(), "versions": versions}
    path.write_text(json.dumps(record | {"rows": rows}, indent=1) + "\n")


if __name__ == "__main__":
    with threadpool_limits(1):
        main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).with_suffix(".json"))
