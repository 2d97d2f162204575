"""The time of our GP and treed GP, beside that of the R package tgp at the same settings."""

import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import bayesego as be
from bayesego._types import Array
from studies.experiment import Experiment, Scores
from studies.records import Results
from studies.speed.timing import ratios, seconds

SIZES = [(30, 1, 1000), (40, 2, 5000), (90, 4, 20_000)]  # runs, inputs, candidates
IN_TGP = {"GP": "bgp", "TreedGP": "btgp"}


def tgp_seconds(function: str, X: Array, y: Array, candidates: Array) -> float:
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder, "runs.csv"), np.column_stack([X, y]), delimiter=",")
        np.savetxt(Path(folder, "points.csv"), candidates, delimiter=",")
        script = Path(__file__).with_name("gp_tgp.R")
        subprocess.run(["Rscript", script, function, folder], check=True)
        return float(Path(folder, "seconds.txt").read_text())


def compare(kind: str, n: int, dim: int, n_candidates: int, seed: int) -> Scores:
    """The surface is smooth with a narrow dip, so that trees are sometimes worth growing."""
    X, candidates = (
        be.designs.random_lhd(k, dim, rng=seed + j) for j, k in enumerate((n, n_candidates))
    )
    y = np.sin(2 * np.pi * X).mean(axis=1) - np.exp(-30 * ((X - 0.7) ** 2).sum(axis=1) / dim)

    def work() -> None:
        posterior = getattr(be, kind).like_tgp().fit(X, y, bounds=[(0, 1)] * dim, rng=seed)
        be.expected_improvement(posterior, candidates)

    work()  # keeps compilation out of the time
    return {"ours": seconds(work), "tgp": tgp_seconds(IN_TGP[kind], X, y, candidates)}


CASES = {
    "`{}`: {}, {}, {:,}".format(kind, *size): partial(compare, kind, *size)
    for kind in IN_TGP
    for size in SIZES
}
EXPERIMENTS = [Experiment("speed/gp", CASES, range(1), needs=["R:tgp"], timed=True)]


def tables(results: Results) -> dict[str, str]:
    return {"gp": ratios(results, "Model: runs, inputs, candidates", CASES)}
