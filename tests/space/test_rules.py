"""Steps, listed numbers, rules on choices, and inputs that are sometimes idle."""

import numpy as np
import pandas as pd
import pytest

import bayesego as be
from tests.campaign.test_campaign import campaign
from tests.cli.running import bayesego

ALLOYS = {"alloy": be.Choice(["brass", "steel"]), "temperature": (300.0, 500.0)}
COATING = {"coated": be.Choice(["no", "yes"]), "depth": be.Real(1, 5, when="coated == 'yes'")}


def test_runs_keep_to_steps_and_listed_numbers():
    c = campaign({"gap": be.Real(0.1, 2, step=0.05), "r": be.Ordinal([1, 2.2, 4.7, 10, 22])})
    c.run(lambda x: (x["gap"] - 0.86) ** 2 + (x["r"] - 5) ** 2 / 400, 22)
    assert all(run.x["gap"] == round(run.x["gap"] * 20) / 20 for run in c.runs)
    assert len({tuple(run.x.values()) for run in c.runs}) == 22
    assert c.best.x == {"gap": 0.85, "r": 4.7}


def test_a_rule_on_a_choice_is_kept():
    c = campaign(ALLOYS, constraints=["not (alloy == 'brass' and temperature > 400)"])
    c.run(lambda x: -x["temperature"] - 150 * (x["alloy"] == "brass"), 16)
    assert max(r.x["temperature"] for r in c.runs if r.x["alloy"] == "brass") <= 400
    assert c.best.y < -540


def test_runs_that_differ_only_where_idle_are_the_same():
    c = campaign(COATING)
    off = c.space.encode([{"coated": "no", "depth": depth} for depth in (1.0, 4.0)])
    assert np.array_equal(*off)
    c.run(lambda x: 0.5 if x["coated"] == "no" else (x["depth"] - 2) ** 2, 12)
    assert sum(run.x["coated"] == "no" for run in c.runs) == 1
    assert c.best.x["depth"] == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize(
    ("inputs", "rules", "message"),
    [
        ({"a": be.Real(0, 1, when="b > 0.5"), "b": be.Real(0, 1, when="a > 0.5")}, [], "circle"),
        (ALLOYS, ["alloy == 'brass' and alloy == 'steel'"], "alloy"),
        (ALLOYS, ["alloy != 'bras'"], "bras"),
        (ALLOYS, ["not __import__('os')"], "__import__"),
    ],
)
def test_a_rule_that_cannot_hold_is_refused_before_any_run(inputs, rules, message, tmp_path):
    with pytest.raises(be.InputError, match=message):
        campaign(inputs, constraints=rules, path=tmp_path / "c.db")
    assert not (tmp_path / "c.db").exists()


def test_suggest_takes_them_all(tmp_path):
    table = {"coated": ["no", "no", "yes", "yes", "yes", "yes"], "depth": [None, None, 1, 2, 4, 5]}
    table |= {"r": [1, 4.7, 2.2, 1, 4.7, 10], "rh": [30, 41.5, 52, 38, 60, 45], "y": range(6)}
    pd.DataFrame(table).to_csv(tmp_path / "runs.csv", index=False)
    options = ["-b", "depth=1:5:0.5", "-b", "r=1,2.2,4.7,10:ordered", "--given", "rh=44"]
    options += ["--when", "depth=coated == 'yes'", "--constraint", "coated == 'yes' or r < 3"]
    options += ["-s", "kriging", "--seed", 0]
    rows = bayesego("suggest", tmp_path / "runs.csv", "-r", "y", "-n", 4, *options).rows
    assert set(rows.rh) == {44}
    assert set(rows.r) <= {1, 2.2, 4.7, 10}
    assert (rows.depth % 0.5 == 0).all()
    assert ((rows.coated == "yes") | (rows.r < 3)).all()


def sag(x):
    return x["load"] * (3.0 if x["coated"] == "no" else x["depth"])


def test_a_parameter_that_a_setting_leaves_idle_is_calibrated():
    field = pd.DataFrame({"coated": ["no", "yes"], "y": [4.5, 3.0]})
    goal = be.Calibrate(field, error=0.03, discrepancy=False)
    c = be.Campaign(COATING | {"load": (1, 2)}, goal=goal, surrogate="kriging", rng=0)
    c.run(lambda x: {"y": sag(x)}, 18)
    found = be.calibrate(c).summary()["mean"].to_dict()
    assert found == pytest.approx({"load": 1.5, "depth": 2.0}, abs=0.06)


def test_a_condition_may_name_the_environment():
    goal = be.Robust({"coated": ["no", "yes"]})
    c = be.Campaign(COATING | {"load": (1, 2)}, goal=goal, surrogate="kriging", rng=0)
    c.run(lambda x: (sag(x) - 3.6) ** 2, 26)
    assert c.best.x["depth"] == pytest.approx(3, abs=0.5)
