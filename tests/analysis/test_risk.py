import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesego as be
from tests.analysis.fakes import Formula, exactly, mixed_fit, smooth_runs
from tests.campaign.fakes import FixedGP

NORMALS = {"x1": stats.norm(1, 0.3), "x2": stats.norm(2, 0.4)}
SHIFTS = np.linspace(-0.1, 0.1, 100)


def total(X, shift):
    return X.sum(axis=1) + shift


def test_a_sum_of_normals_is_normal():
    table = be.analysis.propagate(exactly(total, [(-2, 5)] * 2), NORMALS, above=4, below=2.5)
    exact = stats.norm(3, 0.5)
    expected = {"mean": 3, "sd": 0.5, "5%": exact.ppf(0.05), "99%": exact.ppf(0.99)}
    assert table.estimate[list(expected)].to_dict() == pytest.approx(expected, abs=0.01)
    chance = exact.sf(4) + exact.cdf(2.5)
    assert table.estimate["probability"] == pytest.approx(chance, abs=0.002)


def test_intervals_carry_the_surrogates_uncertainty():
    table = be.analysis.propagate(exactly(total, [(-2, 5)] * 2, SHIFTS), NORMALS, above=3.5)
    assert table.loc["mean"].tolist() == pytest.approx([3, 2.91, 3.09], abs=0.002)
    ends = stats.norm([2.91, 3.09], 0.5).sf(3.5)
    assert table.loc["probability", ["low", "high"]].tolist() == pytest.approx(ends, abs=0.003)
    assert table.high["sd"] - table.low["sd"] < 0.005


def test_an_event_that_no_point_shows_is_not_called_impossible():
    with pytest.warns(UserWarning, match="No run is above 9"):
        table = be.analysis.propagate(exactly(total, [(0, 1)] * 2), above=9, n_points=1024)
    assert table.loc["probability"].tolist() == [0, 0, 3 / 1024]


@pytest.mark.parametrize(
    ("given", "mean"),
    [
        ({}, 1.5 + 2.5 + 1),
        ({"r": 100, "n": [1, 1, 4], "kind": {"p": 1, "s": 3}}, 2 + 2 + 2.25),
        ({"r": (10, 1000), "n": stats.randint(1, 3), "kind": "s"}, 2 + 1.5 + 3),
    ],
)
def test_every_way_to_give_a_distribution(given, mean):
    table = be.analysis.propagate(mixed_fit(), given, n_paths=2)
    assert table.estimate["mean"] == pytest.approx(mean, abs=0.005)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"distributions": {"R": 1}}, "Unknown input 'R'"),
        ({"distributions": {"r": stats.norm(5, 3)}}, "log scale"),
        ({"distributions": {"n": stats.norm(2, -1)}}, "impossible"),
        ({"distributions": {"n": stats.beta}}, "missing"),
        ({"distributions": {"kind": stats.norm()}}, "weights"),
        ({"distributions": {"kind": "z"}}, "Unknown choice 'z'"),
        ({"distributions": {"kind": {"p": -1, "q": 2}}}, "negative"),
        ({"distributions": {"n": []}}, "at least one"),
        ({"distributions": [stats.norm()]}, "by input name"),
        ({"above": float("nan")}, "finite"),
        ({"above": 1, "below": 2}, "upper threshold"),
        ({"quantiles": [95]}, "between 0 and 1"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(be.InputError, match=message):
        be.analysis.propagate(mixed_fit(), **options)


def test_extrapolation_is_measured():
    posterior = exactly(total, [(0, 1)] * 2, n=100)
    assert be.analysis.propagate(posterior).attrs["beyond_runs"] < 0.02
    with pytest.warns(UserWarning, match="Extrapolating for"):
        half = be.analysis.propagate(posterior, {"x1": (0, 2)}).attrs["beyond_runs"]
    assert half == pytest.approx(0.475, abs=0.02)


def test_exceedance_counts_the_draws_past_the_threshold():
    posterior = exactly(total, [(0, 1)] * 2, SHIFTS)
    at = pd.DataFrame({"x2": [0.5, 0.55, 3.0], "x1": 0.5})
    table = be.analysis.exceedance(posterior, at, above=1.0)
    assert table.probability.tolist() == pytest.approx([0.5, 0.75, 1.0])
    assert table.beyond_runs.tolist() == [False, False, True]
    assert be.analysis.exceedance(posterior, above=1.95).index[0] == (1, 1)
    assert be.analysis.exceedance(posterior, below=-5).index[0] == (0, 0)


def test_the_optimum_follows_each_draw():
    def bowl(X, c):
        return (X[:, 0] - 0.3 - c) ** 2 + ((X[:, 1:] - 0.6) ** 2).sum(axis=1) + c

    posterior = exactly(bowl, [(0, 1)] * 4, SHIFTS)
    table = be.analysis.optimum(posterior)
    assert table.y.to_numpy() == pytest.approx(SHIFTS, abs=0.002)
    assert table.x1.to_numpy() == pytest.approx(0.3 + SHIFTS, abs=0.04)
    corner = be.analysis.optimum(posterior, maximize=True).iloc[0]
    assert corner.tolist()[:4] == [1, 0, 0, 0]


def test_the_optimum_of_mixed_inputs_is_in_the_users_terms():
    best = be.analysis.optimum(mixed_fit(), maximize=True, n_paths=2).iloc[0]
    assert best.tolist() == [1000, 4, "s", pytest.approx(10)]


def test_a_blend_stays_a_blend():
    shares = np.random.default_rng(0).dirichlet(np.ones(3), 50) * 100
    runs = pd.DataFrame(shares, columns=["a", "b", "c"]).assign(y=shares[:, 0])
    bounds = dict.fromkeys("abc", (0.0, 100.0))
    fit = be.emulate(runs, "y", Formula(formula=total), bounds=bounds)
    best = be.analysis.optimum(fit, maximize=True, n_paths=2)
    assert best[["a", "b", "c"]].sum(axis=1).tolist() == pytest.approx([100, 100])
    assert be.analysis.propagate(fit).estimate["sd"] == pytest.approx(0, abs=1e-9)


def test_a_campaigns_optimum_keeps_its_direction_constraints_and_limits():
    campaign = be.Campaign(
        {"a": (1, 2), "b": (1, 2)},
        surrogate=FixedGP(scale=3.0),
        maximize=True,
        constraints=["b <= 1.8"],
        limits={"cost": (None, 3.0)},
    )
    runs = smooth_runs(20)
    campaign.extend(runs, [{"y": r.a + r.b, "cost": 2 * r.a} for r in runs.itertuples()])
    best = be.analysis.optimum(campaign, n_paths=10).median()
    assert best.to_dict() == pytest.approx({"a": 1.5, "b": 1.8, "y": 3.3}, abs=0.03)


def test_the_irsn_runs_point_to_the_corner_that_passes_the_limit(shared):
    test = pd.read_csv(shared("data/irsn_test.csv"))
    bounds = dict.fromkeys("beprl", (0.0, 1.0))
    fit = be.emulate(shared("data/irsn_train.csv"), "keff", "kriging", bounds=bounds)
    table = be.analysis.exceedance(fit, test, above=0.95)
    passing = table[test.keff.to_numpy() > 0.95]
    assert len(passing) == 2 and passing.beyond_runs.all()
    assert passing.probability.min() >= table.probability.nlargest(5).min()


def test_the_optimum_of_twenty_inputs_is_found():
    target = np.linspace(0.05, 0.95, 20)
    posterior = exactly(lambda X, _: ((X - target) ** 2).sum(axis=1), [(0, 1)] * 20)
    best = be.analysis.optimum(posterior, n_paths=2).iloc[0]
    assert best.to_numpy()[:20] == pytest.approx(target, abs=0.05)


def test_limits_that_no_design_keeps_give_no_optimum():
    campaign = be.Campaign([(1, 2)] * 2, surrogate=FixedGP(), limits={"y": (None, -1e6)})
    runs = smooth_runs(10)
    campaign.extend(runs[["a", "b"]].to_numpy(), runs.y)
    assert be.analysis.optimum(campaign, n_paths=2).empty
