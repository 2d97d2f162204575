"""Robust campaigns with tolerances and risks, on problems whose optima have closed forms."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, stats

import bayesego as be
from bayesego.report.goals import goal_figure
from tests.cli.running import bayesego
from tests.cli.specs import write_spec

LINEAR = {"surrogate": be.Kriging(trend="linear", theta=1.0), "rng": 0}
MARGIN = {"response": "cost", "limits": {"margin": (0, None)}}
LOAD = {"load": stats.norm(2, 0.3)}
FIXTURES = Path(__file__).parents[2] / "fixtures"
slow = pytest.mark.slow
quiet = pytest.mark.filterwarnings("ignore:Bounds and constraints apply")


def beam(x):
    return {"cost": x["t"], "margin": x["t"] - x["load"]}


def index(risk):
    return stats.norm.isf(risk)


def finished(goal, f=beam, inputs=None, budget=8, **options):
    campaign = be.Campaign(inputs or {"t": (1, 8)}, goal=goal, **MARGIN | LINEAR | options)
    campaign.run(f, budget)
    return campaign


@pytest.mark.parametrize("risk", [0.1, None, 1e-6])
@quiet
def test_the_cheapest_design_just_meets_its_risk(risk):
    campaign = finished(be.Robust(LOAD, tolerances={"t": 0.4}, risk=risk))
    t, result, allowed = campaign.best.x["t"], campaign.summary(), risk or 0.001
    true = stats.norm.sf((t - 2) / 0.5)
    assert 0.8 * allowed < true < 1.05 * allowed
    assert campaign.best.y == pytest.approx(t, abs=1e-3)
    limit = result.values["limits"]["margin"]
    assert limit["probability"] == pytest.approx(true, rel=0.05)
    assert limit["interval"][0] <= limit["probability"] <= limit["interval"][1]
    assert (limit["risk"], limit["active"]) == (allowed, True)
    assert ("the default, 0.001" in result.text) == (risk is None)
    assert result.table.loc[0, "t"] == t


def test_a_skewed_tail_is_run_and_each_limit_has_its_own_risk():
    load = stats.gumbel_r(2, 0.3)
    campaign = finished(
        be.Robust({"load": load}, risk={"margin": 1e-5}),
        lambda x: beam(x) | {"cost": -x["t"], "size": x["t"] + x["load"]},
        limits={"margin": (0, None), "size": (None, 20)},
        maximize=True,
    )
    assert load.sf(campaign.best.x["t"]) == pytest.approx(1e-5, rel=0.15)
    assert campaign.best.y == pytest.approx(-campaign.best.x["t"], abs=1e-3)
    assert max(run.x["load"] for run in campaign.runs) > load.isf(1e-4)
    limits = campaign.summary().values["limits"].values()
    assert [(each["risk"], each["active"]) for each in limits] == [(1e-5, True), (0.001, False)]


@slow
def test_twelve_dependent_inputs_are_used_whole():
    names = [f"e{j}" for j in range(12)]
    correlation = np.full((12, 12), 6 / np.pi * np.arcsin(0.25))  # 0.5 between the scores
    np.fill_diagonal(correlation, 1)
    goal = be.Robust(be.Joint(dict.fromkeys(names, stats.norm(0, 0.1)), correlation))
    campaign = finished(goal, lambda x: beam(x | {"load": sum(x[n] for n in names)}), budget=18)
    assert campaign.best.x["t"] == pytest.approx(index(0.001) * 0.1 * np.sqrt(78), rel=0.015)


@slow
def test_limits_hold_throughout_a_long_list():
    names = [f"e{j}" for j in range(7)]
    goal = be.Robust({name: [0.0, 0.1, 0.5] for name in names})
    campaign = finished(goal, lambda x: beam(x | {"load": sum(x[n] for n in names)}), budget=13)
    assert 3.5 <= campaign.best.x["t"] < 3.51
    assert "margin always stays within its limit" in campaign.summary().text


def test_runs_leave_the_bounds_by_no_more_than_was_said(recwarn):
    goal = be.Robust(tolerances={"a": 0.1, "b": "5%"}, risk=0.01)
    with pytest.warns(UserWarning, match="a from 0.7174 to 2.283, b from 0.8587 to 5.707"):
        campaign = be.Campaign({"a": (1, 2), "b": (1, 5)}, goal=goal, **MARGIN, **LINEAR)
    assert "a from 0.7174" in campaign.summary().text
    for _ in range(3):
        for run in campaign.ask(3):
            a, b = run.x.values()
            campaign.tell(run, {"cost": a + 3 * b, "margin": a + b - 4})
    assert 2 < campaign.to_frame().a.max() <= 2.283
    assert not [each for each in recwarn if "Outside the bounds" in str(each.message)]
    b = optimize.brentq(lambda b: b - 2 - index(0.01) * np.hypot(0.1, 0.05 * b), 1, 5)
    assert campaign.best.x == pytest.approx({"a": 2, "b": b}, rel=0.004)


@quiet
def test_integers_choices_standard_values_and_fixed_inputs():
    inputs = {
        "plies": be.Integer(1, 6),
        "grade": be.Choice(["plain", "strong"]),
        "t": be.Ordinal([1.0, 1.5, 2.2, 3.3]),
        "glue": (0, 1),
    }

    def f(x):
        strong = x["grade"] == "strong"
        margin = x["plies"] + 2 * strong + x["t"] + x["glue"] - x["load"] - 4
        return {"cost": x["plies"] + strong + 0.8 * x["t"], "margin": margin}

    # The design must give 6 - 0.5 + 3.09 * 0.41 = 6.77, and 6.46 if the glue did not scatter.
    goal = be.Robust(LOAD, tolerances={"t": "3%", "glue": 0.27})
    campaign = finished(goal, f, inputs, 13, fixed={"glue": 0.5})
    assert campaign.best.x == {"plies": 2, "grade": "strong", "t": 3.3, "glue": 0.5}
    later = campaign.to_frame()[9:]
    assert not later.t.isin(inputs["t"].values).all() and later.glue.nunique() > 1


def test_no_design_is_recommended_if_none_is_safe():
    campaign = finished(be.Robust(LOAD), inputs={"t": (1, 2.5)})
    result = campaign.summary()
    assert campaign.best is None and result.values["x"] is None
    assert "No design is known to be safe" in result.text
    probability = result.values["limits"]["margin"]["probability"]
    assert probability == pytest.approx(stats.norm.sf(0.5 / 0.3), rel=0.1)
    assert goal_figure(campaign) is None


def test_a_limit_that_ignores_the_scatter_is_simply_kept():
    campaign = finished(
        be.Robust(LOAD), lambda x: {"cost": x["t"] + x["load"], "margin": x["t"] - 3}
    )
    assert 3 <= campaign.best.x["t"] < 3.01


@pytest.mark.parametrize(("cost_unit", "margin_unit"), [(1e9, 1e-9), (1e-9, 1e12)])
def test_the_outputs_units_do_not_matter(cost_unit, margin_unit):
    def f(x):
        return {"cost": cost_unit * x["t"], "margin": margin_unit * (x["t"] - x["load"])}

    assert finished(be.Robust(LOAD), f).best.x["t"] == pytest.approx(2.927, abs=0.015)


@slow
@pytest.mark.parametrize("region", [True, False], ids=["region", "scattered"])
def test_crashed_runs(region):
    """In a region, the crashes begin where the margin is still 0.5."""
    calls = iter(range(1, 100))

    def f(x):
        crashes = x["t"] - x["load"] < 0.5 if region else next(calls) % 7 == 0
        return None if crashes else beam(x)

    t = finished(be.Robust(LOAD, risk=0.01), f, budget=40).best.x["t"]
    assert 0.2 * 0.01 < stats.norm(2 + 0.5 * region, 0.3).sf(t) < 1.2 * 0.01


@slow
@pytest.mark.parametrize("surrogate", ["auto", "gp", "treed_gp", "kriging", "bart"])
@quiet
def test_every_surrogate_in_batches(surrogate):
    goal = be.Robust(tolerances={"t": 0.2}, risk=0.01)
    campaign = be.Campaign({"t": (1, 5)}, goal=goal, surrogate=surrogate, rng=0, **MARGIN)
    for _ in range(6):
        for run in campaign.ask(4):
            campaign.tell(run, {"cost": run.x["t"] ** 2, "margin": np.log(run.x["t"] / 2)})
    reached = (campaign.best.x["t"] - 2) / 0.2
    assert index(0.012) < reached < index(0.01) + (1.5 if surrogate == "bart" else 0.1)


@quiet
def test_a_resumed_campaign_makes_the_same_runs(tmp_path):
    goal = be.Robust(LOAD, tolerances={"t": stats.uniform(-0.2, 0.4)}, risk={"margin": 0.01})
    first = finished(goal, budget=7, path=tmp_path / "c.db")
    assert first.best and first.max_improvement() is not None  # looking changes nothing
    resumed = be.Campaign.open(tmp_path / "c.db")
    resumed.run(beam, 8)
    assert (resumed.goal, resumed.runs) == (goal, finished(goal).runs)
    assert "not known to be safe" in goal_figure(resumed).axes[0].get_legend_handles_labels()[1]


def test_stored_points_go_on_as_a_finite_list(tmp_path):
    path = shutil.copy(FIXTURES / "v1" / "campaigns" / "robust_normal.db", tmp_path)
    old = be.Campaign.open(path)
    assert old.ask().x["angle"] in [value for (value,) in old.goal.environment["angle"]["values"]]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "no tolerances"),
        ({"environment": LOAD, "risk": 1.5}, "must be a probability"),
        ({"environment": LOAD, "risk": {"margin": 0}}, "must be a probability"),
        ({"environment": LOAD, "risk": {"margn": 0.01}}, "Did you mean 'margin'"),
        ({"tolerances": {"thick": 0.1}}, "Unknown input 'thick'"),
        ({"tolerances": {"t": 0.5}}, "could make it negative"),
        ({"tolerances": {"n": 0.5}}, "cannot have a tolerance"),
        ({"environment": LOAD, "tolerances": {"load": 0.1}}, "has a tolerance too"),
    ],
)
def test_bad_arguments_are_refused_before_any_run(arguments, message, tmp_path):
    inputs = {"t": be.Real(1, 8, log=True), "n": be.Integer(1, 3)}
    with pytest.raises(be.InputError, match=message):
        be.Campaign(inputs, goal=be.Robust(**arguments), path=tmp_path / "c.db", **MARGIN)
    assert not (tmp_path / "c.db").exists()


def test_bounds_that_cut_off_the_tail_are_mentioned():
    with pytest.warns(UserWarning, match="depends on 'load' as far out as 2.927"):
        be.Campaign({"t": (1, 8), "load": (0, 2.6)}, goal=be.Robust(LOAD), **MARGIN)


def test_from_a_spec(tmp_path):
    spec = write_spec(
        tmp_path,
        "awk 'BEGIN { printf \"%.17g\", {{t}} - ({{load}}) }'",
        top="budget = 7",
        surrogate='{ kind = "kriging", trend = "linear", theta = 1.0 }',
        inputs="t = [1, 8]",
        outputs='margin.low = 0\ncost = { formula = "t", goal = "minimize" }\n[goal]\n'
        'kind = "robust"\nenvironment.load = "norm(2, 0.3)"\ntolerances.t = 0.4\nrisk = 1e-4',
    )
    ran = bayesego("optimize", spec, "--json")
    assert "t from -0.6876 to 9.688" in ran.err
    assert ran.json["best"]["x"]["t"] == pytest.approx(2 + 0.5 * index(1e-4), abs=0.02)
    assert "The constraint on margin is active" in bayesego("status", tmp_path / "spec.db").out
