"""Every method of an emulator, for one output and for many, live and from a file."""

import json
import pickle
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bayesego as be

FIXTURES = Path(__file__).parents[1] / "fixtures"
KRIGING = be.Kriging(correlation="matern52", n_starts=1)
T = np.linspace(0, 1, 8)
U = be.designs.maximin_lhd(24, 2, rng=0)
X = pd.DataFrame({"r": 10 ** (2 * U[:, 0]), "b": 5 + U[:, 1]}, index=100 + np.arange(24))
BOUNDS = {"r": be.Real(1, 100, log=True), "b": (5, 6)}
NEW = pd.DataFrame({"r": [3.0, 10.0, 40.0], "b": [5.7, 5.2, 5.5]})


def simulate(X):
    """A number on either side of a curve, so that the blocks are not in the outputs' order."""
    height, rate = 1 + np.log10(X.r), X.b - 4
    curve = {f"v@{t:.3f}": height * np.exp(-rate * t) for t in T}
    return pd.DataFrame({"mass": height + rate} | curve | {"cost": height * rate})


def fitted(response, **options):
    runs = X.join(simulate(X))
    return be.emulate(runs, response, KRIGING, inputs=list(X), bounds=BOUNDS, **options)


@cache
def whole(transform=None):
    return fitted(list(simulate(X)), transform=transform, maximize=True)


TRUTH = simulate(NEW)
CASES = {
    "one": (lambda: fitted("cost", maximize=True), TRUTH["cost"]),
    "many": (whole, TRUTH),
    "many logs": (lambda: whole("log"), TRUTH),
    "one of many": (lambda: whole()["cost"], TRUTH["cost"]),
    "one on a curve": (lambda: whole()["v@0.429"], TRUTH["v@0.429"]),
    "feature": (lambda: whole("log").feature("range"), TRUTH["v@0.000"] - TRUTH["v@1.000"]),
}


@pytest.fixture(scope="module", params=CASES)
def case(request):
    make, truth = CASES[request.param]
    return make(), truth.to_numpy()


def test_all_answers_have_the_outputs_shape_and_agree(case):
    emulator, truth = case
    mean, sd, (low, high) = emulator.mean(NEW), emulator.sd(NEW), emulator.interval(NEW)
    assert type(emulator) is be.Emulator is be.VectorEmulator
    assert mean.shape == sd.shape == low.shape == truth.shape
    assert_allclose(mean, truth, atol=0.02)
    assert_array_equal(emulator.mean(NEW.to_numpy()), mean)
    table = emulator.predict(NEW)[["mean", "sd", "low", "high"]]
    assert_allclose(table.to_numpy().T, [each.ravel() for each in (mean, sd, low, high)])
    assert_allclose(emulator.reduce(NEW, lambda p: np.stack(p.moments())), [mean, sd], rtol=1e-6)
    assert_allclose(emulator.reduce(NEW, lambda p: p.quantile(0.95)), high, atol=0.2 * sd.max())
    draws = emulator.draws(NEW, 200)
    assert draws.shape == (200, *truth.shape)
    assert (np.abs(draws.mean(axis=0) - mean) < 4 * draws.std(axis=0) / np.sqrt(200)).mean() > 0.9
    assert emulator.mean(NEW[:0]).shape == truth[:0].shape and emulator.predict(NEW[:0]).empty


def test_each_output_can_be_taken_by_name(case):
    emulator, _ = case
    means = emulator.mean(NEW).reshape(len(NEW), -1)
    for name, mean in zip(emulator.outputs, means.T, strict=True):
        assert_allclose(emulator[name].mean(NEW), mean, atol=1e-3)
        assert emulator[name].maximize is (None if name == "range(v)" else True)
    with pytest.raises(be.InputError, match="lift"):
        emulator["lift"]


def test_both_loaders_open_its_file(case, tmp_path):
    emulator, path = case[0], tmp_path / "fit.npz"
    emulator.save(path)
    assert "blocks" in json.loads(str(np.load(path)["header"]))["outputs"]
    assert isinstance(be.load(path), be.Emulator if emulator.several else be.Posterior)
    be.load(path).save(again := tmp_path / "again.npz")
    loaded = be.Emulator.load(again)
    for copy in (loaded, be.load(path), pickle.loads(pickle.dumps(emulator))):
        assert_allclose(copy.interval(NEW), emulator.interval(NEW), rtol=1e-5)
    pd.testing.assert_frame_equal(loaded.runs, X)
    assert (repr(loaded), loaded.directions) == (repr(emulator), emulator.directions)
    assert (loaded.outputs, loaded.curves) == (emulator.outputs, emulator.curves)


def test_arviz_and_diagnose_see_the_fits_in_the_users_units(case):
    pytest.importorskip("arviz")
    emulator, _ = case
    found = emulator.to_arviz()
    if emulator.several:
        assert list(found) == list(emulator.parts)
    for each in found.values() if emulator.several else [found]:
        assert each["constant_data"]["input"].values.tolist() == ["r", "b"]
        assert_allclose(each["constant_data"]["X"], X)
    assert "single estimate" in str(be.diagnose(emulator))


def test_what_needs_one_output_or_a_curve_says_how_to_get_it():
    for use in (lambda e: e.posterior, be.analysis.main_effects, be.analysis.compare):
        with pytest.raises(be.InputError, match=r"emulator\['mass'\] or emulator.feature"):
            use(whole())
    with pytest.raises(be.InputError, match="computed from a curve"):
        whole()["cost"].feature("max")


def test_a_feature_that_is_a_function_cannot_be_saved(tmp_path):
    with pytest.raises(be.InputError, match="holds no code"):
        whole().feature(lambda y: y[..., 0]).save(tmp_path / "fit.npz")
    assert not list(tmp_path.iterdir())


def test_the_functional_of_a_campaign_is_saved(tmp_path):
    campaign = be.Campaign(BOUNDS, goal=be.Functional("v", "min"), surrogate=KRIGING, rng=0)
    curves = simulate(X).filter(like="v@").to_numpy()
    campaign.extend(X, [{"v": (T, curve)} for curve in curves])
    campaign.emulator("min(v)").save(tmp_path / "fit.npz")
    assert_allclose(be.load(tmp_path / "fit.npz").mean(NEW), TRUTH["v@1.000"], atol=0.02)


def test_some_draws_of_a_feature_are_saved_as_they_are(tmp_path):
    few = whole().feature("mean").posterior.thinned(4)
    few.save(tmp_path / "fit.npz")
    assert_allclose(be.load(tmp_path / "fit.npz").predictive(NEW).loc, few.predictive(NEW).loc)
    assert few.n_draws == 4


def test_a_value_on_a_curve_has_the_noise_of_the_curve():
    Y = simulate(X).filter(like="v@") + 0.1 * np.random.default_rng(0).standard_normal((24, 8))
    noisy = be.emulate(X, Y, KRIGING, bounds=BOUNDS, noise=True)
    each = [noisy[name].sd(NEW, noise=True) for name in noisy.outputs]
    assert np.mean(each) == pytest.approx(0.1, rel=0.35)
    assert np.mean(each) == pytest.approx(noisy.sd(NEW, noise=True).mean(), rel=0.1)


@pytest.mark.parametrize("name", ["several", "front", "curve_log", "of_limited"])
def test_a_released_file_opens_by_load_and_saves_again(name, tmp_path):
    then = json.loads((FIXTURES / "ac77e6e" / "expected.json").read_text())["fits"][name]
    be.load(FIXTURES / "ac77e6e" / f"{name}.npz").save(tmp_path / "fit.npz")
    emulator = be.Emulator.load(tmp_path / "fit.npz")
    assert_allclose(emulator.mean(then["points"]), then["values"][0], atol=1e-5)
    assert emulator.runs.index.dtype.kind == "i"
    assert (list(emulator.limits), emulator.maximize) == (
        (["mass"], False) if name == "of_limited" else ([], None)
    )
