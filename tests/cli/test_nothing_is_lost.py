"""Real processes, real signals and real limits."""

import os
import shutil
import signal
import time
from pathlib import Path

import numpy as np
import pytest

from bayesego import Campaign
from tests.cli.forking import forked, job_script, started
from tests.cli.running import bayesego
from tests.cli.specs import PARABOLA, SMALL_BART, parabola, write_spec
from tests.simulators.processes import assert_ended, pids_in, wait_until

XFOIL = Path(__file__).parents[2] / "studies/examples/xfoil/spec.toml"
SMALL_GP = '{{ kind = "{}", effort = "quick", n_draws = 10, n_burn = 30, thin = 1 }}'
slow = pytest.mark.slow


@pytest.fixture(autouse=True)
def no_picture(monkeypatch):
    """Drawing takes longer than these small campaigns do."""
    monkeypatch.setattr("bayesego.cli.campaigns.save_picture", lambda _, path: path.touch())


def wait_for_run(process, folder, number):
    wait_until(lambda: (folder / f"{number:04d}").exists() or not process.is_alive(), "a run")


@pytest.mark.parametrize(
    ("surrogate", "n_kills"),
    [
        pytest.param(SMALL_BART, 2, id="bart"),
        pytest.param(SMALL_BART, 25, id="bart, often", marks=slow),
        pytest.param(SMALL_GP.format("gp"), 4, id="gp", marks=slow),
        pytest.param(SMALL_GP.format("treed_gp"), 4, id="treed_gp", marks=slow),
        pytest.param('"kriging"', 4, id="kriging", marks=slow),
        pytest.param('"auto"', 4, id="auto", marks=slow),
    ],
)
def test_a_campaign_killed_at_random_goes_on_to_the_same_points(tmp_path, surrogate, n_kills):
    settings = {"top": f"budget = {4 * n_kills + 6}", "surrogate": surrogate}
    script = "test {{run_id}} != 6 && " + PARABOLA
    assert bayesego("optimize", write_spec(tmp_path / "whole", script, **settings)).status == 0
    whole = Campaign.open(tmp_path / "whole/spec.db").runs
    spec, rng = write_spec(tmp_path, script, **settings), np.random.default_rng(0)
    for kill in range(n_kills):
        with started("optimize", spec) as (process, _):
            wait_for_run(process, tmp_path / "spec-runs", 4 * kill + 3)
            time.sleep(rng.uniform(0, 0.03))
        assert process.exitcode == -signal.SIGKILL
        ended = [run for run in Campaign.open(tmp_path / "spec.db").runs if run.status != "pending"]
        assert len(ended) >= 4 * kill + 2
        assert ended == whole[: len(ended)]
    assert bayesego("optimize", spec).status == 0
    assert Campaign.open(tmp_path / "spec.db").runs == whole


def test_the_comparison_above_would_notice_lost_warm_starts(tmp_path):
    for warm in ("true", "false"):
        bayesego("optimize", write_spec(tmp_path / warm, top=f"budget = 8\nwarm_start = {warm}"))
    warm, cold = (Campaign.open(tmp_path / name / "spec.db").runs for name in ("true", "false"))
    assert warm[:5] == cold[:5]
    assert warm != cold


@pytest.mark.parametrize(
    ("how", "workers"),
    [(signal.SIGINT, 1), (signal.SIGINT, 2), pytest.param(signal.SIGTERM, 2, marks=slow)],
)
def test_a_signal_ends_the_simulators_and_their_runs_are_repeated(tmp_path, how, workers):
    hang = "if [ {{run_id}} -gt 2 ]; then sleep 600 & echo $$ $! >> ../../pids; wait; fi; "
    with started("optimize", write_spec(tmp_path, hang + PARABOLA), "--workers", workers) as (
        process,
        finish,
    ):
        pids = pids_in(tmp_path / "pids", workers)
        if workers == 1:
            second = bayesego("optimize", tmp_path / "spec.toml")
            assert second.status == 2
            assert "Another process is running" in second.err
        os.kill(process.pid, how)
        said = finish()
    assert_ended(pids)
    if how == signal.SIGINT:
        assert process.exitcode == 130
        assert said.endswith("Run the same command again to resume.\n")
    before = Campaign.open(tmp_path / "spec.db").runs
    assert [run.status for run in before] == ["done"] * 2 + ["pending"] * workers
    assert bayesego("optimize", write_spec(tmp_path), "--json").json["done"] == 8
    after = Campaign.open(tmp_path / "spec.db").runs
    assert [run.x for run in after[: len(before)]] == [run.x for run in before]


def test_a_full_disk_loses_no_run_and_changes_no_point(tmp_path):
    bayesego("optimize", write_spec(tmp_path / "whole"))
    spec, path = write_spec(tmp_path), tmp_path / "spec.db"
    bayesego("optimize", spec, "--budget", 3)
    with started("optimize", spec, size_limit=12_000) as (process, finish):
        said = finish()
    assert process.exitcode == 1
    assert "the disk is full" in said
    assert "Traceback" not in said
    assert [run.status for run in Campaign.open(path).runs] == ["done"] * 3
    assert bayesego("optimize", spec).status == 0
    assert Campaign.open(path).runs == Campaign.open(tmp_path / "whole/spec.db").runs


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="it needs /dev/full")
def test_a_run_that_fails_on_a_full_disk_is_not_held_against_its_design(tmp_path):
    fill_up = "if [ {{run_id}} = 2 ]; then ln -s /dev/full failure.txt; exit 1; fi; "
    result = bayesego("optimize", write_spec(tmp_path, fill_up + PARABOLA))
    assert result.status == 1
    assert "No space left on device" in result.err
    assert [run.status for run in Campaign.open(tmp_path / "spec.db").runs] == ["done", "pending"]


def test_job_scripts_share_one_file_from_its_creation_on(tmp_path):
    spec, path = write_spec(tmp_path, None, top="budget = 12"), tmp_path / "a.db"
    with forked(job_script, path, spec) as first, forked(job_script, path, spec) as second:
        first.join(300)
        second.join(300)
    assert (first.exitcode, second.exitcode) == (0, 0)
    runs = Campaign.open(path).runs
    assert len({run.x["x"] for run in runs}) == len(runs) == 12
    assert [run.y for run in runs] == [parabola(run.x["x"]) for run in runs]


@slow
@pytest.mark.skipif(not shutil.which("xfoil"), reason="xfoil is not installed")
def test_xfoil_on_two_workers_is_killed_half_way_and_finishes(tmp_path):
    path = tmp_path / "a.db"
    command = ["optimize", XFOIL, "--campaign", path, "--budget", 14, "--n-init", 12]
    command += ["--surrogate", "bart"]
    with started(*command) as (process, _):
        wait_for_run(process, tmp_path / "a-runs", 7)
    before = [run for run in Campaign.open(path).runs if run.status != "pending"]
    assert 5 <= len(before) < 14
    result = bayesego(*command, "--json").json
    assert (result["runs"], result["pending"]) == (14, 0)
    assert result["best"]["outputs"]["cm"] >= -0.08
    assert all(run in Campaign.open(path).runs for run in before)
