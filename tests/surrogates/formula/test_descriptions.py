"""Formulas against the compiled kernels, for the models that the contract's fits do not reach."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayesego as be
from bayesego.surrogates.adaptive.kernel import AutoKernel
from bayesego.surrogates.adaptive.prior import build_prior
from bayesego.surrogates.compose.fidelities import Fidelities
from bayesego.surrogates.compose.transformed import Transformed
from bayesego.surrogates.formula.expression import Axis, array_of, constant
from tests.surrogates.adaptive import dense
from tests.surrogates.contract import BOUNDS, NEW, X, Y, assert_described, cheap

MODELS = {
    "matern32": lambda: be.Kriging(correlation="matern32", trend="quadratic", noise=True),
    "power": lambda: be.Kriging(correlation="power_exponential", power=1.5, trend="linear"),
    "reciprocal": lambda: be.Kriging(correlation="matern52", transform="reciprocal"),
    "tgp": lambda: cheap("treed_gp").replace(variance="tgp", noise=True),
}


@pytest.mark.parametrize("name", MODELS)
def test_settings_that_change_the_prediction(name):
    assert_described(MODELS[name]().fit(X, Y + 3 * (X[:, 0] > 0), bounds=BOUNDS, rng=0))


def test_a_stack_of_unlike_members_under_a_transform():
    stack = be.Stack(members=[cheap("bart"), cheap("gp"), cheap("boxes")])
    shares = {"weights": np.array([0.3, 0.3, 0.4]), "n_weighed": np.array(len(Y))}
    surrogate, y = Transformed(surrogate=stack, transform="log"), Y + 9 * (X > [0, 4]).all(axis=1)
    fit = surrogate.fit(X, y, bounds=BOUNDS, rng=0, warm_start=shares)
    assert fit.inner.fits[2].boxes.faces.any()
    assert_described(fit)


def test_a_floor_and_a_ceiling():
    U = np.random.default_rng(0).random((45, 2))
    y = np.clip(U.sum(axis=1), 0.7, 1.3)
    fit = be.Hurdle(surrogate=cheap("gp"), classifier=cheap("gp")).fit(U, y, rng=0)
    assert len(fit.levels) == 2
    assert_described(fit, np.random.default_rng(1).random((40, 2)))


@pytest.mark.parametrize("kind", ["treed_gp", "bart"])
def test_a_chain_of_fidelities_at_every_level(kind):
    def coded(points, level):
        return np.column_stack([points, np.eye(3)[level]])

    level = np.repeat([0, 1, 2], [17, 5, 4])
    surrogate = Fidelities(surrogate=cheap(kind), levels=("low", "middle", "high"), start=2)
    y = Y ** (1 + 0.3 * level) + level * X[:, 0]
    fit = surrogate.fit(coded(X, level), y, bounds=[*BOUNDS, *[(0, 1)] * 3], rng=0)
    assert_described(fit, coded(NEW, np.arange(len(NEW)) % 3))


def test_the_adaptive_covariance_with_every_part():
    rng, dim = np.random.default_rng(0), 3
    U, prior = rng.random((20, dim)), dense.with_features(build_prior(dim, True), dim)
    models = [dense.model_of(prior, rng.standard_normal(len(prior.cutoff)), U - 0.5) for _ in U]
    kernels, axes = [AutoKernel(model, dim) for model in models], [Axis(20) for _ in range(3)]
    u, v = ([constant(column, axis) for column in U.T] for axis in axes[1:])
    found = array_of(AutoKernel.formula(kernels, axes[0])(u, v), *axes)
    assert_allclose(found, [each.matrix(U, U) for each in kernels], rtol=1e-9, atol=1e-12)
