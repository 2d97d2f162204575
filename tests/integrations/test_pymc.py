"""An emulator within PyTensor graphs."""

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from pytensor.gradient import NullTypeGradError

import bayesego as be
from bayesego.integrations.pymc import predict

X = be.designs.maximin_lhd(25, 2, rng=0) + np.array([0, 1])
BOUNDS = [(0, 1), be.Real(1, 2, log=True)]


def test_values_and_gradients_are_the_emulators():
    Y = np.column_stack([np.sin(2 * X[:, 0]) * X[:, 1], X[:, 1] ** 2])
    emulator, k = be.emulate(X, Y, "kriging", bounds=BOUNDS), pt.dscalar()
    mean, sd = predict(emulator, {"x1": np.array([0.3, 0.6]), "x2": k})
    f = pytensor.function([k], [mean, sd, pt.grad(mean.sum(), k)], mode="FAST_COMPILE")
    found, new = f(1.5), [[0.3, 1.5], [0.6, 1.5]]
    assert_allclose(found[:2], [emulator.mean(new), emulator.sd(new)], atol=1e-6)
    assert found[2] == pytest.approx(np.sin([0.6, 1.2]).sum() + 2 * 3.0, rel=0.01)


def test_the_gradient_of_a_sampled_fit_is_the_emulators():
    surrogate, k = be.GP(effort="quick"), pt.dscalar()
    emulator = be.emulate(X, np.sin(9 * X[:, 0] * X[:, 1]), surrogate, bounds=BOUNDS, rng=0)
    mean, sd = predict(emulator, {"x1": 0.3, "x2": k})
    f = pytensor.function([k], [pt.grad(mean, k), pt.grad(sd, k)], mode="FAST_COMPILE")
    down, up = emulator.sd([[0.3, 1.4999], [0.3, 1.5001]])
    assert_allclose(f(1.5), [emulator.gradient([[0.3, 1.5]])[0, 1], (up - down) / 2e-4], rtol=1e-4)


def test_trees_have_no_gradient():
    emulator, k = be.emulate(X, X[:, 0], be.BART(effort="quick")), pt.dscalar()
    with pytest.raises(NullTypeGradError):
        pt.grad(predict(emulator, {"x1": k, "x2": 1.5})[0], k)
    with pytest.raises(be.InputError, match="x2"):
        predict(emulator, {"x1": k})


@pytest.mark.slow
def test_the_hierarchical_example_recovers_each_batch():
    import pymc as pm

    from models.hierarchical_calibration import example

    model, truth = example()
    found = pm.sample(200, tune=200, chains=1, random_seed=0, model=model, progressbar=False)
    draws = found.posterior["stiffness"].to_numpy()[0]
    assert "tree_depth" in found.sample_stats
    assert (np.abs(draws.mean(axis=0) - truth) < 3.5 * draws.std(axis=0)).all()
    assert draws.std(axis=0).max() < 0.06


def test_an_inactive_input_has_no_effect_and_a_fixed_one_is_supplied():
    inputs = {"a": (0, 1), "k": be.Choice(["off", "on"]), "r": be.Real(0, 1, when="k == 'on'")}
    campaign = be.Campaign(inputs, surrogate="kriging", rng=0)
    points = campaign.space.decode(campaign.space.sample(16, 0))
    campaign.extend(points, [x["a"] + 4 * x["r"] * (x["k"] == "on") for x in points])
    campaign.fix("a", 0.4)
    emulator, r = campaign.emulator(), pt.dscalar()
    mean = predict(emulator, {"k": ["off", "on"], "r": r})[0]
    f = pytensor.function([r], [mean, pt.grad(mean[0], r)], mode="FAST_COMPILE")
    found, slope = f(0.9)
    assert found == pytest.approx([0.4, 4.0], abs=0.05) and slope == 0
    assert predict(emulator, {"k": "off"})[0].eval(mode="FAST_COMPILE") == pytest.approx(found[0])
