"""Every study that `make figures` runs, and how to run one case or write one page.

Each module listed here has `EXPERIMENTS`, and a function `tables` that takes the `Results` of each
of them and returns blocks of Markdown by name. A study's page is `docs/results/STUDY.md`.
"""

import os
import warnings
from collections.abc import Sequence
from importlib import import_module
from types import ModuleType
from typing import NamedTuple

from studies.experiment import Experiment, Scores
from studies.pages import fill_page
from studies.records import Records, plain

STUDIES = {
    "real": ["measure", "categorical"],
    "bbob": ["measure"],
    "benchmark": ["measure"],
    "emulation": ["measure"],
    "reliability": ["tno", "classic"],
    "calibration": ["exact", "mocks", "curves"],
    "goals": ["robust", "risk", "contour", "explore"],
    "campaigns": ["batches", "failures", "pools", "stopping"],
    "fidelities": ["pairs", "crystals"],
    "analysis": ["sobol", "tolerances", "criticality", "extrapolation", "jumps"],
    "convergence": ["measure"],
    "gradients": ["measure"],
    "known_shape": ["measure"],
    "scale": ["measure"],
    "speed": ["iteration", "fit", "calls", "bart", "gp", "maximin"],
}


class Job(NamedTuple):
    experiment: str
    case: str
    seed: int
    is_rival: bool
    timed: bool


def modules(study: str) -> list[ModuleType]:
    return [import_module(f"studies.{study}.{name}") for name in STUDIES[study]]


def select(names: Sequence[str]) -> list[Experiment]:
    """The experiments with these names, or of these studies. No names means all."""
    chosen = {}
    for name in names or STUDIES:
        if (study := name.partition("/")[0]) not in STUDIES:
            raise LookupError(f"There is no study {study!r}. Choose from {', '.join(STUDIES)}.")
        own = {each.name: each for module in modules(study) for each in module.EXPERIMENTS}
        if name != study and name not in own:
            raise LookupError(f"There is no experiment {name!r}. Choose from {', '.join(own)}.")
        chosen |= own if name == study else {name: own[name]}
    return list(chosen.values())


def run(job: Job) -> tuple[float, Scores]:
    """The CPU seconds and the scores of one case. It runs in a worker process."""
    (experiment,) = select([job.experiment])
    if job.timed and hasattr(os, "sched_setaffinity"):  # or some peers would use every core
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    case = (experiment.rivals if job.is_rival else experiment.cases)[job.case]
    start = sum(os.times()[:4])  # with child processes, such as simulators
    with warnings.catch_warnings(action="ignore"):
        scores = plain(case(job.seed))
    return round(sum(os.times()[:4]) - start, 1), scores


def blocks(study: str) -> dict[str, str]:
    """The generated parts of a study's page, for those experiments that have results."""
    found = {}
    for module in modules(study):
        results = [Records(experiment).results() for experiment in module.EXPERIMENTS]
        if any(results):
            found |= module.tables(*results)
    return found


def write_page(study: str) -> None:
    fill_page(f"results/{study}.md", blocks(study))
