"""What the GP and the treed GP promise beyond the contract of all surrogates."""

import json
import os

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import bayesego as be
from bayesego._numerics.correlation import FAMILIES
from bayesego.surrogates.gaussian import conditional
from bayesego.surrogates.gp.schedule import default_schedule, round_cost
from bayesego.surrogates.registry import resolve
from tests.surrogates.gp import reference

RNG = np.random.default_rng(0)
X, NEW = RNG.random((37, 2)), RNG.random((9, 2))
Y = np.sin(5 * X[:, 0]) + X[:, 1] ** 2
CLIFF = Y + 4 * (X[:, 0] > 0.55)
SQUARE = [(0, 1), (0, 1)]
SHORT = {"effort": "quick", "n_draws": 6, "n_burn": 600, "thin": 5}
FIXED = {"range_prior": 0.3, "nugget_prior": 1e-3, "shape_prior": 5, "scale_prior": 0.1}
ONE_DRAW = be.GP(effort="quick", n_draws=1, n_burn=0, thin=1, trend="linear", power=1.5, **FIXED)
BOTH = pytest.mark.parametrize("kind", [be.GP, be.TreedGP])


@pytest.mark.parametrize("variance", [None, 0.5])
@pytest.mark.parametrize("name", FAMILIES)
def test_prediction_is_gaussian_conditioning(name, variance):
    """The trend goes into the covariance here, with a vast variance in place of a flat prior."""
    fit = ONE_DRAW.replace(correlation=name, trend_variance=variance).fit(X, Y, bounds=SQUARE)
    points, z = np.vstack([X, NEW]), reference.standardised(Y)
    F = reference.linear_terms(points)
    R = reference.correlation(points, points, 0.3, name, 1.5 if "power" in name else 2)
    joint = R + (variance or 1e6) * F @ F.T
    K, cross = joint[:37, :37] + 1e-3 * np.eye(37), joint[37:, :37]
    df = 5 + 37 - (0 if variance else 3)
    sigma2 = (0.1 + z @ np.linalg.solve(K, z)) / df * np.ptp(Y) ** 2
    covariance = sigma2 * (joint[37:, 37:] - cross @ np.linalg.solve(K, cross.T))
    predictive = fit.predictive(NEW)
    mean = Y.mean() + np.ptp(Y) * cross @ np.linalg.solve(K, z)
    assert_allclose(predictive.loc[0], mean, atol=1e-5)
    assert_allclose(predictive.scale[0] ** 2, np.diag(covariance), rtol=1e-4)
    assert_allclose(fit.covariance_unit(NEW, NEW[:4])[0], covariance[:, :4], atol=1e-8, rtol=1e-4)
    assert predictive.df == df


@pytest.mark.parametrize("variance", [None, 0.5])
def test_leave_one_out_matches_refits(variance):
    surrogate = ONE_DRAW.replace(trend_variance=variance)
    left_out = surrogate.fit(X, Y, bounds=SQUARE).leave_one_out()
    for i in np.argsort(Y)[[3, 20]]:  # not the extremes, which set the scale of z
        refit = surrogate.fit(np.delete(X, i, 0), np.delete(Y, i), bounds=SQUARE)
        expected, tolerance = refit.predictive(X[i], noise=True), 1e-3 if variance else 1e-8
        assert_allclose(left_out.loc[0, i], expected.loc.item(), atol=tolerance)
        assert_allclose(left_out.scale[0, i], expected.scale.item(), rtol=10 * tolerance)
        assert left_out.df[0, i] == expected.df.item()


@pytest.mark.parametrize("exact_points", [400, 0])
@pytest.mark.parametrize(("name", "nugget"), [("matern52", 1e-2), ("gaussian", 1e-11)])
def test_paths_follow_the_predictive_t(name, nugget, exact_points, monkeypatch):
    monkeypatch.setattr(conditional, "EXACT_POINTS", exact_points)
    fit = ONE_DRAW.replace(correlation=name, nugget_prior=nugget).fit(X, Y, bounds=SQUARE)
    points = np.array([[0.5, 0.5], [0.53, 0.5], [1.5, 1.5]])
    paths, predictive = fit.draws(points, 400, rng=0), fit.predictive(points)
    for contrast in np.array([[1, 0, 0], [0, 0, 1], [1, -1, 0]]):
        scale = np.sqrt(contrast @ fit.covariance_unit(points, points)[0] @ contrast)
        standard = (paths - predictive.loc) @ contrast / scale
        assert stats.kstest(standard, stats.t(predictive.df.item()).cdf).pvalue > 0.001


def test_the_treed_gp_finds_a_cliff_and_keeps_its_sides_apart():
    fit = be.TreedGP(effort="quick").fit(X, CLIFF, bounds=SQUARE, rng=0)
    axes, cuts = fit.splits()
    left, right = X[X[:, 0] <= 0.55, 0].max(), X[X[:, 0] > 0.55, 0].min()
    assert ((axes == 0) & (left <= cuts) & (cuts < right)).sum() == fit.n_draws
    assert "x1 = 0.5" in fit.describe()
    sides = np.array([[left - 0.01, 0.5], [right + 0.01, 0.5]])
    truth = np.sin(5 * sides[:, 0]) + 0.25 + [0, 4]
    assert_allclose(fit.mean(sides), truth, atol=0.05)
    assert_allclose(fit.draws(np.repeat(sides, 500, 0), 3)[:, ::500], [truth] * 3, atol=0.2)
    covariance = fit.covariance_unit(sides, sides)
    assert not covariance[:, 0, 1].any()
    assert_allclose(covariance[:, [0, 1], [0, 1]], fit.predictive(sides).scale ** 2, rtol=1e-3)


@BOTH
def test_parameters_are_in_the_users_units(kind):
    rng, stretch = np.random.default_rng(0), np.array([1024.0, 1 / 64])
    U = rng.random((150, 2))
    y = np.sin(6 * U[:, 0]) + U[:, 1] + 0.125 * rng.standard_normal(150)
    surrogate = kind(effort="quick", noise=True, n_draws=40, n_chains=2, n_burn=200, thin=5)
    surrogate = surrogate.replace(heteroscedastic=False)
    plain = surrogate.fit(U, y, bounds=SQUARE, rng=0).parameters()
    scaled = surrogate.fit(U * stretch, 256 * y, bounds=SQUARE * stretch[:, None], rng=0)
    found = scaled.parameters()
    assert_allclose(found["lengthscale"], np.sqrt(plain["range"]) * stretch)
    assert_allclose(found["noise_sd"], found["sigma"] * np.sqrt(plain["nugget"]))
    assert found["noise_sd"].mean() == pytest.approx(32, abs=4 * 32 / np.sqrt(2 * 150))
    assert found["noise_sd"].std() == pytest.approx(32 / np.sqrt(2 * 150), rel=0.4)


def test_plateaus_are_leaves_unless_tgp_is_imitated():
    x = np.linspace(0, 1, 30)
    step = 1.0 * (x > 0.5)
    means = [
        be.TreedGP(effort="quick").fit(x, step, rng=seed).mean([0.48, 0.52]) for seed in range(7)
    ]
    assert_allclose(np.median(means, axis=0), [0, 1], atol=1e-3)  # a chain may be late to the edge
    assert not len(be.TreedGP.like_tgp(**SHORT).fit(x, step, rng=0).splits()[0])


@BOTH
def test_a_linear_trend_takes_one_hot_columns_and_runs_outside_the_bounds(kind):
    hot = np.eye(3)[np.arange(37) % 3]
    inputs, y = np.column_stack([1.4 * X - 0.2, hot]), Y + hot @ [0, 1, 3]
    fit = kind(trend="linear", **SHORT).fit(inputs, y, bounds=[(0, 1)] * 5, rng=0)
    assert_allclose(fit.mean(inputs), y, atol=0.02)
    assert np.median(np.abs(fit.leave_one_out().mean() - y)) < 0.05


@BOTH
def test_noisy_intervals_are_calibrated(kind):
    """Coverage varies by about 3 points with the runs, so it is averaged over sets of them."""
    rng, covered = np.random.default_rng(1), []
    surrogate = kind(noise=True, effort="quick", n_draws=20, n_burn=100, thin=4)
    for _ in range(6):
        x = rng.random(620)
        y = np.sin(8 * x) + 0.3 * rng.standard_normal(len(x))
        fit = surrogate.fit(x[:120], y[:120], rng=0)
        covered.append(np.abs(fit.predictive(x[120:], noise=True).cdf(y[120:]) - 0.5) < 0.45)
    assert 0.86 < np.mean(covered) < 0.94


@BOTH
def test_draws_do_not_depend_on_threads_or_on_the_cache(kind, monkeypatch):
    surrogate = kind(n_chains=3, **SHORT)
    expected = surrogate.fit(X, CLIFF, rng=0).predictive(NEW)
    monkeypatch.setattr(os, "cpu_count", lambda: 1)
    monkeypatch.setattr(kind.posterior_class, "cache_bytes", 20_000)
    fit = surrogate.fit(X, CLIFF, rng=0)
    assert_array_equal(fit.predictive(NEW).scale, expected.scale)
    assert 0 < sum(leaf.solution.factor.nbytes for leaf in fit._cache.values()) <= 20_000


@BOTH
def test_a_warm_start_goes_on_from_where_the_chain_ended(kind):
    first = kind(**SHORT).fit(X, CLIFF, rng=0)
    one_round = kind(effort="quick", n_draws=1, n_burn=0, thin=1)
    warm, cold = (one_round.fit(X, CLIFF, rng=1, warm_start=start) for start in (first, None))
    ended = first.state()["chain0.theta"]
    assert np.isin(ended, warm.state()["chain0.theta"]).any()
    assert not np.isin(ended, cold.state()["chain0.theta"]).any()


@pytest.mark.parametrize(
    "damage",
    [
        {"chain0.rules": np.array([[-1, 0], [0, 0.5], [-1, 0]])},
        {"chain0.rules": np.array([[7, 0.5], [-1, 0], [-1, 0]])},
        {"chain0.rules": np.array([[0, 0.001], [-1, 0], [-1, 0]])},
        {"chain0.theta": np.full((2, 3), np.nan)},
        {"chain0.steps": np.ones(9)},
    ],
)
def test_an_unsuitable_state_gives_a_cold_start(damage):
    state = {
        "chain0.rules": np.array([[0, 0.55], [-1, 0], [-1, 0]]),
        "chain0.theta": np.ones((2, 3)),
        "chain0.shared": np.ones(2),
        "chain0.steps": np.ones(4),
    }
    surrogate = be.TreedGP(effort="quick", n_burn=50, thin=1)
    assert surrogate.fit(X, CLIFF, rng=0, warm_start=state).n_draws == 50
    assert surrogate.fit(X, CLIFF, rng=0, warm_start=state | damage).n_draws == 100


@BOTH
def test_a_large_fit_burns_in_on_subsets(kind):
    x = np.random.default_rng(0).random((300, 1))
    assert default_schedule(300, 1, False, None, 1).stages
    fit = kind(effort="quick", n_draws=2, thin=1).fit(x, np.sin(9 * x), rng=0)
    assert_allclose(fit.mean(NEW[:, 0]), np.sin(9 * NEW[:, 0]), atol=1e-4)


@pytest.mark.parametrize(("n", "dim"), [(30, 100), (500, 5), (1000, 11), (2000, 30)])
def test_default_chains_stay_within_their_budget(n, dim):
    plan = default_schedule(n, dim, False, None, 2)
    work = [*plan.stages, (n, plan.n_burn + plan.n_draws * plan.thin)]
    assert sum(rounds * round_cost(size, dim) for size, rounds in work) < 35


def test_sampled_improvement_is_a_noisy_version_of_the_exact_one():
    exact = be.GP.like_tgp(n_draws=2000, thin=1, n_burn=0, **FIXED).fit(X, Y, rng=0)
    sampled = exact.surrogate.replace(improvement="sampled").fit(X, Y, rng=0)
    point = X[Y.argmin()]
    gains = np.maximum(Y.min() - sampled.predictive(point).loc, 0)
    assert sampled.predictive(point).scale is None
    expected = be.expected_improvement(exact, point).item()
    reference.assert_mean(gains, expected, 0.1 * expected)


@BOTH
def test_settings_survive_json(kind):
    surrogate = kind.like_tgp(scale_prior=[("gamma", 1, 2, 1), ("loguniform", 1, 2, 2)])
    assert kind.from_settings(json.loads(json.dumps(surrogate.settings()))) == surrogate


def test_a_table_can_ask_for_tgps_settings():
    table = {"kind": "treed_gp", "like_tgp": True, "thin": 3}
    assert resolve(table) == be.TreedGP.like_tgp(thin=3)
    assert resolve(table).tree_prior(2).min_leaf == 11


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"correlation": "matern"}, "Did you mean 'matern"),
        ({"corelation": "gaussian"}, "Did you mean 'correlation'"),
        ({"power": 2.5}, "at most 2"),
        ({"n_draws": 0}, "n_draws"),
        ({"noise": "yes"}, "true or false"),
        ({"range_prior": "gamma"}, "Give a number"),
        ({"range_prior": ["gamma", 1]}, "Give a number"),
        ({"range_prior": ["gama", 1, 2]}, "Did you mean 'gamma'"),
        ({"range_prior": ["gamma", 1, -2]}, "positive numbers for shape, rate"),
        ({"nugget_prior": ["loguniform", 2, 1]}, "below the high"),
        ({"shape_prior": 2}, "above 2"),
        ({"split_probability": 1}, "below 1"),
        ({"min_leaf": 1}, "at least 2"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(be.InputError, match=message):
        resolve({"kind": "treed_gp", **settings})


@BOTH
def test_limits_are_refused_with_a_remedy(kind):
    with pytest.raises(be.InputError, match=f"limit of {kind.max_rows:,}"):
        kind().fit(*[np.arange(kind.max_rows + 1.0)] * 2)
    with pytest.raises(be.InputError, match="larger nugget"):
        kind(nugget_prior=0).fit([0.0, 0.0, 1.0], [1.0, 2.0, 3.0])
