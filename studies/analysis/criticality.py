"""Where a criticality code might exceed 0.95, from 50 runs that reach only 0.648.

The answer is checked on a grid of 324 further runs, of which two do exceed it.
"""

from functools import partial

import numpy as np

import bayesego as be
from bayesego._wording import estimate
from bayesego.tables import read_table
from studies.experiment import DATA, Experiment, Scores
from studies.records import Results

LIMIT, BOUNDS = 0.95, dict.fromkeys("beprl", (0.0, 1.0))
TRAIN, TEST = FILES = ("irsn_train.csv", "irsn_test.csv")


def check(surrogate: str, seed: int) -> Scores:
    fit = be.emulate(DATA / TRAIN, "keff", surrogate, bounds=BOUNDS, rng=seed)
    inside, test = be.analysis.cross_validate(fit), read_table(DATA / TEST)
    table = be.analysis.exceedance(fit, test, above=LIMIT).assign(keff=test.keff.to_numpy())
    table = table.sort_values(["probability", "mean"], ascending=False).reset_index()
    held, exceeds = table.keff.between(table.low, table.high), table.keff > LIMIT
    return {
        "validated": inside.actual.between(inside.low, inside.high).mean(),
        "beyond": held[table.keff > fit.y.max()].mean(),
        "worst": table.loc[table.keff.idxmax(), ["mean", "low", "high"]],
        "chances": table.probability[exceeds],
        "ranks": np.flatnonzero(exceeds) + 1,
    }


CASES = {name: partial(check, name) for name in ("auto", "bart", "gp", "treed_gp", "kriging")}
EXPERIMENTS = [Experiment("analysis/criticality", CASES, range(1), needs=FILES)]


def tables(results: Results) -> dict[str, str]:
    rows = [
        [
            f"`{name}`",
            f"{own.validated:.0%}",
            f"{own.beyond:.0%}",
            estimate(*own.worst),
            ", ".join(f"{chance:.0%}" for chance in own.chances),
            ", ".join(map(str, own.ranks)),
        ]
        for name, own in results.ours.droplevel("seed").loc[list(CASES)].iterrows()
    ]
    header = ["Surrogate", "Coverage in cross-validation", "Coverage above 0.648"]
    header += [
        "Prediction where it is 0.969",
        "Probabilities given to the two",
        "Their ranks of 324",
    ]
    return {"criticality": results.table(header, rows)}
