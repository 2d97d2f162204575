"""Mistakes that are mended, and settings that change half way."""

import shutil

import numpy as np
import pytest

import bayesego as be
from bayesego.tables import read_runs
from tests.campaign.test_campaign import SQUARE, bowl, campaign
from tests.cli.running import bayesego


@pytest.fixture(scope="module")
def eight_runs(tmp_path_factory):
    c = campaign(path=tmp_path_factory.mktemp("changes") / "c.db")
    c.run(bowl, 8)
    return c.path


@pytest.fixture
def path(eight_runs, tmp_path):
    return shutil.copy(eight_runs, tmp_path / "c.db")


def test_no_warm_start_remembers_a_corrected_result():
    gp, X = be.GP(effort="quick", n_burn=10, n_draws=5), np.random.default_rng(0).random((8, 2))
    y = [bowl({"a": a, "b": b}) for a, b in X]
    mistyped, right = (campaign(surrogate=gp) for _ in range(2))
    mistyped.extend(X, [-500.0, *y[1:]])
    right.extend(X, y)
    for c in (mistyped, right):
        c.discard(c.ask(), "never run")
    mistyped.correct(1, y[0], "a slip")
    right.correct(1, y[0])
    assert mistyped.ask().x == right.ask().x
    entry = mistyped.history[-1]
    assert (entry["run"], entry["before"]["y"], entry["reason"]) == (1, -500.0, "a slip")


def test_a_discarded_run_is_in_no_result_and_can_be_restored(path):
    c = be.Campaign.open(path)
    best = c.best
    c.discard(best, "wrong mesh")
    assert be.Campaign.open(path).best.id != best.id
    assert len(c.emulator().posterior.data.y) == 7
    assert c.correct(best, best.y).y == c.best.y


def test_an_added_input_keeps_the_old_runs_and_is_varied(path):
    c, other = be.Campaign.open(path), be.Campaign.open(path)
    c.add_input("c", (0.0, 1.0), was=0.1)
    assert {run.x["c"] for run in c.runs} == {0.1}
    c.run(lambda x: bowl(x) + (x["c"] - 0.7) ** 2 - 0.36, 30)
    assert other.best.x["c"] == pytest.approx(0.7, abs=0.1)


def test_an_input_is_fixed_and_freed(path):
    c = be.Campaign.open(path)
    c.fix("a", 0.9)
    c.run(bowl, 13)
    assert {run.x["a"] for run in c.runs[8:]} == {0.9} == {c.best.x["a"]}
    assert c.best.x["b"] == pytest.approx(0.6, abs=0.05)
    c.free("a")
    assert c.best.x["a"] != 0.9


@pytest.mark.parametrize("goal", [None, be.Explore(), be.Contour(0.1)], ids=repr)
def test_a_given_input_is_kept_to(goal):
    c = campaign(goal=goal)
    assert c.tell(c.ask(given={"a": 0.25}), 0.13).x["a"] == 0.25
    c.run(bowl, 9)
    assert [run.x["a"] for run in c.ask(2, given={"a": 0.8})] == [0.8, 0.8]


def test_an_output_is_added_and_dropped(path):
    c = be.Campaign.open(path)
    c.add_output("mass", high=0.2)
    assert c.best is None
    c.run(lambda x: {"y": bowl(x), "mass": x["a"]}, 22)
    assert c.best.x["a"] == pytest.approx(0.18, abs=0.02)
    c.drop_output("mass")
    assert c.tell({"a": 0.3, "b": 0.6}, 0.0) == c.best


def test_an_objective_is_added(path):
    c = be.Campaign.open(path)
    c.add_output("mass", goal="minimize")
    c.run(lambda x: {"y": bowl(x), "mass": x["a"]}, 14)
    assert be.Campaign.open(path).signs == {"y": 1, "mass": 1}
    assert len(c.summary().rows) > 1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda c: c.add_input("a", (0, 1), was=0), "already has"),
        (lambda c: c.add_input("k", be.Choice(["p", "q"]), was="r"), "'r'"),
        (lambda c: c.fix("a", 7), "fixed"),
        (lambda c: c.free("a"), "fixed"),
        (lambda c: c.drop_output("y"), "objectives"),
        (lambda c: c.correct(99, 1.0), "99"),
        (lambda c: campaign(SQUARE | {"c": (0, 1)}, path=c.path), "`was`"),
    ],
)
def test_a_refused_change_leaves_the_file_as_it_was(path, change, message):
    before = path.read_bytes()
    with pytest.raises(be.InputError, match=message):
        change(be.Campaign.open(path))
    assert path.read_bytes() == before


def test_the_command_line_mends_a_campaign(path, tmp_path):
    assert bayesego("tell", path, 2, "-1.5", "--correct", "=mistyped").status == 0
    assert bayesego("tell", path, 3, "--discard", "wrong mesh").status == 0
    assert bayesego("tell", path, 3, 1.0, "--discard", "and a value").status != 0
    assert be.Campaign.open(path).best.y == -1.5
    assert bayesego("export", path, "--history").rows.run.dropna().tolist() == [2, 3]
    assert bayesego("ask", path, "--given", "a=0.5").rows.a.tolist() == [0.5]
    assert bayesego("export", path, "-o", tmp_path / "runs.csv").status == 0
    assert "Recorded 0" in bayesego("tell", path, "--table", tmp_path / "runs.csv").err
    assert len(read_runs(tmp_path / "runs.csv", "y").y) == 7


def test_a_spec_adds_and_fixes_inputs(path, tmp_path):
    (tmp_path / "s.toml").write_text("""
        [inputs]
        a = { low = 0, high = 1, fixed = 0.5 }
        b = [0, 1]
        c = { values = [1, 2.2, 4.7], was = 2.2 }
        [outputs]
        y = { goal = "minimize" }
    """)
    assert bayesego("ask", path, "--spec", tmp_path / "s.toml").rows.a.tolist() == [0.5]
    assert be.Campaign.open(path).runs[0].x["c"] == 2.2
