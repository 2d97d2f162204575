"""Accuracy and memory with very many runs, and with replicated runs whose noise varies."""

import re
from functools import partial
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd

import bayesego as be
from bayesego._types import Array
from bayesego.parallel import Pool
from studies.experiment import DATA, Cases, Experiment, Scores
from studies.pages import number
from studies.records import Results

ATO, STATUS = "ato_replicates.csv", "/proc/self/status"
Split = tuple[Array, Array, Array, Array]  # the runs and their responses, then the test's


def smooth(n: int, seed: int = 0) -> Split:
    problem = be.problems.get("ebola")
    low, high = np.transpose(problem.bounds)
    new, U = np.split(np.random.default_rng(seed).random((1000 + n, problem.dim)), [1000])
    return U, problem(low + U * (high - low)), new, problem(low + new * (high - low))


def assemble_to_order() -> Split:
    """Scaled as in the vignette of the R package hetGP, so that the scores can be compared."""
    rows = pd.read_csv(DATA / ATO).set_index("set")
    train, test = (rows.loc[part].to_numpy() for part in ("train", "test"))
    z, new_z = ((part[:, -1] - 43.2228) / np.sqrt(1229.504) for part in (train, test))
    return (train[:, :-1] - 1) / 19, z, (test[:, :-1] - 1) / 19, new_z


def predict(method: str, U: Array, y: Array, new: Array, noise: bool = False) -> be.Predictive:
    """The distribution of a new run, by one of our surrogates or by a peer of `emulation`."""
    if hasattr(be, method):
        fit = getattr(be, method)(noise=noise).fit(U, y, bounds=[(0, 1)] * U.shape[1], rng=0)
        return fit.predictive(new, noise=True)
    peer = import_module(f"studies.emulation.peer_{method.lower()}").Regressor()
    peer.fit(U, y)
    return be.Predictive(*(part[None] for part in peer.predict(new, True)))


def scores(method: str, size: int | str, seed: int) -> Scores:
    U, y, new, truth = assemble_to_order() if size == "ato" else smooth(int(size), seed)
    points, back = np.unique(new, axis=0, return_inverse=True)
    predictive = predict(method, U, y, points, noise=size == "ato")
    (mean, sd), (low, high) = np.array(predictive.moments())[:, back], predictive.interval(0.9)
    return {
        "rmse": np.sqrt(np.mean((mean - truth) ** 2)) / truth.std(),
        "coverage": np.mean((low[back] <= truth) & (truth <= high[back])),
        "score": -np.mean(((truth - mean) / sd) ** 2 + 2 * np.log(sd)),
        "GB": int(re.findall(r"VmHWM:\s*(\d+)", Path(STATUS).read_text())[0]) / 2**20,
    }


def in_own_process(*arguments: object) -> Scores:
    """So that the peak memory is this case's."""
    with Pool("processes", 1) as pool:
        return pool.call(scores, *arguments)


def cases(methods: list[str], *sizes: int | str) -> Cases:
    return {f"{m}/{size}": partial(in_own_process, m, size) for m in methods for size in sizes}


EXPERIMENTS = [
    Experiment(
        "scale/runs",
        cases(["Auto"], 1000, 5000, 20_000, 100_000) | cases(["GP", "BART"], 20_000, 100_000),
        range(1),
        cases(["GPBoost"], 20_000, 100_000),
        needs=[STATUS],
        delay=2,
    ),
    Experiment(
        "scale/noise",
        cases(["Auto", "GP"], "ato"),
        range(1),
        cases(["hetgpy"], "ato"),
        needs=[STATUS, ATO],
        delay=2,
    ),
]


def tables(runs: Results, noise: Results) -> dict[str, str]:
    many, noisy = [], []
    for (case, _), own in pd.concat([runs.ours, runs.rivals]).iterrows():
        method, size = case.split("/")
        many.append([int(size), method, number(own.rmse), f"{own.coverage:.0%}", f"{own.GB:.1f}"])
    for (case, _), own in pd.concat([noise.ours, noise.rivals]).iterrows():
        noisy.append(
            [case.split("/")[0], number(own.rmse), f"{own.score:.2f}", f"{own.coverage:.0%}"]
        )
    rows = [[f"{size:,}", *cells] for size, *cells in sorted(many)]
    return {
        "runs": runs.table(["Runs", "Method", "RMSE", "Coverage", "Peak memory, GB"], rows),
        "noise": noise.table(["Method", "RMSE", "Score", "Coverage"], noisy),
    }
