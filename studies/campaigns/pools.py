"""The runs needed to find one of the best 1% of designs in a table of noisy measurements.

A run returns one of a design's measurements at random. Designs are ranked by the mean of them all.
"""

import math
from functools import partial

import numpy as np
import pandas as pd

import bayesego as be
from studies.experiment import DATA, Experiment, Scores
from studies.records import Results

FILES = ("crossed_barrel.csv", "p3ht.csv")


def pool(file: str) -> tuple[pd.Series, pd.Index]:
    """Each design's measurements, and the top 1% of designs."""
    table = pd.read_csv(DATA / file)
    measured = table.groupby(list(table.columns[:-1]))[table.columns[-1]].agg(list)
    return measured, measured.map(np.mean).nlargest(math.ceil(len(measured) / 100)).index


def runs_needed(file: str, seed: int) -> Scores:
    measured, top = pool(file)
    designs, rng = measured.index.to_frame(index=False), np.random.default_rng(seed)
    bounds = {name: (column.min(), column.max()) for name, column in designs.items()}
    campaign = be.Campaign(bounds, candidates=designs, maximize=True, noise=True, rng=seed)
    campaign.run(
        lambda x: rng.choice(measured[tuple(x.values())]),
        len(designs),
        callback=lambda campaign, run: tuple(run.x.values()) in top,
    )
    return {"runs": len(campaign.runs), "designs": len(designs), "top": len(top)}


CASES = {file: partial(runs_needed, file) for file in FILES}
EXPERIMENTS = [Experiment("campaigns/pools", CASES, range(20), needs=FILES)]


def tables(results: Results) -> dict[str, str]:
    rows = []
    for file, own in results.ours.groupby("case"):
        designs, top = own.designs.iloc[0], own.top.iloc[0]
        at_random = (designs + 1) / (top + 1)  # the exact mean, without replacement
        means = [f"{mean:.0f}" for mean in (own.runs.mean(), at_random)]
        rows.append([f"`{file}`", f"{top} of {designs}", *means])
    header = ["Data", "Top designs", "Mean runs needed", "By random search"]
    return {"pools": results.table(header, rows)}
