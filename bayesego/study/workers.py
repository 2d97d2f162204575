"""Where replicates run: in this process, on a pool of processes, or on a Dask cluster."""

import multiprocessing
import os
import signal
import threading
import warnings
from collections.abc import Generator, Iterable
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from itertools import islice
from typing import Any

from bayesego.errors import InputError
from bayesego.study.replicate import Job, Report, failure, run_replicate

Finished = Generator[tuple[Job, Report], None, None]

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_CONNECT_SECONDS = 10


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_process(jobs: Iterable[Job]) -> Finished:
    for job in jobs:
        with _one_blas_thread():
            report = run_replicate(job)
        yield job, report


def on_pool(jobs: Iterable[Job], n_workers: int) -> Finished:
    """Each worker is a pool of its own, so that a crash costs only the replicate that caused it."""
    context = multiprocessing.get_context("spawn")
    lifeline, held_end = context.Pipe(duplex=False)
    running: dict[Future[Report], tuple[Job, ProcessPoolExecutor]] = {}
    pools: list[ProcessPoolExecutor] = []
    waiting = iter(jobs)

    def start(job: Job, pool: ProcessPoolExecutor | None) -> None:
        if pool is None:
            pool = ProcessPoolExecutor(1, context, initializer=_start_worker, initargs=(lifeline,))
            pools.append(pool)
        try:
            running[pool.submit(_run_on_worker, job)] = job, pool
        except BrokenProcessPool:
            start(job, None)

    try:
        for job in islice(waiting, n_workers):
            start(job, None)
        while running:
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                job, pool = running.pop(future)
                yield job, _report(job, future)
                for following in islice(waiting, 1):
                    start(following, pool)
    finally:
        held_end.close()
        for pool in pools:
            pool.shutdown(cancel_futures=True)
        lifeline.close()


def on_dask(jobs: Iterable[Job], address: str) -> Finished:
    """The scheduler itself runs a replicate again if its worker dies."""
    with _connect(address) as client:
        if any(n > 1 for n in client.nthreads().values()):
            warnings.warn(
                "Some Dask workers have several threads, so a step's time includes that of its "
                "neighbours. Start workers with one thread each.",
                stacklevel=2,
            )
        executor = client.get_executor(pure=False)
        running = {executor.submit(_run_on_worker, job): job for job in jobs}
        while running:
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                if future.cancelled():
                    raise ConnectionError(
                        f"Lost the Dask scheduler at {address}. Run the study again to resume."
                    )
                job = running.pop(future)
                yield job, _report(job, future)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("A scheduler needs Dask. Install bayesego[cluster].") from None
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address}: {error}. Check the address."
        ) from None


def _report(job: Job, future: "Future[Report]") -> Report:
    error = future.exception()
    if isinstance(error, BrokenProcessPool):
        return failure(job, "The worker died: it crashed, was killed or ran out of memory.")
    return failure(job, f"{type(error).__name__}: {error}") if error else future.result()


def _start_worker(lifeline: Any) -> None:
    def end_with_study() -> None:
        try:
            lifeline.poll(None)  # returns when the study closes its end, or dies
        finally:
            os._exit(0)

    signal.signal(signal.SIGINT, lambda *_: None)  # on Ctrl-C the study ends its workers
    os.dup2(2, 1)  # standard output is for results, whatever an optimiser prints
    threading.Thread(target=end_with_study, daemon=True).start()


def _run_on_worker(job: Job) -> Report:
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))  # for libraries yet to be loaded
    _one_blas_thread()
    return run_replicate(job)


def _one_blas_thread() -> Any:
    """Threads would fight the other workers, and their sums depend on how many there are."""
    import scipy.linalg  # noqa: F401  (SciPy's own BLAS must be loaded to be found)
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1)
