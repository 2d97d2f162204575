"""The runs that a maximin Latin hypercube needs: python -m studies.goals.reliable_hypercube

Each size is tried until two of ten seeds fail, and the first size at which nine pass is the result.
"""

import sys
import warnings
from pathlib import Path

import pandas as pd

import bayesego as be
from studies.goals.reliable_problems import COST_EXCESS, PROBLEMS, RISK_RATIO, Problem

RECORDS = Path(__file__).with_suffix(".csv")
SIZES = (10, 14, 20, 28, 40, 56, 80, 112, 160, 224, 320)
SEEDS, FAILURES = 10, 2


def score(problem: Problem, n: int, seed: int) -> tuple[float, float]:
    """The hypercube fills the design's bounds, and those that a campaign gives the environment."""
    goal = be.Robust(problem.environment, tolerances=problem.tolerances, risk=problem.risk)
    campaign = be.Campaign(
        problem.inputs,
        goal=goal,
        response="cost",
        limits=problem.limits,
        constraints=problem.constraints,
        rng=seed,
    )
    space = campaign.space
    points = space.decode(be.designs.maximin_lhd(n, space.dim, rng=seed))
    campaign.extend(points, [problem.simulate(x) for x in points])
    return problem.score(be.analysis.optimum(campaign, n_paths=2, rng=seed).attrs["recommended"])


def passes(name: str, n: int) -> bool:
    """Whether nine seeds in ten do. Seeds that the records lack are run."""
    failures = 0
    for seed in range(SEEDS):
        records = pd.read_csv(RECORDS).set_index(["problem", "runs", "seed"])
        if (name, n, seed) in records.index:
            excess, ratio = records.loc[(name, n, seed)]
        else:
            excess, ratio = score(PROBLEMS[name], n, seed)
            with RECORDS.open("a") as file:
                file.write(f"{name},{n},{seed},{excess:.4g},{ratio:.4g}\n")
        failures += not (excess <= COST_EXCESS and ratio <= RISK_RATIO)
        if failures == FAILURES:
            return False
    return True


def runs_needed(name: str) -> int | None:
    """None if the largest size is too small. It starts from three runs for each input."""
    first = next(k for k, n in enumerate(SIZES) if n >= 3 * PROBLEMS[name].n_inputs)
    while first and passes(name, SIZES[first]):
        first -= 1
    return next((n for n in SIZES[first:] if passes(name, n)), None)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if not RECORDS.exists():
        RECORDS.write_text("problem,runs,seed,cost_excess,risk_ratio\n")
    for name in sys.argv[1:] or PROBLEMS:
        print(name, runs_needed(name), flush=True)
