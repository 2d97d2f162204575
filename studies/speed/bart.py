"""The time and the mixing of our BART, beside those of dbarts, stochtree and bartz."""

from functools import partial

import numpy as np

import bayesego as be
from studies.experiment import Experiment, Scores
from studies.pages import number
from studies.records import Results
from studies.speed import bart_peers

SIZES = {"30, 1, 1,000": ("gramacy_lee", 30, 1000), "40, 2, 5,000": ("ronkkonen", 40, 5000)}
SIZES["90, 4, 20,000"] = ("spike4", 90, 20_000)
PEERS = ("dbarts", "stochtree", "bartz")
N_BURN, N_DRAWS, N_CHAINS = 2000, 200, 3
WATCHED = 30  # candidates at which mixing is measured


def chains(package: str, name: str, n: int, n_candidates: int, seed: int) -> tuple[float, float]:
    """The least time of a chain, which leaves out compilation, and its effective sample size."""
    import arviz

    problem = be.problems.get(name)
    low, high = np.transpose(problem.bounds)
    X = be.designs.random_lhd(n, problem.dim, rng=seed)
    X[:2] = [[0], [1]]
    data = (
        X,
        problem(low + X * (high - low)),
        be.designs.random_lhd(n_candidates, problem.dim, rng=1),
    )
    tasks = [bart_peers.Task(*data, N_BURN, N_DRAWS, k + 1) for k in range(N_CHAINS)]
    times, draws = zip(*map(getattr(bart_peers, package), tasks), strict=True)
    by_point = np.moveaxis(np.array([each[:, :WATCHED] for each in draws], dtype=float), -1, 0)
    return min(times), np.median([arviz.ess(each) for each in by_point]) / N_CHAINS


def compare(size: str, seed: int) -> Scores:
    return {package: chains(package, *SIZES[size], seed) for package in ("bayesego", *PEERS)}


CASES, NEEDS = {size: partial(compare, size) for size in SIZES}, ["R:dbarts", *PEERS[1:]]
EXPERIMENTS = [Experiment("speed/bart", CASES, range(1), needs=NEEDS, timed=True)]


def tables(results: Results) -> dict[str, str]:
    rows = [
        [size, *(f"{number(time / own.bayesego[0])} ({ess:.0f})" for time, ess in own)]
        for (size, _), own in results.ours[["bayesego", *PEERS]].iterrows()
    ]
    return {"bart": results.table(["Runs, inputs, candidates", "bayesego", *PEERS], rows)}
