"""Every surrogate fits awkward runs, in any units, and from any warm start."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bayesego as be
from bayesego.surrogates.registry import NAMES
from tests.surrogates.contract import (
    BOUNDS,
    CHEAP,
    NEW,
    X,
    Y,
    assert_learned,
    assert_same_fit,
    assert_sound,
    case,
    cheap,
    truth,
)


@pytest.fixture(scope="module", params=map(case, CHEAP))
def surrogate(request):
    return cheap(*request.param)


@pytest.fixture(scope="module")
def posterior(surrogate):
    return surrogate.fit(X, Y, bounds=BOUNDS, rng=0)


def test_every_named_surrogate_is_under_contract():
    assert set(NAMES) <= set(CHEAP)


def test_the_seed_decides_the_fit(surrogate, posterior):
    assert_same_fit(posterior, surrogate.fit(X, Y, bounds=BOUNDS, rng=np.random.default_rng(0)))
    other = surrogate.fit(X, Y, bounds=BOUNDS, rng=1)
    assert not np.array_equal(other.draws(NEW), posterior.draws(NEW))


def test_a_saved_fit_is_described_as_it_was(posterior, tmp_path):
    posterior.save(tmp_path / "fit.npz")
    assert be.load(tmp_path / "fit.npz").describe() == posterior.describe()


def test_units_do_not_matter(surrogate, posterior):
    # Powers of two rescale without rounding, so the same seed must give the same chain.
    stretch = np.array([1024.0, 1 / 64])
    other = surrogate.fit(X * stretch, Y * 256, bounds=BOUNDS * stretch[:, None], rng=0)
    assert_allclose(other.mean(NEW * stretch), 256 * posterior.mean(NEW), rtol=1e-6)
    assert_allclose(other.sd(NEW * stretch), 256 * posterior.sd(NEW), rtol=1e-4)


@pytest.mark.parametrize(("scale", "shift"), [(1e-12, 0.0), (1e12, 0.0), (1.0, 1e9)])
def test_extreme_responses(surrogate, scale, shift):
    fit = surrogate.fit(X, Y * scale + shift, bounds=BOUNDS, rng=0)
    assert_sound(fit)
    assert_learned((fit.mean(NEW) - shift) / scale)
    assert 0 < np.median(fit.sd(NEW)) / scale < Y.std()


@pytest.mark.parametrize("value", [0.0, -7.3])
def test_constant_response(surrogate, value):
    fit = surrogate.fit(X, np.full(len(X), value), bounds=BOUNDS, rng=0)
    assert_sound(fit)
    assert_allclose(fit.mean(NEW), value, atol=0.1)


def test_constant_input(surrogate):
    runs, points = X * [1, 0] + [0, 3], NEW * [1, 0] + [0, 3]
    fit = surrogate.fit(runs, truth(runs), rng=0)
    assert_sound(fit)
    assert_learned(fit.mean(points), points)


def test_two_points(surrogate):
    fit = surrogate.fit(X[:2], [1.0, 2.0], bounds=BOUNDS, rng=0)
    assert_sound(fit)
    assert (np.abs(fit.mean(X[:2]) - 1.5) < 1).all()
    assert fit.sd(NEW).max() > 0


@pytest.mark.parametrize(("gap", "jump"), [(0.0, 0.0), (1e-12, 0.0), (0.0, 0.3), (1e-12, 0.3)])
def test_repeated_runs(surrogate, gap, jump):
    runs, values = np.vstack([X, X[:4] + gap]), np.append(Y, Y[:4] + jump)
    fit = surrogate.fit(runs, values, bounds=BOUNDS, rng=0)
    assert_sound(fit)
    assert_learned(fit.mean(NEW))


def test_noise_is_smoothed(surrogate):
    runs = np.tile(X, (2, 1))
    values = truth(runs) + 0.5 * np.random.default_rng(2).standard_normal(len(runs))
    fit = surrogate.replace(noise=True).fit(runs, values, bounds=BOUNDS, rng=0)
    assert_learned(fit.mean(NEW))
    noise = np.sqrt(np.mean(fit.sd(X, noise=True) ** 2 - fit.sd(X) ** 2))
    assert 0.25 < noise < 1.25
    assert np.mean(fit.parameters()["noise_sd"]) == pytest.approx(noise, rel=0.3)


def test_a_warm_start_from_other_runs_does_no_harm(surrogate, posterior):
    few = surrogate.fit(NEW[:5], -1e3 * Y[:5], rng=0, warm_start=posterior)
    assert_sound(few)
    foreign = {"unheard_of": np.arange(3)}
    assert_learned(surrogate.fit(X, Y, rng=0, warm_start=foreign).mean(NEW))


def test_a_warm_start_with_other_inputs_is_ignored(surrogate, posterior):
    if surrogate.to_record()["kind"] == "pymc":
        pytest.skip("would compile a second model; the bridge's own tests cover it")
    line = X[:, :1]
    fit = surrogate.fit(line, np.sin(line[:, 0]), rng=0, warm_start=posterior)
    assert_array_equal(fit.mean(line), surrogate.fit(line, np.sin(line[:, 0]), rng=0).mean(line))


def test_chains_reach_arviz_with_names(surrogate):
    n_chains = 2 if surrogate.has_setting("n_chains") else 1
    if n_chains > 1:
        surrogate = surrogate.replace(n_chains=n_chains)
    fit = surrogate.fit(pd.DataFrame(X, columns=["angle", "load"]), Y, rng=0)
    assert fit.n_chains == n_chains
    idata = fit.to_arviz()
    assert idata.posterior["surface"].shape == (n_chains, idata.posterior.sizes["draw"], len(X))
    assert list(idata.constant_data["input"].values) == ["angle", "load"]
    assert json.dumps(be.diagnose(fit).to_record(), allow_nan=False)


def test_bad_points_are_refused(posterior):
    with pytest.raises(be.InputError, match="2 input"):
        posterior.mean(np.zeros((4, 3)))
    with pytest.raises(be.InputError, match="NaN"):
        posterior.mean([[0.0, np.nan]])


def test_an_emulator_calls_a_users_own_fit_and_keeps_its_units():
    class Doubling(be.Kriging):
        def fit(self, X, y, *, bounds=None, rng=None, warm_start=None):
            return super().fit(X, 2 * y, bounds=bounds, rng=rng, warm_start=warm_start)

    runs = pd.DataFrame({"r": np.logspace(0, 3, 8), "y": np.linspace(0, 3, 8)})
    emulator = be.emulate(runs, "y", Doubling(), bounds={"r": be.Real(1, 1000, log=True)})
    assert_allclose(emulator.mean({"r": [10, 100]}), [2, 4], atol=1e-3)
