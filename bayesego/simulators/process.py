"""Running one command so that nothing it started outlives it."""

import os
import signal
import subprocess
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from bayesego.errors import RunFailed
from bayesego.simulators import watchdog
from bayesego.simulators.outputs import STDERR, STDOUT

# Fortran buffers what it prints to a file, and a crash would lose the last lines: the results.
_UNBUFFERED = {"GFORTRAN_UNBUFFERED_PRECONNECTED": "y"}


def execute(
    command: Sequence[str],
    folder: Path,
    *,
    stdin: Path | None,
    env: Mapping[str, str],
    timeout: float | None,
    cancelled: Callable[[], bool],
) -> int:
    """Run `command` in `folder`, where its output is kept, and return its exit status."""
    # Files, not pipes: output of any size costs no memory, and cannot block the program.
    with (
        open(stdin or os.devnull, "rb") as source,
        (folder / STDOUT).open("wb") as out,
        (folder / STDERR).open("wb") as err,
        watchdog.watching(out.fileno()) as report,
    ):
        try:
            process = subprocess.Popen(
                command,
                cwd=folder,
                env={**_UNBUFFERED, **os.environ, "PWD": str(folder), **env},
                stdin=source,
                stdout=out,
                stderr=err,
                start_new_session=True,
            )
        except OSError as error:
            raise RunFailed(f"could not start {command[0]}: {error.strerror}") from None
        try:
            report(process.pid)
            return _wait(process, timeout, cancelled)
        finally:
            (_end_group if os.name == "posix" else _end_tree)(process)


def describe_exit(status: int) -> str:
    if status >= 0:
        return f"exit status {status}"
    with suppress(ValueError):
        return f"killed by {signal.Signals(-status).name}"
    return f"killed by signal {-status}"


def _wait(
    process: subprocess.Popen[bytes], timeout: float | None, cancelled: Callable[[], bool]
) -> int:
    started = time.monotonic()
    while (status := process.poll()) is None:
        elapsed = time.monotonic() - started
        if cancelled():
            raise RunFailed("cancelled")
        if timeout is not None and elapsed > timeout:
            raise RunFailed(f"timed out after {timeout:g} s")
        time.sleep(min(0.0005 + elapsed / 20, 0.1))  # late by a twentieth of the run at most
    return status


def _end_group(process: subprocess.Popen[bytes]) -> None:
    alive = watchdog.signal_group(process.pid, signal.SIGTERM)
    deadline = time.monotonic() + watchdog.GRACE
    try:
        while alive and time.monotonic() < deadline:
            time.sleep(0.01)
            alive = process.poll() is None or watchdog.signal_group(process.pid, 0)
    finally:  # a second Ctrl-C only cuts the grace short
        if alive:
            watchdog.signal_group(process.pid, signal.SIGKILL)
        process.wait()


def _end_tree(process: subprocess.Popen[bytes]) -> None:
    """Windows has no process groups to signal."""
    if process.poll() is None:
        subprocess.run(["taskkill", "/F", "/T", "/PID", str(process.pid)], capture_output=True)
        process.wait()
