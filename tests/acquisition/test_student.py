import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

from bayesego.acquisition.student import log_mean_improvement


def log_improvement_by_quadrature(t, df):
    """Integrate (t - x) times the density, relative to the density at t."""
    width = (df + t * t) / ((df + 1) * max(abs(t), 1.0))

    def integrand(u):
        step = width * u
        return u * np.exp(-(df + 1) / 2 * np.log1p(step * (step - 2 * t) / (df + t * t)))

    area = integrate.quad(integrand, 0, np.inf, epsabs=0, epsrel=1e-11, limit=200)[0]
    return np.log(area) + 2 * np.log(width) + stats.t.logpdf(t, df)


@pytest.mark.parametrize("df", [2.01, 3.0, 7.3, 25.0, 140.0, 5000.0])
def test_matches_quadrature_far_into_the_tail(df):
    t = np.concatenate([np.linspace(-4, 3, 36), -np.logspace(0.7, 30, 12)])
    expected = [log_improvement_by_quadrature(value, df) for value in t]
    assert_allclose(log_mean_improvement(-t[None], 1.0, df, 0.0), expected, rtol=1e-11, atol=2e-8)


@pytest.mark.parametrize("shape", [(), (5, 1), (70,), (5, 70)])
def test_averages_draws_whatever_is_broadcast(shape):
    rng = np.random.default_rng(0)
    loc = rng.normal(size=(5, 70))
    scale, df, best = rng.uniform(0.2, 2, shape), rng.uniform(2, 60, shape), rng.normal(size=shape)
    t = (best - loc) / scale
    each = scale * (t * special.stdtr(df, t) + (df + t**2) / (df - 1) * stats.t.pdf(t, df))
    assert_allclose(np.exp(log_mean_improvement(loc, scale, df, best)), each.mean(0), rtol=2e-8)


def test_terms_that_would_underflow_still_add_up():
    loc = np.array([[1e4], [1.001e4], [1e9]])
    each = [log_improvement_by_quadrature(-value, 300.0) for value in loc[:, 0]]
    assert max(each) < -1500
    assert_allclose(log_mean_improvement(loc, 1.0, 300.0, 0.0), special.logsumexp(each) - np.log(3))


def test_a_scale_of_zero_is_a_point_mass():
    loc = np.array([[-2.0, 0.0, 1.0, 1e3], [1.0, 0.0, 3.0, 1.0]])
    scale = np.array([[0.0, 0.0, 0.0, 1.0], [0.0, 0.0, 0.0, 0.0]])
    tail = log_improvement_by_quadrature(-1e3, 500.0) - np.log(2)
    assert_allclose(log_mean_improvement(loc, scale, 500.0, 0.0), [0.0, -np.inf, -np.inf, tail])


def test_refuses_shapes_that_do_not_broadcast():
    with pytest.raises(ValueError, match="broadcast"):
        log_mean_improvement(np.zeros((1, 3)), np.ones((2, 3)), 5.0, 0.0)
