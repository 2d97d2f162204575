"""Rounds to reach a regret, singly and in batches of 4: python -m studies.campaigns.batches"""

from functools import partial

import bayesego as be
from studies.replicates import fill_table, quartiles, replicate

REGRET, MOST_ROUNDS = 1e-3, 80
PROBLEMS = ("branin", "hartman3", "cliff", "ronkkonen")


def rounds(name: str, seed: int) -> dict[str, float]:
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


if __name__ == "__main__":
    results = replicate(__file__, {name: partial(rounds, name) for name in PROBLEMS}, 10)
    rows = []
    for name in PROBLEMS:
        single, batch = (results.loc[name][f"rounds of {size}"] for size in (1, 4))
        ratio = f"{batch.median() / single.median():.2f}"
        rows.append([f"`{name}`", quartiles(single, ".0f"), quartiles(batch, ".0f"), ratio])
    fill_table(__file__, ["Problem", "Rounds of 1 run", "Rounds of 4", "Ratio"], rows)
