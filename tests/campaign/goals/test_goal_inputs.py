"""Goals under whole distributions, constraints, fixed and conditional inputs, and fidelities."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, stats

import bayesego as be
from bayesego.report.goals import goal_figure

LINEAR = {"surrogate": be.Kriging(trend="linear", theta=1.0), "rng": 0}
QUADRATIC = {"surrogate": be.Kriging(trend="quadratic", theta=1.0), "rng": 0}
NORMAL = stats.norm()
PAIR = {"a": NORMAL, "b": NORMAL}
WIDE = {"a": (-9, 9), "b": (-9, 9)}
CAMPAIGNS = Path(__file__).parents[2] / "fixtures" / "v1" / "campaigns"

pytestmark = pytest.mark.usefixtures("small_samples")


def total(x):
    return x["a"] + x["b"]


def given_b_below(limit, level):
    """P(a + b > level | b <= limit) for standard normal a and b."""
    joint = integrate.quad(lambda b: NORMAL.pdf(b) * NORMAL.sf(level - b), -12, limit)[0]
    return joint / NORMAL.cdf(limit)


# The campaign's inputs and options, its function, and the probability of exceeding a level.
SETTINGS = {
    "constraint": (WIDE, {"constraints": ["b <= -0.5"]}, total, lambda t: given_b_below(-0.5, t)),
    "thin": (WIDE, {"constraints": ["abs(b - 1) <= 0.002"]}, total, lambda t: NORMAL.sf(t - 1)),
    "equality": (
        WIDE,
        {"constraints": ["a - b == 0"]},
        total,
        lambda t: NORMAL.sf(t / np.sqrt(2)),
    ),
    "fixed": (WIDE, {"fixed": {"b": -1}}, total, lambda t: NORMAL.sf(t + 1)),
    "conditional": (
        {"a": (-9, 9), "b": be.Real(-9, 9, when="on == 'yes'"), "on": be.Choice(["yes", "no"])},
        {},
        lambda x: x["a"] + x["b"] * (x["on"] == "yes"),
        lambda t: (NORMAL.sf(t) + NORMAL.sf(t / np.sqrt(2))) / 2,
    ),
    "fidelity": (
        WIDE | {"mesh": be.Fidelity({"coarse": 0.5, "fine": 1})},
        {},
        lambda x: total(x) + 2 * (x["mesh"] == "coarse"),
        lambda t: NORMAL.sf(t / np.sqrt(2)),
    ),
}


@pytest.mark.parametrize(
    "setting",
    [pytest.param(s, marks=[pytest.mark.slow] * (s in ("thin", "fidelity"))) for s in SETTINGS],
)
@pytest.mark.parametrize("kind", ["failure", "contour"])
def test_probabilities_follow_how_the_inputs_vary(kind, setting):
    inputs, options, f, truth = SETTINGS[setting]
    level = 4.0 if kind == "failure" else 0.5
    goal = (
        be.Failure(PAIR, above=level) if kind == "failure" else be.Contour(0.5, distributions=PAIR)
    )
    campaign = be.Campaign(inputs, goal=goal, **options, **LINEAR)
    campaign.run(f, 22 if setting == "fidelity" else 12)
    assert campaign.summary().values["probability"] == pytest.approx(truth(level), rel=0.06)
    assert campaign.space.contains([run.x for run in campaign.runs]).all()


def test_a_constraint_can_keep_a_distribution_within_its_bounds():
    goal = be.Failure(PAIR, above=4)
    be.Campaign({"a": (-9, 9), "b": (-9, 0)}, goal=goal, constraints=["b <= -0.5"])
    with pytest.raises(be.InputError, match=r"with probability 0\.[23]"):
        be.Campaign({"a": (-9, 9), "b": (-9, 0)}, goal=goal, constraints=["b <= 0.5"])


@pytest.mark.parametrize(
    ("environment", "options", "mean"),
    [
        (PAIR, {"fixed": {"b": 1.5}}, 1.5),
        (PAIR, {"fixed": {"a": 1.0, "b": 0.5}}, 1.5),
        (PAIR, {"constraints": ["a + b >= 0"]}, 2 / np.sqrt(np.pi)),
        ({"a": [0, 1], "b": [0, 2]}, {"constraints": ["a + b <= 2", "x <= 2.5"]}, 1.0),
    ],
)
def test_robust_means_follow_fixed_inputs_and_constraints(environment, options, mean):
    inputs = {"x": (-3, 3), "a": (-4, 4), "b": (-4, 4)}
    campaign = be.Campaign(inputs, goal=be.Robust(environment), **options, **QUADRATIC)
    campaign.run(lambda x: (x["x"] - total(x)) ** 2 - total(x) ** 2, 15)
    assert campaign.best.x["x"] == pytest.approx(mean, abs=0.04)
    assert campaign.best.y == pytest.approx(-(mean**2), abs=0.01)


@pytest.mark.slow
def test_a_robust_mean_is_that_of_the_top_fidelity_and_of_active_inputs():
    inputs = {
        "x": (0, 1),
        "a": (-3, 3),
        "b": be.Real(0, 4, when="a > 0"),
        "mesh": be.Fidelity({"coarse": 0.5, "fine": 1}),
    }
    campaign = be.Campaign(inputs, goal=be.Robust({"a": [-1, 1], "b": [3, 4]}), **LINEAR)
    campaign.run(lambda x: x["x"] + x["b"] - 5 * (x["mesh"] == "coarse"), 24)
    assert campaign.best.y == pytest.approx((2 + 3.5) / 2, abs=0.02)  # b rests at 2


@pytest.mark.filterwarnings("ignore:Extrapolating")
def test_a_robust_quantile_and_the_emulator_use_the_whole_joint_distribution(tmp_path):
    together = be.Joint(PAIR, 6 / np.pi * np.arcsin(0.25))  # a + b has the variance 3
    goal = be.Robust(together, quantile=0.99)
    be.Campaign({"x": (0, 1)}, goal=goal, path=tmp_path / "c.db", **LINEAR).run(
        lambda x: x["x"] + total(x), 13
    )
    campaign = be.Campaign.open(tmp_path / "c.db")
    assert campaign.best.y == pytest.approx(np.sqrt(3) * NORMAL.ppf(0.99), abs=0.05)
    risk = be.analysis.propagate(campaign, {"x": 0}, above=4, n_paths=4).estimate["probability"]
    assert risk == pytest.approx(NORMAL.sf(4 / np.sqrt(3)), rel=0.05)
    goal_figure(campaign)


def test_a_contour_reaches_into_the_tails():
    campaign = be.Campaign(WIDE, goal=be.Contour(3.1, distributions=PAIR), **LINEAR)
    campaign.run(lambda x: x["a"], 9)
    assert campaign.summary().values["probability"] == pytest.approx(NORMAL.sf(3.1), rel=0.1)


def test_a_count_in_the_environment_stays_whole():
    campaign = be.Campaign({"x": (0, 1)}, goal=be.Robust({"n": stats.poisson(2)}), **LINEAR)
    campaign.run(lambda x: x["x"] + len(range(x["n"])), 10)
    assert campaign.best.y == pytest.approx(2, abs=0.01)


def test_stored_points_serve_until_the_distribution_is_given_again(tmp_path):
    path = shutil.copy(CAMPAIGNS / "robust_normal.db", tmp_path)
    old = be.Campaign.open(path)
    assert len(old.goal.environment["angle"]["values"]) == 15
    goal = be.Robust({"angle": stats.norm(0.4, 0.1)})
    be.Campaign(old.space.inputs, goal=goal, path=path)
    new = be.Campaign.open(path)
    assert new.runs == old.runs
    assert json.loads(json.dumps(new.goal.input_distributions())) == {
        "angle": {"distribution": "norm", "loc": 0.4, "scale": 0.1}
    }
