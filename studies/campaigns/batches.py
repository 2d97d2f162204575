"""The batches that a campaign needs to reach a small regret, with 1 run in each and with 4."""

from functools import partial

import bayesego as be
from studies.experiment import Experiment, Scores
from studies.pages import quartiles
from studies.records import Results

REGRET, MOST_ROUNDS = 1e-3, 80
PROBLEMS = ("branin", "hartman3", "cliff", "ronkkonen")


def rounds(name: str, seed: int) -> Scores:
    problem, counts = be.problems.get(name), {}
    for size in (1, 4):
        campaign = be.Campaign(problem.bounds, rng=seed)
        campaign.run(problem, campaign.settings["n_init"])
        count = 0
        while campaign.best.y - problem.minimum > REGRET and count < MOST_ROUNDS:
            for run in campaign.ask(size):
                campaign.tell(run, problem(list(run.x.values())))
            count += 1
        counts[f"rounds of {size}"] = count
    return counts


CASES = {name: partial(rounds, name) for name in PROBLEMS}
EXPERIMENTS = [Experiment("campaigns/batches", CASES, range(10))]


def tables(results: Results) -> dict[str, str]:
    rows = [
        [f"`{name}`", *(quartiles(results.ours.loc[name][f"rounds of {k}"]) for k in (1, 4))]
        for name in PROBLEMS
    ]
    return {"batches": results.table(["Problem", "Batches of 1 run", "Batches of 4"], rows)}
