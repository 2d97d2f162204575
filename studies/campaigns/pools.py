"""Runs needed to find a top 1% design in real data: python -m studies.campaigns.pools FOLDER

FOLDER holds crossed_barrel.csv and p3ht.csv from github.com/PV-Lab/Benchmarking. A run returns
one of a design's measurements at random; designs are ranked by the mean of all of theirs.
"""

import argparse
import math
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import bayesego as be
from studies.replicates import fill_table, quartiles, replicate

FILES = ("crossed_barrel.csv", "p3ht.csv")
parser = argparse.ArgumentParser()
parser.add_argument("folder", type=Path)


def pool(file: str) -> tuple[pd.Series, pd.Index]:
    """Each design's measurements, and the top 1% of designs."""
    table = pd.read_csv(parser.parse_args().folder / file)
    measured = table.groupby(list(table.columns[:-1]))[table.columns[-1]].agg(list)
    return measured, measured.map(np.mean).nlargest(math.ceil(len(measured) / 100)).index


def runs_needed(file: str, seed: int) -> dict[str, float]:
    measured, top = pool(file)
    designs, rng = measured.index.to_frame(index=False), np.random.default_rng(seed)
    bounds = {name: (column.min(), column.max()) for name, column in designs.items()}
    campaign = be.Campaign(bounds, candidates=designs, maximize=True, noise=True, rng=seed)
    campaign.run(
        lambda x: rng.choice(measured[tuple(x.values())]),
        len(designs),
        callback=lambda campaign, run: tuple(run.x.values()) in top,
    )
    return {"runs": len(campaign.runs)}


if __name__ == "__main__":
    results = replicate(__file__, {file: partial(runs_needed, file) for file in FILES}, 20, parser)
    rows = []
    for file in FILES:
        (measured, top), runs = pool(file), results.loc[file].runs
        by_chance = (len(measured) + 1) / (len(top) + 1)  # the exact mean, without replacement
        counts = f"{len(top)} of {len(measured)}"
        rows.append(
            [f"`{file}`", counts, quartiles(runs, ".0f"), f"{runs.mean():.0f}", f"{by_chance:.0f}"]
        )
    fill_table(__file__, ["Data", "Top designs", "Runs needed", "Mean", "Mean at random"], rows)
