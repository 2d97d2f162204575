import re
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import bayesego as be
from bayesego import Campaign
from bayesego.campaign.spec import load_spec
from bayesego.errors import RunFailed
from tests.cli.running import bayesego
from tests.cli.specs import parabola, write_spec

EXAMPLES = Path(__file__).parents[2] / "studies" / "examples"


@pytest.fixture(autouse=True)
def no_picture(monkeypatch):
    """Drawing takes longer than these small campaigns do."""
    monkeypatch.setattr("bayesego.cli.campaigns.save_picture", lambda _, path: path.touch())


def optimize(spec, *options):
    return bayesego("optimize", spec, *options)


def test_it_ends_with_the_best_design_a_picture_and_an_offer(tmp_path, monkeypatch):
    monkeypatch.undo()
    result = optimize(write_spec(tmp_path))
    campaign = Campaign.open(tmp_path / "spec.db")
    best = min(campaign.runs, key=lambda run: run.y)
    assert [run.y for run in campaign.runs] == [parabola(run.x["x"]) for run in campaign.runs]
    assert result.rows.to_dict("records") == [{"id": best.id, "x": best.x["x"], "y": best.y}]
    assert "Used the budget of 8 runs" in result.err
    assert f"bayesego analyze {tmp_path / 'spec.db'}" in result.err
    assert (tmp_path / "spec-progress.png").read_bytes().startswith(b"\x89PNG")
    assert len(list((tmp_path / "spec-runs").iterdir())) == 8


def test_options_replace_the_specs_and_files_go_beside_the_campaign(tmp_path):
    (tmp_path / "allowed.csv").write_text("X\n0.1\n0.25\n0.9\n")
    path = tmp_path / "new folder" / "a.db"
    options = ["--campaign", path, "--candidates", tmp_path / "allowed.csv", "--seed", 7]
    result = optimize(write_spec(tmp_path), *options, "--workers", 2, "--json").json
    assert (result["done"], result["best"]["x"]) == (3, {"x": 0.25})
    assert "budget" not in result["reason"]
    assert Campaign.open(path).settings["seed"] == 7
    assert {file.name for file in path.parent.iterdir()} == {"a.db", "a-runs", "a-progress.png"}


def test_a_target_stops_it_early(tmp_path):
    result = optimize(write_spec(tmp_path), "--target", 0.1, "--json").json
    assert result["reason"] == "Reached the target of 0.1."
    assert result["runs"] < 8


def test_a_built_in_problem_leaves_no_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = bayesego("optimize", "--problem", "spike4", "--budget", 5, "--json").json
    assert (result["done"], len(result["best"]["x"])) == (5, 4)
    assert not list(tmp_path.iterdir())


def test_failed_runs_are_recorded_and_the_campaign_goes_on(tmp_path):
    script = "case {{run_id}} in 2) exit 3;; 3) echo NaN;; 4) sleep 600;; *) echo {{x}};; esac"
    assert (
        optimize(write_spec(tmp_path, script, simulator="timeout = 1"), "--json").json["done"] == 5
    )
    reasons = [run.reason for run in Campaign.open(tmp_path / "spec.db").runs[1:4]]
    assert reasons[::2] == ["exit status 3", "timed out after 1 s"]
    assert "'NaN', not a finite number" in reasons[1]


def test_it_stops_if_all_the_first_runs_fail_and_goes_on_once_mended(tmp_path):
    result = optimize(write_spec(tmp_path, "echo no licence for {{x}} >&2; exit 1"))
    assert (result.status, result.out) == (2, "")
    assert "no licence for" in result.err
    assert len(Campaign.open(tmp_path / "spec.db").runs) < 8
    assert optimize(write_spec(tmp_path), "--json").json["done"] == 8


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--problem", "branin"], "either a spec file or --problem"),
        (["--surrogate", "brat"], "Did you mean 'bart'"),
        (["--criterion", "best"], "criterion"),
        (["--max-time", "-1"], "max.time"),
        (["--plot", "progress.doc"], "End its name in one of .png"),
    ],
)
def test_a_wrong_option_leaves_nothing_behind(tmp_path, options, message):
    result = optimize(write_spec(tmp_path), *options)
    assert result.status == 2
    assert re.search(message, result.err)
    assert [file.name for file in tmp_path.iterdir()] == ["spec.toml"]


def test_a_larger_budget_and_wider_bounds_are_accepted(tmp_path):
    optimize(write_spec(tmp_path), "--budget", 5)
    before = Campaign.open(tmp_path / "spec.db").runs
    result = optimize(write_spec(tmp_path, inputs="x = { low = -1, high = 2 }"))
    campaign = Campaign.open(tmp_path / "spec.db")
    assert "Resuming" in result.err
    assert (campaign.runs[:5], len(campaign.runs)) == (before, 8)
    assert campaign.space.inputs["x"].high == 2


@pytest.mark.parametrize(
    "change",
    [
        {"inputs": "z = [0, 1]", "script": "echo {{z}}"},
        {"inputs": "x = { low = 0, high = 9, integer = true }"},
        {"outputs": 'y.goal = "maximize"'},
    ],
)
def test_a_spec_that_no_longer_matches_leaves_the_file_as_it_was(tmp_path, change):
    optimize(write_spec(tmp_path), "--budget", 2)
    before = (tmp_path / "spec.db").read_bytes()
    result = optimize(write_spec(tmp_path, **change))
    assert (result.status, (tmp_path / "spec.db").read_bytes()) == (2, before)
    assert "holds another campaign" in result.err


@pytest.mark.parametrize("kind", ["text", "one byte", "database", "cut short"])
def test_a_file_that_is_not_a_campaign_is_left_as_it_was(tmp_path, kind):
    spec, path = write_spec(tmp_path), tmp_path / "spec.db"
    if kind == "database":
        with closing(sqlite3.connect(path)) as connection:
            connection.execute("CREATE TABLE runs (id)")
    elif kind == "cut short":
        bayesego("ask", path, "--spec", spec)
        path.write_bytes(path.read_bytes()[:5000])
    else:
        path.write_text("x,y\n1,2\n" if kind == "text" else "\n")
    before = path.read_bytes()
    commands = [("optimize", spec), ("ask", path), ("tell", path, 1, 2), ("status", path)]
    for command in [*commands, ("export", path)]:
        result = bayesego(*command)
        assert (result.status, path.read_bytes()) == (2, before)
        assert "is not a bayesego campaign" in result.err


def test_a_dask_cluster_runs_the_simulator(tmp_path):
    distributed = pytest.importorskip("distributed")
    local = {"processes": False, "dashboard_address": None, "protocol": "inproc"}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster:
        result = optimize(write_spec(tmp_path), "--scheduler", cluster.scheduler_address, "--json")
    assert result.json["done"] == 8


def needs(program):
    return pytest.mark.skipif(not shutil.which(program), reason=f"{program} is not installed")


@needs("ngspice")
def test_the_notch_example_agrees_with_circuit_theory(tmp_path):
    options = ["--campaign", tmp_path / "a.db", "--budget", 4]
    assert optimize(EXAMPLES / "notch/spec.toml", *options).status == 0
    for run in Campaign.open(tmp_path / "a.db").runs:
        s = 2j * np.pi * 1e3 * run.x["frequency_kHz"]
        traps = 1 / (22 + s * 56e-3 + 1 / (s * 100e-9)) + 1 / (18 + s * 68e-3 + 1 / (s * 8.2e-9))
        assert run.y == pytest.approx(abs(1 / (1 + 100 * traps)), rel=1e-8)


@needs("ngspice")
def test_the_settling_time_jumps_where_a_ripple_leaves_the_band():
    simulate = load_spec(EXAMPLES / "settling/spec.toml").simulator
    design = {"shunt_uH": 2.15, "series_uH": 2.47, "bypass_pF": 2.25}
    inside, outside = (simulate(design | {"damping_kOhm": value}) for value in (2.68, 2.9))
    assert inside["settling_ns"] == pytest.approx(9.01, abs=0.03)
    assert outside["settling_ns"] > inside["settling_ns"] + 1


@needs("ngspice")
def test_the_trade_off_example_gives_a_front(tmp_path):
    options = ["--campaign", tmp_path / "a.db", "--budget", 10]
    front = optimize(EXAMPLES / "settling/tradeoff.toml", *options).rows.sort_values("settling_ns")
    runs = be.Campaign.open(tmp_path / "a.db").to_frame().query("status == 'done'")
    runs = runs.sort_values(["settling_ns", "overshoot_pct"])
    is_efficient = ~(runs.overshoot_pct >= runs.overshoot_pct.cummin().shift())
    assert front.settling_ns.tolist() == pytest.approx(runs.settling_ns[is_efficient].tolist())


@needs("xfoil")
def test_xfoil_is_judged_by_its_output():
    simulate = load_spec(EXAMPLES / "xfoil/spec.toml").simulator
    result = simulate({"camber": 4, "camber_position": 4, "thickness": 12, "alpha": 5.0})
    assert result["cl"] == pytest.approx(1.01, abs=0.02)
    assert result["lift_to_drag"] == result["cl"] / result["cd"]
    with pytest.raises(RunFailed):
        simulate({"camber": 9, "camber_position": 1, "thickness": 6, "alpha": 25.0})


def test_one_problem_does_not_resume_the_runs_of_another(tmp_path):
    options = ["--campaign", tmp_path / "c.db", "--budget", "2"]
    assert bayesego("optimize", "--problem", "branin", *options).status == 0
    before = (tmp_path / "c.db").read_bytes()
    other = bayesego("optimize", "--problem", "goldstein_price", *options)
    assert (other.status, (tmp_path / "c.db").read_bytes()) == (2, before)
    assert "another function" in other.err
    assert bayesego("optimize", "--problem", "branin", *options).status == 0


def test_a_campaign_given_in_place_of_a_spec_is_named_as_one(tmp_path):
    bayesego("optimize", "--problem", "branin", "--campaign", tmp_path / "c.db", "--budget", "2")
    result = bayesego("optimize", tmp_path / "c.db")
    assert result.status == 2
    assert "give its spec and --campaign" in result.err
