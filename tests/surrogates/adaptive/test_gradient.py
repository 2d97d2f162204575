"""The gradient and the curvature, against differences of the dense NumPy likelihood."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

from bayesego.surrogates.adaptive.chain import Chain
from bayesego.surrogates.adaptive.gradient import CURVATURE, DENSITY, GRADIENT, examine
from bayesego.surrogates.adaptive.layout import slots
from bayesego.surrogates.adaptive.likelihood import make_runs
from bayesego.surrogates.adaptive.posterior import ranked_runs
from bayesego.surrogates.adaptive.prior import OPTIONAL, build_prior
from bayesego.surrogates.data import prepare
from bayesego.surrogates.noise import Noise
from tests.surrogates.adaptive import dense


def differences(f, theta, free, step=1e-5):
    steps = step * np.eye(len(theta))[free]
    return np.array([(f(theta + each) - f(theta - each)) / (2 * step) for each in steps])


def drawn(n, dim, rng, without=()):
    runs = make_runs(rng.random((n, dim)), rng.random(n))._replace(jitter=1e-4)
    prior = dense.with_features(build_prior(dim, True, without), dim)
    return prior, runs, dense.draw_theta(prior, runs.X, rng)


@pytest.mark.parametrize(("n", "dim", "repeats"), [(9, 1, 5), (35, 3, 5), (70, 2, 1)])
def test_the_gradient_is_that_of_the_dense_likelihood(n, dim, repeats):
    rng = np.random.default_rng(0)
    for prior, runs, theta in (drawn(n, dim, rng) for _ in range(repeats)):
        local = examine(prior, runs, theta, GRADIENT)
        free = np.flatnonzero(local.slopes)

        def log_likelihood(theta, prior=prior, runs=runs):
            return dense.log_likelihood(dense.model_of(prior, theta, runs.X), runs)

        expected = differences(log_likelihood, theta, free)
        assert_allclose((local.gradient * local.slopes)[free], expected, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("error", [None, 0.1])
def test_the_gradient_allows_for_replicates_and_known_errors(error):
    rng = np.random.default_rng(1)
    U = np.repeat(rng.random((35, 2)), rng.integers(1, 4, 35), axis=0)
    data = prepare(U, rng.random(len(U)), [(0, 1)] * 2, error)
    runs = ranked_runs(data, Noise.of(data))[0]._replace(jitter=1e-4)
    prior = dense.with_features(build_prior(2, True), 2)
    for theta in (dense.draw_theta(prior, runs.X, rng) for _ in range(4)):
        local = examine(prior, runs, theta, GRADIENT)
        free = np.flatnonzero(local.slopes)
        expected = differences(lambda t: examine(prior, runs, t, DENSITY).density, theta, free)
        assert_allclose((local.gradient * local.slopes)[free], expected, rtol=1e-3, atol=1e-3)


def test_the_curvature_is_the_average_information():
    prior, runs, theta = drawn(37, 2, np.random.default_rng(2), ("warp",))
    free, slopes, information = examine(prior, runs, theta, CURVATURE).free()

    def covariance(theta):
        return dense.noisy_covariance(dense.model_of(prior, theta, runs.X), runs)

    inverse = np.linalg.inv(covariance(theta))
    P = inverse - np.outer(inverse.sum(axis=0), inverse.sum(axis=0)) / inverse.sum()
    a, squares = P @ runs.u, runs.u @ P @ runs.u
    moved = differences(covariance, theta, free) @ a
    expected = (moved @ P @ moved.T - np.outer(moved @ a, moved @ a) / squares) * 36 / squares / 2
    assert_allclose(information * np.outer(slopes, slopes), expected, rtol=1e-3, atol=1e-3)


def test_a_climb_finds_the_mode_and_its_mass():
    """Only a length scale and a nugget matter here, so quadrature can find both."""
    rng, slot = np.random.default_rng(3), slots(1)
    U = rng.random((60, 1))
    runs = make_runs(U, np.sin(9 * U[:, 0]) + 0.05 * rng.standard_normal(60))
    changes = {"rough": {"weight": 1.0, "matern52": 1.0}, "anisotropy": {"spread": 1e-9}}
    without = tuple(part for part in OPTIONAL if part != "nugget")
    chain = Chain.start(build_prior(1, True, without, changes), runs, rng)
    free, theta = [slot.nugget, slot.rough_length], chain.theta.copy()
    chain.theta[[slot.anisotropy_spread, *slot.inputs.inverse_scale]] = 0.0

    def log_posterior(x):
        theta[free] = x
        return dense.log_likelihood(dense.model_of(chain.prior, theta, runs.X), runs) - x @ x / 2

    chain.climb(20)
    best = optimize.minimize(lambda x: -log_posterior(x), np.zeros(2), method="Nelder-Mead")
    assert log_posterior(chain.theta[free]) > -best.fun - 0.5
    grid = np.linspace(-1.5, 1.5, 21)
    logs = [log_posterior(best.x + np.array([a, b])) for a in grid for b in grid]
    log_mass = np.logaddexp.reduce(logs) + np.log(0.15**2 / (2 * np.pi))
    assert chain.log_mass == pytest.approx(log_mass + chain.prior.log_active[1], abs=0.7)
