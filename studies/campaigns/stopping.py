"""How often a campaign that stops at 90% confidence is right.

The problems, initial sizes and transforms are those of Jones, Schonlau and Welch (1998), and the
campaign must come within 1% of the minimum.
"""

import tomllib
from functools import partial

import bayesego as be
from studies.experiment import ROOT, Experiment, Scores
from studies.jones1998.rules import Transformed
from studies.pages import quartiles, share
from studies.records import Results

PROBLEMS = tomllib.loads((ROOT / "studies/jones1998/study.toml").read_text())["problems"]


def stop(name: str, seed: int) -> Scores:
    table = PROBLEMS[name]
    f = Transformed(None, name) if "factory" in table else be.problems.get(name)
    options, within = {key: table[key] for key in ("n_init", "budget")}, table["target_regret"]
    result = be.minimize(f, f.bounds, within=within, rng=seed, **options)
    return {
        "stopped": "probability" in result.message,
        "right": result.fun - f.minimum <= within,
        "runs": result.nfev,
    }


CASES = {k: partial(stop, k) for k in ("branin", "goldstein_price", "hartman3", "hartman6")}
EXPERIMENTS = [Experiment("campaigns/stopping", CASES, range(10))]


def tables(results: Results) -> dict[str, str]:
    rows = [
        [
            PROBLEMS[name]["label"],
            share(own.stopped),
            share(own.right[own.stopped > 0]),
            quartiles(own.runs, "{:.0f}".format),
        ]
        for name, own in results.ours.groupby("case")
    ]
    header = ["Problem", "Stopped within the budget", "Right to stop", "Runs"]
    return {"stopping": results.table(header, rows)}
