import numpy as np
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose

import bayesego as be
from bayesego.surrogates.gp import nuts
from bayesego.surrogates.gp.correlation import FAMILIES, correlation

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
    expected = correlation(name, X[:, None], np.zeros((1, 1)), np.array([0.3]))[:, 0]
    assert_allclose(nuts._correlation(name, pt.as_tensor(X**2 / 0.3)).eval(), expected)


@pytest.mark.usefixtures("uncompiled")
def test_mean_log_range_matches_quadrature():
    fixed = {"nugget_prior": 0.01, "shape_prior": 5.0, "scale_prior": 0.1}
    surrogate = be.GP.like_tgp(sampler="nuts", n_draws=400, n_burn=60, thin=1, **fixed)
    fit = surrogate.fit(X, Y, rng=0)
    log_range, ess = np.log(fit.parameters()["range"]), be.diagnose(fit).ess
    error = log_range.std() / np.sqrt(ess)
    assert error < 0.05
    assert abs(log_range.mean() + 2.494717) < 4 * error
    assert_allclose(fit.mean(X), Y, atol=0.1)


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
