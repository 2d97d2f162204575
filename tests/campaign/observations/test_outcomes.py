"""Values given to `tell` and `extend`, or returned by a function."""

import sqlite3
from contextlib import closing
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesego as be
from tests.campaign.test_campaign import bowl, campaign

HERE = {"a": 0.5, "b": 0.5}
MISSING = [
    None,
    pd.NA,
    pd.NaT,
    np.ma.masked,
    np.ma.array([-9.0], mask=[True]),
    np.ma.array(-9, mask=True),
    [np.ma.array([-9.0], mask=[True])],
    pd.Series([pd.NA], dtype="Float64"),
    np.float32("nan"),
    -np.inf,
    pytest.param(-(10**5000), id="beyond floats"),
]
NUMBERS = [
    pd.Series([2.0], index=[17]),
    pd.Series({"drag": 2.0}),
    pd.DataFrame({"drag": [2.0]}),
    np.array([[2.0]]),
    np.ma.array([2.0], mask=[False]),
    np.uint8(2),
    Decimal(2),
    2 + 0j,
    "2",
]


def every_way(value):
    c = campaign()
    c.run(lambda x: 5.0, 1)
    c.run(lambda x: value, 2)
    c.tell(c.ask(), value)
    c.tell(c.ask(), {"y": value})
    c.extend([HERE], [{"y": value} if value is None else value])
    return c


@pytest.mark.parametrize("value", MISSING)
def test_every_missing_value_is_a_failure(value):
    c = every_way(value)
    assert [run.status for run in c.runs] == ["done"] + ["failed"] * 4
    assert c.best.id == 1


@pytest.mark.parametrize("value", NUMBERS, ids=lambda value: type(value).__name__)
def test_one_number_in_any_wrapping_is_that_number(value):
    assert [run.y for run in every_way(value).runs[1:]] == [2.0] * 4


@pytest.mark.parametrize(
    "value", [np.complex128(1 + 2j), {"y": [1, 2]}, pd.Series({"p": 1, "q": 2}), {"drag": 1}, []]
)
def test_what_is_no_result_is_refused(value):
    c = campaign()
    with pytest.raises(be.InputError):
        c.tell(HERE, value)
    assert c.runs == []


def test_several_responses_by_position_or_by_name():
    c = campaign(goal=be.Pareto({"p": "minimize", "q": "minimize"}))
    assert c.tell(HERE, pd.Series([1, 2])).outputs == {"p": 1, "q": 2}
    assert c.tell(HERE, pd.Series({"q": 2, "p": 1})).outputs == {"p": 1, "q": 2}
    assert c.tell(HERE, np.ma.array([1, 2], mask=[0, 1])).reason == "q is nan"
    c.extend([HERE], pd.DataFrame({"q": [4], "p": [3]}))
    assert c.runs[-1].outputs == {"p": 3, "q": 4}


def test_a_masked_column_fails_the_masked_runs():
    c = campaign()
    c.extend([HERE] * 3, np.ma.array([1.0, -9.0, 1.0], mask=[0, 1, 0]))
    assert [run.status for run in c.runs] == ["done", "failed", "done"]


def test_arrays_and_texts_are_kept(tmp_path):
    given = {
        "y": 1.0,
        "trace": np.ma.array([0.0, 1.0, 2.0], mask=[0, 1, 0]),
        "curve": (np.arange(2), [5, 6]),
        "mesh": Path("fine.msh"),
        "info": {"solver": "lu", "steps": np.int64(3)},
        "margin": np.inf,
    }
    kept = {
        "trace": (0.0, None, 2.0),
        "curve": ((0, 1), (5, 6)),
        "mesh": "fine.msh",
        "info": {"solver": "lu", "steps": 3},
        "margin": np.inf,
    }
    c = campaign(path=tmp_path / "c.db")
    run = c.tell(c.ask(), given)
    assert c.tell(run, given) == run
    c.tell(c.ask(), given | {"y": None})
    c.run(lambda x: given | {"y": 2 + bowl(x)}, 8)
    again = be.Campaign.open(tmp_path / "c.db")
    assert again.best.outputs == kept | {"y": 1.0}
    assert again.runs[1].outputs == kept
    assert again.runs[7].outputs["trace"] == kept["trace"]
    assert again.tell(2, 3.0).outputs == again.runs[1].outputs == {"y": 3.0}
    with closing(sqlite3.connect(tmp_path / "c.db")) as db:  # what any reader of version 1 sees
        assert db.execute("SELECT outputs FROM runs").fetchone() == ('{"y": 1.0}',)


@pytest.mark.parametrize("value", [object(), np.zeros(10_001), [1j, 2j]], ids=["obj", "long", "j"])
def test_what_cannot_be_kept_is_named_and_costs_no_result(value):
    with pytest.warns(UserWarning, match="'extra' cannot be stored"):
        assert campaign().tell(HERE, {"y": 1.0, "extra": value}).outputs == {"y": 1.0}


@pytest.mark.parametrize("big", [2**63, 2**64 + 1])
def test_large_integers_as_seed_result_and_input(tmp_path, big):
    inputs = {"a": (0, 1), "k": be.Choice([1, big])}
    campaign(inputs, rng=big, path=tmp_path / "c.db").run(
        lambda x: big * (1 + x["a"]), 8, target=-big
    )
    c = be.Campaign.open(tmp_path / "c.db")
    assert c.settings["seed"] == big
    assert {run.x["k"] for run in c.runs} == {1, big}
    assert c.tell({"a": 0.5, "k": big}, big).y == float(big)
    with pytest.raises(be.InputError, match="There is no run"):
        c.tell(big, 1.0)


def test_a_penalty_is_named_in_the_summary_and_the_emulator():
    c = campaign(n_init=12)
    with pytest.warns(UserWarning, match="for a penalty") as said:
        c.run(lambda x: 1e10 if x["a"] > 0.7 else bowl(x), 15)
    assert len(said) == 1
    assert "Took y of 1e+10 or more for a penalty" in c.summary().text
    emulator = c.emulator()
    assert "for a penalty" in emulator.notes[0]
    assert emulator.runs.a.max() <= 0.7


def test_the_emulator_speaks_the_users_units_and_the_posterior_coded_points():
    c = campaign({"P": be.Real(1, 30, log=True)}, maximize=True, n_init=8)
    c.run(lambda x: np.log(x["P"]), 8)
    assert c.emulator().mean({"P": [10.0]}) == pytest.approx([np.log(10)], abs=0.01)
    assert c.emulator().posterior.mean([[10.0]]) == pytest.approx([np.log(10)], abs=0.01)
