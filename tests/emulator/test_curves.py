"""Emulators of several outputs and of curves."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bayesego as be
from bayesego.emulator.curves.outputs import of_runs
from bayesego.tables.families import several_columns
from tests.analysis.fakes import lighten_reports
from tests.cli.running import bayesego

T = np.linspace(0, 1, 60)
X, NEW = be.designs.maximin_lhd(30, 2, rng=0), np.random.default_rng(0).uniform(0.05, 0.95, (40, 2))
KRIGING = be.Kriging(correlation="matern52", n_starts=1)


def decay(X):
    return (1 + X[:, :1]) * np.exp(-(1 + 3 * X[:, 1:]) * T)


def front(X):
    return (1 + X[:, :1]) * np.tanh(40 * (T - 0.25 - 0.5 * X[:, 1:]))


def wide(f):
    return pd.DataFrame(np.hstack([X, f(X)]), columns=["theta", "b", *(f"t{t:.3f}" for t in T)])


def rmse(emulator, f):
    return np.sqrt(np.mean((emulator.mean(NEW) - f(NEW)) ** 2))


@pytest.fixture(scope="module")
def emulator():
    return be.emulate(wide(decay), "t*", KRIGING)


def test_a_pattern_finds_a_curve_and_not_an_input_that_starts_alike(emulator):
    assert emulator.space.names == ["theta", "b"] and emulator.curves == ["t"]
    assert_allclose(emulator.positions, T, atol=5e-4)
    assert isinstance(emulator, be.Emulator) and rmse(emulator, decay) < 3e-3


def test_the_rest_of_a_curve_is_no_input():
    assert be.emulate(wide(decay), "t0.1*", KRIGING).space.names == ["theta", "b"]


@pytest.mark.parametrize(
    ("wanted", "found"),
    [
        ("a", None),
        (["a", "B"], ["a", "b"]),
        ("a,b", ["a", "b"]),
        ("v", ["v@0", "v@1e-3"]),
        (r"v@\d", ["v@0"]),
    ],
)
def test_ways_to_name_outputs(wanted, found):
    assert several_columns(wanted, ["a", "b", "v@0", "v@1e-3"]) == found


def test_every_answer_has_an_axis_of_outputs_and_they_agree(emulator):
    mean, sd, (low, high) = emulator.mean(NEW), emulator.sd(NEW), emulator.interval(NEW)
    draws, table = emulator.draws(NEW, 400), emulator.predict(NEW)
    assert mean.shape == sd.shape == low.shape == draws.shape[1:] == (40, 60)
    assert_allclose(table[["mean", "high"]].to_numpy().T, [mean.ravel(), high.ravel()])
    assert list(table)[:4] == ["theta", "b", "output", "position"]
    assert np.median(draws.std(axis=0) / sd) == pytest.approx(1, abs=0.15)
    assert np.mean((low <= decay(NEW)) & (decay(NEW) <= high)) > 0.8


def test_a_moving_front_is_aligned(monkeypatch):
    aligned = be.emulate(X, front(X), KRIGING, positions=T)
    monkeypatch.setattr("bayesego.emulator.curves.blocks._FORMS", [])
    assert "aligned" in aligned.describe()
    assert rmse(aligned, front) < 0.4 * rmse(be.emulate(X, front(X), KRIGING, positions=T), front)


def test_what_the_basis_leaves_out_stays_in_the_intervals():
    rng = np.random.default_rng(0)
    rough = be.emulate(X, decay(X) + 0.02 * rng.standard_normal((30, 60)), KRIGING, positions=T)
    low, high = rough.interval(NEW)
    truth = decay(NEW) + 0.02 * rng.standard_normal(low.shape)
    assert 0.8 < np.mean((low <= truth) & (truth <= high)) < 0.99


def test_a_run_with_missing_outputs_informs_the_others():
    Y, cut = decay(X), X[:, 1] > 0.55
    Y[cut, 35:] = np.nan
    with_them, without = be.emulate(X, Y, KRIGING), be.emulate(X[~cut], Y[~cut], KRIGING)
    with pytest.warns(be.ExtrapolationWarning):
        assert rmse(with_them, decay) < 0.5 * rmse(without, decay)
    pair = be.emulate(X, Y[:, [0, 50]], KRIGING)
    assert [len(pair[name].y) for name in pair.outputs] == [30, (~cut).sum()]


@pytest.mark.parametrize("surrogate", ["auto", "bart", "gp", "treed_gp"])
def test_every_surrogate_fits_saves_and_opens(surrogate, tmp_path):
    Y = np.outer(X[:, 0], T) + np.outer(X[:, 1] ** 2, 1 - T**2)
    fitted = be.emulate(X, Y, {"kind": surrogate, "effort": "quick"})
    fitted.save(tmp_path / "fit.npz")
    assert_array_equal(be.Emulator.load(tmp_path / "fit.npz").interval(NEW), fitted.interval(NEW))
    assert np.abs(fitted.mean(X) - Y).max() < 0.15


def test_a_transform_keeps_curves_positive():
    steep = decay(X) ** 8
    assert be.emulate(X, steep, KRIGING, transform="log", positions=T).interval(NEW)[0].min() > 0


def test_sobol_indices_along_a_curve_and_overall():
    # The inputs' variances along the curve are t^2 / 12 and 4 (1 - t)^2 / 12.
    line = be.emulate(
        X,
        np.outer(X[:, 0], T) + np.outer(2 * X[:, 1], 1 - T),
        KRIGING,
        positions=T,
        bounds=[(0, 1)] * 2,
    )
    along = be.analysis.sobol(line, n_points=4096, n_paths=4, along=True).query("input == 'x1'")
    assert_allclose(
        along.total,
        along.position**2 / (along.position**2 + 4 * (1 - along.position) ** 2),
        atol=0.02,
    )
    assert_allclose(
        be.analysis.sobol(line, n_points=4096, n_paths=4)["first"], [0.2, 0.8], atol=0.02
    )


def test_one_output_or_a_feature_serves_any_analysis(emulator):
    area = emulator.feature(lambda y: y.mean(axis=-1))
    assert_allclose(area.mean(NEW), decay(NEW).mean(axis=1), atol=0.01)
    assert be.analysis.sobol(emulator["t0.000"], n_points=1024).total["theta"] > 0.98


def test_runs_on_their_own_grids_share_one():
    grids = [np.linspace(0, 1, n) ** 2 for n in (40, 53, 70)]
    outputs = of_runs([{"v": (tuple(g), tuple(np.sin(g)))} for g in grids], ["v"])
    assert_allclose(outputs.Y, np.tile(np.sin(outputs.positions), (3, 1)), atol=1e-3)


def test_ragged_curves_are_named():
    with pytest.raises(be.InputError, match="ragged"):
        of_runs([{"v": (1.0, 2.0, 3.0)}, {"v": (1.0, 2.0)}], ["v"])
    with pytest.raises(be.InputError, match="ragged"):
        be.emulate(X[:3], [[1, 2, 3], [1, 2], [1, 2, 3]])


def test_from_the_command_line(tmp_path, monkeypatch):
    lighten_reports(monkeypatch, 1024)
    wide(decay).to_csv(runs := tmp_path / "runs.csv", index=False)
    assert bayesego("fit", runs, "-r", "t*", "-s", "kriging", "-o", tmp_path / "f.npz").status == 0
    rows = bayesego("predict", tmp_path / "f.npz", runs).rows
    assert_allclose(rows["mean"], decay(X).ravel(), atol=0.01)
    said = bayesego("analyze", tmp_path / "f.npz", "-o", tmp_path / "page.html")
    assert (
        "important input is theta from position 0" in said.out and (tmp_path / "page.html").exists()
    )
