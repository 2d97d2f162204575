"""`Emulator.compile`, against the emulator and against known functions."""

import gc
import pickle
from functools import cache

import numba
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import bayesego as be
from bayesego.emulator.curves import blocks
from bayesego.emulator.curves.bases import Basis
from bayesego.emulator.formula import formula_of
from bayesego.space.outputs import READINGS
from bayesego.surrogates.compose.transformed import Transformed
from bayesego.surrogates.formula.expression import evaluate
from bayesego.surrogates.gaussian import formula
from bayesego.surrogates.gaussian.leaves import TILED
from tests.surrogates.contract import X, Y, cheap

pytestmark = pytest.mark.filterwarnings(
    "ignore::bayesego.ExtrapolationWarning", "ignore::bayesego.ConvergenceWarning"
)

ALLOYS = ["zinc", "brass", "steel"]
INPUTS = {
    "rate": be.Real(0.1, 100, log=True),
    "alloy": be.Choice(ALLOYS),
    "plies": be.Integer(1, 6),
    "coat": be.Real(0, 1, when="alloy == 'steel'"),
    "maker": be.Choice(["only"]),
}


def numbers(n, seed):
    rng = np.random.default_rng(seed)
    columns = 10 ** rng.uniform(-1, 2, n), rng.integers(3, size=n), rng.integers(1, 7, n)
    return np.column_stack([*columns, rng.random(n), np.zeros(n)])


def named(x):
    return pd.DataFrame(x, columns=list(INPUTS)).assign(
        alloy=np.take(ALLOYS, x[:, 1].astype(int)), maker="only"
    )


def truth(x):
    rate, alloy, plies, coat, _ = x.T
    wave = 0.05 * np.sin(plies + np.log10(rate))  # a fit to a plane is certain down to rounding
    return np.exp(0.5 * np.log10(rate) + 0.3 * alloy + 0.1 * plies + (alloy == 2) * coat + wave)


RUNS, NEW = numbers(50, 0), numbers(500, 1)


@cache
def emulator_of(kind):
    return be.emulate(named(RUNS), truth(RUNS), cheap(kind), bounds=INPUTS, transform="log")


@cache
def quick_of(kind):
    return emulator_of(kind).compile()


def rms(values):
    return np.sqrt(np.mean(values**2, axis=0))


@pytest.mark.parametrize("kind", ["auto", "bart", "gp", "kriging", "treed_gp"])
def test_it_keeps_to_the_distance_that_it_reports(kind):
    emulator, quick = emulator_of(kind), quick_of(kind)
    mean, sd = emulator.mean(named(NEW)), emulator.sd(named(NEW))
    distance = rms((quick(NEW) - mean) / sd)
    assert max(distance, quick.distance) < 0.2
    assert quick.distance / 2 - 0.01 < distance < quick.distance + 0.03
    assert quick.n_draws <= max(emulator.posterior.n_draws // 2, 1)
    assert rms(quick(NEW) - truth(NEW)) < (0.5 if kind == "bart" else 0.1) * truth(NEW).std()
    assert_allclose([quick(x) for x in NEW[:5]], quick(NEW)[:5], rtol=1e-6)
    assert rms(evaluate([formula_of(emulator).sd], NEW)[0][:, 0] / sd - 1) < 0.2


def test_it_holds_among_runs_that_fill_little_of_the_space():
    U, new = np.split(np.random.default_rng(0).uniform(0.4, 0.6, (330, 2)), [30])
    y = np.sin(30 * U[:, 0]) * np.abs(U[:, 1] - 0.5)
    emulator = be.emulate(U, y, cheap("auto"), bounds=[(0, 1)] * 2)
    assert rms((emulator.compile()(new) - emulator.mean(new)) / emulator.sd(new)) < 0.2


def test_a_tolerance_of_zero_keeps_every_draw():
    emulator = emulator_of("gp")
    quick = emulator.compile(0)
    assert quick.n_draws == emulator.posterior.n_draws
    assert_allclose(quick(NEW), emulator.mean(named(NEW)), rtol=1e-7)


def test_it_takes_points_in_any_form():
    quick = quick_of("kriging")
    expected = quick(NEW)
    assert isinstance(quick(NEW[0]), float)
    assert quick([1, 0, 2, 0, 0]) == quick(np.array([1.0, 0, 2, np.nan, 0]))  # coat is inactive
    assert quick(NEW[:0]).shape == (0,)
    for points in (named(NEW).iloc[:, ::-1], np.asfortranarray(NEW), NEW.tolist()):
        assert_allclose(quick(points), expected)
    assert_allclose(quick(np.tile(NEW, (40, 1))), np.tile(expected, 40))
    assert_allclose(pickle.loads(pickle.dumps(quick))(NEW), expected)


def test_an_ode_solver_calls_it():
    x = np.linspace(0, 1, 9)
    quick = be.emulate(x, -(x**2), "kriging").compile()
    solved = solve_ivp(lambda t, y: quick(y), (0, 3), [1.0], rtol=1e-6)
    assert_allclose(solved.y[0], 1 / (1 + solved.t), atol=1e-3)


def test_one_input_may_be_a_number_or_a_column():
    x = np.linspace(0, 3, 12)
    quick = be.emulate(x, np.sin(x), "kriging").compile()
    assert quick(1.0) == pytest.approx(np.sin(1.0), abs=1e-4)
    assert isinstance(quick(1.0), float)
    assert_allclose(quick([0.5, 2.5]), np.sin([0.5, 2.5]), atol=1e-4)


def test_numba_calls_it_even_after_it_is_deleted():
    quick, expected = emulator_of("kriging").compile(), quick_of("kriging")(NEW)

    def calling(f):
        return numba.njit(lambda X: (f(X[1]) + 1.0, f(X)))

    function = calling(quick)
    function(NEW)
    assert numba.njit(lambda f, x: f(x))(quick, NEW[0]) == pytest.approx(expected[0])
    del quick
    gc.collect()
    one, many = function(NEW)
    assert_allclose([one - 1, *many], [expected[1], *expected], rtol=1e-6)
    assert np.isnan(function(-NEW)[0])
    for wrong in (NEW[:, :3].copy(), np.array([NEW, NEW])):
        with pytest.raises(ValueError, match="one value for each"):
            function(wrong)


@pytest.mark.parametrize(
    "point",
    [
        [0, 0, 1, 0, 0],
        [1, 3, 1, 0, 0],
        [1, 0.5, 1, 0, 0],
        [1, 0, np.inf, 0, 0],
        [1, 2, 1, np.nan, 0],
        [1, "zinc", 1, 0, 0],
    ],
)
def test_an_invalid_point_is_refused(point):
    for x in (point, [*NEW.tolist(), point]):
        with pytest.raises(be.InputError, match=r"rate \(a number above 0\), alloy \(an index"):
            quick_of("bart")(x)


def test_a_wrong_shape_type_or_tolerance_is_refused():
    with pytest.raises(be.InputError, match="shape"):
        quick_of("kriging")(NEW.T)
    for wrong in (NEW + 1e-20j, list(NEW[0] + 1j), [10**400, 0, 1, 0, 0]):
        with pytest.raises(be.InputError, match="real number"):
            quick_of("kriging")(wrong)
    for tolerance in (-1, np.nan, "tight"):
        with pytest.raises(be.InputError, match="tolerance must be"):
            emulator_of("kriging").compile(tolerance)


T = np.linspace(0, 1, 20)


def front(U):
    return 2 + np.tanh(8 * (T - 0.3 - 0.4 * U[:, :1])) * (0.5 + 0.3 * U[:, 1:])


@cache
def curves(alignment=0.0, bent=False, transform=None):
    U = np.random.default_rng(0).random((24, 2))
    table = pd.DataFrame(front(U), columns=[f"v@{t:.3f}" for t in T]).assign(total=1 + U.sum(1))
    with pytest.MonkeyPatch.context() as patch:
        basis = Basis.fit(front(U), np.ones(1), transform, alignment, bent)
        patch.setattr(blocks, "_best_basis", lambda *_: basis)
        return be.emulate(U, table, "kriging", transform=transform)


@pytest.mark.parametrize("form", [(), (0.3, True, "log")])
def test_a_curve_beside_another_output(form):
    emulator, U = curves(*form), np.random.default_rng(1).uniform(0.1, 0.9, (40, 2))
    quick, sd = emulator.compile(), emulator.sd(U)
    assert rms((quick(U) - emulator.mean(U)) / sd).max() < 0.2
    assert_allclose(quick(U), np.column_stack([front(U), 1 + U.sum(axis=1)]), atol=0.1)
    assert_allclose(quick(U[0]), quick(U)[0], rtol=1e-6)
    exact = formula_of(emulator, 0)
    assert exact.distance < 0.01
    assert_allclose(evaluate([exact.sd], U)[0][:, :-1], sd[:, :-1], rtol=1e-3)


@pytest.mark.parametrize("reading", [*READINGS, 7])
def test_a_feature_of_a_curve(reading):
    emulator, U = curves(), np.random.default_rng(1).random((40, 2))
    feature = emulator[emulator.outputs[7]] if reading == 7 else emulator.feature(reading)
    found = formula_of(feature)
    mean, sd = np.squeeze(evaluate([found.mean, found.sd], U))
    assert_allclose([mean, sd], [feature.mean(U), feature.sd(U)], atol=1e-5)


def test_what_has_no_formula_is_refused_by_name():
    class Level(be.Posterior):
        n_draws = 1

        def predict_unit(self, U, noise):
            return be.Predictive(np.zeros((1, len(U))))

    class Flat(be.Surrogate):
        posterior_class = Level

        def sample(self, data, rng, state):
            return {}

    class Tuned(be.Kriging):
        pass

    for model in (Flat, Tuned):
        with pytest.raises(be.InputError, match=f"{model.__name__} has no formula"):
            be.Emulator(Transformed(surrogate=model(), transform="log").fit(X, Y, rng=0)).compile()
    with pytest.raises(be.InputError, match="Python function"):
        curves().feature(lambda y: y.max(axis=-1)).compile()


def test_a_fit_that_is_too_large_is_refused(monkeypatch):
    fit = cheap("gp").fit(X, Y, rng=0)
    tiled = fit.surrogate.posterior_of(fit.data, fit.samples | {TILED: np.array(True)}, 0)
    with pytest.raises(be.InputError, match="GP to 26 distinct runs is too large"):
        be.Emulator(tiled).compile()
    monkeypatch.setattr(formula, "MOST_ENTRIES", 2 * len(X) ** 2)
    with pytest.raises(be.InputError, match=r"too large.*larger tolerance"):
        be.Emulator(fit).compile(0)
