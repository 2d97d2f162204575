"""`Emulator.update` beside a new fit to the same runs. It fills the table of its page.

python -m studies.speed.update

Each time includes a first prediction, so that no work is put off. Run it on a quiet machine.
"""

import time
import warnings
from collections.abc import Callable, Iterator

import numpy as np
from scipy.spatial import KDTree

import bayesego as be
from bayesego.surrogates.crps import crps
from studies.pages import fill_page, markdown

DIM, N, STEP, IN_A_ROW = 5, 1000, 10, 15
rng = np.random.default_rng(0)
X, TEST = rng.random((N + STEP * IN_A_ROW, DIM)), rng.random((500, DIM))


def smooth(X: np.ndarray) -> np.ndarray:
    return np.sin(5 * X[:, 0] * X[:, 1]) + np.exp(-9 * (X[:, 2] - X[:, 3]) ** 2) + X[:, 4] ** 2


def timed(make: Callable[[], be.Emulator]) -> tuple[be.Emulator, float]:
    start = time.perf_counter()
    (emulator := make()).sd(TEST[:1])
    return emulator, time.perf_counter() - start


def fitted(X: np.ndarray, y: np.ndarray) -> tuple[be.Emulator, float]:
    return timed(lambda: be.emulate(X, y, bounds=[(0.0, 1.0)] * DIM))


def row(update: be.Emulator, seconds: float, points: np.ndarray, truth: np.ndarray) -> list[str]:
    new, new_seconds = fitted(update.runs.to_numpy(), update.y)
    scores, held = [], []
    for emulator in (update, new):
        predictive = emulator.posterior.predictive(points)
        low, high = predictive.interval(0.9)
        scores.append(crps(predictive, truth).mean())
        held.append(f"{np.mean((low <= truth) & (truth <= high)):.0%}")
    return [f"{new_seconds / seconds:.0f}", f"{scores[0] / scores[1]:.2f}", ", ".join(held)]


def rows() -> Iterator[list[str]]:
    fitted(X[:200], smooth(X[:200]))[0].update(X[200:202], smooth(X[200:202]))  # loads the code
    first = emulator = fitted(X[:N], smooth(X[:N]))[0]
    times = []
    for more in np.split(X[N:], IN_A_ROW):
        emulator, seconds = timed(lambda e=emulator, more=more: e.update(more, smooth(more)))
        times.append(seconds)
        if len(times) in (1, IN_A_ROW):
            name = f"{len(times)} updates in a row" if times[1:] else "One update"
            yield [name, *row(emulator, np.mean(times), TEST, smooth(TEST))]
    # About half of the new runs lie in a pocket behind a cliff, in the first runs' widest gap.
    centre = TEST[KDTree(X[:N]).query(TEST)[0].argmax()]
    more, points = (centre + 0.2 * (own - 0.5) for own in (X[N : N + STEP], TEST))
    y, truth = (smooth(own) + (np.abs(own - centre).max(axis=1) < 0.087) for own in (more, points))
    yield ["One that finds a cliff", *row(*timed(lambda: first.update(more, y)), points, truth)]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    header = ["Case", "Times faster", "CRPS over the new fit's", "Coverage of each"]
    fill_page("results/update.md", {"update": markdown(header, list(rows()))})
