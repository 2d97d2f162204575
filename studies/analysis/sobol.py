"""The Sobol indices of Ishigami's function from 150 runs, beside the exact ones."""

import numpy as np

import bayesego as be
from studies.experiment import Experiment, Scores
from studies.records import Results

EXACT = {"first": (0.313905, 0.442411, 0.0), "total": (0.557589, 0.442411, 0.243684)}


def indices(seed: int) -> Scores:
    """For each kind of index and each input, the estimate and the ends of its interval."""
    X = np.pi * (2 * be.designs.maximin_lhd(150, 3, rng=seed) - 1)
    y = np.sin(X[:, 0]) * (1 + 0.1 * X[:, 2] ** 4) + 7 * np.sin(X[:, 1]) ** 2
    table = be.analysis.sobol(be.Auto().fit(X, y, bounds=[(-np.pi, np.pi)] * 3, rng=seed))
    return {kind: table[[kind, f"{kind}_low", f"{kind}_high"]].to_numpy() for kind in EXACT}


EXPERIMENTS = [Experiment("analysis/sobol", {"ishigami": indices}, range(1))]


def tables(results: Results) -> dict[str, str]:
    found, rows = results.ours.iloc[0], [[f"x{j + 1}"] for j in range(3)]
    for kind, truths in EXACT.items():
        for row, estimate, truth in zip(rows, found[kind], truths, strict=True):
            row += ["{:.3f} ({:.3f} to {:.3f})".format(*estimate), f"{truth:.3f}"]
    return {"sobol": results.table(["Input", "First order", "Exact", "Total", "Exact"], rows)}
