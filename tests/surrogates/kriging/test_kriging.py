import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats
from scipy.stats import qmc

import bayesego as be
from bayesego._numerics.correlation import FAMILIES
from bayesego.surrogates.formula.correlation import of_distance
from bayesego.surrogates.gaussian.trend import Trend, estimable_terms
from bayesego.surrogates.kriging import model
from bayesego.surrogates.kriging.likelihood import Likelihood, Parameters
from bayesego.surrogates.transforms import ReciprocalWarp

X1 = np.array([0, 0.2, 0.45, 0.7, 1.0])
Y1 = np.sin(7 * X1) + X1
U = qmc.LatinHypercube(2, rng=0).random(25)
Y = np.sin(6 * U[:, 0]) + np.abs(U[:, 1] - 0.4)
NEW = qmc.LatinHypercube(2, rng=1).random(30)
CUBE = [(0, 1), (0, 1)]


@pytest.fixture(scope="module")
def worked():
    return be.Kriging(theta=10).fit(X1, Y1)


def test_worked_example(worked):
    assert worked.log_likelihood == pytest.approx(0.5110162, abs=1e-7)
    assert worked.parameters()["sigma"] ** 2 == pytest.approx(1.1651364, abs=1e-7)
    assert worked.mean([100.0]) == pytest.approx(0.6006174, abs=1e-7)  # far away, it is beta
    assert worked.mean([0.6]) == pytest.approx(-0.3459728, abs=1e-7)
    assert worked.sd([0.6]) == pytest.approx(0.1508757, abs=1e-7)


@pytest.mark.parametrize(
    ("g", "value"), [(0, 0.6631262), (1, 0.0972078), (2, 0.0212697), (5, 0.000641557)]
)
def test_worked_improvement(worked, g, value):
    assert be.expected_improvement(worked, [0.6], Y1.min(), g=g) == pytest.approx(value, rel=1e-5)


def test_worked_cross_validation(worked):
    left_out = worked.leave_one_out()
    residuals = [-1.1087754, 0.6984714, -0.1467332, -0.7737867, 1.6731845]
    assert_allclose(Y1 - left_out.mean(), residuals, atol=1e-7)
    assert_allclose(
        left_out.sd(), [0.7869373, 0.5940204, 0.6785219, 0.7627827, 1.070663], atol=1e-7
    )


def dense_correlation(kind, A, B, theta, power):
    s = (theta * np.abs(A[:, None] - B) ** power).sum(axis=-1)
    return of_distance(FAMILIES.index(kind), s)


@pytest.mark.parametrize("kind", FAMILIES)
def test_prediction_matches_the_bordered_kriging_equations(kind):
    theta, power = np.array([9.0, 4.0]), [1.3, 1.8] if kind == "power_exponential" else 2
    settings = {"theta": theta, "power": power, "nugget": 0.01, "trend": "linear", "method": "reml"}
    fit = be.Kriging(correlation=kind, **settings).fit(U, Y, bounds=CUBE)
    F, f = (np.column_stack([np.ones(len(A)), A]) for A in (U, NEW))
    R = dense_correlation(kind, U, U, theta, power) + 0.01 * np.eye(len(U))
    inverse = np.linalg.inv(np.block([[R, F], [F.T, np.zeros((3, 3))]]))
    r = np.vstack([dense_correlation(kind, U, NEW, theta, power), f.T])
    variance = Y @ inverse[:-3, :-3] @ Y / (len(U) - 3)
    covariance = variance * (dense_correlation(kind, NEW, NEW, theta, power) - r.T @ inverse @ r)
    assert_allclose(fit.mean(NEW), Y @ inverse[:-3] @ r, atol=1e-8)
    assert_allclose(fit.covariance_unit(NEW, NEW)[0], covariance, atol=1e-8)
    assert_allclose(fit.sd(NEW, noise=True) ** 2, covariance.diagonal() + 0.01 * variance)


@pytest.mark.parametrize("restricted", [False, True])
@pytest.mark.parametrize("kind", FAMILIES)
def test_gradient_matches_finite_differences(kind, restricted):
    power = np.full(2, np.nan if kind == "power_exponential" else 2.0)
    pattern = Parameters(np.full(2, np.nan), power, np.nan)
    F = Trend(estimable_terms(U, 2)).matrix(U)
    likelihood = Likelihood(U, F, Y, kind, pattern, restricted)
    point = np.array([2.0, 0.5, 1.4, 1.9, -4.0])[likelihood.free]
    numeric = optimize.approx_fprime(point, likelihood.value, 1e-6)
    assert_allclose(likelihood.value_and_gradient(point)[1], numeric, rtol=1e-3, atol=1e-4)


def test_reml_is_the_likelihood_of_the_contrasts():
    contrasts = np.diff(np.eye(len(U)), axis=0)
    gaps = []
    for theta in (5.0, 40.0):
        fit = be.Kriging(method="reml", theta=theta, nugget=0.01).fit(U, Y, bounds=CUBE)
        R = dense_correlation("gaussian", U, U, theta, 2) + 0.01 * np.eye(len(U))
        covariance = fit.parameters()["sigma"].item() ** 2 * contrasts @ R @ contrasts.T
        density = stats.multivariate_normal(cov=covariance).logpdf(contrasts @ Y)
        gaps.append(density - fit.log_likelihood)
    assert gaps[0] == pytest.approx(gaps[1])


@pytest.mark.parametrize("method", ["ml", "reml"])
def test_search_reaches_the_top_of_a_grid(method):
    grid = np.geomspace(0.03, 300, 20)
    fixed = (be.Kriging(method=method, theta=(a, b)) for a in grid for b in grid)
    top = max(each.fit(U, Y, rng=0).log_likelihood for each in fixed)
    assert be.Kriging(method=method).fit(U, Y, rng=0).log_likelihood >= top


def test_a_warm_start_is_as_good_with_less_work(monkeypatch):
    calls, original = [], Likelihood._solve
    monkeypatch.setattr(Likelihood, "_solve", lambda *args: calls.append(1) or original(*args))
    earlier = be.Kriging().fit(U[:-1], Y[:-1], bounds=CUBE, rng=0)
    calls.clear()
    cold = be.Kriging().fit(U, Y, bounds=CUBE, rng=0)
    n_cold = len(calls)
    warm = be.Kriging().fit(U, Y, bounds=CUBE, rng=0, warm_start=earlier)
    assert len(calls) - n_cold < 0.6 * n_cold
    assert warm.log_likelihood > cold.log_likelihood - 1e-3


def test_interpolates_unless_told_of_noise():
    assert_allclose(be.Kriging().fit(U, Y, rng=0).mean(U), Y, atol=1e-6)
    rng = np.random.default_rng(0)
    x = rng.random(150)
    fit = be.Kriging(noise=True).fit(x, np.sin(6 * x) + 0.2 * rng.standard_normal(150), rng=0)
    noise = fit.parameters()["sigma"] * np.sqrt(fit.parameters()["nugget"])
    assert noise == pytest.approx(0.2, abs=3 * 0.2 / np.sqrt(2 * 150))


@pytest.mark.parametrize("transform", [None, "log"])
def test_parameters_are_in_the_users_units(transform):
    kriging = be.Kriging(theta=(4, 25), nugget=0.01, transform=transform)
    fit = kriging.fit(U * [10, 1000], 500 + Y, bounds=[(0, 10), (0, 1000)])
    assert_allclose(fit.parameters()["lengthscale"], [[[5, 200]]])
    point = U[:1] * [10, 1000]
    noise = np.sqrt(fit.sd(point, noise=True) ** 2 - fit.sd(point) ** 2)
    assert_allclose(fit.parameters()["noise_sd"][0], noise, rtol=0.01)


def test_power_is_low_for_a_random_walk_and_two_for_a_smooth_curve():
    x = np.linspace(0, 1, 80)
    walk = np.random.default_rng(0).standard_normal(80).cumsum()
    kriging = be.Kriging(correlation="power_exponential")
    assert kriging.fit(x, walk, rng=0).parameters()["power"] < 1.3
    assert kriging.fit(x[::8], np.sin(5 * x[::8]), rng=0).parameters()["power"] > 1.99


def test_leave_one_out_matches_refitting():
    kriging = be.Kriging(theta=(8, 3), nugget=0.01, trend="linear")
    others = [np.arange(len(U)) != i for i in range(len(U))]
    refits = [kriging.fit(U[k], Y[k], bounds=CUBE).mean(U[~k])[0] for k in others]
    assert_allclose(kriging.fit(U, Y, bounds=CUBE).leave_one_out().mean(), refits, atol=1e-8)


def test_a_quadratic_trend_extrapolates_exactly():
    def bowl(A):
        return 1 + A[:, 0] * A[:, 1] - 3 * A[:, 1] ** 2

    fit = be.Kriging(trend="quadratic").fit(U, bowl(U), rng=0)
    assert_allclose(fit.mean(5 * NEW), bowl(5 * NEW), atol=1e-5)


def test_terms_that_cannot_be_estimated_are_dropped():
    level = np.arange(len(U)) % 2
    awkward = np.column_stack([U[:, 0], np.full(len(U), 0.3), level, 1 - level])
    assert estimable_terms(awkward, 1).tolist() == [[0, 0], [0, 1], [0, 3]]
    assert [len(estimable_terms(U[:n], 2)) for n in (2, 4, 5, 7, 8)] == [1, 1, 3, 3, 6]


@pytest.mark.parametrize(
    ("transform", "undo"),
    [
        ("log", lambda z: 1e-9 * np.exp(6 * z)),
        ("neglog", lambda z: -np.exp(-6 * z)),
        ("reciprocal", lambda z: -1 / (z - 1.7)),
        ("reciprocal", lambda z: -1 / (z + 1.1)),
    ],
)
def test_a_transform_is_kriging_of_the_transformed_response(transform, undo):
    plain = be.Kriging(theta=8).fit(U, Y, bounds=CUBE)
    warped = be.Kriging(theta=8, transform=transform).fit(U, undo(Y), bounds=CUBE)
    points = NEW[np.abs(plain.mean(NEW) - 0.2) < 0.8]
    assert_allclose(warped.interval(points), undo(np.array(plain.interval(points))), rtol=1e-6)


@pytest.mark.parametrize(
    ("transform", "undo"),
    [
        (None, lambda z: z + 2),
        ("log", lambda z: np.exp(3 * z)),
        ("neglog", lambda z: -np.exp(-3 * z)),
        ("reciprocal", lambda z: 1 / (2.1 - z)),
    ],
)
def test_auto_finds_the_scale_on_which_the_response_is_smooth(transform, undo):
    smooth = np.sin(5 * U[:, 0]) + U[:, 1] ** 2
    assert be.Kriging(transform="auto").fit(U, undo(smooth), rng=0).transform == transform


@pytest.mark.parametrize("limit", [3.0, -3.0])
def test_reciprocal_predictions_are_proper_distributions(limit):
    predictive = be.Predictive(
        np.array([[-0.5 * limit]]), np.array([[0.8]]), warp=ReciprocalWarp(limit)
    )
    y = np.sort(np.linspace(0, 8, 4001) * limit)
    density = np.exp(predictive.logpdf(y))
    assert integrate.trapezoid(density, y) == pytest.approx(1, abs=1e-4)
    assert predictive.mean() == pytest.approx(integrate.trapezoid(y * density, y), rel=0.01)
    assert predictive.cdf(-limit) == (limit < 0)


def test_many_runs_are_searched_on_a_subset_and_all_used(monkeypatch):
    monkeypatch.setattr(model, "SEARCH_ROWS", 15)
    assert_allclose(be.Kriging(correlation="matern32").fit(U, Y, rng=0).mean(U), Y, atol=1e-5)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"correlation": "matern"}, "Did you mean 'matern"),
        ({"trend": "cubic"}, "quadratic"),
        ({"method": "mle"}, "'ml'"),
        ({"transform": "sqrt"}, "reciprocal"),
        ({"transform": "log"}, "above 0"),
        ({"theta": -1}, "theta must"),
        ({"theta": "big"}, "theta must"),
        ({"theta": [1, 2, 3]}, "3 values for 2"),
        ({"correlation": "power_exponential", "power": 2.5}, "from 1 to 2"),
        ({"power": 1.5}, "only with"),
        ({"nugget": float("nan")}, "nugget must"),
        ({"n_starts": 0}, "n_starts"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(be.InputError, match=message):
        be.Kriging(**settings).fit(U, Y)


@pytest.mark.parametrize("settings", [{}, {"nugget": 0.05, "trend": "linear", "theta": 20}])
def test_paths_at_many_points_have_the_exact_covariance(settings):
    fit = be.Kriging(**settings).fit(U, Y, bounds=CUBE, rng=0)
    points = np.random.default_rng(0).uniform(-0.2, 1.2, (320, 2))
    n = 400
    errors = (fit.draws(points, n, rng=1) - fit.mean(points))[:, :8] / fit.sd(points[:8])
    exact = fit.covariance_unit(points[:8], points[:8])[0] / np.outer(*[fit.sd(points[:8])] * 2)
    assert_allclose(errors.T @ errors / n, exact, atol=4 * np.sqrt(2 / n))
