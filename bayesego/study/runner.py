"""Running the replicates that a study's store does not yet hold."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesego.errors import InputError, check_count
from bayesego.study import workers as places
from bayesego.study.replicate import Job, Report
from bayesego.study.spec import Pairing, PathLike, Study, read_study, within
from bayesego.study.store import Store

if TYPE_CHECKING:
    from bayesego.study.results import Results

Progress = Callable[[int, int], Any]


def run(
    spec: PathLike,
    *,
    output: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    problems: Iterable[str] | None = None,
    methods: Iterable[str] | None = None,
    replicates: int | None = None,
    progress: Progress | None = None,
) -> "Results":
    """Run or resume the study in the TOML file `spec`, and return all that is stored of it.

    Replicates run on `workers` processes, on the Dask `scheduler`, or else in this process.
    `problems` and `methods` limit what runs now. `progress(done, total)` is called as they finish.
    """
    from bayesego.study.results import Results

    for name, count in (("workers", workers), ("replicates", replicates)):
        if count is not None:
            check_count(name, count)
    if workers and scheduler:
        raise InputError("A Dask cluster has workers of its own. Give workers or a scheduler.")
    study = read_study(spec, output=output, replicates=replicates)
    backlog = Backlog(study, study.select(problems, methods))
    backlog.check(runs_here=not scheduler)
    total = len(backlog.jobs)
    if progress:
        progress(0, total)
    with closing(_execute(backlog, workers, scheduler)) as finished:
        for done, (job, report) in enumerate(finished, 1):
            backlog.store(job, report)
            if progress:
                progress(done, total)
    return Results(study, n_run=total)


def _execute(backlog: "Backlog", workers: int | None, scheduler: str | None) -> places.Finished:
    if scheduler and backlog.jobs:
        return places.on_dask(backlog, scheduler)
    return places.on_pool(backlog, workers) if workers else places.in_process(backlog)


class Backlog:
    """The missing replicates, first ones first, so that a study cut short is still balanced."""

    def __init__(self, study: Study, pairings: list[Pairing]) -> None:
        store = Store(study.output)
        self._logs = {_key(p): store.log(p.problem, p.method) for p in pairings}
        problems = {p.problem.name: p.problem for p in pairings}
        self._designs = {name: store.designs(problem) for name, problem in problems.items()}
        self._reported: set[tuple[str, str]] = set()
        jobs = [
            Job(p.problem, p.method, replicate, study.keep)
            for p in pairings
            for replicate in range(p.replicates)
            if replicate not in self._logs[_key(p)].done
        ]
        self.jobs = sorted(jobs, key=lambda job: job.replicate)
        self._store = store

    def __iter__(self) -> Iterator[Job]:
        # A stored design is used again: another machine or version might make a different one.
        for job in self.jobs:
            stored = self._designs[job.problem.name].done.get(job.replicate)
            yield job._replace(design=stored["design"] if stored else None)

    def check(self, *, runs_here: bool) -> None:
        """Find the spec's mistakes before hours are spent."""
        # A cluster may have programs and packages that this machine lacks.
        for job in {_key(job): job for job in self.jobs}.values() if runs_here else ():
            rng = np.random.default_rng(0)
            with within(f"[problems.{job.problem.name}]"):
                if job.problem.stop:
                    job.problem.stop.load()
                try:
                    objective = job.problem.objective(rng)
                except InputError:
                    raise
                except Exception:  # a factory may fail for this seed only; its replicates will tell
                    continue
                design = objective.space.sample(1, rng)
            with within(f"[methods.{job.method.name}]"):
                job.method.check(objective, design)
        if self.jobs:
            self._store.create()

    def store(self, job: Job, report: Report) -> None:
        designs = self._designs[job.problem.name]
        if report.design and job.replicate not in designs.done:
            header = {"name": job.problem.name, "problem": job.problem.identity()}
            designs.append({"replicate": job.replicate, "design": report.design}, header)
        header = {
            "name": job.method.name,
            "method": job.method.identity(),
            "defaults": job.method.defaults,
            "versions": report.versions or {},
        }
        self._logs[_key(job)].append(report.record, header)
        if "error" in report.record and _key(job) not in self._reported:
            self._reported.add(_key(job))
            warnings.warn(
                f"{job.method.name} failed on {job.problem.name}, replicate {job.replicate}: "
                f"{report.record['error']}",
                stacklevel=3,
            )


def _key(pairing: Pairing | Job) -> tuple[str, str]:
    return pairing.problem.name, pairing.method.name
