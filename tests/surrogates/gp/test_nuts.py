import numpy as np
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from scipy import special

import bayesego as be
from bayesego._numerics.correlation import FAMILIES, correlation_and_slope
from bayesego.surrogates.data import prepare
from bayesego.surrogates.gp import nuts

X = np.arange(12) / 11
Y = np.sin(7 * X) + X


@pytest.mark.usefixtures("uncompiled")
def test_likelihood_has_its_worked_value():
    K = np.exp(-((X[:, None] - X) ** 2) / 0.1) + 0.01 * np.eye(12)
    arrays = K, np.column_stack([np.ones(12), X]), (Y - Y.mean()) / np.ptp(Y), 5.0, 0.1
    value = nuts._integrated_likelihood(*map(pt.as_tensor, map(np.array, arrays)), 0.0).eval()
    assert value - 6 * np.log(2 * np.pi) == pytest.approx(6.074110, abs=1e-6)


@pytest.mark.usefixtures("uncompiled")
@pytest.mark.parametrize("name", FAMILIES)
def test_correlations_are_those_of_the_kernels(name):
    expected = correlation_and_slope(FAMILIES.index(name), X**2 / 0.3)[0]
    assert_allclose(nuts._correlation(name, pt.as_tensor(X**2 / 0.3)).eval(), expected)


@pytest.mark.usefixtures("uncompiled")
def test_density_integrates_to_the_worked_mean():
    surrogate = be.GP.like_tgp(nugget_prior=0.01, shape_prior=5.0, scale_prior=0.1)
    log_density = nuts._program(surrogate, prepare(X, Y, None)).model.compile_logp()
    grid = np.linspace(-9, 2, 111)
    weights = special.softmax([log_density({"log_range": np.array([value])}) for value in grid])
    assert weights @ grid == pytest.approx(-2.494717, abs=1e-5)


@pytest.mark.usefixtures("uncompiled")
def test_draws_serve_the_gps_own_posterior():
    surrogate = be.GP(sampler="nuts", nugget_prior=0.001, n_draws=3, n_burn=3, n_chains=2)
    fit = surrogate.fit(X, Y, rng=0)
    assert fit.parameters()["range"].shape == (2, 3, 1)
    assert fit.sample_stats()["diverging"].shape == (2, 3)
    assert np.abs(fit.mean(X) - Y).mean() < 0.2


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"trend": "linear", "trend_variance": 2.0, "range_prior": ("loguniform", 0.05, 3)},
    ],
)
def test_nuts_and_the_compiled_sampler_agree(settings):
    rng = np.random.default_rng(0)
    U = rng.random((20, 2))
    y = np.sin(5 * U[:, 0]) + U[:, 1] ** 2 + 0.1 * rng.standard_normal(20)
    fits = [
        be.GP(sampler=sampler, noise=True, n_draws=1000, **settings).fit(U, y, rng=0)
        for sampler in ("nuts", "mcmc")
    ]
    fewest = min(be.diagnose(fit).ess for fit in fits)
    assert fewest > 100
    for name, draws in fits[0].parameters().items():
        one, other = np.log(draws[0]), np.log(fits[1].parameters()[name][0])
        error = one.std(axis=0) * np.sqrt(2 / fewest)
        assert (np.abs(one.mean(axis=0) - other.mean(axis=0)) < 4 * error).all(), name
