"""How far fits differ between seeds, and whether `diagnose` foretells it.

    python -m studies.convergence.run [named] [tuning] [test] [advice]

Each row of results.csv is three seeds of one fit, so the command resumes; delete a surrogate's rows
after a change to its sampler. It rewrites the tables of docs/results/convergence.md.
"""

import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayesego as be
from bayesego._types import Array
from studies.convergence.cases import SETS
from studies.convergence.tables import KEY, SEEDS, poor_fits, tables
from studies.pages import fill_page

RESULTS = Path(__file__).with_name("results.csv")
OTHERS = {"GP": be.GP, "TreedGP": be.TreedGP, "BART": be.BART}
SURROGATES = {"Auto": be.Auto} | OTHERS


def gap(one: Array, other: Array) -> float:
    """Between two pairs of means and standard deviations."""
    return float(np.sqrt(np.mean(2 * (one[0] - other[0]) ** 2 / (one[1] ** 2 + other[1] ** 2))))


def measure(group: str, name: str, kind: str, effort: Any) -> dict[str, float]:
    """For each seed: the estimated difference, and its mean gap to the other seeds."""
    case, start = SETS[group][name](), time.process_time()
    model, box = SURROGATES[kind](noise=case.noise, effort=effort), [(0, 1)] * case.U.shape[1]
    fits = [model.fit(case.U, case.y, bounds=box, rng=seed) for seed in SEEDS]
    found = {"seconds": (time.process_time() - start) / len(SEEDS)}
    moments = [np.array(fit.predictive(case.new).moments()) for fit in fits]
    for k in SEEDS:
        found[f"estimate{k}"] = be.diagnose(fits[k]).seed_difference or 0.0
        found[f"real{k}"] = np.mean([gap(moments[k], moments[j]) for j in SEEDS if j != k])
    return {key: float(f"{value:.3g}") for key, value in found.items()}


def planned(part: str) -> Iterator[tuple[str, str, str, str]]:
    """The default has every case at two efforts. The others take turns on the random cases."""
    if part == "advice":
        yield from ((*key, "thorough") for key in poor_fits(pd.read_csv(RESULTS)))
        return
    for k, name in enumerate(SETS[part]):
        for kind in OTHERS if part == "named" else [list(OTHERS)[k % len(OTHERS)]]:
            yield part, name, kind, "standard"
        yield from ((part, name, "Auto", effort) for effort in ("quick", "standard"))


def main(*parts: str) -> None:
    rows = pd.read_csv(RESULTS).to_dict("records") if RESULTS.exists() else []
    for part in parts or (*SETS, "advice"):
        for key in planned(part):
            if not any(tuple(row[k] for k in KEY) == key for row in rows):
                rows.append(dict(zip(KEY, key, strict=True)) | measure(*key))
                print(*rows[-1].values(), flush=True)
                pd.DataFrame(rows).to_csv(RESULTS, index=False)
    fill_page("results/convergence.md", tables(pd.DataFrame(rows)))


if __name__ == "__main__":
    main(*sys.argv[1:])
