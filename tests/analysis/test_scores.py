import numpy as np
import pytest
from scipy import integrate, stats

import bayesego as be
from bayesego.analysis.scores import improvement, score
from bayesego.surrogates.crps import crps
from bayesego.surrogates.transforms import LogWarp

RNG = np.random.default_rng(0)
LOC, SCALE = RNG.normal(size=(200, 1)), RNG.uniform(0.2, 1.0, (200, 1))
PREDICTIVES = {
    "normal": be.Predictive(LOC[:1], SCALE[:1]),
    "student mixture": be.Predictive(LOC[:7], SCALE[:7], df=np.array(6.0)),
    "warped mixture": be.Predictive(LOC / 3, SCALE / 2, warp=LogWarp(1.0, 1.0, 1.0)),
    "point masses": be.Predictive(LOC[:5]),
}


@pytest.mark.parametrize("name", PREDICTIVES)
def test_crps_is_the_integral_of_the_squared_error_of_the_cdf(name):
    predictive, y = PREDICTIVES[name], 0.7
    grid = np.linspace(-15, 25, 8001)
    cdf = predictive.draw_cdf(grid[None, :]).mean(axis=0)
    exact = integrate.trapezoid((cdf - (grid >= y)) ** 2, grid)
    assert crps(predictive, np.array([y]))[0] == pytest.approx(exact, rel=0.04)


def test_scores_of_a_normal_are_the_textbook_ones():
    found = score(be.Predictive(np.array([[2.0]]), np.array([[0.5]])), np.array([3.0]))
    assert found["residual"] == pytest.approx(2.0)
    assert found["log_score"] == pytest.approx(-stats.norm(2, 0.5).logpdf(3))
    assert [found["low"][0], found["high"][0]] == pytest.approx(stats.norm(2, 0.5).interval(0.9))


def test_residuals_of_a_skewed_prediction_that_is_right_are_standard_normal():
    y = np.exp(stats.norm.ppf((np.arange(200) + 0.5) / 200))
    lognormal = be.Predictive(np.zeros((1, 200)), np.ones((1, 200)), warp=LogWarp(1.0, 1.0, 1.0))
    assert score(lognormal, y)["residual"] == pytest.approx(np.log(y))


@pytest.mark.parametrize("maximize", [False, True])
def test_improvement_in_either_direction(maximize):
    gain = (lambda y: max(y - 1, 0)) if maximize else (lambda y: max(1 - y, 0))
    exact = stats.norm(2, 0.8).expect(gain, lb=-6, ub=10, points=[1])
    predictive = be.Predictive(np.array([[2.0]]), np.array([[0.8]]))
    assert improvement(predictive, 1.0, maximize) == pytest.approx(exact)
