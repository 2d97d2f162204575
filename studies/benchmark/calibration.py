"""How often the default's 90% intervals hold points that it was not fitted to.

python studies/benchmark/calibration.py DATA_FOLDER [NAME ...]
"""

import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayesego as be
from bayesego.surrogates.crps import crps

RESULTS = Path(__file__).with_name("calibration.json")

# name: folds, and whether to fit on one fold and test on the rest, as the large sets allow
PLAN = {
    "irsn": (1, False),
    "mcycle": (5, False),
    "p3ht": (4, False),
    "yacht": (3, False),
    "flyer_plate": (4, True),
    "crossed_barrel": (5, True),
}


def splits(folder: Path, name: str) -> Iterator[tuple[pd.DataFrame, pd.DataFrame]]:
    """Pairs of tables to fit and to test. Runs with the same inputs stay together."""
    if name == "irsn":
        yield tuple(pd.read_csv(folder / f"irsn_{part}.csv") for part in ("train", "test"))
        return
    table, (n_folds, large) = pd.read_csv(folder / f"{name}.csv"), PLAN[name]
    design = table.groupby(list(table.columns[:-1])).ngroup().to_numpy()
    fold = np.random.default_rng(0).permutation(design.max() + 1)[design] % n_folds
    for k in range(1 if large else n_folds):
        tested = (fold == k) ^ large
        yield table[~tested], table[tested]


def measure(folder: Path, name: str) -> dict[str, Any]:
    rows = []
    for train, test in splits(folder, name):
        posterior = be.Auto().fit(train.iloc[:, :-1], train.iloc[:, -1], rng=0)
        y, predictive = test.iloc[:, -1].to_numpy(), posterior.predictive(test, noise=True)
        inside = np.abs(predictive.cdf(y) - 0.5) < 0.45
        rows.append(np.column_stack([y, inside, crps(predictive, y), predictive.mean() - y]))
    y, inside, score, error = np.vstack(rows).T
    return {
        "fitted": len(train),
        "tested": len(y),
        "coverage": round(inside.mean(), 3),
        "crps": round(score.mean() / y.std(), 4),
        "rmse": round(np.sqrt(np.mean(error**2)) / y.std(), 4),
        "found": posterior.describe(),
    }


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    results = json.loads(RESULTS.read_text()) if RESULTS.exists() else {}
    for name in sys.argv[2:] or PLAN:
        results[name] = measure(Path(sys.argv[1]), name)
        print(name, results[name], flush=True)
        RESULTS.write_text(json.dumps(results, indent=1) + "\n")
