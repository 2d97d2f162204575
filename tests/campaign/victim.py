"""A campaign to kill. Each line of input forks one, which spares a kill the cost of imports."""

import json
import multiprocessing
import os
import signal
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import bayesego as be
from bayesego.simulators import Program
from tests.campaign import crashing
from tests.campaign.fakes import FixedGP

FIT_SECONDS = 2.0


class SlowGP(FixedGP):
    def sample(self, data, rng, state):
        time.sleep(FIT_SECONDS)
        return super().sample(data, rng, state)


def campaign(path):
    return be.Campaign({"a": (0, 1), "b": (0, 1)}, path=path, surrogate=SlowGP(), n_init=4)


def run(folder, function, executor):
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits SIG_IGN
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    if function == "program":
        hang = "sleep 600 & echo $$ $! >> {{spec_dir}}/pids; wait"
        f = Program(["sh", "-c", hang], source=folder)
    else:
        f = partial(getattr(crashing, function), Path(folder))
    if executor == "own pool":
        executor = ProcessPoolExecutor(2, multiprocessing.get_context("spawn"))
    elif executor.startswith("tcp://"):
        from distributed import Client

        executor = Client(executor)
    campaign(Path(folder, "c.db")).run(f, 99, workers=2, executor=executor)


if __name__ == "__main__":
    campaign(None).ask()
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    for line in sys.stdin:
        if pid := os.fork():
            print(pid, flush=True)
            continue
        del sys.modules["__main__"].__file__  # or each worker would import all this
        sys.modules["__main__"].__spec__ = None
        run(*json.loads(line))
        sys.exit()
