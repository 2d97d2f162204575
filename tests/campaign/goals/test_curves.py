"""Curves in campaigns: stored, exported, optimised and calibrated."""

import sqlite3
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesego as be
from studies.calibration.problems import PROBLEMS
from tests.cli.running import bayesego

INPUTS = {"a": (0.0, 1.0), "b": (0.5, 2.0)}
QUICK = {"surrogate": be.Kriging(n_starts=1), "n_candidates": 100, "rng": 0}


def pulse(x):
    t = np.linspace(0, 1, 12 + int(3 * x["a"]))
    return {"v": (t, x["b"] * (1 - (t - x["a"]) ** 2 - (x["b"] - 1.2) ** 2))}


def test_curves_on_their_own_grids_are_kept_exported_and_told_again(tmp_path):
    campaign = be.Campaign(INPUTS, goal=be.Explore(), response="v", path=tmp_path / "a.db", **QUICK)
    campaign.run(pulse, 11)
    for run in be.Campaign.open(tmp_path / "a.db").runs:
        assert_allclose(run.outputs["v"], pulse(run.x)["v"], rtol=0)
    assert_allclose(campaign.emulator().mean({"a": 0.5, "b": 1.2})[0, 0], 0.9, atol=0.1)
    long = bayesego("export", tmp_path / "a.db", "--curves").rows
    assert_allclose(long[long.id == 3].value, campaign.runs[2].outputs["v"][1])
    bayesego("export", tmp_path / "a.db", "-o", tmp_path / "wide.csv")
    assert be.emulate(tmp_path / "wide.csv", "v", QUICK["surrogate"]).space.names == ["a", "b"]
    be.Campaign(INPUTS, goal=be.Explore(), response="v", path=tmp_path / "b.db")
    for told in ("Recorded 11", "Recorded 0"):
        assert told in bayesego("tell", tmp_path / "b.db", "--table", tmp_path / "wide.csv").err
    assert len(be.report.progress_figure(campaign).axes[1].lines) == 11


def test_a_curve_is_told_from_a_file(tmp_path):
    campaign = be.Campaign(INPUTS, goal=be.Functional("v", "max"), path=tmp_path / "a.db")
    campaign.ask()
    (tmp_path / "v.csv").write_text("t;v\n0;1,5\n1;2,5\n2;2\n")
    assert bayesego("tell", tmp_path / "a.db", 1, f"v={tmp_path / 'v.csv'}").status == 0
    assert campaign.runs[0].outputs == {"max(v)": 2.5, "v": ((0, 1, 2), (1.5, 2.5, 2))}


def test_the_peak_and_the_distance_from_a_target_are_optimised():
    peak = be.minimize(
        pulse, INPUTS, goal=be.Functional("v", "max"), maximize=True, budget=13, **QUICK
    )
    assert peak.fun > 1.335  # of 1.352
    target = pulse({"a": 0.3, "b": 0.8})["v"]
    near = be.minimize(pulse, INPUTS, goal=be.Functional("v", target=target), budget=15, **QUICK)
    assert near.fun < 0.25 * near.y[:9].min()


def test_a_plain_minimum_says_what_to_do_with_a_curve():
    campaign = be.Campaign(INPUTS, response="v")
    with pytest.raises(be.InputError, match="Functional"):
        campaign.tell(campaign.ask(), {"v": np.ones(5)})


def test_calibrating_runs_gather_at_both_modes(tmp_path):
    problem = PROBLEMS["narrow modes"]
    goal = be.Calibrate(problem.named(problem.y), error=0.2)
    be.Campaign(
        problem.bounds, goal=goal, path=tmp_path / "a.db", surrogate=be.GP(n_draws=10), rng=0
    )
    campaign = be.Campaign.open(tmp_path / "a.db")
    campaign.run(lambda x: problem.f(**x), 18)
    chosen = campaign.to_frame()[9:]
    assert chosen.misfit.median() < 0.2 * campaign.to_frame()[:9].misfit.median()
    assert (chosen.a < 0).any() and (chosen.a > 1).any()
    score = problem.score(be.calibrate(campaign).draws)
    assert score["mean"] < 0.2 and score["sd"] < 0.2


def test_a_run_may_lack_some_observed_outputs_but_not_all():
    campaign = be.Campaign(INPUTS, goal=be.Calibrate({"u": 1.0, "v": 2.0}, error=0.5))
    assert campaign.tell(campaign.ask(), {"u": 2.0, "v": np.nan}).y == 2.0
    assert campaign.tell(campaign.ask(), np.nan).status == "failed"
    with pytest.raises(be.InputError, match="none of the observed outputs"):
        campaign.tell(campaign.ask(), {"w": 1.0})


def test_a_spec_reads_columns_and_calibrates_in_one_command(tmp_path):
    (tmp_path / "sim.py").write_text(
        "import sys\nk = float(sys.argv[1])\nprint('t  speed')\n"
        "for i in range(9): print(i / 8, k * i / 8)"
    )
    t = np.linspace(0, 1, 6)
    pd.DataFrame({"t": t, "speed": 1.4 * t}).to_csv(tmp_path / "seen.csv", index=False)
    (tmp_path / "s.toml").write_text(
        f"""budget = 7\nsurrogate = "kriging"\ninputs.k = {{ low = 1, high = 2 }}
        simulator.command = ['{sys.executable}', "-S", "sim.py", "{{{{k}}}}"]
        outputs.speed = {{ column = "speed", along = 1 }}
        goal = {{ kind = "calibrate", observed = "seen.csv", error = 0.02, discrepancy = false }}"""
    )
    (found,) = bayesego("calibrate", tmp_path / "s.toml", "--json").json["parameters"]
    assert (found["mean"], found["sd"]) == pytest.approx((1.4, 0.02 / np.linalg.norm(t)), abs=2e-3)


def first_version(path):
    """A file whose arrays stand among the extras, where version 1 could keep them."""
    campaign = be.Campaign(INPUTS, path=path)
    campaign.tell(campaign.ask(), 1.0)
    with sqlite3.connect(path) as file:
        file.executescript("DROP TABLE curves; DROP TABLE history; PRAGMA user_version = 1")
        file.execute("""INSERT INTO extras VALUES (1, '{"v": [1.5, null], "note": "a"}')""")
    file.close()
    return be.Campaign.open(path)


def test_a_first_version_is_read_as_it_is_and_migrated_whole_or_not_at_all(tmp_path, monkeypatch):
    campaign = first_version(path := tmp_path / "a.db")
    before, outputs = path.read_bytes(), {"y": 1.0, "v": (1.5, None), "note": "a"}
    assert campaign.runs[0].outputs == outputs
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr("bayesego.campaign.store.schema.put_extras", lambda *_: 1 / 0)
        campaign.ask()
    assert path.read_bytes() == before
    campaign.ask()
    assert campaign.runs[0].outputs == outputs and path.read_bytes()[60:64] == b"\0\0\0\3"
