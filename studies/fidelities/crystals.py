"""A real multi-fidelity search: the hours of simulation needed to find the best of 608 crystals."""

from typing import Any

import numpy as np
import pandas as pd

import bayesego as be
from studies.experiment import DATA, Experiment, Scores
from studies.records import Results

FILE, MOST_HOURS = "cofs_two_fidelities.csv", 400
HOURS = {"low": 16.6 / 60, "high": 230 / 60}  # the mean times that the data's authors give


def hours(seed: int) -> Scores:
    """Until the best is run at high fidelity, from 3 initial runs as in the published search."""
    table = pd.read_csv(DATA / FILE)
    X, best = table.iloc[:, :14], table.selectivity_high.max()
    inputs: dict[str, Any] = {name: (X[name].min(), X[name].max()) for name in X}

    def f(point: dict[str, Any]) -> float:
        row = (X - pd.Series(point)[X.columns].astype(float)).abs().sum(axis=1).idxmin()
        return table.loc[row, f"selectivity_{point.get('level', 'high')}"]

    found = {}
    for name, unit in {"both": 1.0, "top": HOURS["high"]}.items():
        levels = {"level": be.Fidelity(HOURS)} if name == "both" else {}
        campaign = be.Campaign(inputs | levels, candidates=X, maximize=True, n_init=3, rng=seed)
        campaign.run(f, max_cost=MOST_HOURS / unit, target=best)
        found[name] = campaign.cost * unit if campaign.best and campaign.best.y >= best else np.inf
    return found


EXPERIMENTS = [Experiment("fidelities/crystals", {"crystals": hours}, range(10), needs=[FILE])]


def tables(results: Results) -> dict[str, str]:
    rows = [
        [label, *results.ours[key].agg(["mean", "median", "max"]).map("{:.0f}".format)]
        for key, label in (("both", "Both fidelities"), ("top", "High fidelity alone"))
    ]
    return {"crystals": results.table(["Search", "Mean hours", "Median", "Most"], rows)}
