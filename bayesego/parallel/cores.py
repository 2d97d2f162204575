"""Sharing compiled work among the cores, on threads."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

from bayesego._numerics.blas import blas_threads_for
from bayesego.parallel.pool import Pool

_beside = threading.local()  # on a thread of `side_by_side`, its `stop`
_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def side_by_side(
    f: Callable[[_Item, threading.Event], _Result], items: Sequence[_Item]
) -> list[_Result]:
    """`f(item, stop)` for each item, on a thread per core. It is for code that releases the GIL.

    A thread cannot be interrupted, so `f` should give up once `stop` is set, as after Ctrl-C.
    BLAS is held to one thread meanwhile.
    """
    if outer := getattr(_beside, "stop", None):  # the cores are taken already
        return [f(item, outer) for item in items]
    stop, size = threading.Event(), min(len(items), available_cores())
    if size <= 1:
        return [f(item, stop) for item in items]

    def call(item: _Item) -> _Result:
        _beside.stop = stop
        return f(item, stop)

    with Pool(size=size) as pool, blas_threads_for(0):
        try:
            return [task.result() for task in [pool.start(call, item) for item in items]]
        finally:
            stop.set()


def spread_over_cores(
    work: Callable[[_Item], object], items: Iterable[_Item], threads: bool = True
) -> None:
    """`work(item)` for each item, in any order. Each core takes the next as it comes free."""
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
