"""Cross-validate our surrogates and scikit-learn's on public data sets, on the same folds.

    python studies/analysis/compare.py DATA_FOLDER CACHE_FOLDER [SURROGATE ...]

Each finished pair of data set and surrogate is kept in the cache, so a stopped run resumes;
delete a file there to redo it. The scores go to compare.csv, and the tables to the screen.
"""

import dataclasses
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
from peers import SklearnForest, SklearnGP

from bayesego.analysis.comparison import rank
from bayesego.analysis.validation import Folds, assign_folds, held_out, replicate_groups
from bayesego.emulator.dataset import Dataset
from bayesego.emulator.reading import read
from bayesego.surrogates.effort import hurried
from bayesego.surrogates.registry import resolve
from bayesego.tables import write_csv

# Whether the response is a measurement, for which a user would pass --noise.
NOISY = {
    "irsn_train": False,
    "irsn_test": False,
    "flyer_plate": False,
    "yacht": True,
    "mcycle": True,
    "p3ht": True,
    "crossed_barrel": True,
}
FOLDS, MOST_RUNS = 5, 600
OURS = ("auto", "bart", "gp", "treed_gp", "kriging")
PEERS = {"sklearn_gp": SklearnGP(), "sklearn_forest": SklearnForest()}
QUIET_BART = "bart_without_noise"  # the paper's small noise prior, on noisy data


def load(path: Path) -> tuple[Dataset, np.ndarray]:
    """The runs and their folds. Of a large set, a random choice of designs is kept."""
    runs, rng = read(path), np.random.default_rng(0)
    groups = replicate_groups(runs.U)
    n_groups = groups.max() + 1
    kept = rng.permutation(n_groups)[groups] < MOST_RUNS * n_groups / len(groups)
    data = runs.subset(kept)
    return data, assign_folds(replicate_groups(data.U), FOLDS, rng)


def cross_validate(name: str, noisy: bool, data: Dataset, fold: np.ndarray) -> pd.DataFrame:
    if name == QUIET_BART:
        name, noisy = "bart", False
    surrogate, data = resolve(PEERS.get(name, name)), dataclasses.replace(data, noisy=noisy)
    start = time.process_time()
    table = held_out(hurried(surrogate), data, Folds(fold, fold >= 0), np.random.default_rng(1))
    return table.assign(seconds=(time.process_time() - start) / FOLDS)


def score_set(folder: Path, cache: Path, dataset: str, wanted: list[str]) -> pd.DataFrame:
    data, fold = load(folder / f"{dataset}.csv")
    results = {}
    for name in [*OURS, *PEERS] + [QUIET_BART] * NOISY[dataset]:
        file = cache / f"{dataset}.{name}.csv"
        if not file.exists() and (name in wanted or not wanted):
            print(dataset, name, file=sys.stderr, flush=True)
            write_csv(cross_validate(name, NOISY[dataset], data, fold), file)
        if file.exists():
            results[name] = pd.read_csv(file)
    scores = rank(results, replicate_groups(data.U))
    scores["cpu_seconds"] = [results[name].seconds[0] for name in scores.index]
    return scores.reset_index().assign(data=dataset, runs=len(data.y))


def markdown(scores: pd.DataFrame) -> str:
    """CRPS and coverage. The lowest CRPS is bold, and those tied with it are in italics."""
    columns = [name for name in [*OURS, *PEERS, QUIET_BART] if name in set(scores.surrogate)]
    lines = ["| Data | Runs | " + " | ".join(columns) + " |", "|---" * (len(columns) + 2) + "|"]
    for (dataset, runs), rows in scores.groupby(["data", "runs"], sort=False):
        cells = {}
        for row in rows.itertuples():
            gap = row.crps - rows.crps.min()
            mark = "**" if gap == 0 else "*" if gap <= 2 * row.crps_se else ""
            cells[row.surrogate] = f"{mark}{row.crps:#.3g}{mark} ({row.coverage:.0%})"
        lines.append(f"| {dataset} | {runs} | {' | '.join(cells.get(c, '') for c in columns)} |")
    return "\n".join(lines)


def main(folder: str, cache: str, *wanted: str) -> None:
    Path(cache).mkdir(parents=True, exist_ok=True)
    scores = pd.concat(score_set(Path(folder), Path(cache), name, list(wanted)) for name in NOISY)
    order = ["data", "runs", *scores.columns[:-2]]
    scores[order].to_csv(Path(__file__).with_suffix(".csv"), index=False, float_format="%.4g")
    print(markdown(scores))


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    main(*sys.argv[1:])
