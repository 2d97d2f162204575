"""A run that is lost with a worker that another run killed is no failure."""

import logging
import threading
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor

import pytest

import bayesego as be
from bayesego.parallel import ClusterLost, Pool, WorkerDied
from tests.campaign.crashing import dies_beside_a_slow_run
from tests.campaign.fakes import FixedGP


class KilledWorker(Exception):
    """Named as Dask's is."""


class SharedWorker:
    """Its first two calls die together, and after that only a call that was `fatal`."""

    _max_workers = 2

    def __init__(self, fatal):
        self.fatal, self.futures, self.lock = fatal, [], threading.Lock()

    def submit(self, f, *arguments):
        with self.lock:
            self.futures.append(future := Future())
            if len(self.futures) == 2:
                for each in self.futures:
                    each.set_exception(KilledWorker())
            elif len(self.futures) > 2 and self.fatal in arguments:
                future.set_exception(KilledWorker())
            elif len(self.futures) > 2:
                future.set_result(f(*arguments))
        return future


def campaign():
    return be.Campaign({"a": (0, 1)}, design=[[0.9], [0.2]], surrogate=FixedGP(), rng=0)


def test_only_the_run_that_dies_alone_has_failed():
    c = campaign()
    c.run(lambda x: x["a"], 2, executor=SharedWorker({"a": 0.9}))
    assert [(run.status, run.y) for run in c.runs] == [("failed", None), ("done", 0.2)]


def test_only_the_item_that_dies_alone_is_reported_dead():
    with Pool(SharedWorker(-1)) as pool:
        outcomes = dict(pool.map(abs, [-1, -2, -3]))
    assert isinstance(outcomes.pop(-1), WorkerDied)
    assert outcomes == {-2: 2, -3: 3}


def test_a_broken_executor_fails_no_run():
    c = campaign()
    with (
        ThreadPoolExecutor(2, initializer=lambda: 1 / 0) as executor,
        pytest.raises(ClusterLost, match="executor='processes'") as caught,
    ):
        c.run(lambda x: x["a"], 2, executor=executor)
    assert isinstance(caught.value.__cause__, BrokenExecutor)
    assert {run.status for run in c.runs} == {"pending"}


@pytest.mark.slow
def test_a_healthy_run_survives_its_neighbours_crash_on_a_dask_worker():
    distributed, dask = pytest.importorskip("distributed"), pytest.importorskip("dask")
    c, local = campaign(), {"host": "127.0.0.1", "dashboard_address": None}
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        distributed.LocalCluster(
            n_workers=1, threads_per_worker=2, silence_logs=logging.CRITICAL, **local
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        c.run(dies_beside_a_slow_run, 2, executor=client)
    assert [(run.status, run.y) for run in c.runs] == [("failed", None), ("done", 0.2)]
