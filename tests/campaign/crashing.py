"""Functions for worker processes, in a module that is quick to import."""

import ctypes
import os
import subprocess
import time


def dies_on_the_right(x):
    return os._exit(1) if x["a"] > 0.8 else x["a"]


def dies_beside_a_slow_run(x):
    time.sleep(0.3 if x["a"] > 0.8 else 1.5)
    return dies_on_the_right(x)


def waits_at_gate(gate, x):
    while not gate.exists():
        time.sleep(0.005)
    return x["a"]


def leaves_a_mark(folder, x):
    """Notes the time at which it returns, in a file named after its result."""
    time.sleep(0.02 + 0.2 * x["b"])
    (folder / f"{x['a']!r}.mark").write_text(repr(time.time()))
    return x["a"]


def hangs_with_a_child(folder, x):
    """Holds the interpreter's lock, as compiled simulators do, so that no thread can end it."""
    child = subprocess.Popen(["sleep", "600"])
    with (folder / "pids").open("a") as pids:
        print(os.getpid(), child.pid, file=pids)
    ctypes.PyDLL(None).sleep(600)
