import itertools
import tracemalloc

import numpy as np
import pytest
from scipy import integrate, special, stats

import bayesego as be
from bayesego.acquisition.improvement import log_improvement
from bayesego.surrogates.transforms import LogWarp
from tests.campaign.fakes import FixedGP


def one(loc, scale, df=None, warp=None):
    df = None if df is None else np.full((1, 1), float(df))
    return be.Predictive(np.full((1, 1), float(loc)), np.full((1, 1), float(scale)), df, warp)


def log_integral(p, best, g):
    """Adaptive quadrature over the distance below the threshold, with the density factored out."""
    law = stats.norm() if p.df is None else stats.t(p.df.item())
    t = p.standardise(best).item()
    peak = law.logpdf(min(t, 0))

    def integrand(v):
        y = p.to_response(p.loc + p.scale * (t - v)).item()
        return max(best - y, 0) ** g * np.exp(law.logpdf(t - v) - peak)

    knots = sorted({0, 1 / (1 + abs(t)), max(t - 8, 0), max(t, 0), max(t, 0) + 8, np.inf})
    parts = itertools.pairwise(knots)
    return peak + np.log(sum(integrate.quad(integrand, a, b, epsabs=0)[0] for a, b in parts))


def test_schonlau_values():
    x = np.array([0, 0.2, 0.45, 0.7, 1])
    best = (np.sin(7 * x) + x).min()
    values = [np.exp(log_improvement(one(-0.3459728, 0.1508757), best, g))[0] for g in (0, 1, 2, 5)]
    np.testing.assert_allclose(values, [0.6631262, 0.0972078, 0.0212697, 0.000641557], rtol=5e-6)


@pytest.mark.parametrize("t", [-45.0, -3.0, 0.4, 30.0])
@pytest.mark.parametrize(("g", "df"), [(1, None), (3, None), (1, 4), (2, 7), (5, 40)])
def test_matches_quadrature_far_into_the_tail(t, g, df):
    p = one(1 - 0.2 * t, 0.2, df)
    assert log_improvement(p, 1.0, g)[0] == pytest.approx(log_integral(p, 1.0, g), abs=2e-3)


@pytest.mark.parametrize("t", [-40.0, -1.0, 2.0, 12.0])
@pytest.mark.parametrize("bend", [-0.8, 0.0, 1e-6, 1.5])
@pytest.mark.parametrize(("g", "scale"), [(1, 1e-6), (1, 0.5), (2, 0.5)])
def test_warped_improvement_is_in_the_units_of_y(t, bend, g, scale):
    warp = LogWarp(3.0, 2.0, bend)
    p = one(warp.forward(np.array(2.5)) - scale * t, scale, warp=warp)
    assert log_improvement(p, 2.5, g)[0] == pytest.approx(log_integral(p, 2.5, g), abs=2e-3)


def test_thresholds_beyond_a_warp_and_zero_scales():
    assert log_improvement(one(0, 1, warp=LogWarp(1.0, 1.0, 1.0)), -1.0)[0] == -np.inf
    above_all = log_improvement(one(0, 1, warp=LogWarp(-1.0, 1.0, -1.0)), 2.0)[0]
    assert np.exp(above_all) == pytest.approx(2 + np.exp(0.5))
    assert np.exp(log_improvement(one(1, 0), 3.0, 2))[0] == pytest.approx(4)
    assert log_improvement(one(3, 0), 3.0)[0] == -np.inf


def test_point_masses_average_each_draws_own_improvement():
    p = be.Predictive(np.array([[0.0, 2.0], [0.5, 3.0], [4.0, 1.0]]))
    np.testing.assert_allclose(np.exp(log_improvement(p, 1.0)), [0.5, 0])
    np.testing.assert_allclose(np.exp(log_improvement(p, 1.0, 0)), [2 / 3, 0])
    np.testing.assert_allclose(
        np.exp(log_improvement(p, np.array([[0.0], [1], [2]]))), [1 / 6, 1 / 3]
    )


def test_expected_improvement_of_a_fit_works_in_blocks():
    X = np.linspace(2, 5, 30)
    posterior = FixedGP(scale=0.1).fit(X, np.sin(3 * X), rng=0)
    points = np.linspace(2, 5, 200_000)
    tracemalloc.start()
    ei = be.expected_improvement(posterior, points, best=-0.9)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 30 * len(points) * 8 / 2
    mean, sd = posterior.mean(points[1::999]), posterior.sd(points[1::999])
    u = (-0.9 - mean) / sd
    np.testing.assert_allclose(
        ei[1::999], sd * (u * special.ndtr(u) + stats.norm.pdf(u)), atol=1e-9
    )
