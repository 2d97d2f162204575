import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import pytest
from pandas.testing import assert_frame_equal
from threadpoolctl import threadpool_limits

from bayesego import study
from tests.study.cases import BOWL, RANDOM, optimizer, runs, write_spec

posix_only = pytest.mark.skipif(os.name != "posix", reason="sends signals")


def wait_for(condition):
    deadline = time.monotonic() + 180
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


def gated_worker(folder):
    """The process id of a worker that is in the middle of a replicate."""
    return int(wait_for(lambda: next(folder.glob("*.pid"), None)).stem)


def test_a_pool_gives_the_same_results_on_one_blas_thread_each(tmp_path, monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    methods = [RANDOM, "[methods.kriging]", optimizer("count_threads")]
    spec = write_spec(tmp_path, BOWL, *methods, budget=6)
    pooled = study.run(spec, workers=2)
    assert pooled.summary().replicates.tolist() == [3, 3, 3]
    assert_frame_equal(runs(pooled), runs(study.run(spec, output=tmp_path / "here")))


def test_a_worker_that_crashes_costs_only_its_replicate(tmp_path):
    spec = write_spec(tmp_path, BOWL, optimizer("crash"), RANDOM, replicates=1)
    with pytest.warns(UserWarning, match="The worker died"):
        results = study.run(spec, workers=1)
    assert results.failures().method.tolist() == ["crash"]
    assert results.summary().method.tolist() == ["random"]


@posix_only
@pytest.mark.parametrize(
    ("name", "status"), [("SIGINT", 130), pytest.param("SIGKILL", -9, marks=pytest.mark.slow)]
)
def test_a_stopped_command_takes_its_workers_along_and_resumes(tmp_path, name, status):
    spec = write_spec(tmp_path, BOWL, RANDOM, optimizer("gated"), replicates=2)
    (tmp_path / "gate").touch()
    main = (
        "import signal, sys; from bayesego.cli import main; "
        "signal.signal(signal.SIGINT, signal.default_int_handler); sys.exit(main())"
    )
    command = [sys.executable, "-c", main, "study", str(spec), "--workers", "1"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            gated_worker(tmp_path)
            process.send_signal(getattr(signal, name))
            _, said = process.communicate(timeout=60)  # returns once the worker's pipe closes too
        finally:
            (tmp_path / "gate").unlink()
    assert process.returncode == status
    assert "Traceback" not in said
    assert study.run(spec).n_run == 3


def test_dask_gives_the_same_results(tmp_path):
    distributed = pytest.importorskip("distributed")
    spec = write_spec(tmp_path, BOWL, RANDOM, optimizer("walk"), replicates=2)
    local = {"processes": False, "dashboard_address": None, "protocol": "inproc"}
    with (
        # The worker is in this process, so its limits on threads must be undone.
        mock.patch.dict(os.environ),
        threadpool_limits(1),
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster,
    ):
        results = study.run(spec, scheduler=cluster.scheduler_address)
    assert results.summary().replicates.tolist() == [2, 2]
    assert_frame_equal(runs(results), runs(study.run(spec, output=tmp_path / "here")))


@pytest.mark.slow
@posix_only
def test_dask_survives_a_killed_worker_and_gives_the_same_results(tmp_path):
    distributed = pytest.importorskip("distributed")
    spec = write_spec(tmp_path, BOWL, RANDOM, optimizer("gated"), replicates=4)
    (tmp_path / "gate").touch()
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            local_directory=tmp_path / "dask",
        ) as cluster,
        ThreadPoolExecutor(1) as background,
    ):
        running = background.submit(study.run, spec, scheduler=cluster.scheduler_address)
        try:
            os.kill(gated_worker(tmp_path), signal.SIGKILL)
        finally:
            (tmp_path / "gate").unlink()
        results = running.result(timeout=180)
    assert results.summary().replicates.tolist() == [4, 4]
    assert_frame_equal(runs(results), runs(study.run(spec, output=tmp_path / "here")))
