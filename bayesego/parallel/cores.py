"""Sharing compiled work among the cores, on threads."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

from bayesego._numerics.blas import blas_threads_for
from bayesego.parallel.pool import Pool

_this_thread = threading.local()  # holds `stop` on a thread started by `side_by_side`
_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def side_by_side(
    f: Callable[[_Item, threading.Event], _Result], items: Sequence[_Item]
) -> list[_Result]:
    """Call `f(item, stop)` for each item, with one thread per core. `f` should release the GIL.

    A thread cannot be interrupted, so `f` should return early once `stop` is set, which happens
    after Ctrl-C. BLAS is limited to one thread during the call.
    """
    if outer := getattr(_this_thread, "stop", None):  # a nested call; all cores are busy
        return [f(item, outer) for item in items]
    stop, size = threading.Event(), min(len(items), available_cores())
    if size <= 1:
        return [f(item, stop) for item in items]

    def call(item: _Item) -> _Result:
        _this_thread.stop = stop
        return f(item, stop)

    with Pool(size=size) as pool, blas_threads_for(0):
        try:
            return [task.result() for task in [pool.start(call, item) for item in items]]
        finally:
            stop.set()


def spread_over_cores(
    work: Callable[[_Item], object], items: Iterable[_Item], threads: bool = True
) -> None:
    """Call `work(item)` for each item, in any order. A free core takes the next item."""
    waiting = deque(items)

    def take(_: int, stop: threading.Event) -> None:
        while not stop.is_set():
            try:
                item = waiting.popleft()
            except IndexError:
                return
            work(item)

    if not threads or len(waiting) < 2:
        take(0, threading.Event())
        return
    side_by_side(take, range(min(len(waiting), available_cores())))
