"""How often the report and `describe()` claim a jump, on random responses with and without one.

python studies/analysis/jumps.py

The default surrogate is fitted to each case. Rows are added to jumps.csv as they finish, so the
script can be stopped and run again. The method was developed on seeds from 1000 up.
"""

import re
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from random_responses import Case, jump_case, kink_case, smooth_case

import bayesego as be
from bayesego.analysis.regimes import find_fronts

RESULTS = Path(__file__).with_suffix(".csv")
SETS = {
    "smooth": (smooth_case, 100),
    "jump": (jump_case, 100),
    "kink": (kink_case, 30),
    "jump on a grid": (partial(jump_case, on_grid=True), 20),
}


def judge(case: Case) -> dict:
    inputs = list(case.runs.columns[:-1])
    with warnings.catch_warnings(action="ignore"):
        emulator = be.emulate(case.runs, "y", inputs=inputs)
    fronts = find_fronts(emulator, inputs)
    found = {
        "kind": case.kind,
        "inputs": len(inputs),
        "runs": len(case.runs),
        "reported": bool(fronts),
        "described": bool(re.search(r"a jump|jumps at|transition", emulator.describe())),
        "misplaced": np.nan,
        "height_ratio": np.nan,
    }
    if fronts and case.upper is not None:
        wrong = np.mean(fronts[0].side(emulator.data.U) != case.upper)
        found |= {
            "misplaced": round(wrong, 3),
            "height_ratio": round(fronts[0].jump / case.height, 3),
        }
    return found


def main() -> None:
    rows = pd.read_csv(RESULTS).to_dict("records") if RESULTS.exists() else []
    done = {(row["set"], row["seed"]) for row in rows}
    for name, (make, count) in SETS.items():
        for seed in (seed for seed in range(count) if (name, seed) not in done):
            rows.append({"set": name, "seed": seed} | judge(make(seed)))
            pd.DataFrame(rows).to_csv(RESULTS, index=False)
    table = pd.DataFrame(rows)
    counts = {"seed": "size", "reported": "sum", "described": "sum"}
    print(table.groupby("set").agg(counts), table.groupby(["set", "kind"]).agg(counts), sep="\n")
    found = table[(table["set"] == "jump") & table.reported]
    print("Fronts with every run on its true side:", (found.misplaced == 0).sum(), "of", len(found))
    print("With at most 5% of the runs on the wrong side:", (found.misplaced <= 0.05).sum())
    close = found.height_ratio.dropna().between(0.8, 1.2)
    print("Heights within 20% of the truth:", close.sum(), "of", len(close))


if __name__ == "__main__":
    main()
