"""Experiments whose problems and rivals are those of a spec of `bayesego study`.

The study's own records hold the rivals' replicates, and the initial designs that they started
from. Our default runs from those designs, and its scores go to the experiment's records.
"""

import tomllib
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import pandas as pd

import bayesego as be
from bayesego.study.adoption import adopt_old_records
from bayesego.study.replicate import Job, run_replicate
from bayesego.study.runner import Backlog
from bayesego.study.spec import Study, read_study
from bayesego.study.store import Store
from studies.experiment import Cases, Scores
from studies.records import Record, Results

DEFAULT = "auto"


class Spec:
    """A spec, with `score`, which picks what is reported from the record of one replicate."""

    def __init__(self, path: Path, score: Callable[[Record], Scores]) -> None:
        self.path, self.score = path, score
        tables = tomllib.loads(path.read_text())
        self.problems = tables["problems"]
        self.labels = {name: table["label"] for name, table in tables["methods"].items()}

    def cases(self, *groups: str) -> Cases:
        names = [name for name, table in self.problems.items() if table["group"] in groups]
        return {name: partial(self._run, name) for name in names}

    def _run(self, name: str, replicate: int) -> Scores:
        study, backlog = _opened(self.path)
        ((problem, method, _),) = study.select([name], [DEFAULT])
        job = backlog.supplied(Job(problem, method, replicate))
        if job.design is None and not study.is_prediction:
            raise LookupError("The design that the rivals started from is not in their records.")
        record = run_replicate(job).record
        if "error" in record:
            raise RuntimeError(record["error"])
        return self.score(record)

    def with_rivals(self, results: Results) -> pd.DataFrame:
        """Every method's scores on the cases and seeds of `results`, by method, case and seed."""
        rivals = _rivals(self)
        rivals = rivals[rivals.index.droplevel("method").isin(results.ours.index)]
        return pd.concat([pd.concat({DEFAULT: results.ours}, names=["method"]), rivals])


@cache
def _opened(path: Path) -> tuple[Study, Backlog]:
    study = read_study(path, to_run=True)
    store = Store(study.output)
    adopt_old_records(study, store, to_run=False)
    return study, Backlog(study, store)


@cache
def _rivals(spec: Spec) -> pd.DataFrame:
    rows = {
        (entry.method.name, entry.problem.name, record["replicate"]): spec.score(record)
        for entry in be.study.load(spec.path, outdated=True).entries
        if entry.method.name != DEFAULT
        for record in entry.records
    }
    index = pd.MultiIndex.from_tuples(rows, names=["method", "case", "seed"])
    return pd.DataFrame(rows.values(), index)
