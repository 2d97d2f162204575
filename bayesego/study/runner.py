"""Running a study's missing replicates, and reading and packing the stored ones."""

import warnings
from collections.abc import Callable, Iterable
from contextlib import closing
from pathlib import Path
from typing import Any

from bayesego.errors import InputError, check_count
from bayesego.study import workers as places
from bayesego.study.accuracy import PredictionResults
from bayesego.study.adoption import adopt_old_records
from bayesego.study.cases import Case
from bayesego.study.checks import runnable
from bayesego.study.manifest import is_records_file, manifest_of, read_records_file
from bayesego.study.objectives import StudyProblem
from bayesego.study.regret import OptimizationResults
from bayesego.study.replicate import DRY_RUN, Job, Report
from bayesego.study.results import Results
from bayesego.study.spec import Pairing, PathLike, Study, read_study
from bayesego.study.store import Log, Store


def run(
    spec: PathLike,
    *,
    output: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    problems: Iterable[str] | None = None,
    methods: Iterable[str] | None = None,
    replicates: int | None = None,
    progress: Callable[[int, int], Any] | None = None,
) -> Results:
    """Run or resume a study. Without `workers` or a `scheduler`, it runs in this process.

    Args:
        spec: The study's TOML file.
        output: The results folder. The default is `NAME.results` beside `NAME.toml`.
        workers: The number of processes to run replicates on.
        scheduler: The address of a Dask scheduler, to run the replicates on its cluster.
        problems: The names of the problems or groups to run. The default is all of them.
        methods: The names of the methods to run. The default is all of them.
        replicates: The number of replicates, overriding the spec's.
        progress: Called as `progress(done, total)` as replicates finish.

    Returns:
        All the study's stored results, including those of earlier calls.
    """
    if workers is not None:
        check_count("workers", workers)
    if workers and scheduler:
        raise InputError(
            "Give workers or a scheduler, not both. A Dask cluster has its own workers."
        )
    study = read_study(spec, output=output, replicates=replicates, to_run=True)

    def execute(jobs: list[Job]) -> places.Finished:
        ready = map(backlog.supplied, jobs)  # lazily, so that each job gets the latest designs
        if jobs and scheduler:
            return places.on_dask(ready, scheduler)
        return places.on_pool(ready, workers) if jobs and workers else places.in_process(ready)

    store = Store(study.output)
    for notice in adopt_old_records(study, store, to_run=True):
        warnings.warn(notice, stacklevel=2)
    backlog = Backlog(study, store)
    unfinished = [p for p in study.select(problems, methods) if backlog.missing(p)]
    jobs = backlog.jobs(runnable(unfinished, execute, runs_here=not scheduler))
    shared_runs = backlog.shared_runs(jobs)
    done, total = 0, len(shared_runs) + len(jobs)
    if progress:
        progress(done, total)
    try:
        for stage in (shared_runs, jobs):
            with closing(execute(stage)) as finished:
                for job, report in finished:
                    backlog.store(job, report)
                    done += 1
                    if progress:
                        progress(done, total)
    finally:
        try:
            store.records.pack(manifest_of(study))
        except OSError as error:
            warnings.warn(
                f"The records in {store.records.path} are safe, but could not be packed into one "
                f"file: {error.strerror}. The next run will try again.",
                stacklevel=2,
            )
    latest = Store(study.output)
    latest.adopted |= store.adopted  # a read-only store could not save these
    return _results(study, latest, n_run=len(jobs))


def load(
    spec: PathLike,
    *,
    output: PathLike | None = None,
    replicates: int | None = None,
    outdated: bool = False,
) -> Results:
    """Read a study's stored results, without running any code that the study names.

    Args:
        spec: The study's TOML file, or its records file (`study.zip`, under any name). The
            records file needs no spec, code or data beside it.
        output: The results folder. The default is `NAME.results` beside `NAME.toml`. For a
            records file, this is only the folder that a report would be written to.
        replicates: The number of replicates to read, overriding the spec's.
        outdated: If a method has changed and has not run since, use its last results instead
            of leaving it out.

    Returns:
        The stored results.
    """
    if is_records_file(spec):
        study, contents = read_records_file(Path(spec), output=output, replicates=replicates)
    else:
        study, contents = read_study(spec, output=output, replicates=replicates), None
    store = Store(study.output, contents)
    notices = adopt_old_records(study, store, to_run=False)
    results = _results(study, store, outdated=outdated)
    results.notes[:0] = notices
    return results


def pack(spec: PathLike, *, output: PathLike | None = None, replicates: int | None = None) -> Path:
    """Pack a study's records into one file, without running any replicate or any of its code.

    `run` does this when it ends. Call `pack` for a study that was killed, for a folder from an
    earlier release, or to store edited labels in the file.

    Args:
        spec: The study's TOML file.
        output: The results folder. The default is `NAME.results` beside `NAME.toml`.
        replicates: The number of replicates, overriding the spec's.

    Returns:
        The path of the records file, which `load` opens without the spec, its code or its data.
    """
    study = read_study(spec, output=output, replicates=replicates)
    records = Store(study.output).records
    records.pack(manifest_of(study))
    if not records.archive.exists():
        raise InputError(f"{study.output} holds no records to pack. Run the study first.")
    return records.archive


def _results(study: Study, store: Store, **options: Any) -> Results:
    kind = PredictionResults if study.is_prediction else OptimizationResults
    return kind(study, store, **options)


class Backlog:
    """Works out which replicates a study's store lacks, and stores each one when it finishes."""

    def __init__(self, study: Study, store: Store) -> None:
        self._store, self._keep = store, study.keep
        self._logs: dict[tuple[Any, str], Log] = {}
        self._designs: dict[str, Log] = {}
        self._reported: set[tuple[str, str]] = set()

    def missing(self, pairing: Pairing) -> list[int]:
        problem, method, replicates = pairing
        if (key := (problem.key, method.name)) not in self._logs:
            self._logs[key] = self._store.log(problem, method)
        return [k for k in range(replicates) if k not in self._logs[key].done]

    def jobs(self, pairings: list[Pairing]) -> list[Job]:
        """The missing replicates in order of number, so that an interrupted study is balanced."""
        jobs = [Job(p.problem, p.method, k, self._keep) for p in pairings for k in self.missing(p)]
        if jobs:
            self._store.create()
        return sorted(jobs, key=lambda job: job.replicate)

    def shared_runs(self, jobs: list[Job]) -> list[Job]:
        """Jobs for the missing training and test runs. They run first, so each is made once."""
        needed = {
            (self._designs_of(sample).name, job.replicate): Job(sample, None, job.replicate)
            for job in jobs
            for sample in _kept_samples(job).values()
            if self._stored(sample, job.replicate) is None
        }
        return list(needed.values())

    def supplied(self, job: Job) -> Job:
        """The job with its stored design, since another machine might generate a different one."""
        if job.replicate == DRY_RUN:
            return job
        if not isinstance(job.problem, Case):
            return job._replace(design=self._stored(job.problem, job.replicate))
        samples = _kept_samples(job).items()
        return job._replace(design={role: self._stored(s, job.replicate) for role, s in samples})

    def store(self, job: Job, report: Report) -> None:
        problem, method = job.problem, job.method
        if report.design and self._stored(problem, job.replicate) is None:
            header = {"name": problem.name, "problem": problem.identity()}
            record = {"replicate": job.replicate, "design": report.design}
            self._store.append(self._designs_of(problem), record, header)
        if method is None:  # if these runs failed, each method retries them and reports why
            return
        header = {
            "name": method.name,
            "method": method.identity(),
            "defaults": method.defaults,
            "versions": report.versions or {},
        }
        self._store.append(self._logs[problem.key, method.name], report.record, header)
        if "error" in report.record and (problem.name, method.name) not in self._reported:
            self._reported.add((problem.name, method.name))
            warnings.warn(
                f"{method.name} failed on {problem}, replicate {job.replicate}: "
                f"{report.record['error']}",
                stacklevel=3,
            )

    def _designs_of(self, problem: StudyProblem) -> Log:
        if (name := self._store.designs(problem)) not in self._designs:
            self._designs[name] = self._store.read(name)
        return self._designs[name]

    def _stored(self, problem: StudyProblem, replicate: int) -> Any:
        return self._designs_of(problem).done.get(replicate, {}).get("design")


def _kept_samples(job: Job) -> dict[str, Case]:
    case = job.problem
    return (
        case.samples(job.method)
        if job.method and isinstance(case, Case) and case.keeps_runs
        else {}
    )
