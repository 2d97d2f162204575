"""The standing benchmarks in studies/: their functions, their rivals and their stored results."""

import runpy
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesego as be
from studies import standing
from studies.emulation import tables as emulation

STUDIES = Path(__file__).parents[2] / "studies"
BBOB, EMULATION = STUDIES / "bbob" / "study.toml", STUDIES / "emulation" / "study.toml"


def test_a_replicate_of_bbob_is_an_instance_and_its_regret_is_stored():
    ioh = pytest.importorskip("ioh")
    make = runpy.run_path(str(BBOB.with_name("bbob_functions.py")))["Instance"]
    ours, theirs = make(None, replicate=2, number=8, dim=5), ioh.get_problem(8, 3, 5)
    x = np.linspace(-4, 3, 5)
    assert ours(x) == theirs(x)
    assert ours.truth(x) == pytest.approx(theirs(x) - theirs.optimum.y, rel=5e-4)
    assert ours.truth(theirs.optimum.x) == 1e-8


def test_the_stored_campaigns_of_bbob_are_those_that_the_spec_runs_today(tmp_path):
    pytest.importorskip("ioh")
    (home,) = BBOB.with_suffix(".results").glob("records/f1_2d-*")
    (copy := tmp_path / "records" / home.name).mkdir(parents=True)
    shutil.copy(home / "designs.jsonl", copy)  # another processor may make another design
    fresh = be.study.run(
        BBOB, output=tmp_path, problems=["f1_2d"], methods=["cobyqa"], replicates=2
    ).to_frame()
    stored = be.study.load(BBOB, replicates=2)
    assert not [note for note in stored.notes if "changed" in note and not note.startswith("auto")]
    stored = stored.to_frame().query("problem == 'f1_2d' and method == 'cobyqa'")
    np.testing.assert_allclose(fresh.regret, stored.regret, rtol=1e-3, atol=1e-6)
    assert len(fresh) == 2 * 70  # it solves the sphere early, and so had to restart


def test_star2_has_its_published_values(shared):
    shared("data/star2_mask.csv")
    star2 = runpy.run_path(str(EMULATION.with_name("star.py")))["Star"](None)
    assert star2(np.array([0.3, 0.6])) == pytest.approx(1.222117, abs=1e-6)
    assert star2(np.array([0.5, 0.5])) == pytest.approx(-2.483802, abs=1e-6)


def test_scikit_learns_adapter_tells_the_response_from_a_noisy_run():
    pytest.importorskip("sklearn")
    model = runpy.run_path(str(EMULATION.with_name("peer_sklearn.py")))["Regressor"]()
    rng = np.random.default_rng(0)
    X = rng.random((150, 1))
    model.fit(X, 100 * np.sin(4 * X[:, 0]) + rng.normal(0, 5, 150))
    of_run, of_response = (model.predict(X, noise)[1].mean() for noise in (True, False))
    assert of_run == pytest.approx(5, rel=0.2)
    assert 0.5 < of_response < 2


def test_only_replicates_that_ran_on_every_problem_are_whole():
    done = pd.DataFrame(
        [("a", "m", 0), ("b", "m", 0), ("a", "m", 1), ("c", "m", 1), ("b", "other", 1)],
        columns=["problem", "method", "replicate"],
    )
    assert standing.whole_replicates(done, ["a", "b"], "m") == {0}
    assert standing.whole_replicates(done, ["a", "b"], "other") == set()


def test_the_cost_of_what_is_missing_admits_what_it_cannot_price():
    wanted = pd.DataFrame(
        [("g", "m", 1800.0), ("g", "m", np.nan), ("g", "m", np.nan), ("h", "m", np.nan)],
        columns=["group", "method", "seconds"],
    )
    lines = standing.extent(wanted, {"m": "M"}, "Group").splitlines()
    assert lines[2:] == ["| g | 1 of 3 |", "| h | 0 of 1 |", "| CPU hours to finish | over 1.00 |"]


def test_the_overview_of_emulation_leaves_out_a_partial_replicate():
    best = emulation.published().query("group == 'noisy'")
    whole = pd.DataFrame({"crps": best["mean"], "median_crps": 10 * best["median"]})
    whole = whole.mul(best.scale, axis=0).rename_axis("problem").reset_index()
    whole = whole.assign(method="gpboost", replicate=0, group="noisy", scale=1.0, coverage=0.9)
    stored = pd.concat([whole, whole[1:].assign(replicate=1, crps=99.0)])
    stored = pd.concat([stored, whole[1:].assign(method="hetgpy")])
    rows = emulation.fits(stored.assign(fit_seconds=3.0, predict_seconds=1.0, error=None))
    (line,) = emulation.overview(rows).splitlines()[2:]
    assert line.endswith("| GPBoost | 1 | 10.00 (0 of 14) | 1.00 (14 of 14) | 90% | 4 |")
    assert "| `star2` | 0.24 deepgp | 0.24 (1) | not run |" in emulation.details(rows)
