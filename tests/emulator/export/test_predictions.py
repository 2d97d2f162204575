"""Exported files, run by gcc, ONNX Runtime and FMPy, against the emulator's own predictions."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bayesego as be
from bayesego.emulator.export.c_source import c_source
from bayesego.emulator.export.model import Checks, Input, Model, Output
from bayesego.emulator.export.onnx_model import onnx_model
from bayesego.emulator.formula import as_numbers
from bayesego.surrogates.formula import expression as fx
from tests.emulator.export.runners import RUNNERS, run_c, run_onnx

pytestmark = pytest.mark.filterwarnings(
    "ignore::bayesego.ExtrapolationWarning", "ignore::bayesego.ConvergenceWarning"
)

U = be.designs.maximin_lhd(30, 2, rng=0)
RUNS = pd.DataFrame(
    {"T": 300 + 200 * U[:, 0], "gas": ["air", "Ar", "He"] * 10, "p": 100 ** U[:, 1]}
)
Y = np.exp(np.sin(3 * U[:, 0]) * U[:, 1]) + 0.3 * (RUNS["gas"] == "Ar").to_numpy()
T = np.linspace(0, 1, 20)
QUICK = {"effort": "quick", "n_draws": 3, "n_chains": 1}
SURROGATES = {
    "kriging": be.Kriging(),
    "gp": be.GP(**QUICK),
    "treed_gp": be.TreedGP(**QUICK),
    "bart": be.BART(**QUICK),
    "auto": be.Auto(**QUICK),
}


def fitted(y, surrogate="kriging", **options):
    bounds = {"T": (300, 500), "p": be.Real(1, 100, log=True)}
    return be.emulate(
        RUNS, y, SURROGATES.get(surrogate, surrogate), bounds=bounds, rng=0, **options
    )


def ill_conditioned():
    X = be.designs.maximin_lhd(80, 2, rng=0)
    return be.emulate(X, np.sin(2 * X[:, 0]) + X[:, 1] ** 2, "kriging")


FITS = {name: lambda name=name: fitted(Y, name, transform="log") for name in SURROGATES} | {
    "floor": lambda: fitted(np.maximum(Y, 1.2), be.Hurdle(surrogate=be.Kriging())),
    "outputs": lambda: fitted(np.column_stack([Y, -1e-60 * Y**2])),
    "curve": lambda: fitted(np.sin(3 * T * U[:, :1]) + U[:, 1:] * T, positions=T),
    "front": lambda: fitted(np.tanh(25 * (T - 0.2 - 0.6 * U[:, :1])), positions=T),
    "feature": lambda: emulator_of("curve").feature("max"),
    "range": lambda: fitted(Y - Y.min(), "gp", response_range=(0, None)),
    "monotone": lambda: fitted(Y, "gp", monotone={"p": "increasing"}),
    "ill-conditioned": ill_conditioned,
}


@cache
def emulator_of(name):
    return FITS[name]()


def new_points(emulator, n=20):
    points = pd.DataFrame(emulator.space.decode(emulator.space.sample(n, 1)))
    points.iloc[:2, 0] = points.iloc[:, 0].max() * 1.2
    return points


def cases():
    """The longest are marked slow, and so are most of the FMU's, since it wraps the C file."""
    for name in FITS:
        for suffix in RUNNERS:
            is_slow = name in ("floor", "monotone") and suffix == ".onnx"
            is_slow |= name not in ("auto", "outputs") and suffix == ".fmu"
            yield pytest.param(name, suffix, marks=[pytest.mark.slow] * is_slow)


@pytest.mark.parametrize(("name", "suffix"), list(cases()))
def test_with_every_draw_it_is_the_emulator(name, suffix, tmp_path):
    emulator, path = emulator_of(name), tmp_path / f"lift{suffix}"
    emulator.export(path, tolerance=0)
    points = new_points(emulator)
    mean, sd, flags = RUNNERS[suffix](path, as_numbers(emulator.space, points))
    size = np.ptp(emulator.table.Y, axis=0)
    size = size.max() if emulator.curves else size
    for found, true in [(mean, emulator.mean(points)), (sd, emulator.sd(points))]:
        assert_allclose(found / size, true.reshape(found.shape) / size, rtol=1e-4, atol=1e-5)
    assert_array_equal(flags, emulator.support.beyond(emulator.data.to_unit(points)))
    assert flags[:2].all() and not flags.all()


def test_by_default_it_keeps_within_a_fifth_of_an_sd(tmp_path):
    emulator = fitted(Y, be.BART(effort="quick"))
    assert "posterior standard deviations" in emulator.export(tmp_path / "lift.c")
    points = new_points(emulator, 300)
    mean = run_c(tmp_path / "lift.c", as_numbers(emulator.space, points))[0][:, 0]
    errors = (mean - emulator.mean(points)) / emulator.sd(points)
    assert 0 < np.sqrt(np.mean(errors**2)) < 0.2


@pytest.mark.parametrize("suffix", [".c", ".onnx"])
def test_an_invalid_point_gives_nan_and_the_flag(suffix, tmp_path):
    emulator_of("bart").export(path := tmp_path / f"lift{suffix}")
    X = np.tile([400.0, 1, 10], (9, 1))
    X[1:3, 0], X[3:7, 1], X[7:, 2] = [np.nan, np.inf], [3, -1, 0.5, 1e300], [0, -1]
    mean, sd, flags = RUNNERS[suffix](path, X)
    assert np.isfinite([mean[0], sd[0]]).all() and not flags[0]
    assert np.isnan([mean[1:], sd[1:]]).all() and flags[1:].all()


def test_onnx_takes_any_number_of_points(tmp_path):
    emulator, X = emulator_of("ill-conditioned"), np.random.default_rng(0).random((30_001, 2))
    emulator.export(path := tmp_path / "lift.onnx")
    assert_allclose(run_onnx(path, X)[0][:, 0], emulator.mean(X), atol=1e-6)
    for n in (0, 1):
        assert [each.shape for each in run_onnx(path, X[:n])] == [(n, 1), (n, 1), (n,)]


CONDITIONAL = {
    "a": be.Real(0, 1),
    "kind": be.Choice(["x", "y", "z", "w"]),
    "r": be.Real(1, 100, log=True, when="kind not in ['x'] and a > 0.2"),
    "n": be.Integer(1, 9),
    "size": be.Ordinal([1, 2, 5]),
}
RULES = ["tan(a) + log10(r) * cos(a) <= 2", "not (kind == 'y' and n > 6)", "size^1.5 * n < 60"]
CUBE = dict.fromkeys("abc", (0, 1))


@pytest.mark.parametrize(
    ("inputs", "constraints", "kept"),
    [
        (CONDITIONAL, RULES, "kind != 'w'"),
        (CUBE, ["a + b + c == 1"], "a < 2"),
        (CUBE, [], "a + b < 1.2 and not (c > 0.5 and a < 0.4)"),
    ],
    ids=["rules", "blend", "gaps"],
)
def test_the_flag_is_the_emulators(inputs, constraints, kept, tmp_path):
    surrogate = be.Kriging(theta=1.0, nugget=1e-3)
    campaign = be.Campaign(inputs, constraints=constraints, surrogate=surrogate, rng=0)
    space, rng = campaign.space, np.random.default_rng(0)
    runs = pd.DataFrame(space.decode(space.sample(150, 0))).query(kept)
    campaign.extend(runs, runs["a"].tolist())
    emulator = campaign.emulator()
    points = pd.DataFrame(space.values_at(rng.uniform(-0.06, 1.06, (500, space.dim))))
    points = pd.concat([points, runs])
    beyond = emulator.support.beyond(emulator.data.to_unit(points))
    assert 0.3 < beyond.mean() < 0.9
    for suffix in (".c", ".onnx"):
        emulator.export(path := tmp_path / f"lift{suffix}")
        mean, _, flags = RUNNERS[suffix](path, as_numbers(space, points))
        assert_array_equal(flags, beyond)
        assert_allclose(mean[:, 0], emulator.mean(points), atol=1e-9)


def test_each_operation_keeps_its_digits(tmp_path):
    a, b, axis, other = fx.variable(0), fx.variable(1), fx.Axis(4), fx.Axis(3)
    row = a * fx.constant([3, -1, 2, 0.5], axis) + b
    table = row * fx.constant([1, -2, 4], other)
    index = np.floor(np.clip(b, 0, 3))
    values = [
        *(f(a) for f in (np.expm1, np.exp, np.sin, np.cos, np.tan, np.tanh, np.floor, np.log1p)),
        *(f(a, b) for f in (np.minimum, np.maximum, np.less, np.less_equal, np.equal, np.divide)),
        *(np.sqrt(b), np.log(b), b**1.7, b**a, abs(a), np.where(a > 0, a, b)),
        # ONNX Runtime's optimiser judges these constants in single precision.
        *((a + 1e-100) * b, (a - 1e-100) * b, a * (1 + 1e-9) - a, a / (1 + 1e-9) - a),
        *((1 + 1e-9) / b * a - a / b, fx.dot(row * 0.1, row, axis) * 0.3),
        *(f(row, axis) for f in (fx.total, fx.least, fx.greatest)),
        fx.take(fx.sort(row, axis), axis, index),
        fx.total(fx.take(fx.sort(table, axis), axis, index), other),
        fx.total(fx.take(table, axis, fx.constant([3, 0, 1], other)) ** 2, other),
        fx.greatest(fx.take(fx.constant(np.eye(4, 3), axis, other), axis, index), other),
    ]
    stacked = fx.stack(values, fx.Axis(len(values)))
    X = np.array([[1e-100, 1], [0, 2.5], [-0.7, 0.1], [1e-9, 3], [2, 2], [40, 7]])
    (true,) = fx.evaluate([stacked], X)
    checks = Checks(X, true, true, np.zeros(len(X)), 1e-9 * abs(true).max(axis=0))
    inputs, outputs = [Input("x", "", 0, 1, [], None)] * 2, [Output("y", "", None)] * len(values)
    model = Model([], inputs, outputs, stacked, stacked, fx.lift(0), checks)
    (tmp_path / "all.c").write_text(c_source(model, "all"))
    (tmp_path / "all.onnx").write_bytes(onnx_model(model, "all"))
    for found in run_c(tmp_path / "all.c", X), run_onnx(tmp_path / "all.onnx", X):
        assert_allclose(found[0], true, rtol=1e-13)
