"""Ends the simulators of a process that died, even of SIGKILL.

No handler runs on SIGKILL, but the kernel closes the dead process's pipes. So one small child
reads from a pipe which simulators start and end, and when it closes kills those that are left.
The child runs this file as a script, which therefore imports nothing of the package.
"""

import atexit
import glob
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

GRACE = 2.0  # seconds after SIGTERM, in which mpirun or srun can end their remote parts
_STARTING, _ENDED = 0, -1

_lock = threading.Lock()
_child: "subprocess.Popen[bytes] | None" = None


@contextmanager
def watching(stdout: int) -> Iterator[Callable[[int], None]]:
    """Have a simulator ended if this process dies within the block.

    Start it in the block, writing to the descriptor `stdout`, and report its group to the
    function that is yielded. Until then, the watchdog knows it by that file.
    """
    if os.name == "posix":
        _start()
    file = _identity(stdout)
    _send(f"{file} {_STARTING}\n")
    try:
        yield lambda group: _send(f"{file} {group}\n")
    finally:
        _send(f"{file} {_ENDED}\n")


def _start() -> None:
    global _child
    with _lock:
        if _child is None or _child.poll() is not None:
            _child = subprocess.Popen(
                [sys.executable, "-I", "-S", __file__],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                bufsize=0,
                cwd="/",
                start_new_session=True,  # out of reach of a signal to our whole group
            )


def signal_group(group: int, number: int) -> bool:
    """Send a signal, and say whether the group still had a member."""
    try:
        os.killpg(group, number)
    except (ProcessLookupError, PermissionError):
        return False
    return True


def _send(line: str) -> None:
    if _child is not None and _child.stdin is not None:
        with suppress(BrokenPipeError):
            _child.stdin.write(line.encode())


def _dismiss() -> None:
    if _child is not None:
        _child.communicate()


def _forget_after_fork() -> None:
    """A forked worker that kept the pipe open would hide its parent's death."""
    global _child, _lock
    if _child is not None and _child.stdin is not None:
        _child.stdin.close()
    _child, _lock = None, threading.Lock()


def _identity(file: int | str) -> str:
    status = os.stat(file)
    return f"{status.st_dev}:{status.st_ino}"


def _groups_writing_to(file: str) -> Iterator[int]:
    """Find a simulator that was started but not yet reported. Only Linux can tell."""
    for path in glob.glob("/proc/[0-9]*/fd/1"):
        with suppress(OSError):
            if _identity(path) == file:
                yield os.getpgid(int(path.split("/")[2]))


def _groups_left() -> Iterator[int]:
    running: dict[str, int] = {}
    for file, group in map(str.split, sys.stdin):
        running[file] = int(group)
        if running[file] == _ENDED:
            del running[file]
    for file, number in running.items():
        yield from _groups_writing_to(file) if number == _STARTING else [number]


def _watch() -> None:
    groups = {group for group in _groups_left() if signal_group(group, signal.SIGTERM)}
    deadline = time.monotonic() + GRACE
    while groups and time.monotonic() < deadline:
        time.sleep(0.02)
        groups = {group for group in groups if signal_group(group, 0)}
    for group in groups:
        signal_group(group, signal.SIGKILL)


if __name__ == "__main__":
    _watch()
elif hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_after_fork)
    atexit.register(_dismiss)
