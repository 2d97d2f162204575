"""A surrogate of a transformed response answers in the units of y."""

import pickle
from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

import bayesego as be
from bayesego.surrogates.compose.transformed import with_transform
from bayesego.surrogates.registry import from_record, resolve
from bayesego.surrogates.transforms import ChainedWarp, warp_for

X, NEW = np.split(np.random.default_rng(0).random((30, 2)), [22])
Y = np.exp(np.sin(5 * X[:, 0]) + 4 * X[:, 1])


class LevelPosterior(be.Posterior):
    n_draws = 1

    def predict_unit(self, U, noise):
        ones, y = np.ones((1, len(U))), self.data.y
        return be.Predictive(y.mean() * ones, y.std() * ones, np.array([[4.0]]))


@dataclass(frozen=True, kw_only=True)
class Level(be.Surrogate):
    """A user's own surrogate, with very heavy tails."""

    posterior_class = LevelPosterior

    def sample(self, data, rng, state):
        return {}


MODELS = {
    "auto": {"kind": "auto", "effort": "quick", "n_draws": 8, "n_burn": 20},
    "bart": {
        "kind": "bart",
        "n_trees": 20,
        "effort": "quick",
        "n_draws": 30,
        "n_burn": 50,
        "thin": 1,
    },
    "gp": {"kind": "gp", "effort": "quick", "n_draws": 10, "n_burn": 50},
    "kriging": {"kind": "kriging"},
    "own": Level(),
}


@pytest.fixture(scope="module", params=MODELS)
def model(request):
    return resolve(MODELS[request.param])


@pytest.mark.parametrize(("name", "sign"), [("log", 1), ("neglog", -1)])
def test_answers_are_those_for_the_logarithm_mapped_back(model, name, sign):
    fit = with_transform(model, name).fit(X, sign * Y, rng=0)
    logs = model.fit(X, sign * np.log(Y), rng=0)
    assert_array_equal(fit.data.y, sign * Y)
    assert_allclose(fit.draws(NEW, 5), sign * np.exp(sign * logs.draws(NEW, 5)))
    assert_allclose(fit.functions(2)(NEW), sign * np.exp(sign * logs.functions(2)(NEW)))
    ends = np.array(logs.interval(NEW, 0.99, noise=True))
    assert_allclose(fit.interval(NEW, 0.99, noise=True), sign * np.exp(sign * ends), rtol=1e-5)
    density = logs.predictive(X, noise=True).logpdf(sign * np.log(Y)) - np.log(Y)
    assert_allclose(fit.predictive(X, noise=True).logpdf(sign * Y), density)
    assert (fit.predictive(X, noise=True).logpdf(-sign * Y) == -np.inf).all()
    if (left_out := logs.leave_one_out()) is not None:
        assert_allclose(fit.leave_one_out().cdf(sign * Y), left_out.cdf(sign * np.log(Y)))


@pytest.mark.parametrize("name", ["log", "neglog", "reciprocal"])
@pytest.mark.parametrize("n_runs", [3, 22])
def test_moments_stay_near_the_bulk(model, name, n_runs):
    y = -Y if name == "neglog" else Y
    fit = with_transform(model, name).fit(X[:n_runs], y[:n_runs], rng=0)
    low, high = fit.interval(NEW, 0.999, noise=True)
    mean, sd = fit.predictive(NEW, noise=True).moments()
    assert ((low < mean) & (mean < high)).all()
    assert ((sd > 0) & (sd < 3 * (high - low))).all()


@pytest.mark.parametrize("sign", [1, -1])
def test_moments_of_a_normal_are_lognormal(sign):
    warp = ChainedWarp(warp_for("log" if sign > 0 else "neglog", sign * Y), None)
    scale = np.array([[1e-6, 0.1, 0.7]])
    mean, sd = be.Predictive(np.zeros((1, 3)), scale, warp=warp).moments()
    assert_allclose(sign * mean, stats.lognorm.mean(scale[0]), rtol=1e-4)
    assert_allclose(sd, stats.lognorm.std(scale[0]), rtol=3e-3)


@pytest.mark.parametrize("name", ["log", "neglog", "reciprocal"])
def test_expectations_under_a_student_t_match_integration(name):
    y = -Y if name == "neglog" else Y
    fit = with_transform(Level(), name).fit(X, y, rng=0)
    tapered, best = fit.predictive(NEW[:1]).tapered(), np.median(y)

    def expect(of):
        def term(t):
            return of(tapered.to_response(tapered.loc + tapered.scale * t).item())

        return integrate.quad(lambda t: term(t) * stats.t.pdf(t, 4), -np.inf, np.inf)[0]

    assert fit.mean(NEW[:1]) == pytest.approx(expect(lambda y: y), rel=0.05)
    gain = expect(lambda y: max(best - y, 0))
    assert be.expected_improvement(fit, NEW[:1], best) == pytest.approx(gain, rel=0.05)


def test_save_load_pickle_and_warm_start(model, tmp_path):
    surrogate = with_transform(model, "log")
    fit = surrogate.fit(X, Y, rng=0)
    fit.save(tmp_path / "fit.npz")
    for copy in (be.load(tmp_path / "fit.npz"), pickle.loads(pickle.dumps(fit))):
        assert copy.surrogate == surrogate
        assert_array_equal(copy.mean(NEW), fit.mean(NEW))
        assert_array_equal(copy.draws(NEW, 3), fit.draws(NEW, 3))
    one, other = (surrogate.fit(X, Y, rng=1, warm_start=start) for start in (fit, fit.state()))
    assert_array_equal(one.mean(NEW), other.mean(NEW))


def test_settings_are_those_of_the_inner_surrogate():
    surrogate = resolve({"kind": "gp", "transform": "log"}).replace(noise=True, n_chains=3)
    assert surrogate.surrogate == be.GP(noise=True, n_chains=3)
    assert (surrogate.noise, surrogate.n_chains, surrogate.transform) == (True, 3, "log")
    assert not surrogate.replace(noise=False).noise
    assert from_record(surrogate.to_record()) == surrogate
    assert with_transform(surrogate, "log") is with_transform(surrogate, None) is surrogate


def test_bad_transforms_are_refused():
    with pytest.raises(be.InputError, match="needs every y above 0"):
        with_transform(Level(), "log").fit(X, Y - 2)
    with pytest.raises(be.InputError, match="logg"):
        with_transform(Level(), "logg")
    with pytest.raises(be.InputError, match="already has transform='log'"):
        with_transform(be.Kriging(transform="log"), "reciprocal")
