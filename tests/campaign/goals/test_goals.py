import numpy as np
import pytest
from scipy import stats

import bayesego as be
from bayesego.report.goals import goal_figure
from tests.campaign.fakes import FixedGP
from tests.campaign.test_campaign import QUICK_BART, SQUARE, bowl, campaign, points

SMOOTH = FixedGP(scale=2.0)
LOAD = {"b": ([0.0, 0.5, 1.0], [0.6, 0.3, 0.1])}


def mismatch(x):
    return (x["a"] - x["b"]) ** 2


def two_bowls(x):
    return {"y": bowl(x), "z": -((x["a"] - 0.9) ** 2) - (x["b"] - 0.6) ** 2, "w": x["a"]}


def test_contour_gives_the_probability_of_the_region():
    c = campaign(goal=be.Contour(0.04), surrogate=SMOOTH)
    c.run(bowl, 24)
    result, truth = c.summary().values, 1 - np.pi * 0.04
    assert result["probability"] == pytest.approx(truth, abs=0.005)
    assert result["interval"][0] < truth < result["interval"][1] < result["interval"][0] + 0.03
    assert np.median([abs(run.y - 0.04) for run in c.runs[12:]]) < 0.01
    assert c.best is None


def test_contour_of_a_quantile_under_given_distributions():
    normal = {"a": stats.norm(0.5, 0.1), "b": {"distribution": "norm", "loc": 0.5, "scale": 0.1}}
    c = campaign(goal=be.Contour(quantile=0.9, distributions=normal), surrogate=SMOOTH)
    c.run(lambda x: x["a"] + x["b"], 12)
    exact = stats.norm(1, 0.1 * np.sqrt(2)).ppf(0.9)
    assert c.summary().values["level"] == pytest.approx(exact, abs=0.01)


def test_explore_lowers_the_error_more_than_random_runs():
    c = campaign(goal=be.Explore())
    c.run(bowl, 20)
    grid = np.random.default_rng(0).random((1000, 2))

    def unexplained(U):
        fit = FixedGP().fit(U, U[:, 0], bounds=[(0, 1)] * 2)
        return np.mean(fit.sd(grid) ** 2) / fit.samples["sigma2"]

    assert unexplained(c.space.encode(points(c))) < min(map(unexplained, np.split(grid, 50)))


def test_pareto_finds_the_front_within_limits():
    goal = be.Pareto({"y": "minimize", "z": "maximize"}, reference={"y": 0.4, "z": -0.4})
    c = campaign(goal=goal, limits={"w": (0.5, None)}, surrogate=SMOOTH)
    c.run(two_bowls, 26)
    result = c.summary()
    a = np.linspace(0.5, 0.9, 10_001)
    exact = np.trapezoid(0.4 - (a - 0.9) ** 2, (a - 0.3) ** 2) + 0.04 * 0.4
    assert 0.96 * exact < result.values["hypervolume"] < exact
    assert result.table.a.min() >= 0.5
    assert (result.table.b - 0.6).abs().median() < 0.02


@pytest.mark.parametrize(
    ("options", "statistic"),
    [({}, np.mean), ({"quantile": 0.95}, np.max), ({"k": 1.0}, lambda y: y.mean() + y.std())],
)
@pytest.mark.parametrize("sign", [1, -1])
def test_robust_controls(options, statistic, sign):
    loads = np.repeat([0.0, 0.5, 1.0], [6, 3, 1])
    value, control = min((statistic((a - loads) ** 2), a) for a in np.linspace(0, 1, 1001))
    if sign < 0 and "quantile" in options:
        options = {"quantile": 0.05}
    c = campaign(goal=be.Robust(LOAD, **options), surrogate=SMOOTH, maximize=sign < 0)
    c.run(lambda x: sign * mismatch(x), 15)
    assert c.best.x == {"a": pytest.approx(control, abs=0.03)}
    assert c.best.y == pytest.approx(sign * value, abs=0.01)
    assert {x["b"] for x in points(c)[6:]} <= {0.0, 0.5, 1.0}


def test_an_environment_of_joint_points():
    joint = be.Robust({("wind", "road"): ([(1.0, "dry"), (4.0, "wet")], [3, 1])})
    c = campaign({"a": (0, 1)}, goal=joint)
    assert c.space.inputs["wind"] == be.Real(1, 4)
    c.run(lambda x: x["a"] * x["wind"], 9)
    assert {(x["wind"], x["road"]) for x in points(c)[6:]} <= {(1.0, "dry"), (4.0, "wet")}


def test_a_finite_robust_space_is_used_up():
    c = campaign({"a": be.Integer(0, 3), "b": be.Choice([0.0, 0.5, 1.0])}, goal=be.Robust(LOAD))
    assert "Every allowed design" in c.run(mismatch, 30)
    assert (len(c.runs), c.best.x) == (12, {"a": 0})


@pytest.mark.parametrize(
    "goal",
    [be.Contour(0.1), be.Explore(), be.Pareto(["y", "z", "w"]), be.Robust(LOAD)],
    ids=lambda goal: type(goal).__name__,
)
@pytest.mark.parametrize("surrogate", [FixedGP(), QUICK_BART], ids=["gp", "bart"])
def test_goals_resume_batch_survive_failures_and_draw(tmp_path, goal, surrogate):
    def f(x):
        return two_bowls(x) if x["a"] < 0.9 else np.nan

    options = {"goal": goal, "surrogate": surrogate, "n_candidates": 50}
    whole = campaign(**options)
    whole.run(f, 8)
    campaign(**options, path=tmp_path / "c.db").run(f, 7)
    c = be.Campaign.open(tmp_path / "c.db")
    c.run(f, 8)
    assert (c.goal, c.runs) == (goal, whole.runs)
    assert "failed" in {run.status for run in c.runs}
    assert len({tuple(run.x.values()) for run in c.ask(2)}) == 2
    assert c.summary().rows
    if surrogate is not QUICK_BART:
        goal_figure(c).savefig(tmp_path / "goal.png", dpi=40)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: be.Contour(), "level or a quantile"),
        (lambda: be.Contour(quantile=90), "between 0 and 1"),
        (lambda: be.Pareto(["y"]), "at least two objectives"),
        (lambda: be.Pareto({"y": "min", "z": "max"}), "Unknown direction"),
        (lambda: campaign(goal=be.Pareto(["y", "z"]), maximize=True), "its own direction"),
        (lambda: be.Robust({"b": ([1, 2], [1])}), "one weight for each"),
        (lambda: be.Robust({"b": {"distribution": "gauss"}}), "scipy.stats"),
        (lambda: campaign(goal=be.Robust({"b": stats.norm()})), "outside that input's bounds"),
        (lambda: campaign({"b": (0, 1)}, goal=be.Robust(LOAD)), "one as a design variable"),
        (lambda: campaign(goal={"kind": "contour", "levle": 1}), "Did you mean 'level'"),
        (lambda: campaign(SQUARE, goal=be.Explore()).run(bowl, 5, target=0), "no best value"),
    ],
)
def test_wrong_goals_name_the_cause(make, message):
    with pytest.raises(be.InputError, match=message):
        make()


@pytest.mark.parametrize("goal", [be.Contour(0.1), be.Explore(), be.Pareto(["y", "z"])], ids=str)
def test_goals_use_up_a_list_of_candidates(goal):
    pool = np.random.default_rng(0).random((10, 2))
    c = campaign(goal=goal, candidates=pool)
    assert "Every allowed design" in c.run(two_bowls, 20)
    assert sorted(x["a"] for x in points(c)) == sorted(pool[:, 0])


def test_the_least_certain_candidates_are_each_listed_once():
    pool = [{"a": a} for a in (0.0, 0.1, 0.2, 0.3, 0.5, 0.7, 1.0)]
    goal = be.Explore()
    study = be.Campaign({"a": (0, 1)}, candidates=pool, goal=goal, surrogate="kriging", rng=0)
    for point in pool[:4]:
        study.tell(point, np.sin(3 * point["a"]))
    listed = [row["a"] for row in study.summary().rows]
    assert listed[:3] == [1.0, 0.7, 0.5]
    assert len(set(listed)) == len(listed)
