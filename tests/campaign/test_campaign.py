import pickle
import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import pdist

import bayesego as be
from tests.campaign.fakes import FixedGP

SQUARE = {"a": (0.0, 1.0), "b": (0.0, 1.0)}
QUICK_BART = be.BART(effort="quick", n_trees=20, n_burn=50, n_warm_burn=10, n_draws=30, thin=2)


def bowl(x):
    return (x["a"] - 0.3) ** 2 + (x["b"] - 0.6) ** 2


def campaign(inputs=SQUARE, **options):
    return be.Campaign(inputs, **{"surrogate": FixedGP(), "rng": 0, "n_init": 6} | options)


def points(c):
    return [run.x for run in c.runs]


def test_ask_tell_and_fail():
    c = campaign()
    assert c.best is None
    first, second, third = c.ask(3)
    c.tell(first, 2.0)
    c.tell(second.x, np.array([1.0]))
    c.fail(third.id, "did not converge")
    c.tell({"a": 0.5, "b": "0.5"}, np.nan)
    c.tell({"a": 7.0, "b": 0.5}, {"y": -5, "mass": 3, "note": "old rig"})
    frame = c.to_frame()
    assert list(frame) == ["id", "status", "a", "b", "y", "mass", "reason"]
    assert frame.status.tolist() == ["done", "done", "failed", "failed", "done"]
    assert frame.reason.tolist()[2:4] == ["did not converge", "y is nan"]
    assert (c.best.id, c.best.y) == (2, 1.0)  # run 5 is lower, but out of bounds
    assert c.emulator().posterior.mean([7.0, 0.5])[0] == pytest.approx(-5, abs=1e-3)


def test_mistakes_in_tell_lose_nothing():
    c = campaign()
    run = c.tell(c.ask(), 1.0)
    assert c.tell(run, 1.0) == run
    for which, y, message in [
        (run, 2.0, "already has the result"),
        (9, 1.0, "no run 9"),
        ({"a": 0.1}, 1.0, "'b': Its value is missing"),
        ({"a": 0.1, "bb": 0}, 1.0, "Did you mean 'b'"),
        ({"a": 0.1, "b": 0}, "fast", "must be a number"),
        ({"a": 0.1, "b": 0}, {"z": 1}, "lacks y"),
        ({"a": 0.1, "b": 0}, [1, 2], "Expected 1"),
    ]:
        with pytest.raises(be.InputError, match=message):
            c.tell(which, y)
    assert c.runs == [run]


def test_inputs_keep_their_names_in_the_frame():
    c = campaign({"id": (0, 1), "y": (0, 1)})
    c.tell({"id": 0.5, "y": 0.25}, 3.0)
    row = {"run_id": 1, "status": "done", "id": 0.5, "y": 0.25, "run_y": 3.0, "reason": ""}
    assert c.to_frame().to_dict("records") == [row]


def test_a_reopened_campaign_proposes_what_an_unbroken_one_would(tmp_path):
    whole = campaign(surrogate=QUICK_BART)
    whole.run(bowl, 12)
    campaign(surrogate=QUICK_BART, path=tmp_path / "c.db")
    for _ in range(12):
        c = be.Campaign.open(tmp_path / "c.db")
        c.max_improvement()
        run = c.ask()
        c.tell(run, bowl(run.x))
    assert points(c) == points(whole)
    cold = campaign(surrogate=QUICK_BART, warm_start=False)
    cold.run(bowl, 12)
    assert points(cold) != points(whole)
    assert pickle.loads(pickle.dumps(whole)).ask() == c.ask()
    assert [path.name for path in tmp_path.iterdir()] == ["c.db"]


def test_the_largest_improvement_is_that_of_the_next_run():
    c = campaign()
    assert c.max_improvement() is None
    c.run(bowl, 8)
    largest, posterior, run = c.max_improvement(), c.emulator().posterior, c.ask()
    assert run.improvement == largest
    assert be.expected_improvement(posterior, [run.x])[0] == pytest.approx(largest)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"inputs": {"a": (0, 1), "c": (0, 1)}}, "its inputs are a, b"),
        ({"inputs": {"a": (0, 1), "b": be.Integer(0, 1)}}, "its input 'b'"),
        ({"maximize": True}, "minimises y"),
        ({"goal": be.Explore()}, "goal is minimum"),
    ],
)
def test_a_campaign_that_no_longer_matches_is_left_alone(tmp_path, change, message):
    path = tmp_path / "c.db"
    campaign(path=path).run(bowl, 2)
    before = path.read_bytes()
    with pytest.raises(be.InputError, match=message):
        campaign(path=path, **change)
    assert path.read_bytes() == before


def test_wider_bounds_are_accepted_and_the_seed_is_kept(tmp_path):
    campaign(path=tmp_path / "c.db", rng=7).run(bowl, 6)
    c = be.Campaign({"b": (0, 1), "a": (-5, 5)}, path=tmp_path / "c.db")
    c.run(bowl, 9)
    assert (c.settings["seed"], c.settings["n_init"], len(c.runs)) == (7, 6, 9)
    assert be.Campaign.open(tmp_path / "c.db").space.inputs["a"].low == -5


@pytest.mark.parametrize("content", [b"x", b"a,b\n1,2\n", "other", "newer", "cut"])
def test_other_files_are_refused_and_left_alone(tmp_path, content):
    path = tmp_path / "c.db"
    if isinstance(content, bytes):
        path.write_bytes(content)
    else:
        if content != "other":
            campaign(path=path)
        with closing(sqlite3.connect(path)) as db:
            db.execute("PRAGMA user_version = 99" if content == "newer" else "CREATE TABLE t (x)")
        if content == "cut":
            path.write_bytes(path.read_bytes()[:5000])
    before = path.read_bytes()
    for attempt in (be.Campaign.open, lambda path: campaign(path=path)):
        with pytest.raises(
            be.InputError, match="version 99" if content == "newer" else "not a bay"
        ):
            attempt(path)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ({"surrogate": "brat"}, "Did you mean 'bart'"),
        ({"criterion": "ucb"}, "criterion"),
        ({"search": "grid"}, "search"),
        ({"n_candidates": 10**8}, "limit of 10,000,000"),
        ({"rng": -1}, "seed"),
        ({"maximize": "no"}, "true or false"),
        ({"limits": {"c": 3}}, "limits must map"),
        ({"design": [[0.5, 2.0]], "n_init": None}, "outside the bounds"),
        ({"candidates": [[3, 3]]}, "No candidate"),
        ({"constraints": ["a + b > 3"]}, "No point"),
        ({"goal": "contour"}, "goal must be"),
    ],
)
def test_wrong_options_leave_no_file(tmp_path, option, message):
    with pytest.raises(be.InputError, match=message):
        campaign(path=tmp_path / "c.db", **option)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("criterion", ["ei", "ei3", "pi", "lcb", "thompson"])
@pytest.mark.parametrize("surrogate", [FixedGP(), QUICK_BART], ids=["gp", "bart"])
def test_batches_are_spread_out(criterion, surrogate):
    c = campaign(criterion=criterion, surrogate=surrogate, n_candidates=200)
    c.run(bowl, 6)
    batch = c.space.encode([run.x for run in [*c.ask(2), c.ask()]])
    assert pdist(batch).min() > 1e-3
    assert np.median(pdist(batch)) > 0.05


@pytest.mark.parametrize("criterion", ["ei", "ei3", "pi", "lcb", "thompson"])
def test_every_criterion_finds_the_minimum(criterion):
    c = campaign(criterion=criterion, surrogate=FixedGP(scale=2.0), n_candidates=200)
    c.run(bowl, 13)
    assert c.best.y < 0.1 * min(run.y for run in c.runs[:6])


def test_a_small_space_is_used_up_without_repeats():
    c = campaign({"n": be.Integer(1, 4), "k": be.Choice(list("xyz"))}, constraints=["n != 2"])
    assert c.run(lambda x: x["n"] + (x["k"] == "y"), 50) == "Every allowed design has been run."
    assert sorted((x["n"], x["k"]) for x in points(c)) == [(n, k) for n in (1, 3, 4) for k in "xyz"]
    with pytest.raises(be.Exhausted):
        c.ask()


def test_candidates_are_proposed_exactly_as_written():
    pool = pd.DataFrame(np.random.default_rng(0).random((300, 2)), columns=["a", "b"])
    c = campaign(candidates=pd.concat([pool, pool]), surrogate=FixedGP(scale=2.0))
    c.run(bowl, 20)
    assert len(c.to_frame().merge(pool).drop_duplicates(["a", "b"])) == 20
    assert c.best.y == bowl(pool).min()


def test_the_first_design_and_the_search_obey_constraints():
    shares = dict.fromkeys("abc", (0.0, 1.0))
    c = campaign(shares, constraints=["a + b + c == 1", "b <= 0.5"], surrogate=FixedGP(scale=2.0))
    c.run(bowl, 20)
    frame = c.to_frame()
    np.testing.assert_allclose(frame.a + frame.b + frame.c, 1, atol=1e-9)
    assert frame.b.max() <= 0.5
    assert c.best.y == pytest.approx(0.01, abs=1e-3)


def test_corners_and_a_given_design():
    corners = [run.x for run in campaign(corners=True).ask(6)]
    assert {"a": 0, "b": 0} in corners
    assert {"a": 1, "b": 1} in corners
    given = campaign(design=[[0.1, 0.2], [0.3, 1 / 3]], n_init=None)
    assert [run.x for run in given.ask(2)] == [{"a": 0.1, "b": 0.2}, {"a": 0.3, "b": 1 / 3}]


def test_limits_on_outputs_from_an_infeasible_start():
    def f(x):
        return {"y": x["a"] + x["b"], "distance": np.hypot(x["a"] - 0.8, x["b"] - 0.8)}

    start = [[0.1, 0.1], [0.1, 0.7], [0.5, 0.4], [0.8, 0.2], [0.5, 0.9]]
    c = campaign(limits={"distance": (None, 0.1)}, design=start, n_init=None)
    c.run(f, 5)
    assert c.best is None
    assert "No run is feasible" in c.summary().text
    c.run(f, 30)
    assert c.best.outputs["distance"] <= 0.1
    assert c.best.y == pytest.approx(1.6 - 0.1 * np.sqrt(2), abs=0.01)


@pytest.mark.parametrize("declared", [True, False])
def test_under_noise_one_lucky_run_is_not_the_best(declared):
    a = np.linspace(0, 1, 41)
    y = (a - 0.3) ** 2
    y[36] = -0.1
    c = campaign({"a": (0, 1)}, noise=declared)
    c.extend(a, y)
    if not declared:
        assert (c.best.y, c.best.interval) == (-0.1, None)
        c.tell({"a": 0.5}, 0.05)
    low, high = c.best.interval
    assert abs(c.best.x["a"] - 0.3) < 0.06
    assert low < c.best.y < high
    assert "posterior estimate" in c.summary().text


def test_a_constant_response_fills_the_space():
    c = campaign()
    c.run(lambda x: 1.0, 12)
    assert pdist(c.space.encode(points(c))).min() > 0.15
