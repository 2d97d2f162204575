"""Where replicates run: in this process, on a pool of processes, or on a Dask cluster."""

import os
import sys
import warnings
from collections.abc import Callable, Generator, Iterable
from functools import lru_cache
from typing import Any

from bayesego.parallel import Pool, WorkerDied, connect
from bayesego.study.replicate import Job, Report, failure, run_replicate

Finished = Generator[tuple[Job, Report], None, None]

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def in_process(jobs: Iterable[Job]) -> Finished:
    for job in jobs:
        with _one_blas_thread():
            report = run_replicate(job)
        yield job, report


def on_pool(jobs: Iterable[Job], n_workers: int) -> Finished:
    return _reports(Pool("processes", n_workers), _run_on_own_worker, jobs)


def on_dask(jobs: Iterable[Job], address: str) -> Finished:
    """The scheduler itself runs a replicate again if its worker dies."""
    with connect(address) as client:
        if any(n > 1 for n in client.nthreads().values()):
            warnings.warn(
                "Some Dask workers have several threads, so the measured times include other "
                "replicates' work. Start the workers with one thread each.",
                stacklevel=2,
            )
        yield from _reports(Pool(client), _run_on_worker, jobs)


def _reports(pool: Pool, run: Callable[[Job], Report], jobs: Iterable[Job]) -> Finished:
    with pool:
        for job, outcome in pool.map(run, jobs):
            if isinstance(outcome, WorkerDied):
                reason = "The worker died: it crashed, was killed or ran out of memory."
                outcome = failure(job, reason)
            elif isinstance(outcome, Exception):
                outcome = failure(job, f"{type(outcome).__name__}: {outcome}")
            yield job, outcome


def _run_on_own_worker(job: Job) -> Report:
    os.dup2(2, 1)  # standard output is for results, whatever an optimiser prints
    return _run_on_worker(job)


def _run_on_worker(job: Job) -> Report:
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))  # for libraries yet to be loaded
    _one_blas_thread()
    return run_replicate(job)


def _one_blas_thread() -> Any:
    """BLAS threads would compete with other workers, and their number affects rounding."""
    import scipy.linalg  # noqa: F401  (SciPy's own BLAS must be loaded to be found)

    return _thread_pools(frozenset(sys.modules)).limit(limits=1)


@lru_cache(maxsize=1)
def _thread_pools(modules: frozenset[str]) -> Any:
    """Finding the pools takes longer than a quick replicate, so it is cached by `modules`."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
