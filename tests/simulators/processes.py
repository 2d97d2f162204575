"""Watching real processes from a test."""

import subprocess
import time


def wait_until(condition, what, seconds=120):
    """Poll for a true value. The limit only keeps a broken test from hanging."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.01)
    return value


def is_running(pid):
    """A zombie has ended, though nobody may have collected it yet."""
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True)
    return bool(state.stdout.strip()) and not state.stdout.strip().startswith("Z")


def pids_in(path, count=1):
    """The process ids that simulators append to a file, once there are `count`."""
    wait_until(lambda: path.exists() and path.read_text().count("\n") >= count, "a simulator")
    return [int(word) for word in path.read_text().split()]


def assert_ended(pids):
    wait_until(lambda: not any(map(is_running, pids)), "the simulators to end", seconds=30)
