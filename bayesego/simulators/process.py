"""Running one command, and ending every process that it started when it finishes."""

import os
import signal
import subprocess
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from bayesego import _watchdog
from bayesego.errors import RunFailed
from bayesego.parallel import abandonment_test
from bayesego.simulators.outputs import STDERR, STDOUT
from bayesego.simulators.retrying import TransientFailure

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
    abandoned = abandonment_test()
    # Write to files rather than pipes, so that output takes no memory and cannot block the program.
    with (
        open(stdin or os.devnull, "rb") as source,
        (folder / STDOUT).open("wb") as out,
        (folder / STDERR).open("wb") as err,
        _watchdog.watching(out.fileno()) as report,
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
            return _wait(process, timeout, lambda: cancelled() or abandoned())
        finally:
            if os.name == "posix" or process.poll() is None:  # Windows finds no orphans
                _watchdog.end([process.pid])
            process.wait()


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
            raise TransientFailure("cancelled")
        if timeout is not None and elapsed > timeout:
            raise RunFailed(f"timed out after {timeout:g} s")
        time.sleep(min(0.0005 + elapsed / 20, 0.1))  # adds at most 5% to the run's duration
    return status
