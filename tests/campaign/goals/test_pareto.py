"""Many objectives and wanted values. `test_goals.py` has what all the goals share."""

import numpy as np
import pandas as pd
import pytest

import bayesego as be
from bayesego.report.goals import goal_figure
from bayesego.report.progress import progress_figure
from tests.campaign.fakes import FixedGP
from tests.campaign.test_campaign import campaign

SMOOTH = FixedGP(scale=2.0)
WANTED = be.Pareto({"v": 1400})


def blend(x):
    """The cheapest design with v = 1400 is a = 0.4, b = 0."""
    return {"v": 1000 + 1000 * x["a"] + 500 * x["b"] ** 2, "cost": x["a"] + 2 * x["b"]}


def test_eight_objectives_put_every_run_on_the_known_pareto_set():
    angles = np.arange(8) * np.pi / 4
    sites = 0.5 + 0.2 * np.column_stack([np.cos(angles), np.sin(angles)])
    c = campaign(goal=be.Pareto(list("pqrstuvw")), surrogate=SMOOTH, n_init=12)
    c.run(lambda x: list(((sites - [x["a"], x["b"]]) ** 2).sum(axis=1)), 18)
    chosen = c.to_frame()[["a", "b"]][12:]
    assert np.linalg.norm(chosen - 0.5, axis=1).max() < 0.25  # the set is the sites' octagon
    (panel,) = goal_figure(c).axes
    assert [label.get_text() for label in panel.get_xticklabels()] == list("pqrstuvw")


def test_a_wanted_value_alone_is_found_through_a_model_of_the_output():
    c = campaign(goal=WANTED, surrogate=SMOOTH, limits={"cost": (None, 0.8)})
    assert c.run(blend, 20, target=1400.5) == "Reached the target of 1400.5."
    assert len(c.runs) <= 10 and c.best.outputs["cost"] <= 0.8
    assert c.best.y == pytest.approx(1400, abs=0.5) and c.summary().values["id"] == c.best.id
    emulator = c.emulator()
    assert emulator.maximize is None
    assert emulator.predict([{"a": 0.2, "b": 0.2}])["mean"][0] == pytest.approx(1220, abs=30)
    lines = {line.get_label(): line.get_ydata() for line in progress_figure(c).axes[0].lines}
    assert lines["wanted"][0] == 1400 and lines["best observed"][-1] == c.best.y


@pytest.mark.parametrize("wanted", [0, 99])
def test_an_unreachable_value_leads_to_the_nearest_corner(wanted):
    goal = be.Pareto({"y": wanted})
    result = be.minimize(lambda x: 1 + x.sum(), [(0, 1)] * 2, budget=8, goal=goal, n_init=5,
                         surrogate=SMOOTH, rng=0)  # fmt: skip
    assert result.fun == pytest.approx(3 if wanted else 1)


def test_a_wanted_value_trades_against_a_cost_in_batches():
    goal = be.Pareto({"v": 1400, "cost": "minimize"}, reference={"v": 1800, "cost": 0.5})
    c = campaign(goal=goal, surrogate=SMOOTH)
    while len(c.runs) < 18:
        c.tell_many((run, blend(run.x)) for run in c.ask(4 if c.runs else 6))
    result = c.summary()
    exact = 400 * 0.5 - 400 * 0.4 / 2  # the front is the line from (400, 0) to (0, 0.4)
    assert 0.9 * exact < result.values["hypervolume"] < exact
    assert result.values["reference"] == {"v": 1800, "cost": 0.5}
    assert result.table.v.max() < 1410  # overshooting is both dearer and farther
    assert "distance from 1400" in goal_figure(c).axes[0].get_xlabel()


def test_under_noise_the_nearest_run_is_judged_by_the_model():
    c = campaign({"a": (0, 1)}, goal=WANTED, noise=True, surrogate=SMOOTH)
    a = np.linspace(0, 1, 21)
    v = 1000 + 1000 * a + 15 * (-1) ** np.arange(21)
    v[5] = 1400  # a lucky reading, where the truth is 1250
    c.extend(a[:, None], v)
    assert c.best.x["a"] == pytest.approx(0.4, abs=0.051) and c.best.interval is not None


def test_censored_results_with_a_wanted_value():
    def capped(x):
        return blend(x) | ({"v": ">1500"} if blend(x)["v"] > 1500 else {})

    c = campaign(goal=WANTED, surrogate=SMOOTH)
    c.run(capped, 10)
    assert c.best.y == pytest.approx(1400, abs=3)
    c = campaign({"a": (0, 1)}, goal=WANTED, surrogate=SMOOTH)
    c.extend([[0.0], [0.1], [0.2], [0.4]], [1000, 1100, 1200, ">1399"])
    assert c.best.id == 3
    c.add_output("cost", goal="minimize")
    for run in c.runs:
        c.correct(run, {"cost": run.x["a"]})
    result = c.summary()
    assert "only a bound" in result.text and str(result.table.v[0]) == ">1399"


def test_the_search_does_not_chase_values_below_a_floor():
    def f(x):
        return {"cost": x["a"], "excess": max(0.4 - x["a"], 0) * 100}

    c = campaign({"a": (0, 1)}, goal=be.Pareto(["cost", "excess"]), surrogate=FixedGP(scale=0.1))
    c.run(f, 16)
    assert (c.to_frame().a[6:] < 0.45).sum() >= 9


def test_wanted_values_survive_files_and_edits(tmp_path):
    def script(wanted):
        c = campaign(goal=be.Pareto({"v": wanted}), path=tmp_path / "c.db", surrogate="kriging")
        c.add_output("cost", goal="minimize")
        return c

    script(1400).run(blend, 3)
    assert script(1500).goal.objectives == {"v": 1500, "cost": "minimize"}
    c = be.Campaign.open(tmp_path / "c.db")
    c.add_output("cost", goal=0)
    assert c.goal.wanted_values() == {"v": 1500, "cost": 0}
    c.drop_output("cost")
    assert c.goal == be.Pareto({"v": 1500})
    assert c.best.y == min((run.y for run in c.runs), key=lambda y: abs(y - 1500))


def test_suggest_takes_wanted_values():
    runs = pd.DataFrame(be.designs.maximin_lhd(10, 2, rng=0), columns=["a", "b"])
    runs = runs.assign(**blend(runs))
    options = {"inputs": ["a", "b"], "surrogate": SMOOTH, "rng": 0}
    for response in ("v:1.4e3", "V = 1400", {"v": 1400}):
        proposal = be.suggest(runs, response, **options)
        assert blend(proposal)["v"][0] == pytest.approx(1400, abs=10)
    notes = be.suggest(runs, "v:1400, cost:min", **options).attrs["notes"]
    assert "Aiming for v = 1400 and minimising cost. Best trade-offs" in "".join(notes)
    for response in ("v:1400,5", "v:thick"):
        with pytest.raises(be.InputError, match="Cannot read the objective"):
            be.suggest(runs, response)


@pytest.mark.parametrize(
    ("objectives", "options", "message"),
    [
        (list("abcdefghi"), {}, "9 objectives, and the limit is 8"),
        ({}, {}, "by name"),
        ({"v": "1400"}, {}, "without quotes"),
        ({"v": True}, {}, "Unknown direction"),
        ({"v": np.nan}, {}, "finite number"),
        ({"v": 1, "w": 2}, {"reference": {"v": 1}}, "is its wanted value"),
    ],
)
def test_mistakes(objectives, options, message):
    with pytest.raises(be.InputError, match=message):
        be.Pareto(objectives, **options)


def test_an_objective_that_never_varies_leaves_the_search_to_the_others():
    c = campaign(goal=be.Pareto({"v": 1400, "cost": "minimize", "k": "maximize"}), surrogate=SMOOTH)
    c.run(lambda x: blend(x) | {"k": 3.0}, 12)
    assert c.summary().values["hypervolume"] > 0 and len(c.summary().rows) >= 5


@pytest.mark.parametrize("goal", [WANTED, be.Pareto({"v": 1400, "cost": "minimize"})])
def test_a_given_input_is_met_at_its_own_value(goal):
    c = campaign(goal=goal, surrogate=SMOOTH)
    c.run(blend, 12)
    assert 1320 <= blend(c.ask(given={"b": 0.8}).x)["v"] < 1420


def test_one_wild_result_does_not_hide_the_front():
    def f(x):
        return {"y": x["a"], "z": (1 - x["a"]) + x["b"] + 3e7 * max(x["b"] - 0.8, 0) ** 2}

    c = campaign(goal=be.Pareto(["y", "z"]), keep_penalties=True)
    c.run(f, 16)
    assert c.to_frame().z.max() > 1e4 and (c.to_frame().b[6:] < 0.01).mean() > 0.5
