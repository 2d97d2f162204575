"""Progress on standard error: a live bar on a terminal, and an occasional line in a log."""

import re
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol

# Control characters, which start terminal escapes, and those that reverse the text's direction.
_UNPRINTABLE = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_SECONDS_BETWEEN_LINES = 10.0
_SHOWING = threading.Lock()


def printable(text: object) -> str:
    """Spell out every character that a terminal would obey rather than show."""
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], str(text))


def say(message: str) -> None:
    """Tell the user something that is not a result."""
    print(printable(message), file=sys.stderr, flush=True)


class Update(Protocol):
    """Report how much is done in all, with a remark such as the best value so far."""

    def __call__(self, done: int, note: str = "", total: int | None = None) -> None: ...


@contextmanager
def progress(label: str, total: int | None = None, done: int = 0) -> Iterator[Update]:
    """Show progress while the block runs. Without a total the bar only shows life.

    Within another such block, it shows nothing.
    """
    if not _SHOWING.acquire(blocking=False):
        yield lambda *_, **__: None
        return
    try:
        with _shown(label, total, done) as update:
            yield update
    finally:
        _SHOWING.release()


@contextmanager
def _shown(label: str, total: int | None, done: int) -> Iterator[Update]:
    if not sys.stderr.isatty():
        yield _Log(label, total)
        return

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
    with bars.Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(printable(label), total=total, count="", note="")

        def update(done: int, note: str = "", total: int | None = None) -> None:
            bar.update(task, completed=done, total=total, note=printable(note))
            bar.update(task, count=_count(done, bar.tasks[0].total))

        update(done)
        yield update


class _Log:
    def __init__(self, label: str, total: int | None) -> None:
        self.label, self.total = label, total
        self.last_line = time.monotonic()

    def __call__(self, done: int, note: str = "", total: int | None = None) -> None:
        self.total = total or self.total
        if time.monotonic() - self.last_line >= _SECONDS_BETWEEN_LINES:
            self.last_line = time.monotonic()
            say(f"{self.label} {_count(done, self.total)} {note}".rstrip())


def _count(done: int, total: float | None) -> str:
    return f"{done}/{total:.0f}" if total else str(done or "")
