"""Run the replicates that records.csv lacks: python -m studies.real.run METHOD [PROBLEM ...]

It needs `bocode` and `moocore`, and for a rival `ax-platform` or `optuna`. A record lists the runs
at which the score improved. Several processes may share the file.
"""

import argparse
import csv
import time
from pathlib import Path

import numpy as np
import pandas as pd

import bayesego as be
from studies.real import rivals
from studies.real.problems import DEVELOPMENT, HELD_OUT, TABLE_SIGNS, Simulator, Table, task

RECORDS = Path(__file__).with_name("records.csv")


def bayesego(task: Simulator | Table) -> None:
    if isinstance(task, Table):
        campaign = be.Campaign(candidates=task.designs, response="f0", rng=task.seed)
    elif task.constraints:
        limits = dict.fromkeys(task.constraints, (None, 0))
        campaign = be.Campaign(task.bounds, response="f0", limits=limits, rng=task.seed)
    else:
        goal = be.Pareto(dict.fromkeys(task.objectives, "minimize"))
        campaign = be.Campaign(task.bounds, goal=goal, rng=task.seed)
    campaign.run(task, task.budget, batch=task.batch)


METHODS = {
    "bayesego": bayesego,
    "ax": rivals.ax,
    "optuna": rivals.optuna_gp,
    "cobyqa": rivals.cobyqa,
}


def record(method: str, problem: str, seed: int) -> list[object]:
    replicate = task(problem, seed)
    start = time.process_time()
    METHODS[method](replicate)
    seconds, scores = time.process_time() - start, replicate.scores()
    before = np.nan_to_num(np.append(np.inf, scores[:-1]), nan=np.inf, posinf=np.inf)
    gains = " ".join(f"{n + 1}:{scores[n]:.8g}" for n in np.flatnonzero(scores < before))
    return [method, problem, seed, replicate.budget, f"{seconds:.1f}", gains]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("method", choices=METHODS)
    parser.add_argument("problems", nargs="*", default=HELD_OUT + DEVELOPMENT)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--table-seeds", type=int, help="for the tables, if different")
    arguments = parser.parse_args()
    if not RECORDS.exists():
        RECORDS.write_text("method,problem,seed,budget,seconds,gains\n")
    for seed in range(max(arguments.seeds, arguments.table_seeds or 0)):
        for problem in arguments.problems:
            seeds = arguments.table_seeds if problem in TABLE_SIGNS else None
            applies = arguments.method != "cobyqa" or problem.startswith("CEC")
            done = pd.read_csv(RECORDS).set_index(["method", "problem", "seed"]).index
            key = (arguments.method, problem, seed)
            if applies and seed < (seeds or arguments.seeds) and key not in done:
                row = record(*key)
                with RECORDS.open("a", newline="") as file:
                    csv.writer(file, lineterminator="\n").writerow(row)
