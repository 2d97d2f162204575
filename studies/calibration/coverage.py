"""How often 90% intervals hold parameters that were drawn from the prior.

    python -m studies.calibration.coverage [--replicates N]

Each seed makes one small design, so that the emulator's doubt matters, and ten experiments.
"""

import warnings
from functools import partial

import numpy as np

import bayesego as be
from studies.calibration.exact import design
from studies.calibration.problems import PROBLEMS
from studies.pages import fill_page, markdown
from studies.replicates import replicate

RUNS = {"banana": 10, "narrow modes": 10, "spill": 30}


def covered(name: str, seed: int) -> dict[str, float]:
    problem, rng, held = PROBLEMS[name], np.random.default_rng(seed), []
    emulator = design(problem, RUNS[name], seed)
    for truth in rng.uniform(
        *np.transpose(list(problem.bounds.values())), (10, len(problem.bounds))
    ):
        observed = problem.named(rng.normal(problem.f(*truth), problem.error))
        table = be.calibrate(
            emulator, observed, error=problem.error, n_draws=400, rng=rng
        ).summary()
        held.append((table.low <= truth) & (truth <= table.high))
    return {"coverage": float(np.mean(held))}


def main() -> None:
    warnings.simplefilter("ignore")
    found = replicate(__file__, {name: partial(covered, name) for name in RUNS}, 10).coverage
    rows = [
        [k, RUNS[k], 10 * len(found[k]), f"{found[k].mean():.0%} ± {found[k].sem():.0%}"]
        for k in RUNS
    ]
    header = ["Problem", "Runs", "Experiments", "Coverage, with its standard error"]
    fill_page("results/calibration.md", {"coverage": markdown(header, rows)})


if __name__ == "__main__":
    main()
