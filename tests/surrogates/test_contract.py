"""What every posterior promises, so that any one can take another's place.

It is checked on each surrogate with its default settings, and on every wrapper over every
surrogate. The tests share one fit of each.
"""

import dataclasses
import io
import json
import multiprocessing
import operator
import pickle
from concurrent.futures import ProcessPoolExecutor
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bayesego as be
from bayesego.surrogates import storage
from bayesego.surrogates.abilities import (
    ABILITIES,
    Described,
    Encloses,
    Landmarks,
    SamplerStats,
    Splits,
)
from bayesego.surrogates.archive import to_json
from bayesego.surrogates.compose.fidelities import Fidelities
from bayesego.surrogates.compose.gradients import Gradients
from bayesego.surrogates.compose.transformed import Transformed
from bayesego.surrogates.data import prepare
from bayesego.surrogates.registry import from_record, resolve
from tests.surrogates.contract import (
    BOUNDS,
    CHEAP,
    NEW,
    X,
    Y,
    assert_described,
    assert_learned,
    assert_same_fit,
    assert_sound,
    case,
    cheap,
    truth,
)

WRAPPERS = {
    "fidelities": lambda inner: Fidelities(surrogate=inner, levels=("low", "high"), start=2),
    "log": lambda inner: Transformed(surrogate=inner, transform="log"),
    "gradients": lambda inner: Gradients(surrogate=inner),
    "hurdle": lambda inner: be.Hurdle(surrogate=inner),
    "stack": lambda inner: be.Stack(members=[inner, inner]),
}
# Trees cannot resolve a short step, and a PyMC model does not say that it can.
SMOOTH = ("auto", "boxes", "gp", "kriging", "treed_gp")
CASES = [
    *(case(kind, "default") for kind in ("auto", "bart", "gp", "kriging", "treed_gp")),
    case("auto", "default", "floor"),
    *(case(kind) for kind in ("bartpy", "boxes", "pymc")),
    *(case(kind, name) for kind in CHEAP for name in WRAPPERS if name != "gradients"),
    *(case(kind, "gradients") for kind in SMOOTH),
    *(case(kind, "fidelities", "log", "gradients") for kind in ("gp", "kriging")),
    case("gp", "stack", "hurdle", "log"),
]
FLOOR = np.sort(Y)[6]


def known(points, names):
    return truth(points).clip(FLOOR) if {"hurdle", "floor"} & set(names) else truth(points)


def runs_for(names, X=X):
    """The known function, with what the wrappers need: a biased low fidelity, or derivatives."""
    points, y, bounds, slopes = X, known(X, names), BOUNDS, None
    if "fidelities" in names:
        is_high = np.arange(len(X) + 6) >= len(X)
        points = np.column_stack([np.vstack([X, X[:3], -X[:3] + [0, 8]]), is_high])
        y, bounds = truth(points) * np.where(is_high, 1, 1.5), [*BOUNDS, (0, 1)]
    if "gradients" in names:
        slopes = np.full(points.shape, np.nan)
        slopes[::3, :2] = np.column_stack([3 * np.cos(points[:, 0]), 0.08 * points[:, 1]])[::3]
        slopes[:, :2] *= np.ptp(BOUNDS, axis=1) * (y / truth(points))[:, None]
    return prepare(points, y, bounds, slopes=slopes)


@cache
def fitted(kind, *names):
    surrogate = resolve(kind) if "default" in names else cheap(kind)
    for name in names:
        surrogate = WRAPPERS.get(name, lambda same: same)(surrogate)
    return surrogate.fit_data(runs_for(names), rng=0)


@cache
def parameters(*names):
    return fitted(*names).parameters()


@pytest.fixture(scope="module", params=CASES)
def names(request):
    return request.param


@pytest.fixture(scope="module")
def posterior(names):
    return fitted(*names)


@pytest.fixture(scope="module")
def new(names):
    """Points on or near a floor may have no spread to compare, so they come last."""
    points = NEW[np.argsort(truth(NEW) < FLOOR + 1.0, kind="stable")]
    return np.column_stack([points, np.ones(len(NEW))]) if "fidelities" in names else points


@pytest.fixture(scope="module")
def worker():
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        yield pool


def test_the_default_is_under_contract():
    assert fitted("auto", "default").surrogate == resolve(None) == be.Auto()
    assert isinstance(fitted("auto", "default", "floor").choice, be.Hurdle)


def test_settings_are_frozen_and_survive_json_and_pickle(posterior):
    surrogate = posterior.surrogate
    with pytest.raises(dataclasses.FrozenInstanceError):
        surrogate.noise = True
    assert from_record(json.loads(to_json(surrogate.to_record()))) == surrogate
    assert pickle.loads(pickle.dumps(surrogate)) == surrogate


def test_predicts_the_known_function(posterior, new, names):
    assert_sound(posterior, new)
    assert posterior.describe().strip()
    y = known(new, names)
    error = np.sqrt(np.mean((posterior.mean(new) - y) ** 2)) / y.std()
    assert error < (0.05 if names[0] in SMOOTH else 0.55)


def test_intervals_cover_the_truth_and_are_not_vacuous(posterior, new, names, request):
    """Errors at nearby points go together, so 40 points are worth about 10: sd 0.1 about 0.9."""
    if names in [("kriging", "log"), ("kriging", "hurdle")]:
        reason = "kriging ignores the error in its parameters, so its intervals are too narrow"
        request.applymarker(pytest.mark.xfail(reason=reason, strict=True))
    if names == ("bartpy", "hurdle"):
        reason = "bartpy's own intervals cover only about 70% from the few runs off the floor"
        request.applymarker(pytest.mark.xfail(reason=reason, strict=False))
    low, high = posterior.interval(new, 0.9, noise=True)
    y = known(new, names)
    assert np.mean((low <= y) & (y <= high)) >= 0.7
    assert np.median(high - low) < 0.6 * np.ptp(y)


@pytest.mark.parametrize("n_points", [0, 1, 7])
def test_shapes(posterior, new, n_points):
    points = new[:n_points]
    assert posterior.draws(points).shape == (posterior.n_draws, n_points)
    assert posterior.draws(points, 3).shape == (3, n_points)
    assert posterior.predictive(points).loc.shape == (posterior.n_draws, n_points)
    for values in (posterior.mean(points), posterior.sd(points), *posterior.interval(points)):
        assert values.shape == (n_points,)


def test_a_prediction_does_not_depend_on_the_other_points(posterior, new):
    assert_allclose(posterior.mean(new[5]), posterior.mean(new)[5], rtol=1e-5)
    assert_allclose(posterior.sd(new[::-1])[::-1], posterior.sd(new), rtol=1e-3, atol=1e-5)


def test_predicts_outside_the_bounds(posterior, new):
    assert_sound(posterior, np.column_stack([[[-3.0, 4.0], [2.5, 12.0]], new[:2, 2:]]))


def test_intervals_nest_and_hold_their_share(posterior, new):
    (low, high), (lower, higher) = (posterior.interval(new, p, noise=True) for p in (0.5, 0.95))
    assert (np.diff([lower, low, high, higher], axis=0) > 0).all()
    predictive = posterior.predictive(new, noise=True)
    assert_allclose(predictive.cdf(higher) - predictive.cdf(lower), 0.95, atol=1e-3)


def test_paths_have_the_predicted_mean_and_spread(posterior, new):
    n = posterior.n_draws * -(-2000 // posterior.n_draws)
    paths, sd = posterior.draws(new[:6], n, rng=1), posterior.sd(new[:6])
    assert (np.abs(paths.mean(axis=0) - posterior.mean(new[:6])) < 5 * sd / np.sqrt(n)).all()
    assert_allclose(paths.std(axis=0), sd, rtol=0.2)


def test_paths_are_joint(posterior, new):
    paths = posterior.draws(new[[0, 0]], 50, rng=1)
    assert np.std(paths[:, 0] - paths[:, 1]) < 0.1 * paths[:, 0].std()


def test_functions_can_be_evaluated_again(posterior, new):
    functions, sd = posterior.functions(5, rng=1), posterior.sd(new)
    values = functions(new)
    assert values.shape == (5, len(new))
    assert functions(new[:0]).shape == (5, 0)
    close = {"rtol": 0, "atol": 1e-3 * sd.max()}
    assert_allclose(functions(new[:6:-1]), values[:, :6:-1], **close)
    assert_allclose(functions(new[3]), values[:, [3]], **close)
    assert_array_equal(posterior.functions(5, rng=1)(new), values)
    assert len(np.unique(values, axis=0)) == 5


def test_functions_have_the_predicted_mean_and_spread(posterior, new):
    n = posterior.n_draws * -(-400 // posterior.n_draws)
    values, sd = posterior.functions(n, rng=1)(new[:6]), posterior.sd(new[:6])
    assert (np.abs(values.mean(axis=0) - posterior.mean(new[:6])) < 5 * sd / np.sqrt(n)).all()
    assert_allclose(values.std(axis=0), sd, rtol=0.3)


def test_covariance_agrees_with_the_scale(posterior, new):
    U = posterior.data.to_unit(new[:6])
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


def test_leave_one_out_predicts_the_runs(posterior, names):
    left_out, y = posterior.leave_one_out(), posterior.data.y
    assert (left_out is None) == (names[0] in ("bart", "bartpy") or "gradients" in names)
    if left_out is not None:
        assert np.sqrt(np.mean((left_out.mean() - y) ** 2)) < 0.3 * y.std()
        assert np.isfinite(left_out.logpdf(y)).all()


def test_taken_draws_are_those_of_the_whole_fit(posterior, new, names):
    index = np.array([posterior.n_draws - 1, 0, posterior.n_draws // 2, 0])
    few, U = posterior.take(index), posterior.data.to_unit(new[:5])
    own, whole = (fit.predictive(new, noise=True) for fit in (few, posterior))
    assert_allclose(own.draw_quantile(0.8), whole.draw_quantile(0.8)[index], rtol=1e-6)
    means = posterior.predictive(new).draw_moments()[0]
    assert_allclose(few.mean(new), means[index].mean(axis=0), rtol=1e-5)
    if (covariance := posterior.covariance_unit(U, U)) is not None:
        close = 1e-3 * np.abs(covariance).max()
        assert_allclose(few.covariance_unit(U, U), covariance[index], atol=close)
        assert len(np.unique(few.functions(rng=0)(new[:5]), axis=0)) == len(index)
    taken = few.parameters()
    for name, values in parameters(*names).items():
        assert_array_equal(taken[name][0], np.concatenate(values)[index])


def test_thinned_has_fewer_draws_and_the_same_abilities(posterior, new):
    few = posterior.thinned(5)
    assert len(few.predictive(new).loc) == few.n_draws == min(5, posterior.n_draws)
    assert few.thinned(2).n_draws == min(2, posterior.n_draws)
    assert_learned(few.draws(new).mean(axis=0), new)
    assert_learned(few.functions(rng=0)(new).mean(axis=0), new)
    for kind in ABILITIES.values():
        assert (few.ability(kind) is None) == (posterior.ability(kind) is None)
    is_plain = posterior.predictive(new).scale is None
    assert posterior.condensed(5).n_draws == (posterior if is_plain else few).n_draws
    assert few.state().keys() == posterior.state().keys()


def test_a_built_in_model_has_a_formula(posterior, new, names):
    if names[0] in ("bartpy", "pymc"):
        assert posterior.ability(Described) is None
    else:
        assert_described(posterior, new)
        assert_described(posterior.take(np.array([-1, 0, 0]) % posterior.n_draws), new)


def test_save_and_load(posterior, new, tmp_path):
    posterior.save(tmp_path / "fit.npz")
    loaded = be.load(tmp_path / "fit.npz")
    assert loaded.surrogate == posterior.surrogate
    assert_same_fit(posterior, loaded, new[:4])


def test_a_thinned_fit_stays_so_when_packed_or_pickled(posterior, new):
    few = posterior.thinned(3)
    packed = storage.unpack(*storage.pack(few)).with_data(few.data)
    for copy in (packed, pickle.loads(pickle.dumps(few))):
        assert_array_equal(copy.predictive(new[:4]).loc, few.predictive(new[:4]).loc)


def test_pickles_to_a_spawned_worker(posterior, new, worker):
    there = worker.submit(operator.methodcaller("mean", new), posterior).result()
    assert_allclose(there, posterior.mean(new), rtol=1e-6)


def test_a_warm_start_is_used_and_survives_storage(posterior, new, names, monkeypatch):
    if names[0] == "bartpy":
        pytest.skip("it has no warm start")
    stream = io.BytesIO()
    np.savez(stream, allow_pickle=False, **posterior.state())
    stream.seek(0)
    surrogate, before = posterior.surrogate, posterior.mean(new)
    kind, states = type(cheap(names[0])), []
    sample = kind.sample

    def watched(self, data, rng, state):
        states.append(state)
        return sample(self, data, rng, state)

    monkeypatch.setattr(kind, "sample", watched)
    runs = runs_for(names[1:], np.vstack([X, NEW[:1]]))
    fits = [surrogate.fit_data(runs, 3, start) for start in (posterior, dict(np.load(stream)))]
    assert states[0]
    assert_same_fit(*fits, new)
    assert_learned(fits[0].mean(new), new)
    assert_array_equal(posterior.mean(new), before)


def test_reaches_arviz(posterior, names):
    sampler = posterior.ability(SamplerStats)
    shape = posterior.n_chains, posterior.n_draws // posterior.n_chains
    for values in (parameters(*names) | (sampler.sample_stats() if sampler else {})).values():
        assert values.shape[:2] == shape
    idata, y = posterior.to_arviz(), posterior.data.y
    assert idata.posterior["surface"].dims == ("chain", "draw", "run")
    for group in (idata.log_likelihood, idata.posterior_predictive):
        assert group["y"].shape == idata.posterior["surface"].shape
        assert np.isfinite(group["y"]).all()
    replicas = idata.posterior_predictive["y"].median(["chain", "draw"]).values
    assert np.sqrt(np.mean((replicas - y) ** 2)) < 0.55 * y.std()


def test_a_wrapper_passes_on_traits_and_abilities(posterior, new, names):
    if WRAPPERS.keys().isdisjoint(names):
        return
    bare = fitted(names[0])
    traits = {
        name for name, kind in be.Surrogate.__annotations__.items() if "ClassVar" in str(kind)
    }
    for trait in traits - {"posterior_class"}:
        assert getattr(posterior.surrogate, trait) == getattr(bare.surrogate, trait), trait
    assert posterior.surrogate.encloses == (posterior.ability(Encloses) is not None)
    assert parameters(*names).keys() >= parameters(names[0]).keys()
    lost = {
        "fidelities": {
            "enclose",
            "extended",
        },  # a link has no bounds, nor has a floor's edge or a mixture
        "hurdle": {"enclose", "predict_runs"},  # known errors rule a floor out
        "stack": {"enclose"},
        "gradients": {"predict_runs", "pointwise_log_likelihood"},  # a run's steps give it away
    }
    for method, kind in ABILITIES.items():
        if bare.ability(kind) and not any(method in lost.get(name, ()) for name in names):
            assert posterior.ability(kind), method
            assert callable(getattr(posterior, method))
    if guided := posterior.ability(Landmarks):
        U = posterior.data.to_unit(new)
        assert guided.landmarks(U, np.random.default_rng(0)).shape[1] == U.shape[1]
    if trees := posterior.ability(Splits):
        assert set(trees.splits()[0]) <= {0, 1}
