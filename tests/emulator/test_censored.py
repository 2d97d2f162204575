"""Censored results in tables and emulators, against the function that produced them."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bayesego as be
from bayesego.analysis.calibration.findings import beyond_runs
from bayesego.analysis.calibration.from_table import observed_outputs
from bayesego.analysis.regimes import find_fronts
from bayesego.emulator.resampling import resampled
from bayesego.report.regime_figures import in_words
from bayesego.tables import read_runs, read_table
from tests.cli.running import bayesego

KRIGING = be.Kriging(correlation="matern52")
BOX = {"a": (0.0, 1.0), "b": (0.0, 1.0)}
NEW = pd.DataFrame(np.random.default_rng(9).random((200, 2)), columns=["a", "b"])
pytestmark = pytest.mark.filterwarnings("ignore::bayesego.emulator.ExtrapolationWarning")


def wave(x):
    return np.sin(5 * x.a + x.b) + np.cos(4 * x.b)


def runs_of(f=wave, n=40, low=-np.inf, high=0.4, noise=0.0, seed=0):
    rng = np.random.default_rng(seed)
    runs = pd.DataFrame(rng.random((n, 2)), columns=["a", "b"])
    y = f(runs) + noise * rng.standard_normal(n)
    return runs.assign(y=[f">{high}" if v > high else f"<{low}" if v < low else v for v in y])


def is_censored(runs):
    return np.array([isinstance(cell, str) for cell in runs.y])


def rmse(emulator, f=wave):
    return np.sqrt(np.mean((emulator.mean(NEW) - f(NEW)) ** 2))


@pytest.mark.parametrize(
    "surrogate",
    [
        KRIGING,
        *(
            pytest.param(name, marks=pytest.mark.slow)
            for name in ("auto", "gp", "treed_gp", "bart")
        ),
    ],
)
def test_a_bound_beats_dropping_the_run_and_taking_the_bound_as_its_value(surrogate):
    runs = runs_of(noise=0.15, low=-1.0)
    as_values = runs.assign(y=[float(str(cell).lstrip("<>")) for cell in runs.y])
    tables = runs, runs[~is_censored(runs)], as_values
    used, dropped, taken = (be.emulate(t, "y", surrogate, bounds=BOX, noise=True) for t in tables)
    assert rmse(used) < 0.8 * min(rmse(dropped), rmse(taken))
    low, high = used.interval(NEW)
    assert np.mean((low < wave(NEW)) & (wave(NEW) < high)) > 0.65


@pytest.fixture(scope="module")
def emulator():
    return be.emulate(runs_of(), "y", KRIGING, bounds=BOX)


def test_a_censored_run_is_uncertain_but_beyond_its_bound(emulator):
    runs = runs_of()
    assert_array_equal(emulator.censored, is_censored(runs))
    assert emulator.draws(runs[is_censored(runs)]).min() > 0.4 - 1e-3
    sd = emulator.sd(runs)
    assert sd[is_censored(runs)].mean() > 30 * sd[~is_censored(runs)].mean()
    assert rmse(emulator) < 0.2
    assert_allclose(be.emulate(runs[["a", "b"]], list(runs.y), KRIGING).y, emulator.y)


def test_the_bounds_survive_saving_and_refitting(emulator, tmp_path):
    emulator.save(tmp_path / "fit.npz")
    loaded = be.Emulator.load(tmp_path / "fit.npz")
    assert_allclose(loaded.mean(NEW), emulator.mean(NEW))
    for other in (loaded, resampled(loaded, 0, n_starts=1)):
        assert_array_equal(other.censored, emulator.censored)
        assert rmse(other) < 0.2


def test_censored_runs_are_fitted_but_never_scored_or_suspected(emulator):
    table = be.analysis.cross_validate(emulator, folds=2)
    assert_array_equal(table.index, np.flatnonzero(emulator.censored == 0))
    assert_allclose(table.actual, wave(runs_of().loc[table.index]))
    assert be.analysis.suspect_rows(emulator, table).empty


def test_an_update_can_bring_the_first_bounds_and_passes_over_repeated_ones():
    runs = runs_of(n=30, high=0.4)
    first = be.emulate(runs[~is_censored(runs)], "y", KRIGING, bounds=BOX)
    updated = first.update(runs)
    assert (len(updated.y), updated.censored.sum()) == (30, is_censored(runs).sum())
    assert updated.mean(runs[is_censored(runs)]).min() > 0.4 - 1e-3
    assert updated.update(runs).censored.sum() == updated.censored.sum()


@pytest.mark.parametrize("known", [{"transform": "log"}, {"response_range": (0, None)}])
def test_values_under_a_detection_limit_stay_positive(known):
    def f(x):
        return np.exp(3 * wave(x))

    runs = runs_of(f, low=0.2, high=np.inf)
    found = be.emulate(runs, "y", KRIGING, **known).mean(runs[is_censored(runs)])
    assert 0 < found.min() <= found.max() < 0.2
    assert np.median(np.abs(np.log(found / f(runs)[is_censored(runs)]))) < 0.4


def test_a_bound_does_not_contradict_a_direction_or_a_replicate():
    x = np.array([0.1, 0.3, 0.5, 0.7, 0.7, 0.9, 0.9])
    runs = pd.DataFrame({"x": x, "y": [1, 3, 5, 7, ">6", ">4", ">8"]})
    with warnings.catch_warnings(action="error", category=be.ShapeWarning):
        fit = be.emulate(runs, "y", KRIGING, monotone={"x": "increasing"})
    assert not fit.posterior.surrogate.noise
    assert read_runs(runs.replace(">6", ">7.5")).has_replicates


def test_each_of_several_outputs_has_its_own_bounds_and_errors():
    runs = runs_of(n=24).assign(z=lambda x: x.a + x.b)
    runs["se"] = np.where(is_censored(runs), np.nan, 0.01)
    both = be.emulate(runs, ["z", "y"], KRIGING, inputs=["a", "b"], error={"y": "se"})
    assert_array_equal(both.censored, np.column_stack([0 * runs.a, is_censored(runs)]))
    assert np.median(both["y"].mean(runs[is_censored(runs)])) > 0.6
    assert read_runs(runs.drop(columns="z"), "y", error="se").censored["y"].any()


@pytest.mark.parametrize(
    ("cells", "separator"),
    [
        (["12.5", ">5000", "<0.01", ">=9999", "7"], ","),
        (["12,5", "> 5.000,0", "≤ 0,01", "≥9999", "7"], ";"),
        (["12.5", '">5,000.0"', "< 1e-2", "'>9999", "7"], ","),
        (["12,5 mm", ">5000 mm", "<0,01 mm", "\uff1e9999 mm", "7 mm"], "\t"),
    ],
)
def test_bounds_are_read_as_spreadsheets_save_them(tmp_path, cells, separator):
    rows = [f"{x}{separator}{cell}" for x, cell in zip([3, 1, 4, 9, 6], cells, strict=True)]
    (path := tmp_path / "runs.csv").write_text("\n".join([f"x{separator}y", *rows]), "utf-8")
    runs = read_runs(path)
    assert list(runs.status) == ["done"] * 5  # so 9999 was not taken for a penalty
    assert list(runs.reported.y) == [12.5, ">5000", "<0.01", ">9999", 7]
    assert list(read_runs(read_table(path)).reported.y) == list(runs.reported.y)


@pytest.mark.parametrize(
    ("y", "message"),
    [([">5"] * 4, "no value other than 5"), ([1, 2, "<LOD", 3], "with its bound, as in <0.01")],
)
def test_bounds_that_cannot_be_used_are_refused(y, message):
    with pytest.raises(be.InputError, match=message):
        be.emulate(pd.DataFrame({"x": [0.1, 0.4, 0.5, 0.9], "y": y}), "y", KRIGING)


def test_a_censored_input_or_curve_is_refused():
    runs = runs_of(n=12).assign(z=lambda x: x.a)
    with pytest.raises(be.InputError, match="list the real inputs"):
        be.emulate(runs, "z", KRIGING)
    with pytest.raises(be.InputError, match="which a curve cannot have"):
        be.emulate(runs.rename(columns={"y": "v@1", "z": "v@2"}), "v", KRIGING)


@pytest.mark.slow
def test_the_report_says_nothing_false_of_a_censored_run(tmp_path):
    runs_of().to_csv(path := tmp_path / "runs.csv", index=False)
    options = "--surrogate", "kriging", "--above", 0.4, "-o", tmp_path / "report.html"
    result = bayesego("analyze", path, *options)
    assert result.status == 0, result.err
    assert "run was above" not in result.out
    assert "highest run gave" not in result.out


def quick_fit(runs):
    return be.emulate(runs, "y", bounds=BOX, surrogate=KRIGING, rng=0)


def test_a_change_of_the_detection_limit_is_no_discontinuity():
    runs = runs_of(n=60, high=np.inf)
    limits = np.where(runs.a < 0.3, -0.6, 0.3)
    runs["y"] = [f">{top}" if y > top else y for y, top in zip(runs.y, limits, strict=True)]
    assert find_fronts(quick_fit(runs), ["a", "b"]) == []


def test_a_discontinuity_among_the_exact_runs_is_found():
    runs = runs_of(lambda x: 2 * x.b + (x.a > 0.5), n=60, high=2.5)
    (front,) = find_fronts(emulator := quick_fit(runs), ["a", "b"])
    assert_allclose(front.above - front.below, 1, atol=0.05)
    upper = runs.y[(runs.a > 0.5) & ~is_censored(runs)]
    assert f"{len(upper)} runs gave" in in_words(emulator, front)


def test_arviz_gets_the_probability_of_each_bound():
    runs = runs_of(low=-1.0)
    emulator, hidden = quick_fit(runs), is_censored(runs)
    found, sides = emulator.to_arviz(), emulator.censored
    assert_array_equal(np.isnan(found["observed_data"]["y"]), hidden)
    assert_array_equal(found["constant_data"]["censored"], sides)
    assert_array_equal(found["constant_data"]["bound"][hidden], emulator.y[hidden])
    chance = np.exp(found["log_likelihood"]["y"].values).mean(axis=(0, 1))
    is_clear = hidden & (np.abs(wave(runs) - emulator.y) > 0.3)
    assert set(sides[is_clear]) == {-1, 1}
    assert_allclose(chance[is_clear], 1, atol=0.05)


def test_calibration_with_censored_runs_finds_the_true_parameter():
    def model(x):
        return 3 * x.b * x.a + x.b

    emulator = quick_fit(runs_of(model, n=30, high=1.5))
    seen = pd.DataFrame({"a": [0.1, 0.3, 0.5, 0.9], "b": 0.5})
    seen = seen.assign(y=model(seen)).drop(columns="b")
    near = be.analysis.history_match(emulator, seen, error=0.02)
    assert near.doubts == []
    assert 0.45 < near.points.b.min() < 0.5 < near.points.b.max() < 0.55
    far = be.analysis.history_match(emulator, pd.DataFrame({"a": [1.0], "y": [3.6]}), error=0.3)
    assert beyond_runs(far.model) == []
    assert far.implausibility(pd.DataFrame({"b": [0.9]})) < 3


@pytest.mark.parametrize("high", [-0.8, 0.4])
def test_a_measured_column_with_censored_runs_is_an_output(high):
    runs, seen = runs_of(high=high), pd.DataFrame({"a": [0.5], "y": [0.1], "z": [1.0]})
    assert observed_outputs(runs, seen, None) == ["y"]
    assert observed_outputs(runs.assign(z=runs.a * runs.b), seen, None) == ["y", "z"]
