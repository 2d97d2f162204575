"""Whole functions against the exact mean and covariance."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import bayesego as be
from bayesego._numerics.correlation import FAMILIES
from bayesego.surrogates.gaussian.stationary import Stationary
from bayesego.surrogates.joint import anchored_functions
from tests.surrogates.gp import reference

RNG = np.random.default_rng(0)
X, NEW = RNG.random((30, 2)), RNG.uniform(-0.1, 1.1, (40, 2))
NEW[1], NEW[2] = NEW[0] + 0.03, X[0] + 0.01
Y = np.exp(np.sin(4 * X[:, 0]) + X[:, 1] ** 2 + (X[:, 0] > 0.55))
FEW = {"effort": "quick", "n_draws": 2, "n_burn": 600, "thin": 5}
SURROGATES = {
    # With the warp it would fit Y exactly, and leave only rounding to compare.
    "auto": be.Auto(effort="quick", n_draws=2, without="warp"),
    "gp": be.GP(trend="linear", trend_variance=0.01, noise=True, **FEW),
    "treed_gp": be.TreedGP(**FEW),
    "smooth": be.Kriging(theta=3, trend="quadratic"),
    "powers": be.Kriging(correlation="power_exponential", power=(1.5, 2), transform="log"),
}


@pytest.fixture(scope="module", params=SURROGATES)
def fit(request):
    return SURROGATES[request.param].fit(X, Y, bounds=[(0, 1)] * 2, rng=0)


def assert_law(fit, paths):
    """Paths of the last draw have its mean and covariance, in each direction and at each point."""
    predictive, n = fit.predictive(NEW), len(paths)
    errors = (predictive.to_latent(paths[:, None]) - predictive.loc)[:, -1]
    if predictive.df is not None:
        errors *= np.sqrt(1 - 2 / predictive.df[-1])
    covariance = fit.covariance_unit(NEW, NEW)[-1]
    sd = np.sqrt(covariance.diagonal())
    values, vectors = np.linalg.eigh(covariance / np.outer(sd, sd))
    directions = (vectors / np.sqrt(np.abs(values)))[:, values > 1e-3]
    scores = np.hstack([errors / sd, errors / sd @ directions])
    assert np.abs(scores.mean(axis=0)).max() < 4.5 / np.sqrt(n)
    error = (scores**2).std(axis=0) / np.sqrt(n)
    assert error.max() < 0.1
    assert (np.abs((scores**2).mean(axis=0) - 1) < 4.5 * error).all()


def test_functions_have_the_exact_mean_and_covariance(fit):
    index = np.full(1500, fit.n_draws - 1)
    assert_law(fit, fit.functions_unit(index, np.random.default_rng(1))(NEW))


def test_a_function_is_the_same_however_it_is_asked(fit):
    f = fit.functions(5, rng=0)
    values = f(NEW)
    assert_array_equal(f(NEW[::-1])[:, ::-1], values)
    assert_array_equal(np.hstack([f(point) for point in NEW]), values)
    assert_array_equal(fit.functions(5, rng=0)(np.tile(NEW, (120, 1)))[:, -40:], values)
    assert f(NEW[:0]).shape == (5, 0)


def test_the_mean_alone_is_that_of_the_draws(fit):
    assert_allclose(fit.mean(NEW), fit.predictive(NEW).mean(), rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("name", ["gp", "treed_gp"])
def test_anchored_functions_need_only_the_moments(name):
    fit = SURROGATES[name].fit(X, Y, bounds=[(0, 1)] * 2, rng=0)
    f = anchored_functions(fit, np.full(1500, 1), np.random.default_rng(1))
    assert_allclose(np.hstack([f(NEW[7:]), f(NEW[:7])]), np.roll(f(NEW), -7, axis=1), rtol=1e-7)
    scores = (f(NEW) - fit.predictive(NEW).loc[1]) / fit.predictive(NEW).draw_moments()[1][1]
    assert_allclose(scores.std(axis=0), 1, atol=4.5 / np.sqrt(len(scores)))
    assert_law(fit, anchored_functions(fit, np.full(1500, 1), np.random.default_rng(1), NEW)(NEW))


def test_independent_points_are_white_noise_that_can_be_asked_again():
    class Independent(be.Posterior):
        n_draws = 1

        def predict_unit(self, U, noise):
            return be.Predictive(U[:, 0][None], np.array([[2.0]]), np.array([[4.0]]))

    data = be.Kriging(theta=1).fit([0.0, 1.0], [0.0, 1.0]).data
    f, x = Independent(None, data, {}).functions(2, rng=0), np.linspace(0, 1, 2000)
    scores = (f(x) - x) / 2
    assert_array_equal(f(x[::-3]), f(x)[:, ::-3])
    assert stats.kstest(scores.ravel(), stats.t(4).cdf).pvalue > 0.001
    for one, other in [(scores[0], scores[1]), (scores[0, 1:], scores[0, :-1])]:
        assert stats.spearmanr(one, other).pvalue > 0.001


@pytest.mark.parametrize("resolved", [1.0, 1e-9])
@pytest.mark.parametrize("name", FAMILIES)
def test_prior_paths_have_the_correlation(name, resolved):
    rng, ranges = np.random.default_rng(0), np.array([0.1, 1.0])
    powers = np.array([0.7, 1.9]) if name == "power_exponential" else np.full(2, 2.0)
    points = np.array([[0.5, 0.5], [0.6, 0.5], [0.5, 0.9], [0.1, 0.2]])
    # Rays from one point, repeated far apart, are many independent samples in each path.
    copies = (points + 1000 * rng.random((50, 1, 2))).reshape(-1, 2)
    kernel = Stationary(FAMILIES.index(name), powers, ranges ** (-1 / powers))
    values = kernel.prior_paths(160, resolved, rng)(copies).reshape(-1, 4)
    for k, expected in enumerate(
        reference.correlation(points[:1], points, ranges, name, powers)[0]
    ):
        reference.assert_mean((values[:, 0] - values[:, k]) ** 2 / 2, 1 - expected, 0.03)
    reference.assert_mean(values[:, 0] ** 2, 1.0, 0.03)
