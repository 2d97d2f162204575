"""How far fits differ between seeds, and whether `diagnose` foretells it."""

from functools import partial

import numpy as np
import pandas as pd

import bayesego as be
from bayesego._types import Array
from bayesego.surrogates.diagnostics import GOOD, ROUGH
from studies.convergence.cases import at_random
from studies.experiment import Experiment, Scores
from studies.pages import share
from studies.records import Results

SEEDS, SMALL = (0, 1, 2), 0.2  # a small difference, in posterior standard deviations
FIRST_CASE = 200  # earlier cases served to choose the verdict's thresholds
OTHERS = ("GP", "TreedGP", "BART")
VERDICTS = ["good", "rough", "poor"]


def gap(one: Array, other: Array) -> float:
    """Between two pairs of means and standard deviations."""
    return float(np.sqrt(np.mean(2 * (one[0] - other[0]) ** 2 / (one[1] ** 2 + other[1] ** 2))))


def differences(k: int, role: str, replicate: int) -> Scores:
    """For each seed's fit, the difference that `diagnose` expects, and that from the other fits.

    The default has every case at two efforts. The other surrogates take turns.
    """
    number = 10 * replicate + k
    kind, effort = (OTHERS[number % 3], "standard") if role == "other" else ("Auto", role)
    case = at_random(FIRST_CASE + number)
    model, box = getattr(be, kind)(noise=case.noise, effort=effort), [(0, 1)] * case.U.shape[1]
    fits = [model.fit(case.U, case.y, bounds=box, rng=seed) for seed in SEEDS]
    moments = [np.array(fit.predictive(case.new).moments()) for fit in fits]
    return {
        "surrogate": f"`{kind}`" + ", quick" * (effort == "quick"),
        "expected": [be.diagnose(fit).seed_difference or 0.0 for fit in fits],
        "real": [np.mean([gap(moments[i], moments[j]) for j in SEEDS if j != i]) for i in SEEDS],
    }


CASES = {
    f"{k}/{role}": partial(differences, k, role)
    for k in (1, 2, 3, 4, 6, 7, 8, 9)
    for role in ("quick", "standard", "other")
}
EXPERIMENTS = [Experiment("convergence/seeds", CASES, range(3))]


def tables(results: Results) -> dict[str, str]:
    sizes, verdicts = [], []
    for label, own in results.ours.groupby("surrogate"):
        means = own.real.map(np.mean)
        sizes.append([label, f"{means.median():.2f}", f"{means.max():.2f}", share(means <= SMALL)])
        expected, real = (own[key].explode().astype(float) for key in ("expected", "real"))
        verdict = pd.cut(expected, [-1, GOOD, ROUGH, np.inf], labels=VERDICTS).to_numpy()
        verdicts.append([label, *(share(real[verdict == name] > SMALL) for name in VERDICTS)])
    header = ["Surrogate", "Median difference", "Largest", f"Within {SMALL}"]
    return {
        "differences": results.table(header, sizes),
        "verdict": results.table(["Surrogate", *VERDICTS], verdicts),
    }
