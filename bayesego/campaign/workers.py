"""Evaluating the user's function: in line, on threads, on processes, or on any executor."""

import errno
import multiprocessing
import pickle
import queue
from collections.abc import Callable
from concurrent import futures
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack
from typing import Any, Self

from bayesego.campaign.run import Run
from bayesego.errors import InputError, RunFailed, check_count

_NO_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def evaluate(f: Callable[[Any], Any], argument: Any) -> Any:
    """f's result, or a `RunFailed` with the reason. A full disk is not the design's fault."""
    try:
        return f(argument)
    except RunFailed as error:
        return RunFailed(str(error))
    except Exception as error:
        if isinstance(error, OSError) and error.errno in _NO_SPACE:
            raise
        failure = RunFailed(f"{type(error).__name__}: {error}")
        failure.__cause__ = error  # pickling drops it, so that any exception can cross processes
        return failure


class Workers:
    """The runs in progress. Leaving the `with` block early ends them, where `f` can cancel."""

    def __init__(self, f: Callable[[Any], Any], size: int | None, executor: Any) -> None:
        if not callable(f):
            raise InputError(f"f must be a function of the inputs, not {f!r}.")
        self.f = f
        self.size = _default_size(executor) if size is None else check_count("workers", size)
        self.running: dict[Future[Any], Run] = {}
        self._owned = ExitStack()
        self._executor = self._open(executor)

    def _open(self, executor: Any) -> Executor | None:
        if hasattr(executor, "get_executor"):  # a Dask client, which must not merge equal calls
            return executor.get_executor(pure=False)
        if hasattr(executor, "submit"):
            return executor
        if executor not in (None, "threads", "processes"):
            raise InputError(
                f"executor must be 'threads', 'processes', an Executor or a Dask client, "
                f"not {executor!r}."
            )
        if executor is None and self.size == 1:
            return None
        pool = _Processes(self.f, self.size) if executor == "processes" else None
        opened = pool or ThreadPoolExecutor(self.size)
        self._owned.callback(opened.shutdown, wait=False, cancel_futures=True)
        return opened

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: type[BaseException] | None, *details: object) -> None:
        with self._owned:
            for future in self.running:
                future.cancel()
            if error_type is not None and self.running and hasattr(self.f, "cancel"):
                self.f.cancel()

    def start(self, run: Run, argument: Any) -> None:
        if self._executor is not None:
            self.running[self._executor.submit(evaluate, self.f, argument)] = run
            return
        future: Future[Any] = Future()
        self.running[future] = run
        future.set_result(evaluate(self.f, argument))

    def take_finished(self, wait: bool) -> tuple[Run, Any] | None:
        """The earliest run that has ended, with its outcome."""
        while wait and not any(future.done() for future in self.running):
            futures.wait(self.running, timeout=0.5, return_when=futures.FIRST_COMPLETED)
        for future in self.running:
            if future.done():
                return self.running.pop(future), _outcome(future)
        return None


def _outcome(future: Future[Any]) -> Any:
    try:
        return future.result()
    except Exception as error:
        # Dask has then tried the run on several workers, and it has brought down each.
        if type(error).__name__ == "KilledWorker":
            return RunFailed("the run killed its workers")
        raise


def _default_size(executor: Any) -> int:
    if hasattr(executor, "nthreads"):
        return max(sum(executor.nthreads().values()), 1)
    return getattr(executor, "_max_workers", 1)


class _Processes(ThreadPoolExecutor):
    """A pool in which a run that kills its process, as by a segfault, fails alone."""

    def __init__(self, f: Callable[[Any], Any], size: int) -> None:
        try:
            pickle.dumps(f)
        except Exception as error:
            raise InputError(
                f"f cannot be sent to another process ({error}). Define it at the top level "
                "of a module, or use executor='threads'."
            ) from None
        super().__init__(size)
        self._idle: queue.SimpleQueue[ProcessPoolExecutor] = queue.SimpleQueue()

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        return super().submit(self._in_process, fn, *args)

    def _in_process(self, fn: Callable[..., Any], *args: Any) -> Any:
        try:
            process = self._idle.get_nowait()
        except queue.Empty:
            process = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
        try:
            result = process.submit(fn, *args).result()
        except futures.BrokenExecutor:
            return RunFailed("the worker's process died")
        self._idle.put(process)
        return result

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        super().shutdown(wait, cancel_futures=cancel_futures)
        while not self._idle.empty():
            self._idle.get().shutdown()
