"""The time and the spread of our maximin Latin hypercubes, beside SciPy's and SMT's."""

import time
from functools import partial

import numpy as np
from scipy.spatial.distance import pdist
from scipy.stats import qmc

import bayesego as be
from bayesego._types import Array
from studies.experiment import Experiment, Scores
from studies.pages import number
from studies.records import Results


def ours(n: int, dim: int, seed: int) -> Array:
    return be.designs.maximin_lhd(n, dim, rng=seed)


def scipys(n: int, dim: int, seed: int) -> Array:
    """Centred in their cells, as ours are. `lloyd`, the other choice, is no longer Latin."""
    return qmc.LatinHypercube(dim, scramble=False, optimization="random-cd", rng=seed).random(n)


def smts(n: int, dim: int, seed: int) -> Array:
    """The enhanced stochastic evolutionary search, SMT's best method for distance."""
    from smt.sampling_methods import LHS

    return LHS(xlimits=np.tile([0.0, 1.0], (dim, 1)), criterion="ese", seed=seed)(n)


METHODS = {"bayesego": ours, "SciPy": scipys, "SMT": smts}


def compare(n: int, dim: int, seed: int) -> Scores:
    """Each method's seconds, and the smallest distance between its points."""
    found = {}
    for name, method in METHODS.items():
        method(5, 2, 0)  # keeps imports and compilation out of the time
        start, points = time.process_time(), method(n, dim, seed)
        found[name] = time.process_time() - start, pdist(points).min()
    return found


CASES = {f"{n}, {dim}": partial(compare, n, dim) for n, dim in ((20, 2), (65, 6), (200, 10))}
EXPERIMENTS = [Experiment("speed/maximin", CASES, range(3), needs=["scipy", "smt"], timed=True)]


def tables(results: Results) -> dict[str, str]:
    rows = []
    for size in CASES:
        medians = [np.median(list(results.ours.loc[size][name]), axis=0) for name in METHODS]
        rows.append([size, *(f"{number(t / medians[0][0])} ({gap:.2f})" for t, gap in medians)])
    return {"maximin": results.table(["Runs, inputs", *METHODS], rows)}
