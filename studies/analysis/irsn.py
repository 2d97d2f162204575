"""Trained on 50 runs that reach 0.648, where might keff exceed 0.95?

    python studies/analysis/irsn.py DATA_FOLDER [SURROGATE ...]

The answer is checked on a grid of 324 further runs, of which two do exceed it.
"""

import sys
from pathlib import Path

import numpy as np

import bayesego as be
from bayesego._wording import estimate, percent
from bayesego.tables import read_table

LIMIT = 0.95
BOUNDS = dict.fromkeys("beprl", (0.0, 1.0))
HEADINGS = [
    "Surrogate",
    "Coverage: cross-validated",
    "Coverage: grid",
    "Coverage: grid above 0.648",
    "Prediction at the worst run",
    "Chance given to the two",
    "Their ranks of 324",
    "Others given 5% or more",
]


def check(folder: Path, surrogate: str) -> list[str]:
    fit = be.emulate(folder / "irsn_train.csv", "keff", surrogate, bounds=BOUNDS)
    inside, test = be.analysis.cross_validate(fit), read_table(folder / "irsn_test.csv")
    table = be.analysis.exceedance(fit, test, above=LIMIT).assign(keff=test.keff.to_numpy())
    table = table.sort_values(["probability", "mean"], ascending=False).reset_index()
    held, passes = table.keff.between(table.low, table.high), table.keff > LIMIT
    return [
        surrogate,
        percent(inside.actual.between(inside.low, inside.high).mean()),
        percent(held.mean()),
        percent(held[table.keff > fit.y.max()].mean()),
        estimate(*table.loc[table.keff.idxmax(), ["mean", "low", "high"]]),
        ", ".join(f"{chance:.0%}" for chance in table.probability[passes]),
        ", ".join(map(str, np.flatnonzero(passes) + 1)),
        str((table.probability[~passes] >= 0.05).sum()),
    ]


def main(folder: str, *surrogates: str) -> None:
    print("|", " | ".join(HEADINGS), "|\n" + "|---" * len(HEADINGS) + "|")
    for surrogate in surrogates or ("auto", "bart", "gp", "treed_gp", "kriging"):
        print("|", " | ".join(check(Path(folder), surrogate)), "|")


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(*sys.argv[1:])
