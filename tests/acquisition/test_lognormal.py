"""The tapered warp and its expected improvement, against numerical integration."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

from bayesego.acquisition.improvement import log_improvement
from bayesego.surrogates.predictive import Predictive
from bayesego.surrogates.transforms import LogWarp, TaperedWarp

BENDS = [-0.999, -0.5, 0.0, 1e-7, 3.0, 500.0]


def expectation(warp, loc, scale, f, end=np.inf):
    knee = (warp.knee.item() - loc) / scale
    top = min(end, 12.0)
    bottom = min(top, 0.0) - 12

    def integrand(t):
        return (
            f(warp.inverse(np.array(loc + scale * t)).item())
            * np.exp(-t * t / 2)
            / np.sqrt(2 * np.pi)
        )

    points = [knee] if bottom < knee < top else None
    return integrate.quad(integrand, bottom, top, points=points, epsabs=0, epsrel=1e-9)[0]


@pytest.mark.parametrize("bend", BENDS)
def test_logarithmic_over_the_runs_and_straight_past_the_long_tail(bend):
    warp, y = TaperedWarp(2.0, 4.0, np.array([[bend]])), np.linspace(2, 6, 9)
    assert_allclose(warp.forward(y), LogWarp(2.0, 4.0, warp.bend).forward(y))
    tail = 6 + np.arange(4.0) if bend > 0 else 2 - np.arange(4.0)
    slopes = np.diff(warp.forward(tail)) / np.diff(tail)
    assert_allclose(slopes, np.exp(warp.log_slope(tail[:3])))
    assert_allclose(warp.inverse(warp.forward(np.append(y, tail)))[0], np.append(y, tail))


@pytest.mark.parametrize("bend", BENDS)
@pytest.mark.parametrize("best", [1.999, 2.0, 4.0, 6.002])
@pytest.mark.parametrize(("t", "spread"), [(-30.0, 0.01), (-2.0, 1.0), (0.3, 0.05), (3.0, 0.6)])
def test_improvement(bend, best, t, spread):
    warp = TaperedWarp(2.0, 4.0, np.array([[bend]]))
    scale = spread * warp.forward(np.array(6.0)).item()
    loc = warp.forward(np.array(best)).item() - t * scale
    found = log_improvement(Predictive(np.array([[loc]]), np.array([[scale]]), warp=warp), best)
    assert_allclose(np.exp(found), expectation(warp, loc, scale, lambda y: best - y, t), rtol=1e-5)


@pytest.mark.parametrize("bend", BENDS)
@pytest.mark.parametrize("spread", [0.01, 0.3])
def test_moments(bend, spread):
    warp = TaperedWarp(2.0, 4.0, np.array([[bend]]))
    loc, scale = np.array([0.6, spread]) * warp.forward(np.array(6.0)).item()
    mean = expectation(warp, loc, scale, lambda y: y)
    sd = np.sqrt(expectation(warp, loc, scale, lambda y: (y - mean) ** 2))
    found = warp.moments(np.array([[loc]]), np.array([[scale]]))
    assert_allclose(np.ravel(found), [mean, sd], atol=0.01 * sd)
