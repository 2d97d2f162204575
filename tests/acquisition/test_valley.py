"""The model of the best valley."""

import numpy as np
from numpy.testing import assert_allclose
from scipy import optimize, stats

import bayesego as be
from bayesego.acquisition.valley import Shape, Valley, negative_log_posterior

TURN = stats.special_ortho_group.rvs(3, random_state=1)


def gorge(u):
    """Turned, a thousand times narrower than it is long, and not a quadratic."""
    z = TURN @ (np.asarray(u) - [0.3, 0.6, 0.45])
    return float([1e6, 1e3, 1.0] @ (z * (1 + 0.2 * np.tanh(5 * z))) ** 2)


def test_the_slope_is_that_of_the_density():
    rng = np.random.default_rng(0)
    Z, heights = rng.standard_normal((15, 3)), rng.random(15)
    rest = Z, heights, heights**2, 0.1 * np.eye(3)
    at = 0.2 * rng.standard_normal(6 + 9)
    numeric = optimize.approx_fprime(at, lambda p: negative_log_posterior(p, *rest)[0], 1e-7)
    assert_allclose(negative_log_posterior(at, *rest)[1], numeric, atol=1e-4)


def test_it_learns_the_valley_and_reaches_its_floor():
    rng, shape = np.random.default_rng(0), Shape.round(3)
    U = be.designs.maximin_lhd(12, 3, rng=0)
    for _ in range(55):
        y = np.array([gorge(u) for u in U])
        valley = Valley(U[np.argsort(y)], np.sort(y), shape)
        U, shape = np.vstack([U, valley.propose(rng)[0]]), valley.shape
    assert y.min() < 1e-3
    assert abs(np.linalg.eigh(shape.metric)[1][:, -1] @ TURN[0]) > 0.99
