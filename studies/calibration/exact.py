"""How many runs an accurate posterior takes: chosen by the goal, in one design, and by PyVBMC.

A posterior is accurate if, at two checks in a row, every mean is within 0.2 exact standard
deviations, every standard deviation is within 20%, and each of two modes holds 40% to 60%.
"""

import contextlib
import io
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

import bayesego as be
from studies.calibration.problems import PROBLEMS, Problem
from studies.experiment import Cases, Experiment, Scores
from studies.pages import share
from studies.records import Results

SIZES = (9, 12, 15, 20, 25, 30, 40, 50, 60)
VBMC_RUNS = 120
Checks = Iterator[tuple[int, pd.DataFrame]]


def sizes(problem: Problem) -> list[int]:
    return [n for n in SIZES if n >= 3 * len(problem.bounds) + 3]


def chosen(problem: Problem, seed: int) -> Checks:
    goal = be.Calibrate(problem.named(problem.y), error=problem.error)
    campaign = be.Campaign(problem.bounds, goal=goal, rng=seed)
    for n in sizes(problem):
        campaign.run(problem.simulate, n)
        yield n, be.calibrate(campaign, rng=seed).draws


def design(problem: Problem, n: int, seed: int) -> be.Emulator:
    low, high = np.transpose(list(problem.bounds.values()))
    X = low + (high - low) * be.designs.maximin_lhd(n, len(low), rng=seed)
    runs = pd.DataFrame(
        np.hstack([X, problem.f(*X.T).T]), columns=[*problem.bounds, *problem.outputs]
    )
    return be.emulate(runs, problem.outputs, bounds=problem.bounds, rng=seed)


def one_shot(problem: Problem, seed: int) -> Checks:
    for n in sizes(problem):
        emulator = design(problem, n, seed)
        yield (
            n,
            be.calibrate(emulator, problem.named(problem.y), error=problem.error, rng=seed).draws,
        )


def vbmc(problem: Problem, seed: int) -> Checks:
    from pyvbmc import VBMC

    def log_density(x: np.ndarray) -> float:
        return float(-(((problem.f(*np.ravel(x)) - problem.y) / problem.error) ** 2).sum() / 2)

    np.random.seed(seed)  # noqa: NPY002
    low, high = np.transpose(list(problem.bounds.values()))[:, None]
    inner = [low + share * (high - low) for share in (0.1, 0.9)]
    options = {"max_fun_evals": VBMC_RUNS, "display": "off", "do_final_boost": False}
    with contextlib.redirect_stdout(io.StringIO()):
        search = VBMC(log_density, (low + high) / 2, low, high, *inner, options=options)
        search.optimize()
    history = search.iteration_history
    for n, posterior in zip(history["func_count"], history["vp"], strict=True):
        yield int(n), pd.DataFrame(posterior.sample(4000)[0])


def runs_needed(method: str, name: str, seed: int) -> Scores:
    problem, since = PROBLEMS[name], None
    for n, draws in METHODS[method](problem, seed):
        score = problem.score(draws)
        balanced = "modes" not in name or 0.4 <= score["mode"] <= 0.6
        if not (score["mean"] < 0.2 and score["sd"] < 0.2 and balanced):
            since = None
        elif since is not None:
            break
        else:
            since = n
    return {"runs": since}


METHODS = {"goal": chosen, "one design": one_shot, "PyVBMC": vbmc}


def cases(*methods: str) -> Cases:
    return {f"{name}/{m}": partial(runs_needed, m, name) for name in PROBLEMS for m in methods}


EXPERIMENTS = [
    Experiment("calibration/exact", cases("goal", "one design"), range(5), cases("PyVBMC"))
]


def tables(results: Results) -> dict[str, str]:
    def cell(runs: pd.Series) -> str:
        median = f"{runs.dropna().median():.0f}" if runs.count() else "never"
        return f"{median} ({share(runs.notna())})"

    runs = pd.concat([results.ours, results.rivals]).runs.sort_index()
    rows = [[name, *(cell(runs[f"{name}/{method}"]) for method in METHODS)] for name in PROBLEMS]
    header = ["Problem", "A `Calibrate` campaign", "One space-filling design", "PyVBMC"]
    return {"exact": results.table(header, rows)}
