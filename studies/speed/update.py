"""`Emulator.update` beside a new fit to the same runs. It writes `update.json`, and prints it.

python studies/speed/update.py [SURROGATE]

Each time includes a first prediction, so that no work is put off. Run it on a quiet machine.
"""

import json
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np

import bayesego as be
from bayesego.surrogates.crps import crps

DIM, N, STEP, IN_A_ROW = 5, 1000, 10, 15
SURROGATE = sys.argv[1] if sys.argv[1:] else "auto"
rng = np.random.default_rng(0)
X, TEST = rng.random((N + STEP * IN_A_ROW, DIM)), rng.random((500, DIM))


def smooth(X: np.ndarray) -> np.ndarray:
    return np.sin(5 * X[:, 0] * X[:, 1]) + np.exp(-9 * (X[:, 2] - X[:, 3]) ** 2) + X[:, 4] ** 2


def timed(make: Callable[[], be.Emulator]) -> tuple[be.Emulator, float]:
    start = time.perf_counter()
    (emulator := make()).sd(TEST[:1])
    return emulator, time.perf_counter() - start


def fitted(X: np.ndarray, y: np.ndarray) -> tuple[be.Emulator, float]:
    return timed(lambda: be.emulate(X, y, SURROGATE, bounds=[(0.0, 1.0)] * DIM))


def row(update: be.Emulator, seconds: float, points: np.ndarray, truth: np.ndarray) -> dict:
    new, new_seconds = fitted(update.runs.to_numpy(), update.y)
    found = {"times faster": new_seconds / seconds}
    for name, emulator in {"update": update, "new fit": new}.items():
        predictive = emulator.posterior.predictive(points)
        low, high = predictive.interval(0.9)
        found[f"CRPS, {name}"] = crps(predictive, truth).mean()
        found[f"coverage, {name}"] = np.mean((low <= truth) & (truth <= high))
    return {name: float(f"{value:.3g}") for name, value in found.items()}


def main() -> dict:
    fitted(X[:200], smooth(X[:200]))[0].update(X[200:202], smooth(X[200:202]))  # loads the code
    first = emulator = fitted(X[:N], smooth(X[:N]))[0]
    found, times = {}, []
    for more in np.split(X[N:], IN_A_ROW):
        emulator, seconds = timed(lambda e=emulator, more=more: e.update(more, smooth(more)))
        times.append(seconds)
        if len(times) in (1, IN_A_ROW):
            found[f"{len(times)} update(s)"] = row(emulator, np.mean(times), TEST, smooth(TEST))
            found[f"{len(times)} update(s)"]["runs at the last sampling"] = emulator.n_sampled
    # A cliff lies just beyond the bounds of the first runs.
    more, points = X[N : N + STEP] + np.eye(DIM)[0], TEST * [2, 1, 1, 1, 1]
    y, truth = (smooth(own) + 5 * (own[:, 0] > 1) for own in (more, points))
    found["a cliff"] = row(*timed(lambda: first.update(more, y)), points, truth)
    return found


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    text = json.dumps(main(), indent=1)
    if SURROGATE == "auto":
        Path(__file__).with_suffix(".json").write_text(text + "\n")
    print(text)
