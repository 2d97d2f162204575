"""The time of a robust iteration at 100 runs: python -m studies.goals.reliable_speed

The peer is a campaign for the plain minimum, with the same limits and the same runs.
"""

import numpy as np

from studies.goals.reliable import campaign_for
from studies.goals.reliable_problems import PROBLEMS
from studies.replicates import fill_table

FIRST, RUNS = 96, 102


def seconds(name: str, is_robust: bool) -> float:
    """The median, without the first iteration, whose fits start cold."""
    problem = PROBLEMS[name]
    campaign = campaign_for(problem, 0, n_init=FIRST)
    design = [run.x for run in campaign.ask(FIRST)]
    options = {} if is_robust else {"goal": None}
    campaign = campaign_for(problem, 0, inputs=campaign.space.inputs, design=design, **options)
    campaign.run(problem.simulate, RUNS)
    return float(np.median([run.seconds for run in campaign.runs[FIRST + 1 :]]))


if __name__ == "__main__":
    rows = []
    for name, problem in PROBLEMS.items():
        robust, plain = seconds(name, True), seconds(name, False)
        rows.append([name, 1 + len(problem.limits), f"{robust:.2f}", f"{robust / plain:.1f}"])
    fill_table(__file__, ["Problem", "Outputs", "Seconds", "Times a plain minimum's"], rows)
