"""Worker processes that can crash independently of each other, and that end with their parent."""

import multiprocessing
import os
import sys
import threading
from collections.abc import Callable
from concurrent import futures
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from typing import Any

from bayesego import _watchdog


class WorkerDied(Exception):
    """A call killed its worker process, for example by a segmentation fault."""


def abandonment_test() -> Callable[[], bool]:
    """Return a function that tells a worker whether its caller has cancelled the call or died.

    The workers of external pools outlive their callers, and cannot interrupt a call themselves.
    """
    try:
        worker = sys.modules["distributed"].get_worker()
        key = worker.get_current_task()
    except (KeyError, ValueError, AttributeError):
        parent, parent_id = multiprocessing.parent_process(), os.getppid()
        return lambda: parent is not None and (os.getppid() != parent_id or not parent.is_alive())
    return lambda: (
        worker.status.name in ("closing", "closed", "failed")
        or getattr(worker.state.tasks.get(key), "state", "cancelled") == "cancelled"
    )


class Processes:
    """A pool in which each worker has its own executor, so that a crash loses only one call."""

    def __init__(self) -> None:
        self._idle: list[_Process] = []
        self._busy: set[_Process] = set()
        self._lock = threading.Lock()
        self._closed = False

    def call(self, f: Callable[..., Any], *arguments: Any) -> Any:
        process = self._take()
        try:
            return process.executor.submit(f, *arguments).result()
        except futures.BrokenExecutor:
            raise WorkerDied("the worker's process died") from None
        finally:
            with self._lock:
                self._busy.discard(process)
                if kept := not self._closed:
                    self._idle.append(process)
            if not kept:
                process.close()

    def close(self) -> None:
        with self._lock:
            self._closed = True
            idle, busy = self._idle, [process.id for process in self._busy]
        _watchdog.end(busy)
        for process in idle:
            process.close()

    def _take(self) -> "_Process":
        with self._lock:
            process = self._idle.pop() if self._idle and not self._closed else None
        if process is not None and not process.answers():
            process.close()
            process = None
        process = process or _Process()
        with self._lock:
            if not self._closed:
                self._busy.add(process)
                return process
        process.close()
        raise futures.CancelledError


class _Process:
    """A worker in its own session, so that any processes it starts can be ended with it."""

    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")
        self.executor = ProcessPoolExecutor(1, context, initializer=_start_worker)
        try:
            self.id = self.executor.submit(os.getpid).result()
        except futures.BrokenExecutor:
            raise WorkerDied(
                "the worker's process died as it started. A script must keep its work under "
                'if __name__ == "__main__":'
            ) from None
        self._watch = ExitStack()
        self._watch.enter_context(_watchdog.watching())(self.id)

    def answers(self) -> bool:
        try:
            return self.executor.submit(os.getpid).result() == self.id
        except futures.BrokenExecutor:
            return False

    def close(self) -> None:
        """Let the worker flush its files and exit. End it if a user's thread keeps it alive."""
        deadline = threading.Timer(_watchdog.GRACE, _watchdog.end, [[self.id]])
        deadline.start()
        with self._watch:
            self.executor.shutdown()
            deadline.cancel()
            if os.name == "posix":
                _watchdog.end([self.id])


def _start_worker() -> None:
    def end_with_parent(parent: Any) -> None:
        parent.join()
        os._exit(0)

    if hasattr(os, "setsid"):
        os.setsid()
    # This covers platforms without a watchdog, and the time before the watchdog knows this process.
    parent = multiprocessing.parent_process()
    threading.Thread(target=end_with_parent, args=[parent], daemon=True).start()
