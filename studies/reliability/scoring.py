"""One estimate of a known failure probability, and the table of many."""

from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd

import bayesego as be
from studies.experiment import Scores
from studies.pages import share

HEADER = ["Runs", "Median error", "Worst error", "Intervals that hold the truth"]


def estimate(
    g: Callable[[Any], Any], distributions: Sequence[Any], probability: float, **options: Any
) -> Scores:
    found = be.failure_probability(g, distributions, **options)
    return {
        "error": abs(found.probability / probability - 1),
        "covered": found.interval[0] <= probability <= found.interval[1],
        "runs": found.nfev,
    }


def cells(own: pd.DataFrame) -> list[str]:
    errors = [f"{error:.1%}" for error in (own.error.median(), own.error.max())]
    return [f"{own.runs.median():.0f}", *errors, share(own.covered)]
