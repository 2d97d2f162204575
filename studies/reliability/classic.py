"""Failure probabilities on the problems of the literature that guided the design."""

from functools import partial

from studies.experiment import Experiment, Scores
from studies.records import Results
from studies.reliability.problems import PROBLEMS, Problem
from studies.reliability.scoring import HEADER, cells, estimate


def run(problem: Problem, seed: int) -> Scores:
    options = {"below": 0, "budget": problem.budget, "rng": seed}
    return estimate(problem.g, problem.distributions, problem.probability, **options)


CASES = {name: partial(run, problem) for name, problem in PROBLEMS.items()}
EXPERIMENTS = [Experiment("reliability/classic", CASES, range(3))]


def tables(results: Results) -> dict[str, str]:
    rows = [
        [name, f"{problem.probability:.2g}", problem.runs or "", *cells(results.ours.loc[name])]
        for name, problem in PROBLEMS.items()
    ]
    header = ["Problem", "Probability", "Fewest runs published", *HEADER]
    return {"classic": results.table(header, rows)}
