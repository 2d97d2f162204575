"""Predictions against dense algebra, and what fits find in responses of known form."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bayesego as be
from bayesego.surrogates.adaptive import settings
from bayesego.surrogates.adaptive.kernel import AutoKernel
from bayesego.surrogates.adaptive.layout import unpack
from bayesego.surrogates.adaptive.posterior import AdaptivePosterior
from bayesego.surrogates.adaptive.prior import OPTIONAL, build_prior
from bayesego.surrogates.data import prepare
from tests.surrogates.adaptive import dense

QUICK = be.AdaptiveGP(effort="quick", n_burn=60, n_draws=8, thin=2)


def fit(f, n, dim, model=QUICK, rng=0):
    U = be.designs.random_lhd(n, dim, rng=rng)
    return model.fit(U, f(U), bounds=[(0, 1)] * dim, rng=rng)


def error(posterior, f):
    U = np.random.default_rng(9).random((300, posterior.data.X.shape[1]))
    return np.median(np.abs(posterior.mean(U) - f(U))) / f(U).std()


@pytest.fixture(scope="module")
def varied():
    """A posterior whose draws come from the prior, and so hold every part."""
    rng = np.random.default_rng(0)
    data = prepare(rng.random((37, 3)), rng.random(37), [(0, 1)] * 3)
    prior, X = dense.with_features(build_prior(3, True), 3), data.U - 0.5
    models = [dense.model_of(prior, dense.draw_theta(prior, X, rng), X) for _ in range(6)]
    return AdaptivePosterior(
        be.AdaptiveGP(), data, {"model": np.array([models]), "chi_square": np.full(6, 30.0)}
    )


def krige(K, z, n):
    """The mean and covariance of the points after the first n, from the bordered system."""
    system = np.block([[K[:n, :n], np.ones((n, 1))], [np.ones((1, n)), np.zeros((1, 1))]])
    right = np.vstack([K[:n, n:], np.ones((1, len(K) - n))])
    weights = np.linalg.solve(system, right)
    return z @ weights[:n], K[n:, n:] - right.T @ weights


def test_predictions_match_dense_kriging(varied):
    V, n = np.random.default_rng(1).uniform(-0.2, 1.2, (40, 3)), 37
    surface, noisy = varied.predict_unit(V, False), varied.predict_unit(V, True)
    joint, z = varied.covariance_unit(V, V[:5]), surface.to_latent(varied.data.y)
    for q, model in enumerate(varied.models):
        K, nugget = dense.covariance(model, np.vstack([varied.data.U, V]) - 0.5)
        K[:n, :n] += np.diag(nugget[:n])
        mean, covariance = krige(K, z[q], n)
        variance = (
            (z[q] - z[q, 0])
            @ np.linalg.pinv(K[:n, :n] - K[:n, :1] - K[:1, :n] + K[0, 0], rcond=1e-14)
            @ (z[q] - z[q, 0])
            / 30
        )
        assert_allclose(surface.loc[q], mean, rtol=1e-5, atol=1e-7 * np.ptp(z[q]))
        assert_allclose(joint[q], variance * covariance[:, :5], atol=1e-5 * np.abs(joint[q]).max())
        assert_allclose(
            noisy.scale[q] ** 2, variance * (covariance.diagonal() + nugget[n:]), rtol=1e-4
        )


def test_leave_one_out_matches_leaving_one_out(varied):
    left_out = varied.leave_one_out()
    z = left_out.to_latent(varied.data.y)
    for q, model in enumerate(varied.models):
        rows = np.roll(np.arange(37), q)
        K, nugget = dense.covariance(model, varied.data.U[rows] - 0.5)
        mean, variance = krige(K + np.diag(nugget), z[q, rows[:-1]], 36)
        assert_allclose(left_out.loc[q, rows[-1]], mean[0], rtol=1e-5)
        assert_allclose(
            left_out.scale[q, rows[-1]] ** 2, varied.variances[q] * variance[0, 0], rtol=1e-5
        )


@pytest.mark.parametrize("n_paths", [60, pytest.param(300, marks=pytest.mark.slow)])
def test_paths_at_many_points_have_the_predicted_law(varied, n_paths):
    rng = np.random.default_rng(2)
    V = rng.random((320, 3))
    V[1] = V[0]
    predictive, draws = varied.predict_unit(V, False), np.array([0, 1, 2])
    paths = varied.paths_unit(V, np.tile(draws, n_paths), rng).reshape(n_paths, 3, -1)
    assert_allclose(paths[..., 0], paths[..., 1], rtol=1e-6)
    scores = np.array([predictive.standardise(np.vstack([p, p]))[:3] for p in paths])
    for moment, expected in ((scores, 0.0), (scores**2, 1.0)):
        means = moment.mean(axis=2)
        bound = 4 * means.std(axis=0) / np.sqrt(n_paths)
        assert (bound < 0.6).all()
        assert (np.abs(means.mean(axis=0) - expected) < bound).all()


def test_prior_paths_have_the_models_covariance(varied):
    rng, X = np.random.default_rng(3), varied.runs.X
    for model in varied.models:
        paths = AutoKernel(model, 3).prior_paths(250, 1e-3, rng)(X + 0.5)
        K = dense.covariance(model, X)[0]
        sd = np.sqrt((np.outer(K.diagonal(), K.diagonal()) + K**2) / len(paths))
        assert (np.abs(paths.T @ paths / len(paths) - K) < 5 * sd).all()


def test_a_smooth_response_is_learnt_to_many_digits():
    def f(U):
        return np.sin(3 * U[:, 0]) * np.cos(2 * U[:, 1])

    posterior = fit(f, 50, 2)
    assert error(posterior, f) < 1e-4
    assert "no clear jump, skew or noise" in posterior.describe()


def test_a_jump_is_found_and_named_in_the_users_units():
    U = be.designs.random_lhd(60, 3, rng=0)
    frame = pd.DataFrame(100 + 50 * U, columns=["load", "angle", "colour"])
    y = np.sin(3 * U[:, 1]) + 2.0 * (U[:, 0] > 0.6)
    posterior = QUICK.fit(frame, y, bounds=[(100, 150)] * 3, rng=0)
    sentence = posterior.describe()
    assert "depends on load and angle (in that order), hardly on colour" in sentence
    assert abs(float(sentence.split("a jump near load = ")[1].rstrip(".")) - 130) < 1
    axis, place = posterior.splits()
    assert np.sum((axis == 0) & (np.abs(place - 0.6) < 0.02)) >= posterior.n_draws


def test_a_slanted_cliff_is_found():
    def f(U):
        return np.sin(2 * U[:, 0]) + U[:, 1] * U[:, 2] + 1.5 * (U @ [1.0, -0.7, 0.6] > 0.5)

    posterior = fit(f, 60, 3)
    assert "a jump at a slant across x1, x2 and x3" in posterior.describe()
    assert error(posterior, f) < 0.1 * error(fit(f, 60, 3, QUICK.replace(without="steps")), f)


def test_a_slanted_trench_is_found():
    def f(U):
        return U[:, 0] ** 2 + U[:, 2] - np.exp(-(((U @ [0.6, -0.6, 0.5] - 0.3) / 0.06) ** 2))

    posterior, rng = fit(f, 80, 3), np.random.default_rng(0)
    assert posterior.findings([])[0].startswith("a narrow ridge or trench at a slant")
    landmarks = posterior.landmarks(rng.random((100, 3)), rng)
    assert np.median(np.abs(landmarks @ [0.6, -0.6, 0.5] - 0.3)) < 0.03


@pytest.mark.parametrize(("sign", "word"), [(1, "high"), (-1, "low")])
def test_either_tail_is_warped(sign, word):
    def f(U):
        return sign * np.exp(3 * np.sin(4 * U[:, 0] + 2 * U[:, 1]))

    assert f"a long tail of {word} values" in fit(f, 40, 2).findings([])


def test_noise_is_found_without_being_declared():
    rng = np.random.default_rng(4)
    posterior = fit(lambda U: np.sin(5 * U[:, 0]) + 0.2 * rng.standard_normal(len(U)), 80, 1)
    assert 0.15 < float(posterior.findings([])[-1].split("about ")[1]) < 0.26


def test_repeats_of_a_single_point_give_its_noise():
    y = np.random.default_rng(6).standard_normal(40)
    posterior = QUICK.fit(np.zeros((40, 2)), y, rng=0)
    assert_allclose(posterior.sd([[0, 0]], noise=True), y.std(), rtol=0.25)


@pytest.mark.filterwarnings("error")
def test_a_response_of_two_values_is_a_jump_and_not_a_skew():
    sentence = fit(lambda U: 1.0 * (U[:, 0] > 0.5), 30, 2).describe()
    assert "a jump near x1 = 0." in sentence
    assert "tail" not in sentence


def test_one_hot_and_collinear_columns_and_runs_far_outside():
    rng = np.random.default_rng(5)
    x, kind = rng.random(40), np.eye(3)[rng.integers(3, size=40)]
    X, y = np.column_stack([x, 1 - x, kind]), np.sin(4 * x) + kind @ [0.0, 1.0, 3.0]
    X[0, :2] = 50.0, -49.0
    posterior = QUICK.fit(X[:30], y[:30], bounds=[(0, 1)] * 5, rng=0)
    assert_allclose(posterior.mean(X[30:]), y[30:], atol=0.05)


def test_a_warm_start_keeps_a_cliff_when_a_run_lands_on_its_edge():
    def f(U):
        return U[:, 1] ** 2 + 1.0 * (U[:, 0] + 0.5 * U[:, 1] > 0.8)

    posterior = fit(f, 40, 2)
    for k, gap in enumerate([1e-2, -1e-2, -3e-3, 3e-3, 1e-3, -1e-3]):
        U = np.vstack([posterior.data.X, [0.6 + gap, 0.4]])
        posterior = be.AdaptiveGP().fit(U, f(U), bounds=[(0, 1)] * 2, rng=k, warm_start=posterior)
    assert_allclose(posterior.mean([[0.597, 0.4], [0.603, 0.4]]), [0.16, 1.16], atol=0.02)


@pytest.mark.slow
def test_a_quick_fit_of_many_runs_is_not_too_sure(shared):
    rows = pd.read_csv(shared("data/flyer_plate.csv")).to_numpy()
    seen, held = np.split(rows[np.random.default_rng(1).permutation(len(rows))], [480])
    posterior = be.AdaptiveGP(effort="quick").fit(seen[:, :-1], seen[:, -1], rng=1)
    low, high = posterior.predictive(held[:, :-1], noise=True).interval(0.9)
    assert np.mean((low <= held[:, -1]) & (held[:, -1] <= high)) > 0.86


def test_chains_differ_and_do_not_depend_on_the_threads(monkeypatch):
    def thetas():
        return fit(lambda U: np.abs(U[:, 0] - 0.3), 12, 1, QUICK.replace(n_chains=3)).samples[
            "theta"
        ]

    threaded = thetas()
    monkeypatch.setattr("bayesego.parallel.cores.available_cores", lambda: 1)
    assert_array_equal(thetas(), threaded)
    assert not np.array_equal(threaded[0], threaded[1])


def test_predictions_use_the_runs_that_the_chain_did_not_see(monkeypatch):
    usual = settings.cold_schedule
    monkeypatch.setattr(settings, "cold_schedule", lambda *a: usual(*a)._replace(most_sites=50))
    posterior = fit(lambda U: np.sin(9 * U).prod(axis=1), 120, 2)
    assert_allclose(posterior.mean(posterior.data.X), posterior.data.y, atol=2e-3)


def test_parts_that_are_left_out_stay_out():
    posterior = fit(
        lambda U: np.exp(5 * U[:, 0]) * (U[:, 0] > 0.5), 30, 2, QUICK.replace(without=OPTIONAL)
    )
    m = unpack(posterior.models, 2)
    assert not m.features.on.any()
    assert not m.inputs.stretch.any()
    assert not np.any([m.warp, m.nugget, m.smooth_weight, m.additive_weight, m.trend_weight])
    assert m.inputs.active.all()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"n_draws": 0}, "n_draws"),
        ({"thin": 1.5}, "thin"),
        ({"n_chains": None}, "n_chains"),
        ({"noise": "yes"}, "true or false"),
        ({"without": ["step"]}, "Did you mean 'steps'"),
    ],
)
def test_bad_settings_are_refused(given, message):
    with pytest.raises(be.InputError, match=message):
        be.Auto(**given)
