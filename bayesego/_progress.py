"""Progress on standard error: a live bar on a terminal, and an occasional line in a log.

Work that ends quickly shows nothing. A background thread refreshes the display, so the elapsed time
is shown even for work that never reports its progress.
"""

import itertools
import multiprocessing
import re
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Protocol

# Control characters, which start terminal escapes, and those that reverse the text's direction.
_UNPRINTABLE = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
# In seconds.
_BEFORE_BAR, _BEFORE_LINES, _BETWEEN_LINES, _BETWEEN_LOOKS = 1.5, 5.0, 10.0, 0.25
_SHOWING = threading.Lock()


def printable(text: object) -> str:
    """Escape the characters that a terminal would interpret rather than display."""
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], str(text))


def say(message: str) -> None:
    """Print a message that is not a result, on standard error."""
    print(printable(message), file=sys.stderr, flush=True)


class Sweeps:
    """A thread-safe counter of the MCMC sweeps done by the samplers that are running."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._done = self._planned = 0

    @contextmanager
    def counted(self) -> Iterator[None]:
        """Reset the counter when the block ends."""
        try:
            yield
        finally:
            self._done = self._planned = 0

    def plan(self, count: int) -> None:
        """Add `count` sweeps to the planned total. Without a total, only those done are shown."""
        with self._lock:
            self._planned += count

    def done(self, count: int = 1) -> None:
        with self._lock:
            self._done += count

    def __str__(self) -> str:
        done, planned = self._done, self._planned
        return f"{done:,}{f' of {planned:,}' * (planned >= done)} sweeps" if done else ""


sweeps = Sweeps()


class Update(Protocol):
    """Report the amount of work done so far, with a note such as the best value found."""

    def __call__(self, done: int, note: str = "", total: int | None = None) -> None: ...


@contextmanager
def progress(label: str, total: int | None = None, done: int = 0) -> Iterator[Update]:
    """Show progress while the block runs. Without a total, the bar only shows activity.

    Nothing is shown inside another such block, or in a worker process.
    """
    if multiprocessing.parent_process() or not _SHOWING.acquire(blocking=False):
        yield lambda *_, **__: None
        return
    try:
        is_terminal = sys.stderr is not None and sys.stderr.isatty()
        with (_Bar if is_terminal else _Log)(label, total, done).watched() as update:
            yield update
    finally:
        _SHOWING.release()


@contextmanager
def stages(
    label: str, listener: Callable[[str], object] | None, total: int | None = None
) -> Iterator[Callable[[str], None]]:
    """Show `progress` for work in named stages, and pass each stage's name to `listener` too."""
    with progress(label, total) as update:
        count = itertools.count()

        def announce(stage: str) -> None:
            update(next(count) if total else 0, stage)
            if listener:
                listener(stage)

        yield announce


class _Log:
    """Progress as plain lines. An unchanged line is repeated whenever the elapsed time doubles."""

    def __init__(self, label: str, total: int | None, done: int) -> None:
        self.label, self.total, self.done, self.note = label, total, done, ""
        self._started, self._lock = time.monotonic(), threading.Lock()
        self._last_line, self._last_time = "", 0.0

    @contextmanager
    def watched(self) -> Iterator[Update]:
        ended = threading.Event()

        def watch() -> None:
            while not ended.wait(_BETWEEN_LOOKS):
                self._look()

        watcher = threading.Thread(target=watch, daemon=True)
        watcher.start()
        try:
            yield self._update
        finally:
            ended.set()
            watcher.join()
            self.close()

    def _update(self, done: int, note: str = "", total: int | None = None) -> None:
        self.done, self.note, self.total = done, note, total or self.total
        self._look()

    def _look(self) -> None:
        count = f"{self.done}/{self.total}" if self.total else str(self.done or "")
        note = ", ".join(filter(None, [self.note, str(sweeps)]))
        with self._lock:
            self.show(count, note, time.monotonic() - self._started)

    def show(self, count: str, note: str, seconds: float) -> None:
        line = " ".join(filter(None, [self.label + ":" * bool(count or note), count, note]))
        wait = _BETWEEN_LINES if self._last_line else _BEFORE_LINES
        wait = max(wait, self._last_time) if line == self._last_line else wait
        if seconds - self._last_time >= wait:
            self._last_line, self._last_time = line, seconds
            say(f"{line} ({seconds:.0f} s)")

    def close(self) -> None:
        pass


class _Bar(_Log):
    _bar: Any = None

    def show(self, count: str, note: str, seconds: float) -> None:
        if seconds < _BEFORE_BAR:
            return
        self._bar = self._bar or _started_bar(self.label, self._started)
        fields = {"count": count, "note": printable(note)}
        self._bar.update(self._bar.task_ids[0], completed=self.done, total=self.total, **fields)

    def close(self) -> None:
        if self._bar:
            self._bar.stop()


def _started_bar(label: str, since: float) -> Any:
    from rich import progress as bars
    from rich.console import Console

    columns = [
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TextColumn("{task.fields[count]}"),
        bars.TimeElapsedColumn(),
        bars.TextColumn("{task.fields[note]}", markup=False),
    ]
    console = Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True)
    bar = bars.Progress(*columns, console=console, transient=True, redirect_stdout=False)
    bar.add_task(printable(label), total=None, count="", note="")
    bar.tasks[0].start_time = since
    bar.start()
    return bar
