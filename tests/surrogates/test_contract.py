"""What every surrogate promises, so that any one can take another's place."""

import dataclasses
import io
import json
import multiprocessing
import operator
import pickle
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import qmc

import bayesego as be
from bayesego.surrogates.archive import to_json
from bayesego.surrogates.diagnostics import diagnose
from bayesego.surrogates.registry import NAMES, from_record, resolve

MODELS = Path(__file__).parents[2] / "models"

SURROGATES = {
    "auto": ("auto", {"effort": "quick", "n_draws": 20, "n_burn": 60}),
    "bart": ("bart", {"n_trees": 30, "effort": "quick", "n_draws": 40, "n_burn": 100, "thin": 2}),
    "bartpy": ("bartpy", {"n_trees": 10, "n_draws": 10, "n_burn": 25, "thin": 1}),
    "gp": ("gp", {"effort": "quick", "n_draws": 20, "n_burn": 100, "thin": 2}),
    "kriging": ("kriging", {}),
    "pymc": (MODELS / "pymc_gp.py", {"n_draws": 10, "n_burn": 25}),
    "treed_gp": ("treed_gp", {"effort": "quick", "n_draws": 20, "n_burn": 100, "thin": 2}),
}

BOUNDS = np.array([[-2.0, 2.0], [0.0, 8.0]])
X = qmc.scale(qmc.LatinHypercube(2, rng=0).random(26), *BOUNDS.T)
NEW = qmc.scale(qmc.LatinHypercube(2, rng=1).random(40), *BOUNDS.T)


def truth(points):
    return 5 + 3 * np.sin(points[:, 0]) + 0.04 * points[:, 1] ** 2


Y = truth(X)


# PyTensor takes minutes to compile a GP's gradient.
KINDS = [pytest.param(k, marks=[pytest.mark.slow] if k == "pymc" else []) for k in SURROGATES]


@pytest.fixture(scope="module", params=KINDS)
def surrogate(request):
    if request.param == "bartpy":
        pytest.importorskip("bartpy2")
    source, settings = SURROGATES[request.param]
    return resolve(source).replace(**settings)


@pytest.fixture(scope="module")
def posterior(surrogate):
    return surrogate.fit(X, Y, bounds=BOUNDS, rng=0)


@pytest.fixture(scope="module")
def worker():
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        yield pool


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


def assert_same_fit(one, other):
    assert_array_equal(one.mean(NEW), other.mean(NEW))
    assert_array_equal(one.sd(NEW, noise=True), other.sd(NEW, noise=True))
    assert_array_equal(one.draws(NEW, 4), other.draws(NEW, 4))


def test_every_named_surrogate_is_under_contract():
    assert set(NAMES) <= set(SURROGATES)


def test_settings_are_frozen_and_survive_json(surrogate):
    with pytest.raises(dataclasses.FrozenInstanceError):
        surrogate.noise = True
    assert from_record(json.loads(to_json(surrogate.to_record()))) == surrogate


def test_predicts_new_points(posterior):
    assert_sound(posterior)
    assert_learned(posterior.mean(NEW))
    assert posterior.describe().strip()


@pytest.mark.parametrize("n_points", [0, 1, 7])
def test_shapes(posterior, n_points):
    points = NEW[:n_points]
    assert posterior.draws(points).shape == (posterior.n_draws, n_points)
    assert posterior.draws(points, 3).shape == (3, n_points)
    assert posterior.predictive(points).loc.shape == (posterior.n_draws, n_points)
    for values in (posterior.mean(points), posterior.sd(points), *posterior.interval(points)):
        assert values.shape == (n_points,)


def test_a_prediction_does_not_depend_on_the_other_points(posterior):
    assert_allclose(posterior.mean(NEW[5]), posterior.mean(NEW)[5], rtol=1e-5)
    assert_allclose(posterior.sd(NEW[::-1])[::-1], posterior.sd(NEW), rtol=1e-3, atol=1e-5)


def test_predicts_outside_the_bounds(posterior):
    assert_sound(posterior, np.array([[-3.0, 4.0], [2.5, 12.0]]))


def test_intervals_nest_and_hold_their_share(posterior):
    (low, high), (lower, higher) = (posterior.interval(NEW, p, noise=True) for p in (0.5, 0.95))
    assert (np.diff([lower, low, high, higher], axis=0) > 0).all()
    predictive = posterior.predictive(NEW, noise=True)
    assert_allclose(predictive.cdf(higher) - predictive.cdf(lower), 0.95, atol=1e-3)


def test_paths_have_the_predicted_mean_and_spread(posterior):
    n = posterior.n_draws * -(-2000 // posterior.n_draws)
    paths, sd = posterior.draws(NEW[:6], n, rng=1), posterior.sd(NEW[:6])
    assert (np.abs(paths.mean(axis=0) - posterior.mean(NEW[:6])) < 5 * sd / np.sqrt(n)).all()
    assert_allclose(paths.std(axis=0), sd, rtol=0.2)


def test_paths_are_joint(posterior):
    paths = posterior.draws(NEW[[0, 0]], 50, rng=1)
    assert np.std(paths[:, 0] - paths[:, 1]) < 0.1 * paths[:, 0].std()


def test_functions_can_be_evaluated_again(posterior):
    functions, sd = posterior.functions(5, rng=1), posterior.sd(NEW)
    values = functions(NEW)
    assert values.shape == (5, len(NEW))
    assert functions(NEW[:0]).shape == (5, 0)
    close = {"rtol": 0, "atol": 1e-3 * sd.max()}
    assert_allclose(functions(NEW[:6:-1]), values[:, :6:-1], **close)
    assert_allclose(functions(NEW[3]), values[:, [3]], **close)
    assert_array_equal(posterior.functions(5, rng=1)(NEW), values)
    assert len(np.unique(values[:, sd.argmax()])) == 5


def test_functions_have_the_predicted_mean_and_spread(posterior):
    n = posterior.n_draws * -(-400 // posterior.n_draws)
    values, sd = posterior.functions(n, rng=1)(NEW[:6]), posterior.sd(NEW[:6])
    assert (np.abs(values.mean(axis=0) - posterior.mean(NEW[:6])) < 5 * sd / np.sqrt(n)).all()
    assert_allclose(values.std(axis=0), sd, rtol=0.3)


def test_covariance_agrees_with_the_scale(posterior):
    U = posterior.data.to_unit(NEW[:6])
    covariance, scale = posterior.covariance_unit(U, U), posterior.predict_unit(U, False).scale
    if covariance is None:
        assert scale is None or not scale.any()
        return
    rounding = 1e-14 * Y.var()
    close = {"rtol": 1e-3, "atol": 1e-3 * covariance.max() + rounding}
    assert covariance.shape == (posterior.n_draws, 6, 6)
    assert_allclose(np.einsum("qii->qi", covariance), scale**2, **close)
    assert_allclose(covariance, covariance.transpose(0, 2, 1), **close)
    assert_allclose(posterior.covariance_unit(U[:2], U[2:]), covariance[:, :2, 2:], **close)
    assert np.linalg.eigvalsh(covariance).min() > -close["atol"]


def test_leave_one_out_predicts_the_runs(posterior):
    left_out = posterior.leave_one_out()
    if left_out is None:
        pytest.skip("no closed form")
    assert_learned(left_out.mean(), X)
    assert np.isfinite(left_out.logpdf(Y)).all()


def test_the_seed_decides_the_fit(surrogate, posterior):
    assert_same_fit(posterior, surrogate.fit(X, Y, bounds=BOUNDS, rng=np.random.default_rng(0)))
    other = surrogate.fit(X, Y, bounds=BOUNDS, rng=1)
    assert not np.array_equal(other.draws(NEW), posterior.draws(NEW))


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


def test_warm_start_survives_storage_and_a_new_run(surrogate, posterior):
    stream = io.BytesIO()
    np.savez(stream, allow_pickle=False, **posterior.state())
    stream.seek(0)
    runs, before = np.vstack([X, NEW[:1]]), posterior.mean(NEW)
    fits = [
        surrogate.fit(runs, truth(runs), bounds=BOUNDS, rng=3, warm_start=start)
        for start in (posterior, dict(np.load(stream)))
    ]
    assert_same_fit(*fits)
    assert_learned(fits[0].mean(NEW))
    assert_array_equal(posterior.mean(NEW), before)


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


def test_save_and_load(posterior, tmp_path):
    posterior.save(tmp_path / "fit.npz")
    loaded = be.load(tmp_path / "fit.npz")
    assert loaded.surrogate == posterior.surrogate
    assert loaded.describe() == posterior.describe()
    assert_same_fit(posterior, loaded)


def test_pickles_to_a_spawned_worker(surrogate, posterior, worker):
    assert pickle.loads(pickle.dumps(surrogate)) == surrogate
    there = worker.submit(operator.methodcaller("mean", NEW), posterior).result()
    assert_allclose(there, posterior.mean(NEW), rtol=1e-6)


def test_chains_reach_arviz_with_names(surrogate):
    n_chains = 2 if hasattr(surrogate, "n_chains") else 1
    if n_chains > 1:
        surrogate = surrogate.replace(n_chains=n_chains)
    fit = surrogate.fit(pd.DataFrame(X, columns=["angle", "load"]), Y, rng=0)
    assert fit.n_chains == n_chains
    for values in (fit.parameters() | fit.sample_stats()).values():
        assert values.shape[:2] == (n_chains, fit.n_draws // n_chains)
    idata = fit.to_arviz()
    assert idata.posterior["surface"].dims == ("chain", "draw", "run")
    for group in (idata.log_likelihood, idata.posterior_predictive):
        assert group["y"].shape == idata.posterior["surface"].shape
        assert np.isfinite(group["y"]).all()
    assert_learned(idata.posterior_predictive["y"].mean(["chain", "draw"]).values, X)
    assert list(idata.constant_data["input"].values) == ["angle", "load"]
    assert json.dumps(diagnose(fit).to_record(), allow_nan=False)


def test_bad_points_are_refused(posterior):
    with pytest.raises(be.InputError, match="2 input"):
        posterior.mean(np.zeros((4, 3)))
    with pytest.raises(be.InputError, match="NaN"):
        posterior.mean([[0.0, np.nan]])
