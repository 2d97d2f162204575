"""How often the report claims a discontinuity, on random responses with and without one.

The method was developed on seeds from 1000 up.
"""

from collections.abc import Callable
from functools import partial

import pandas as pd

import bayesego as be
from bayesego.analysis.regimes import find_fronts
from studies.analysis.random_responses import Case, jump_case, kink_case, smooth_case
from studies.experiment import Experiment, Scores
from studies.pages import share
from studies.records import Results

# Each kind's label, its generator, and how many responses of it a replicate has.
KINDS = {
    "smooth": ("Smooth: steep, on a grid, spanning decades, or noisy", smooth_case, 10),
    "kink": ("Continuous, with a crease or a floor", kink_case, 3),
    "jump": ("Discontinuous", jump_case, 10),
    "jump on a grid": ("Discontinuous, on a grid", partial(jump_case, on_grid=True), 2),
}


def is_claimed(case: Case) -> bool:
    inputs = list(case.runs.columns[:-1])
    return bool(find_fronts(be.emulate(case.runs, "y", inputs=inputs), inputs))


def claims(make: Callable[[int], Case], n: int, seed: int) -> Scores:
    return {"claimed": [is_claimed(make(n * seed + k)) for k in range(n)]}


CASES = {kind: partial(claims, make, n) for kind, (_, make, n) in KINDS.items()}
EXPERIMENTS = [Experiment("analysis/jumps", CASES, range(4))]


def tables(results: Results) -> dict[str, str]:
    claimed: pd.Series = results.ours.claimed.explode()
    rows = [[label, share(claimed[kind])] for kind, (label, *_) in KINDS.items()]
    return {"jumps": results.table(["Response", "Discontinuity reported"], rows)}
