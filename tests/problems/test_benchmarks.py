"""The standing benchmarks in studies/: their functions, their rivals and their stored results."""

import runpy
from pathlib import Path

import numpy as np
import pytest

import bayesego as be
from studies import specs
from studies.bbob import measure as bbob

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


def test_the_stored_campaigns_of_bbob_are_those_that_the_spec_runs_today(monkeypatch):
    """A rival stands in for our default, since its result from the stored design is known."""
    pytest.importorskip("ioh")
    monkeypatch.setattr(specs, "DEFAULT", "cobyqa")
    fresh = bbob.SPEC.cases("2d")["f8_2d"](4)
    stored = be.study.load(BBOB)
    assert not [note for note in stored.notes if "changed" in note]
    (entry,) = [e for e in stored.entries if (e.problem.name, e.method.name) == ("f8_2d", "cobyqa")]
    assert fresh["regret"] == pytest.approx(entry.records[4]["best"][-1][1], rel=1e-3)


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
