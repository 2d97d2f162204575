"""Ends the process sessions of simulators and workers, even if their owner dies of SIGKILL.

No signal handler runs on SIGKILL, but the operating system closes the dead process's pipes. A small
child process, the watchdog, therefore reads from a pipe which sessions have started and ended. When
the pipe closes, it ends the remaining sessions. The watchdog runs this file as a script, so the
file must not import anything from the package.
"""

import atexit
import glob
import os
import secrets
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress

GRACE = 2.0  # seconds after SIGTERM, in which mpirun or srun can end their remote parts
_STARTING, _ENDED = 0, -1

_lock = threading.Lock()
_child: "subprocess.Popen[bytes] | None" = None


@contextmanager
def watching(stdout: int | None = None) -> Iterator[Callable[[int], None]]:
    """Arrange for a session to be ended if this process dies inside the block.

    Start the session in the block, and pass its leader's process id to the yielded function. Until
    then, the watchdog identifies the session by the file that it writes to, whose descriptor is
    `stdout`.
    """
    if os.name == "posix":
        _start()
    key = secrets.token_hex(8) if stdout is None else _identity(stdout)
    _send(f"{key} {_STARTING}\n")
    try:
        yield lambda leader: _send(f"{key} {leader}\n")
    finally:
        _send(f"{key} {_ENDED}\n")


def end(leaders: Collection[int]) -> None:
    """End every process group in these sessions, since programs like `timeout` add groups."""
    if os.name != "posix":
        for leader in leaders:
            subprocess.run(["taskkill", "/F", "/T", "/PID", str(leader)], capture_output=True)
        return
    groups = _groups_in(leaders)
    deadline = time.monotonic() + GRACE
    try:
        _signal(groups, signal.SIGTERM)
        while groups and time.monotonic() < deadline:
            time.sleep(0.01)
            groups = _groups_in(leaders)
    finally:  # a second Ctrl-C only shortens the grace period
        _signal(groups, signal.SIGKILL)


def _signal(groups: Collection[int], number: int) -> None:
    for group in groups:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(group, number)


def _groups_in(sessions: Collection[int]) -> set[int]:
    """Return the sessions' process groups, ignoring zombies, which may never be reaped."""
    groups = set()
    for pid in _processes():
        with suppress(OSError):
            if os.getsid(pid) in sessions and not _is_zombie(pid):
                groups.add(os.getpgid(pid))
    return groups


def _processes() -> list[int]:
    if sys.platform == "linux":
        return [int(name) for name in os.listdir("/proc") if name.isdecimal()]
    listing = subprocess.run(["ps", "-A", "-o", "pid=", "-o", "stat="], capture_output=True).stdout
    return [int(pid) for pid, state in map(bytes.split, listing.splitlines()) if b"Z" not in state]


def _is_zombie(pid: int) -> bool:
    if sys.platform != "linux":
        return False
    with open(f"/proc/{pid}/stat", "rb") as status:
        return status.read().rpartition(b") ")[2].startswith(b"Z")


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


def _send(line: str) -> None:
    if _child is not None and _child.stdin is not None:
        with suppress(BrokenPipeError, ValueError):  # the watchdog is gone, or was dismissed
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


def _sessions_writing_to(file: str) -> Iterator[int]:
    """Find a simulator that was started but not yet reported. Only Linux can tell.

    A new process holds our pipe until it has its own session, so this is never the owner's.
    """
    for path in glob.glob("/proc/[0-9]*/fd/1"):
        with suppress(OSError):
            if _identity(path) == file:
                yield os.getsid(int(path.split("/")[2]))


def _sessions_left() -> Iterator[int]:
    running: dict[str, int] = {}
    for key, leader in map(str.split, sys.stdin):
        running[key] = int(leader)
        if running[key] == _ENDED:
            del running[key]
    for key, number in running.items():
        yield from _sessions_writing_to(key) if number == _STARTING else [number]


if __name__ == "__main__":
    end(set(_sessions_left()))
elif hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_after_fork)
    atexit.register(_dismiss)
