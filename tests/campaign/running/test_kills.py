"""Campaigns killed by real signals lose no result and leave no process behind."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pytest

import bayesego as be
from tests.cli.specs import PARABOLA, write_spec
from tests.cli.test_nothing_is_lost import started
from tests.simulators.processes import assert_ended, pids_in, wait_until

ROOT = Path(__file__).parents[3]
# A result needs a moment to travel and be written. This is a quarter of one of the victim's fits.
IN_TRANSIT = 0.5
slow = pytest.mark.slow


@contextmanager
def running(*arguments, **options):
    with subprocess.Popen([sys.executable, *map(str, arguments)], cwd=ROOT, **options) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def dask_cluster(folder):
    """A scheduler and a worker with two threads, each in a process that can be killed."""
    pytest.importorskip("distributed")
    file, local = folder / "scheduler.json", ["--host", "127.0.0.1", "--no-dashboard"]
    local += ["--dashboard-address", "127.0.0.1:0", "--scheduler-file", file]
    quiet = {"stderr": subprocess.DEVNULL}
    with (
        running("-m", "dask", "scheduler", "--port", 0, *local, **quiet) as scheduler,
        running("-m", "dask", "worker", "--nthreads", 2, "--no-nanny", *local, **quiet) as worker,
    ):
        wait_until(lambda: file.exists() and file.read_text().endswith("}"), "the scheduler")
        yield json.loads(file.read_text())["address"], scheduler, worker


@pytest.fixture(scope="module")
def victims(tmp_path_factory):
    """Starts a campaign in a process of its own, and gives that process's id."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with running("-m", "tests.campaign.victim", text=True, **pipes) as server:

        @contextmanager
        def victim(folder, function, executor):
            print(json.dumps([str(folder), function, executor]), file=server.stdin, flush=True)
            pid = int(server.stdout.readline())
            try:
                yield pid
            finally:
                with suppress(ProcessLookupError):
                    os.kill(pid, signal.SIGKILL)

        yield victim


@pytest.fixture
def executor(request, tmp_path):
    if request.param != "dask":
        yield request.param
        return
    with dask_cluster(tmp_path) as (address, _, _):
        yield address


@slow
@pytest.mark.parametrize("executor", ["threads", "processes", "dask"], indirect=True)
def test_no_finished_run_is_lost_in_200_kills(victims, tmp_path, executor):
    rng, ages, n_finished = np.random.default_rng(0), [], 0
    for kill in range(int(os.environ.get("KILLS", 200))):
        (folder := tmp_path / str(kill)).mkdir()
        with victims(folder, "leaves_a_mark", executor) as pid:
            wait_until(lambda: len(list(folder.glob("*.mark"))) >= 3, "three runs")
            time.sleep(rng.uniform(0, 1.2))
            killed = time.time()
        assert_ended([pid])
        stored = {run.y for run in be.Campaign.open(folder / "c.db").runs}
        marks = {float(m.stem): float(m.read_text() or "inf") for m in folder.glob("*.mark")}
        n_finished += sum(ended < killed for ended in marks.values())
        ages += [killed - ended for y, ended in marks.items() if y not in stored and ended < killed]
    print(f"{n_finished} runs had ended; ages of those not stored: {np.sort(ages).round(3)}")
    assert max(ages, default=0) < IN_TRANSIT


@pytest.mark.parametrize(
    ("function", "executor", "how"),
    [
        ("hangs_with_a_child", "processes", signal.SIGKILL),
        ("hangs_with_a_child", "processes", signal.SIGINT),
        pytest.param("program", "processes", signal.SIGTERM, marks=slow),
        pytest.param("program", "own pool", signal.SIGKILL, marks=slow),
        pytest.param("program", "dask", signal.SIGINT, marks=slow),
        pytest.param("program", "dask", signal.SIGTERM, marks=slow),
        pytest.param("program", "dask", signal.SIGKILL, marks=slow),
    ],
    indirect=["executor"],
)
def test_no_simulator_outlives_its_campaign(victims, tmp_path, function, executor, how):
    with victims(tmp_path, function, executor) as pid:
        pids = pids_in(tmp_path / "pids", 2)
        workers = [] if executor != "own pool" else [parent_of(pids[0]), parent_of(pids[2])]
        os.kill(pid, how)
        try:
            assert_ended([pid, *pids])
        finally:
            for worker in workers:  # those of a user's own pool stay, idle
                os.kill(worker, signal.SIGKILL)
    assert [run.status for run in be.Campaign.open(tmp_path / "c.db").runs] == ["pending"] * 2


def parent_of(pid):
    return int(subprocess.check_output(["ps", "-o", "ppid=", "-p", str(pid)]))


HANG_LATER = "if [ {{run_id}} -gt 2 ]; then sleep 600 & echo $$ $! >> ../../pids; wait; fi; "


@slow
@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL])
def test_a_lost_scheduler_is_explained_and_its_runs_stay_pending(tmp_path, how):
    spec = write_spec(tmp_path, HANG_LATER + PARABOLA)
    with (
        dask_cluster(tmp_path) as (address, scheduler, _),
        started("optimize", spec, "--scheduler", address, "--workers", 2) as (process, finish),
    ):
        pids = pids_in(tmp_path / "pids", 2)
        scheduler.send_signal(how)
        said = finish()
        assert_ended(pids)
    assert process.exitcode == 1
    assert "Traceback" not in said, said
    assert "Error: Lost the Dask scheduler" in said
    statuses = [run.status for run in be.Campaign.open(tmp_path / "spec.db").runs]
    assert statuses == ["done"] * 2 + ["pending"] * 2


@slow
def test_a_dask_worker_takes_its_simulators_along_and_fails_no_run(tmp_path):
    spec = write_spec(tmp_path, HANG_LATER + PARABOLA)
    with (
        dask_cluster(tmp_path) as (address, _, worker),
        started("optimize", spec, "--scheduler", address, "--workers", 2),
    ):
        pids = pids_in(tmp_path / "pids", 2)
        worker.terminate()
        assert_ended([worker.pid, *pids])
        assert len(be.Campaign.open(tmp_path / "spec.db").pending) == 2
