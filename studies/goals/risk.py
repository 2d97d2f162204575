"""Robust campaigns with chance constraints, scored by the true cost and risks of their designs."""

from functools import partial

import numpy as np

import bayesego as be
from studies.experiment import Experiment, Scores
from studies.goals.problems import COST_EXCESS, OTHERS, PROBLEMS, RISK_RATIO
from studies.records import Results

# The numbers of runs at which each campaign is scored.
SIZES = {
    "Youn-Choi": (10, 14),
    "Lee-Jung": (20, 28),
    "Short column": (40, 56),
    "Bracket": (28, 40),
    "Buckling": (14, 20),
    "Speed reducer": (14, 20),
    "Cliff": (20, 30, 40),
    "Dike": (20, 28, 40),
    "Tie rod": (14, 20, 28),
}


def scores(name: str, seed: int) -> Scores:
    problem, found = (PROBLEMS | OTHERS)[name], {}
    goal = be.Robust(problem.environment, tolerances=problem.tolerances, risk=problem.risk)
    options = {"limits": problem.limits, "constraints": problem.constraints, "rng": seed}
    campaign = be.Campaign(problem.inputs, goal=goal, response="cost", **options)
    for n in SIZES[name]:
        campaign.run(problem.simulate, n)
        best = campaign.best
        found[f"excess {n}"], found[f"ratio {n}"] = problem.score(best and best.x)
    return found


EXPERIMENTS = [
    Experiment(f"goals/{part}", {name: partial(scores, name) for name in problems}, range(n))
    for part, problems, n in (("risk", PROBLEMS, 5), ("hard_risk", OTHERS, 2))
]


def table(results: Results) -> str:
    rows = []
    for name in (name for name in SIZES if name in results.ours.index):
        own, sizes = results.ours.loc[name], SIZES[name]
        excess, ratio = (own[[f"{k} {n}" for n in sizes]].to_numpy() for k in ("excess", "ratio"))
        accepted = ((excess <= COST_EXCESS) & (ratio <= RISK_RATIO)).sum(axis=0)
        counts = ", ".join(f"{count} at {n} runs" for n, count in zip(sizes, accepted, strict=True))
        made = ratio[np.isfinite(ratio)]
        last = [f"{np.median(excess[:, -1]):.2%}", f"{ratio[:, -1].max():.2f}"]
        unsafe = f"{(made > RISK_RATIO).sum()} of {len(made)}"
        rows.append([name, (PROBLEMS | OTHERS)[name].n_inputs, counts, *last, unsafe])
    header = ["Problem", "Inputs", "Replicates with an acceptable design", "Excess cost"]
    return results.table([*header, "Worst risk over that allowed", "Unsafe"], rows)


def tables(usual: Results, hard: Results) -> dict[str, str]:
    return {"risk": table(usual), "hard_risk": table(hard)}
