"""Responses that sit on a floor or a ceiling."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bayesego as be
from bayesego.surrogates.compose.floors import find_levels
from bayesego.surrogates.compose.transformed import with_transform
from bayesego.surrogates.data import prepare

INNER = be.AdaptiveGP(effort="quick", n_burn=40, n_draws=20, thin=1)
CLASSIFIER = be.AdaptiveGP(effort="quick", n_burn=20, n_draws=8, thin=1, without="warp")
MODEL = be.Hurdle(surrogate=INNER, classifier=CLASSIFIER)
U, NEW = be.designs.random_lhd(60, 3, rng=0), np.random.default_rng(0).random((400, 3))


def clipped(U):
    return np.clip(2 * np.sin(3 * U[:, 0]) * U[:, 1] + 0.6, 1, 1.9)


def switched(U):
    """The last input matters only through the floor."""
    return (U[:, 2] < 0.6) * (5 + U[:, 0] + U[:, 1] ** 2)


@pytest.fixture(scope="module")
def posterior():
    return MODEL.fit(U, clipped(U), bounds=[(0, 1)] * 3, rng=0)


def test_a_clipped_response_gets_sharp_edges(posterior):
    plain = INNER.fit(U, clipped(U), rng=0)
    misses = [np.abs(fit.mean(NEW) - clipped(NEW)).mean() for fit in (posterior, plain)]
    assert misses[0] < misses[1] / 10
    floor, ceiling, *_ = posterior.findings([])
    assert floor.startswith("a floor at 1 (") and ceiling.startswith("a ceiling at 1.9 (")
    assert_allclose(posterior.mean(U), clipped(U), atol=1e-3)


def test_paths_covariances_and_leaving_out_keep_to_the_bounds(posterior):
    deep = NEW[NEW[:, 1] < 0.1]
    assert np.mean(posterior.draws(deep, 20) == 1) > 0.98
    assert np.quantile(np.abs(posterior.functions(5)(NEW) - clipped(NEW)), 0.98) < 0.01
    assert np.median(np.abs(posterior.covariance_unit(deep, deep))) == 0
    assert_allclose(posterior.leave_one_out().mean(), clipped(U), atol=0.05)
    assert np.isfinite(posterior.pointwise_log_likelihood()).all()


def test_a_thinned_fit_predicts_from_its_own_draws_alone(posterior, monkeypatch):
    whole, few = posterior.predictive(NEW), posterior.thinned(4)
    monkeypatch.setattr(posterior.inner, "predict_unit", None)
    assert_array_equal(few.predictive(NEW).loc, whole.loc[[2, 7, 12, 17]])


def test_a_warm_start_resumes_every_fit_and_keeps_the_levels(posterior, monkeypatch):
    monkeypatch.delattr("bayesego.surrogates.adaptive.surrogate.cold_chains")
    X = np.vstack([U, NEW[:3]])
    warm = MODEL.fit(X, clipped(X), bounds=[(0, 1)] * 3, rng=1, warm_start=posterior)
    assert_array_equal(warm.levels, [1, 1.9])
    assert np.abs(warm.mean(NEW) - clipped(NEW)).mean() < 0.003


def test_an_input_that_only_moves_the_edge_is_not_called_idle(monkeypatch):
    monkeypatch.setattr("bayesego.surrogates.description.fronts_of", lambda _: [])  # it is slow
    posterior = MODEL.fit(U, switched(U), rng=0)
    assert posterior.describe().startswith("The response depends on x3")
    assert posterior.parameters()["relevance"].mean(axis=(0, 1))[2] > 0.9
    clear = NEW[np.abs(NEW[:, 2] - 0.6) > 0.1]
    assert np.quantile(np.abs(posterior.mean(clear) - switched(clear)), 0.95) < 0.05


@pytest.mark.parametrize(
    "inner",
    [
        be.Kriging(n_starts=1),
        be.BART(effort="quick", n_trees=20, n_burn=100, n_draws=20, thin=1),
        with_transform(be.GP(effort="quick", n_burn=50, n_draws=8), "log"),  # cannot reach zero
    ],
    ids=["one draw", "point masses", "log"],
)
def test_any_surrogate_can_model_the_rest(inner):
    fit = MODEL.replace(surrogate=inner).fit(U, switched(U), rng=0)
    clear = NEW[np.abs(NEW[:, 2] - 0.6) > 0.1]
    errors, off = np.abs(fit.mean(clear) - switched(clear)), clear[:, 2] < 0.6
    assert np.median(errors[~off]) < 1e-3 and np.median(errors[off]) < 0.15
    assert np.median(fit.draws(clear[~off][:20], 4)) == 0
    assert np.isfinite(fit.pointwise_log_likelihood()).all()


def test_a_floor_beyond_the_inner_scale_is_refused():
    model = MODEL.replace(surrogate=be.Kriging(n_starts=1, transform="log"))
    with pytest.raises(be.InputError, match="cannot reach the floor or ceiling at -1"):
        model.fit(U, switched(U) - 1, rng=0)


def test_without_a_floor_it_is_the_inner_fit():
    inner, y = be.Kriging(n_starts=1), np.sin(U[:20] @ [1, 2, 3])
    fits = [model.fit(U[:20], y, rng=0) for model in (inner, be.Hurdle(surrogate=inner))]
    assert_array_equal(*(fit.interval(NEW) for fit in fits))


def test_it_survives_files_and_pickles(posterior, tmp_path):
    posterior.save(tmp_path / "fit.npz")
    for again in (be.load(tmp_path / "fit.npz"), pickle.loads(pickle.dumps(posterior))):
        assert again.surrogate == MODEL
        assert_allclose(again.interval(NEW), posterior.interval(NEW), atol=1e-9)


def test_steps_rounding_and_replicates_make_no_floor():
    def levels(y, X=U):
        return find_levels(prepare(X, y, None))

    assert_array_equal(levels(switched(U)), [0])
    assert not len(levels(np.floor(4 * U[:, 0])))
    assert not len(levels(np.round(19 * U[:, 0])))
    assert not len(levels(np.append(U[:, 0], [-1] * 8), np.vstack([U, np.zeros((8, 3))])))


@pytest.mark.parametrize("with_fidelities", [False, True])
def test_zeros_are_a_floor_under_an_inner_logarithm_however_few_they_are(with_fidelities):
    model = be.Hurdle(surrogate=be.Kriging(transform="log"), classifier=be.Kriging())
    a = np.linspace(0, 1, 21)
    runs, bounds = pd.DataFrame({"a": a, "y": np.exp(2 * a) * (a > 0.12)}), None
    if with_fidelities:
        runs = pd.concat([runs.assign(mesh="coarse", y=runs.y / 2), runs[::2].assign(mesh="fine")])
        bounds = {"mesh": be.Fidelity({"coarse": 0.1, "fine": 1})}
    emulator = be.emulate(runs, "y", model, bounds=bounds)
    assert_allclose(emulator.mean({"a": [0.0, 0.75]}), [0, np.exp(1.5)], atol=0.02)


@pytest.mark.parametrize("field", ["surrogate", "classifier"])
def test_a_name_in_place_of_a_surrogate_is_refused(field):
    with pytest.raises(be.InputError, match=f"{field} must be an object"):
        be.Hurdle(**{"surrogate": INNER, field: "gp"})
