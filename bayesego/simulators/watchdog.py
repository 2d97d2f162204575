"""Ends the simulators of a process that died, even of SIGKILL.

No handler runs on SIGKILL, but the kernel closes the dead process's pipes. So one small child
reads "+group" and "-group" lines from a pipe, and at its end kills the groups that are left.
The child runs this file as a script, which therefore imports nothing of the package.
"""

import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

GRACE = 2.0  # seconds after SIGTERM, in which mpirun or srun can end their remote parts

_lock = threading.Lock()
_child: "subprocess.Popen[bytes] | None" = None


@contextmanager
def watching(group: int) -> Iterator[None]:
    """Have the process group ended if this process dies within the block."""
    _send(f"+{group}\n")
    try:
        yield
    finally:
        _send(f"-{group}\n")


def start() -> None:
    """Have the watchdog running. Call it first, so that a new group is watched at once."""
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


def _forget_after_fork() -> None:
    """A forked worker that kept the pipe open would hide its parent's death."""
    global _child, _lock
    if _child is not None and _child.stdin is not None:
        _child.stdin.close()
    _child, _lock = None, threading.Lock()


def _watch() -> None:
    groups: set[int] = set()
    for line in sys.stdin:
        (groups.add if line[0] == "+" else groups.discard)(int(line[1:]))
    groups = {group for group in groups if signal_group(group, signal.SIGTERM)}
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
