"""Robust campaigns with a risk, scored by the truth: python -m studies.goals.reliable

Each campaign is scored at a few sizes along the way, so one campaign serves them all.
"""

import warnings
from functools import partial

import pandas as pd

import bayesego as be
from studies.goals.reliable_hypercube import SIZES, runs_needed
from studies.goals.reliable_problems import COST_EXCESS, OTHERS, PROBLEMS, RISK_RATIO, Problem
from studies.replicates import fill_table, replicate

CHECKPOINTS = {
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
OTHER_SEEDS = 2


def campaign_for(problem: Problem, seed: int, **options: object) -> be.Campaign:
    goal = be.Robust(problem.environment, tolerances=problem.tolerances, risk=problem.risk)
    settings = {"inputs": problem.inputs, "limits": problem.limits, "goal": goal} | options
    with warnings.catch_warnings(action="ignore"):
        return be.Campaign(response="cost", constraints=problem.constraints, rng=seed, **settings)


def scores(name: str, seed: int) -> dict[str, float]:
    if name in OTHERS and seed >= OTHER_SEEDS:
        return {}
    problem, found = (PROBLEMS | OTHERS)[name], {}
    campaign = campaign_for(problem, seed)
    for n in CHECKPOINTS[name]:
        campaign.run(problem.simulate, n)
        best = campaign.best
        found[f"excess {n}"], found[f"ratio {n}"] = problem.score(best and best.x)
    return found


CASES = {name: partial(scores, name) for name in CHECKPOINTS}


def row(name: str, runs: pd.DataFrame) -> list[object]:
    excess, ratio = (runs[[f"{key} {n}" for n in CHECKPOINTS[name]]] for key in ("excess", "ratio"))
    passed = ((excess.to_numpy() <= COST_EXCESS) & (ratio.to_numpy() <= RISK_RATIO)).sum(axis=0)
    counts = dict(zip(CHECKPOINTS[name], passed, strict=True))
    needed = next((n for n, count in counts.items() if count >= 0.9 * len(runs)), None)
    recommended = ratio.to_numpy()[ratio.to_numpy() < float("inf")]
    return [
        name,
        (PROBLEMS | OTHERS)[name].n_inputs,
        len(runs),
        ", ".join(f"{count} at {n}" for n, count in counts.items()),
        needed or f"over {max(counts)}",
        runs_needed(name) or f"over {SIZES[-1]}" if name in PROBLEMS else "",
        f"{100 * excess.iloc[:, -1].median():.2f}",
        f"{ratio.iloc[:, -1].max():.2f}",
        f"{(recommended > RISK_RATIO).sum()} of {len(recommended)}",
    ]


if __name__ == "__main__":
    results = replicate(__file__, CASES, 10)
    header = ["Problem", "Inputs", "Seeds", "Seeds that pass, at so many runs", "Runs needed"]
    header += ["By a hypercube", "Excess cost, %", "Worst risk / allowed", "Unsafe"]
    fill_table(__file__, header, [row(name, results.loc[name]) for name in CHECKPOINTS])
