"""Failure probabilities on the problems of TNO's reliability challenge, from `otbenchmark`."""

import re
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

from studies.experiment import Experiment, Scores
from studies.pages import share
from studies.records import Results
from studies.reliability.problems import lognormal
from studies.reliability.scoring import HEADER, cells, estimate

NUMBERS = (8, 14, 22, 24, 25, 28, 31, 33, 35, 38, 53, 54, 55, 57, 60, 63, 75, 77, 89, 91)
NUMBERS += (107, 110, 111)
CLOSE = 0.1  # the relative error that the summary counts as accurate


def in_scipy(marginal: Any) -> Any:
    """The SciPy distribution that equals one of OpenTURNS's."""
    mean, sd = marginal.getMean()[0], marginal.getStandardDeviation()[0]
    family = re.findall("LogNormal|Normal|Gumbel|Uniform|Exponential", str(marginal))[0]
    if family == "LogNormal":
        same = lognormal(mean, sd / mean)
    else:
        name = {"Normal": "norm", "Gumbel": "gumbel_r", "Uniform": "uniform"}.get(family, "expon")
        scale = sd / (standard := getattr(stats, name)).std()
        same = standard(mean - scale * standard.mean(), scale)
    levels = [0.001, 0.5, 0.999]
    np.testing.assert_allclose([marginal.computeCDF(x) for x in same.ppf(levels)], levels, 1e-6)
    return same


def run(number: int, seed: int) -> Scores:
    """Every problem has independent inputs, and fails below its threshold."""
    import otbenchmark

    problem = getattr(otbenchmark, f"ReliabilityProblem{number}")()
    event, probability = problem.getEvent(), problem.getProbability()
    joint, function = event.getAntecedent().getDistribution(), event.getFunction()
    inputs = [in_scipy(joint.getMarginal(j)) for j in range(joint.getDimension())]
    options = {"below": event.getThreshold(), "rng": seed}
    scores = estimate(lambda x: function(list(x))[0], inputs, probability, **options)
    return {"inputs": len(inputs), "probability": probability, **scores}


CASES = {f"RP{number}": partial(run, number) for number in NUMBERS}
EXPERIMENTS = [Experiment("reliability/tno", CASES, range(3), needs=["otbenchmark"])]


def tables(results: Results) -> dict[str, str]:
    found, rows = results.ours, []
    for name in CASES:
        own = found.loc[name]
        rows.append([name, own.inputs.iloc[0], f"{own.probability.iloc[0]:.2g}", *cells(own)])
    is_close = found.error.groupby("case").median()[list(CASES)] <= CLOSE
    summary = (
        f"On the TNO problems the median error is {found.error.median():.1%}, from a median of "
        f"{found.runs.median():.0f} runs, and {share(found.covered)} intervals hold the reference "
        f"value. The estimate is within {CLOSE:.0%} on {share(is_close)} problems."
    )
    if not is_close.all():
        summary += f" It is further off on {', '.join(is_close.index[~is_close])}."
    header = ["Problem", "Inputs", "Probability", *HEADER]
    return {"summary": summary, "tno": results.table(header, rows)}
