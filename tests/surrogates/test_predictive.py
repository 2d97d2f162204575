import numpy as np
import pytest
from scipy import integrate, stats

import bayesego as be
from bayesego.surrogates.transforms import LogWarp, Warp
from tests.campaign.fakes import FixedGP

LOC, SCALE = np.array([[0.0], [0.5], [2.0]]), np.array([[0.3], [0.8], [0.05]])
BENT = LogWarp(10.0, 2.0, np.array([[0.5], [0.0], [-0.4]]))


@pytest.mark.parametrize(("df", "warp"), [(None, None), (SCALE * 0 + 7, None), (None, BENT)])
def test_mixture_summaries_agree_with_its_density(df, warp):
    p = be.Predictive(LOC, SCALE, df, warp)
    y = np.linspace(-40, 60, 100_001)
    density = np.exp(be.Predictive(LOC + 0 * y, SCALE, df, warp).logpdf(y))
    cdf = integrate.cumulative_trapezoid(density, y, initial=0)
    mean = np.trapezoid(y * density, y)
    assert cdf[-1] == pytest.approx(1)
    assert p.mean()[0] == pytest.approx(mean)
    assert p.sd()[0] ** 2 == pytest.approx(np.trapezoid((y - mean) ** 2 * density, y), rel=1e-4)
    for level in (0.01, 0.5, 0.95):
        assert np.interp(p.quantile(level)[0], y, cdf) == pytest.approx(level, abs=1e-4)


def test_log_warp_is_the_lognormal():
    warp = LogWarp(1.0, 1.0, 1.0)
    exact = stats.lognorm(SCALE, scale=np.exp(LOC))
    for mean, sd in (warp.moments(LOC, SCALE), Warp.moments(warp, LOC, SCALE)):
        np.testing.assert_allclose([mean, sd], [exact.mean(), exact.std()])


@pytest.mark.parametrize("n_points", [40, 900])
def test_joint_paths_have_the_posterior_covariance(n_points):
    X = np.array([0.0, 0.4, 1.0])
    posterior = FixedGP(scale=0.3).fit(X, X**2, rng=0)
    U = np.linspace(0, 1, n_points)[:, None]
    some = slice(None, None, n_points // 10)
    exact = posterior.covariance_unit(U[some], U[some])[0]
    sampled = np.cov(posterior.draws(U, 4000, rng=1)[:, some].T)
    assert np.abs(sampled - exact).max() < 4.5 * exact.max() * np.sqrt(2 / 4000)
