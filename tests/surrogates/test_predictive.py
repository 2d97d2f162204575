import numpy as np
import pytest
from scipy import integrate, stats

import bayesego as be
from bayesego.surrogates.transforms import LogWarp, TaperedWarp, Warp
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


@pytest.mark.parametrize("decades", [0.1, 1, 8])
@pytest.mark.parametrize("form", ["normal", "t", "t by point", "warped", "warped t"])
def test_compiled_quantiles_invert_scipys_cdf(form, decades):
    rng, shape = np.random.default_rng(0), (23, 301)
    scale = 0.3 * 10 ** -(decades * rng.random(shape))
    df = {"t": 2.1 ** rng.uniform(1, 12, (23, 1)), "t by point": rng.integers(2, 99, shape)}
    bend = np.expm1(rng.normal(0, 3, (23, 1)) * rng.choice([0, 1e-9, 1, 1], (23, 1)))
    warp = TaperedWarp(-3.0, 20.0, bend) if "warped" in form else None
    df = df.get(form.removeprefix("warped "))
    p = be.Predictive(rng.normal(0.5, 0.4, shape), scale, df, warp)
    for level in (1e-4, 0.003, 0.05, 0.5, 0.95, 0.9999):
        y, slack = p.quantile(level), 1e-7 * min(level, 1 - level)
        assert (p.cdf(y - 1e-13 * (1 + abs(y))) < level + slack).all()
        assert (p.cdf(y + 1e-13 * (1 + abs(y))) > level - slack).all()


@pytest.mark.parametrize("df", [None, np.array([[5.0]])])
@pytest.mark.parametrize("unit", [1e-150, 1.0, 1e150])
def test_quantiles_of_mixtures_with_point_masses(unit, df):
    loc = np.array([[0.0, 1.0, 0.0], [2.0, 1.0, 50.0]])
    p = be.Predictive(unit * loc, unit * np.array([[0.0, 0.0, 1.0], [0.0, 0.0, 0.0]]), df)
    np.testing.assert_allclose(p.quantile(0.25) / unit, [0, 1, 0], atol=1e-6)
    np.testing.assert_allclose(p.quantile(0.9) / unit, [2, 1, 50])


@pytest.mark.parametrize("n_draws", [1, 2, 41])
def test_point_masses_have_numpys_quantiles(n_draws):
    loc = np.random.default_rng(0).random((n_draws, 5))
    np.testing.assert_allclose(be.Predictive(loc).interval(0.9), np.quantile(loc, [0.05, 0.95], 0))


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
