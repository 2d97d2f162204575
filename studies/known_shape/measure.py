"""What declaring a monotone or bounded response gains, at 5 runs for each input."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.stats import qmc

import bayesego as be
from bayesego.surrogates.crps import crps
from studies.experiment import Experiment, Scores
from studies.known_shape.responses import KINDS, response
from studies.records import Results

FIRST = 2100  # the method was chosen on the responses numbered below 2,000
DIRECTIONS = {1: "increasing", -1: "decreasing"}


def scores(k: int, replicate: int) -> Scores:
    """Where no range is known, the fit with "both" is the monotone one."""
    own = response(seed := FIRST + len(KINDS) * replicate + k)
    names = [f"x{j + 1}" for j in range(own.dim)]
    designs = (
        be.designs.maximin_lhd(5 * own.dim, own.dim, rng=seed),
        qmc.Halton(own.dim, rng=seed).random(100),
    )
    runs, test = (pd.DataFrame(X, columns=names).assign(y=own.function(X)) for X in designs)

    def score(**shape: object) -> tuple[float, float]:
        emulator = be.emulate(runs, "y", bounds=dict.fromkeys(names, (0.0, 1.0)), rng=seed, **shape)
        y, predictive = test.y.to_numpy(), emulator.posterior.predictive(test)
        low, high = predictive.interval(0.9)
        return crps(predictive, y).mean(), np.mean((low <= y) & (y <= high))

    signs = dict(zip(names, map(DIRECTIONS.get, own.signs), strict=False))
    monotone = score(monotone=signs)
    both = score(monotone=signs, response_range=own.limits) if own.limits else monotone
    return dict(zip(("crps", "coverage"), zip(score(), monotone, both, strict=True), strict=True))


CASES = {kind: partial(scores, k) for k, kind in enumerate(KINDS)}
EXPERIMENTS = [Experiment("known_shape/gains", CASES, range(14))]


def tables(results: Results) -> dict[str, str]:
    rows = []
    for kind, own in (*results.ours.groupby("case"), ("all", results.ours)):
        logs, coverage = np.log(list(own.crps)).mean(axis=0), np.mean(list(own.coverage), axis=0)
        ratios = map("{:.2f}".format, np.exp(logs[1:] - logs[0]))
        rows.append([kind, *ratios, ", ".join(map("{:.0%}".format, coverage))])
    header = ["Response", "CRPS ratio: monotone", "Monotone and bounded", "Coverage"]
    return {"gains": results.table(header, rows)}
