"""The surrogates that are under contract, a known function, and what every fit must satisfy."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import qmc

import bayesego as be
from bayesego.surrogates.base import components
from bayesego.surrogates.formula.expression import evaluate, variable
from bayesego.surrogates.formula.mixture import moments
from bayesego.surrogates.registry import resolve

PYMC = Path(__file__).parents[2] / "models" / "pymc_gp.py"
_SHORT = {"effort": "quick", "n_draws": 16}
# Settings for the tests that need a fit each. The contract also runs with no setting at all.
CHEAP = {
    "auto": _SHORT | {"n_burn": 30, "thin": 1},
    "boxes": _SHORT | {"n_burn": 30, "thin": 1},
    "bart": _SHORT | {"n_trees": 30, "n_draws": 40, "n_burn": 100, "thin": 2},
    "bartpy": {"n_trees": 10, "n_draws": 10, "n_burn": 25},
    "gp": _SHORT | {"n_burn": 100, "thin": 2},
    "kriging": {},
    "pymc": {"n_draws": 10, "n_burn": 25},
    "treed_gp": _SHORT | {"n_burn": 100, "thin": 2},
}

BOUNDS = np.array([[-2.0, 2.0], [0.0, 8.0]])
X = qmc.scale(qmc.LatinHypercube(2, rng=0).random(26), *BOUNDS.T)
NEW = qmc.scale(qmc.LatinHypercube(2, rng=1).random(40), *BOUNDS.T)


def truth(points):
    return 5 + 3 * np.sin(points[:, 0]) + 0.04 * points[:, 1] ** 2


Y = truth(X)


@cache
def cheap(kind):
    if kind == "bartpy":
        pytest.importorskip("bartpy2")
    return resolve(PYMC if kind == "pymc" else {"kind": kind}).replace(**CHEAP[kind])


def case(kind, *others):
    """PyTensor takes minutes to compile a GP's gradient."""
    marks = [pytest.mark.slow] if kind == "pymc" else []
    return pytest.param((kind, *others), id="-".join([kind, *others]), marks=marks)


def assert_sound(posterior, points=NEW):
    """Every summary is finite, and they agree in the ways that hold for any distribution."""
    low, high = posterior.interval(points, 0.9, noise=True)
    sd, noisy_sd = posterior.sd(points), posterior.sd(points, noise=True)
    improvement = be.expected_improvement(posterior, points, posterior.data.y.min())
    for values in (posterior.mean(points), sd, noisy_sd, low, high, improvement):
        assert values.shape == (len(points),)
        assert np.isfinite(values).all()
    assert np.isfinite(posterior.draws(points, 3)).all()
    assert (low <= high).all()
    assert (improvement >= 0).all()
    assert (noisy_sd >= sd * (1 - 1e-6)).all()


def assert_learned(mean, points=NEW):
    """Better than a constant by a wide margin, which even a few short trees manage."""
    assert np.sqrt(np.mean((mean - truth(points)) ** 2)) < 0.55 * truth(points).std()


def assert_described(posterior, points=NEW):
    """Its formula is a NumPy twin of its compiled code, and a lone point gets the same mean."""
    U, mean, sd = posterior.data.to_unit(points), posterior.mean(points), posterior.sd(points)
    found = evaluate(moments(components(posterior, [*map(variable, range(U.shape[1]))])), U)
    rounding = 1e-5 * posterior.data.y.std()  # of a fit without noise
    assert_allclose(found, [mean, sd], rtol=1e-5, atol=rounding)
    assert_allclose([posterior.mean(x[None])[0] for x in points[:3]], mean[:3], rtol=1e-8)


def assert_same_fit(one, other, points=NEW):
    assert_array_equal(one.mean(points), other.mean(points))
    assert_array_equal(one.sd(points, noise=True), other.sd(points, noise=True))
    assert_array_equal(one.draws(points, 4), other.draws(points, 4))
