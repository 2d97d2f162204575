"""Mock experiments: held-out runs with added noise, whose inputs the intervals should hold."""

from functools import cache, partial

import numpy as np
import pandas as pd

import bayesego as be
from studies.experiment import DATA, Experiment, Scores
from studies.records import Results

FILE, N_RUNS, PER_REPLICATE = "al5083_runs.csv", 300, 20
OUTPUTS = [f"s{shot}_V{k}" for shot in (104, 105, 106) for k in (4, 6, 8, 10)]


@cache
def fitted() -> tuple[pd.DataFrame, be.Emulator]:
    runs = pd.read_csv(DATA / FILE).sample(frac=1, random_state=0)
    return runs, be.emulate(runs[:N_RUNS], OUTPUTS, rng=0)


def mock(k: int, seed: int) -> Scores:
    """The measurement errors are those of SEPIA's example."""
    runs, emulator = fitted()
    row = len(runs) - 1 - (PER_REPLICATE * seed + k)
    run = runs.iloc[row]
    error = 0.1 * np.sqrt(run[OUTPUTS])
    observed = dict(
        zip(OUTPUTS, np.random.default_rng(row).normal(run[OUTPUTS], error), strict=True)
    )
    table = be.calibrate(emulator, observed, error=error.to_dict(), n_draws=600).summary()
    return {
        "covered": run[table.index].between(table.low, table.high).to_dict(),
        "width": ((table.high - table.low) / runs[table.index].std()).to_dict(),
    }


CASES = {f"experiment {k}": partial(mock, k) for k in range(PER_REPLICATE)}
EXPERIMENTS = [Experiment("calibration/mocks", CASES, range(2), needs=[FILE], delay=1)]


def tables(results: Results) -> dict[str, str]:
    covered, width = (pd.DataFrame(list(results.ours[key])).mean() for key in ("covered", "width"))
    rows = [
        [label, *(f"{value:{form}}" for value in (*means, means.mean()))]
        for label, means, form in (("Coverage", covered, ".0%"), ("Width", width, ".2f"))
    ]
    return {"mocks": results.table(["", *(f"`{name}`" for name in covered.index), "All"], rows)}
