"""The time of a compiled emulator's predictions, beside SMT's, egobox's and scikit-learn's."""

import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

import bayesego as be
from bayesego._types import Array
from studies.experiment import Experiment, Scores
from studies.records import Results

PEERS = ["SMT", "egobox", "scikit-learn"]
N_RUNS, MILLION = 100, 10**6
Predict = Callable[[Array], Any]


def seconds_each(predict: Predict, items: Sequence[Array], patience: float) -> float:
    """The time of a call, over as many items as are done within `patience` seconds."""
    start, count = time.perf_counter(), 0
    while count < len(items) and time.perf_counter() - start < patience:
        predict(items[count])
        count += 1
    return (time.perf_counter() - start) / count


def timed(predict: Predict, X: Array, is_peer: bool) -> list[float]:
    """Seconds for a call at one point, and for a million points in the best size of block."""
    one, blocks = (X[:1], [1000, 20_000]) if is_peer else (X[0], [MILLION])
    predict(one), predict(X[:100])
    return [
        min(seconds_each(predict, [one] * 10**5, 0.1) for _ in range(3)),
        min(seconds_each(predict, np.split(X, MILLION // n), 0.75) * MILLION / n for n in blocks),
    ]


def peers(U: Array, y: Array) -> list[Predict]:
    """Each has a Gaussian kernel and a constant trend, as `Kriging` does."""
    from egobox import Gpx
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels
    from smt.surrogate_models import KRG

    smt = KRG(print_global=False, n_start=1)
    smt.set_training_values(U, y)
    smt.train()
    kernel = kernels.ConstantKernel() * kernels.RBF(np.ones(U.shape[1]))
    learn = GaussianProcessRegressor(kernel, alpha=1e-8, normalize_y=True).fit(U, y)
    return [smt.predict_values, Gpx.builder().fit(U, y).predict, learn.predict]


def compare(name: str, seed: int) -> Scores:
    problem = be.problems.get(name)
    U, (low, high) = (
        be.designs.random_lhd(N_RUNS, problem.dim, rng=seed),
        np.transpose(problem.bounds),
    )
    y, box = problem(low + U * (high - low)), [(0.0, 1.0)] * problem.dim
    X = np.random.default_rng(1).uniform(0.05, 0.95, (MILLION, problem.dim))
    ours = {
        k: timed(be.emulate(U, y, k, bounds=box).compile(), X, False) for k in ("kriging", "auto")
    }
    return ours | {
        k: timed(predict, X, True) for k, predict in zip(PEERS, peers(U, y), strict=True)
    }


CASES = {name: partial(compare, name) for name in ("hartman6", "borehole", "spike4")}
NEEDS = ["smt", "egobox", "sklearn"]
EXPERIMENTS = [Experiment("speed/calls", CASES, range(1), needs=NEEDS, timed=True)]


def tables(results: Results) -> dict[str, str]:
    times, rows = {name: np.array(list(own)) for name, own in results.ours.items()}, []
    for kind, label in (("kriging", "`Kriging`"), ("auto", "The default")):
        for j, work in enumerate(("One point", "A million points")):
            each = [times[peer][:, j] / times[kind][:, j] for peer in PEERS]
            rows.append([label, work, *(f"{r.min():.1f} to {r.max():.1f}" for r in each)])
    return {"calls": results.table(["Compiled surrogate", "Call", *PEERS], rows)}
