"""The one-leaf sampler against algebra, quadrature and an independent PyMC model."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import bayesego as be
from bayesego.surrogates.data import prepare
from bayesego.surrogates.gp import updates
from bayesego.surrogates.gp.chain import Chain
from tests.surrogates.gp import reference
from tests.surrogates.gp.reference import X12, Y12, assert_mean

pytestmark = pytest.mark.proof

Z12, SPREAD = reference.standardised(Y12), np.ptp(Y12)
GIVEN_A_B = be.GP.like_tgp(shape_prior=5, scale_prior=0.1, variance="full", proposals="adaptive")
FIXED = GIVEN_A_B.replace(
    effort="quick", range_prior=0.1, nugget_prior=0.01, n_draws=1, n_burn=0, thin=1
)
LENGTHS = [1, pytest.param(8, marks=pytest.mark.slow)]


def fitted_likelihood(surrogate):
    return surrogate.fit(X12, Y12, rng=0).sample_stats()["log_marginal_likelihood"].item()


def test_algebra_matches_the_known_values():
    assert_allclose(fitted_likelihood(FIXED), 6.074110, atol=1e-6)
    c0, cb = np.array([0.00464377, 0.00472109]), np.array([7.3558e-7, 1.7360e-5])
    sigma2 = (0.1 + 1.070660) / 15
    for variance, noise, expected in [
        ("full", False, c0 + cb),
        ("full", True, c0 + cb + 0.01),
        ("tgp", False, c0 + 0.01),
    ]:
        posterior = FIXED.replace(variance=variance).fit(X12, Y12, rng=0)
        predictive = posterior.predictive([0.5, 0.68], noise=noise)
        assert_allclose((predictive.loc - Y12.mean()) / SPREAD, [[-0.205755, -0.438576]], atol=1e-6)
        assert_allclose((predictive.scale / SPREAD) ** 2, [sigma2 * expected], rtol=3e-6)
        assert predictive.df == 15
    improvement = be.expected_improvement(FIXED.fit(X12, Y12, rng=0), [0.68])
    assert_allclose(improvement / SPREAD, 0.00447665, rtol=1e-5)


@pytest.mark.parametrize("variance", [2.0, 1e6])
def test_likelihood_is_an_integral_over_sigma2(variance):
    F = reference.linear_terms(X12)
    K = reference.correlation(X12, X12, 0.1) + 0.01 * np.eye(12) + variance * F @ F.T
    squares, log_determinant = Z12 @ np.linalg.solve(K, Z12), np.linalg.slogdet(K)[1]

    def density(sigma2):
        normal = -6 * np.log(2 * np.pi * sigma2) - log_determinant / 2 - squares / (2 * sigma2)
        return np.exp(normal) * stats.invgamma.pdf(sigma2, 2.5, scale=0.05)

    integral = integrate.quad(density, 1e-3, 10, epsabs=0, points=[0.05, 0.3])[0]
    proper = fitted_likelihood(FIXED.replace(trend_variance=variance))
    assert_allclose(proper, np.log(integral), atol=1e-6)
    if variance > 1e3:  # a flat beta is the limit of N(0, V I), whatever sigma2 is
        flat = integrate.quad(lambda s: s * density(s), 1e-3, 10, epsabs=0, points=[0.05, 0.3])[0]
        assert_allclose(fitted_likelihood(FIXED), np.log(flat * variance), atol=1e-4)


@pytest.mark.parametrize("length", LENGTHS)
@pytest.mark.parametrize("move", [updates.WALK, updates.REDRAW, updates.STRETCH, updates.SLIDE])
def test_each_proposal_alone_matches_quadrature(move, length):
    model = GIVEN_A_B.replace(nugget_prior=0.01).model(prepare(X12, Y12, None))
    chain, rows = Chain(model, np.random.default_rng(move)), np.arange(12)
    chain.start()
    ranges = np.empty(200 + 12_000 * length)
    for k in range(len(ranges)):
        updates.update_theta(model, chain.state, rows, chain.leaves[0], (move, 0, 1), 0.0)
        ranges[k] = chain.leaves[0, updates.THETA]
    assert_mean(ranges[200:], 0.087064, 0.002)
    assert_mean(np.log(ranges[200:]), -2.494717, 0.025)


@pytest.mark.parametrize("length", LENGTHS)
def test_range_and_nugget_together_match_quadrature(length):
    draws = GIVEN_A_B.replace(n_draws=4000 * length).fit(X12, Y12, rng=0).parameters()
    for name, mean, sd in [("range", -1.79905, 0.23033), ("nugget", -15.6528, 2.5248)]:
        standard = (np.log(draws[name]) - mean) / sd
        assert_mean(standard, 0.0, 0.04)
        assert_mean(standard**2, 1.0, 0.06)


@pytest.mark.parametrize("proposals", ["adaptive", "tgp"])
def test_a_and_b_match_quadrature(proposals):
    surrogate = be.GP.like_tgp(range_prior=0.1, nugget_prior=0.01, proposals=proposals)
    draws = (
        surrogate.replace(effort="quick", n_draws=2000, thin=100).fit(X12, Y12, rng=0).parameters()
    )
    excess, b = np.meshgrid(np.logspace(-6, 2.5, 300), np.logspace(-6, 1, 300))
    K = reference.correlation(X12, X12, 0.1) + 0.01 * np.eye(12)
    logs = reference.log_likelihood(K, reference.linear_terms(X12), Z12, 2 + excess, b)
    weights = np.exp(logs - 0.2 * excess - 10 * b) * excess * b  # the grid is even in the logs
    assert_mean(draws["a"], 2 + np.average(excess, weights=weights), 0.15)
    assert_mean(np.log(draws["b"]), np.average(np.log(b), weights=weights), 0.05)


def nuts_draws(n_draws):
    """The model with beta and sigma2 left in, and the mean that each draw predicts at 0.68."""
    import pymc as pm

    x = X12[:, 0]
    with pm.Model():
        d = pm.Gamma("d", alpha=2, beta=10)
        g = pm.LogNormal("g", mu=np.log(0.02), sigma=0.5)
        sigma2 = pm.InverseGamma("sigma2", alpha=2.5, beta=0.05)
        beta = pm.Flat("beta", shape=2)
        K = pm.math.exp(-((x[:, None] - x) ** 2) / d) + g * np.eye(12)
        pm.MvNormal("z", mu=beta[0] + beta[1] * x, cov=sigma2 * K, observed=Z12)
        options = {"progressbar": False, "compute_convergence_checks": False, "cores": 1}
        trace = pm.sample(n_draws, tune=300, chains=2, random_seed=0, **options).posterior
    d, g, sigma2 = (trace[name].to_numpy().ravel() for name in ("d", "g", "sigma2"))
    beta = trace["beta"].to_numpy().reshape(-1, 2)
    K = np.exp(-((x[:, None] - x) ** 2) / d[:, None, None]) + g[:, None, None] * np.eye(12)
    weights = np.linalg.solve(K, (Z12 - beta @ [np.ones(12), x])[..., None])[..., 0]
    mean = beta @ [1, 0.68] + (np.exp(-((x - 0.68) ** 2) / d[:, None]) * weights).sum(axis=1)
    return np.log(d), np.log(d) ** 2, np.log(g), sigma2 * g, mean


@pytest.mark.slow
def test_agrees_with_nuts_on_the_model_written_out():
    priors = {"range_prior": ("gamma", 2, 10), "nugget_prior": ("lognormal", 0.02, 0.5)}
    posterior = GIVEN_A_B.replace(n_draws=16_000, **priors).fit(X12, Y12, rng=0)
    d, g = (np.log(posterior.parameters()[name]).ravel() for name in ("range", "nugget"))
    surface, new_run = (posterior.predictive([0.68], noise=noise) for noise in (False, True))
    noise = (new_run.draw_moments()[1] ** 2 - surface.draw_moments()[1] ** 2) / SPREAD**2
    ours = d, d**2, g, noise, (surface.loc - Y12.mean()) / SPREAD
    for mine, theirs in zip(ours, nuts_draws(3200), strict=True):
        error = theirs.reshape(20, -1).mean(axis=1).std(ddof=1) / np.sqrt(20)
        assert_mean(mine, theirs.mean(), 0.1 * theirs.std(), error)
