"""The worker pool, which runs calls in line, on threads, on processes, or on an executor."""

import logging
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from itertools import islice
from typing import Any, Self

from bayesego.errors import InputError, check_count
from bayesego.parallel.processes import Processes, WorkerDied

_CONNECT_SECONDS = 10


class ClusterLost(ConnectionError):
    """The scheduler is unreachable or the executor is broken, so the calls in progress are lost."""


class Pool:
    """Runs up to `size` calls at a time. Leaving the `with` block ends any processes it started.

    Args:
        executor: "threads", "processes", an `Executor` or a Dask client. None means threads or, if
            there is only one worker, the caller's own thread.
        size: The number of workers. The default is the executor's own size, or 1.
    """

    def __init__(self, executor: Any = None, size: int | None = None) -> None:
        self._client = executor if hasattr(executor, "get_executor") else None
        if self._client is not None:
            executor = executor.get_executor(pure=False)  # or Dask would merge equal calls
        self._executor = executor if hasattr(executor, "submit") else None
        if self._executor is None and executor not in (None, "threads", "processes"):
            raise InputError(
                "executor must be 'threads', 'processes', an Executor or a Dask client, "
                f"not {executor!r}."
            )
        self.size = self._own_size() if size is None else check_count("workers", size)
        self._processes = Processes() if executor == "processes" else None
        self._threads = (
            None if (executor, self.size) == (None, 1) else ThreadPoolExecutor(self.size)
        )
        self._access = _SharedLock()
        self._submitted: set[Future[Any]] = set()
        self._closed = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        self._closed = True
        for future in self._submitted.copy():
            future.cancel()
        if self._processes is not None:
            self._processes.close()
        if self._threads is not None:
            self._threads.shutdown(wait=False, cancel_futures=True)

    def call(self, f: Callable[..., Any], *arguments: Any) -> Any:
        """Wait for a worker to evaluate `f`. May raise `WorkerDied` or `ClusterLost`."""
        if self._processes is not None:
            return self._processes.call(f, *arguments)
        if self._executor is None:
            return f(*arguments)
        with self._access.shared() as overlapped:
            try:
                return self._result(self._submit(f, *arguments))
            except WorkerDied:
                if not overlapped():
                    raise
        # Dask blames every call that a dying worker held, so repeat this one alone to see whether
        # it was the cause.
        with self._access.alone():
            return self._result(self._submit(f, *arguments))

    def start(self, task: Callable[..., Any], *arguments: Any) -> Future[Any]:
        """Run a task on a thread of this process. The task may use `call` to reach a worker."""
        if self._threads is not None:
            return self._threads.submit(task, *arguments)
        future: Future[Any] = Future()
        future.set_result(task(*arguments))
        return future

    def map(self, f: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[tuple[Any, Any]]:
        """Yield each item with `f(item)`, or with the exception raised, in order of completion."""
        waiting = iter(items)
        running: dict[Future[Any], Any] = {}
        if self._executor is not None:  # submit every item at once, since a cluster may grow
            running = {self._submit(f, item): item for item in waiting}
        suspects: deque[Any] = deque()  # as in `call`, each is tried again alone
        is_shared = len(running) > 1
        while True:
            for item in islice(waiting, max(self.size - len(running), 0)):
                running[self.start(self.call, f, item)] = item
            if not running and suspects:
                item, is_shared = suspects.popleft(), False
                running[self._submit(f, item)] = item
            if not running:
                return
            for future in finished(running):
                try:
                    outcome = self._result(future)
                except ClusterLost:
                    raise
                except Exception as error:
                    outcome = error
                if is_shared and isinstance(outcome, WorkerDied):
                    suspects.append(running.pop(future))
                else:
                    yield running.pop(future), outcome

    def _own_size(self) -> int:
        if self._client is not None:
            with self._explaining():
                return max(sum(self._client.nthreads().values()), 1)
        return getattr(self._executor, "_max_workers", 1)

    def _submit(self, f: Callable[..., Any], *arguments: Any) -> Future[Any]:
        assert self._executor is not None
        with self._explaining():
            future = self._executor.submit(f, *arguments)
        self._submitted.add(future)
        future.add_done_callback(self._submitted.discard)
        if self._closed:
            future.cancel()
        return future

    def _result(self, future: Future[Any]) -> Any:
        with self._explaining():
            return future.result()

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            # Dask has then tried the call on several workers, and it has brought down each.
            if type(error).__name__ == "KilledWorker":
                raise WorkerDied("the run killed its workers") from None
            if isinstance(error, futures.BrokenExecutor):
                raise ClusterLost(
                    "A worker died and broke the executor, which cannot identify the run that "
                    "caused it. The finished results are kept. Run again with "
                    "executor='processes', so that a crash fails only one run."
                ) from error
            cancelled = isinstance(error, futures.CancelledError)
            if self._client is not None and (cancelled or self._client.status != "running"):
                raise ClusterLost(
                    "Lost the Dask scheduler. The finished results are kept. Once the cluster is "
                    "back, run again to resume."
                ) from None
            raise


class _SharedLock:
    """A readers-writer lock: calls share the executor, unless one asks for exclusive use."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._n_running = self._n_started = self._n_asking = 0

    @contextmanager
    def shared(self) -> Iterator[Callable[[], bool]]:
        """Yield a function that says whether any other call has overlapped with this one."""
        with self._changed:
            self._changed.wait_for(lambda: not self._n_asking)
            self._n_running += 1
            self._n_started += 1
            joined_others, number = self._n_running > 1, self._n_started
        try:
            yield lambda: joined_others or self._n_started > number
        finally:
            self._leave(0)

    @contextmanager
    def alone(self) -> Iterator[None]:
        with self._changed:
            self._n_asking += 1
            self._changed.wait_for(lambda: not self._n_running)
            self._n_running = 1
        try:
            yield
        finally:
            self._leave(1)

    def _leave(self, n_asked: int) -> None:
        with self._changed:
            self._n_running -= 1
            self._n_asking -= n_asked
            self._changed.notify_all()


def finished(running: Iterable[Future[Any]]) -> list[Future[Any]]:
    """Wait until some futures are done. The short timeout lets Ctrl-C work on Windows."""
    running = list(running)
    while not (done := [future for future in running if future.done()]):
        futures.wait(running, timeout=0.5, return_when=futures.FIRST_COMPLETED)
    return done


@contextmanager
def connect(address: str) -> Iterator[Any]:
    """Connect to the Dask scheduler at `address`, and yield the client."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("A scheduler needs Dask. Install bayesego[cluster].") from None
    with ExitStack() as stack:
        # Dask logs a traceback for each error, which would duplicate the message raised here.
        for log in map(logging.getLogger, ("distributed", "distributed.client")):
            stack.callback(log.setLevel, log.level)
            log.setLevel(logging.CRITICAL)
        try:
            client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"Cannot reach a Dask scheduler at {address}: {error}. Check the address."
            ) from None
        yield stack.enter_context(client)
