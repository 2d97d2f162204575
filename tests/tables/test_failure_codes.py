import numpy as np
import pandas as pd
import pytest

import bayesego as be
from bayesego.cli import main
from bayesego.emulator.reading import read
from bayesego.space.penalties import least_penalty
from bayesego.tables import read_runs

pytestmark = pytest.mark.filterwarnings("ignore:Took", "ignore:Kept")

X = np.linspace(0, 1, 16)
SMOOTH = 2 + np.sin(3 * X)
CRASHED = np.isin(np.arange(16), [4, 14, 15])


def failed_rows(y, **options):
    return read_runs(pd.DataFrame({"x": X, "y": y}), **options).rows("failed")


@pytest.mark.parametrize("code", [99999, -999, 9999.9, -999.25, 1e5, 1e10, -1e30, 1.797e308, 32767])
def test_a_code_gives_the_fit_that_nan_gives(code):
    with pytest.warns(UserWarning, match="for a penalty, and counted rows 4, 14, 15 as failed"):
        emulator = be.emulate(X[:, None], np.where(CRASHED, code, SMOOTH), "kriging")
    assert emulator.mean([[0.27]]) == pytest.approx(2 + np.sin(0.81), abs=1e-3)
    assert emulator.failed["x1"].tolist() == X[CRASHED].tolist()
    assert any("for a penalty" in note for note in emulator.notes)


@pytest.mark.parametrize(
    ("real", "codes"),
    [
        (SMOOTH, [99999, -99999, 1e30]),
        (SMOOTH, [1e30, -1e30, 1e30]),
        (SMOOTH, [1.7e9, 4.2e10, 8.8e9]),
        (100 * X, [999] * 3),
        (1e5 * SMOOTH, [-9999] * 3),
        (10 ** (8 * X - 5), [99999] * 3),
        (-76.4 + 1e-3 * SMOOTH, [0] * 3),
    ],
)
def test_codes_are_found_among_any_results(real, codes):
    y = real.copy()
    y[CRASHED] = codes
    assert failed_rows(y) == [4, 14, 15]
    assert failed_rows(y, keep_penalties=True) == []


def test_a_campaign_has_the_same_rule_for_nines():
    assert least_penalty(np.append(100 * X, 999), 10) == 999
    assert least_penalty(np.append(100 * X, -999), 10) == np.inf


@pytest.mark.parametrize(
    "y",
    [
        10 ** (30 * X - 15),
        10.0 ** np.arange(16),
        1 / (X + 1e-3),
        np.minimum(10 ** (5 * X), 9999),
        np.maximum(X - 0.5, 0),
        np.where(X > 0.5, 1000, SMOOTH),
        np.where(X > 0.5, 2400, 300 + X),
        np.where(X > 0.5, 101325, 2e5 + X),
        np.where(X > 0.5, 5e4 * SMOOTH, SMOOTH),
        np.where(X > 0.5, 0, 10 + X),
        np.where(X > 0.5, -1, SMOOTH),
        np.where(X > 0.5, 999, 0),
    ],
)
def test_decades_cliffs_and_plateaus_lose_no_run(y):
    assert failed_rows(y) == failed_rows(-y) == []


def test_heavy_tails_lose_no_run():
    rng = np.random.default_rng(0)
    for _ in range(40):
        assert failed_rows(np.exp(4 * rng.standard_normal(16))) == []


def test_a_plateau_that_may_be_a_code_is_pointed_out():
    with pytest.warns(UserWarning, match="Kept 'y' of -1 in rows 4, 14, 15"):
        failed_rows(np.where(CRASHED, -1, SMOOTH))


@pytest.mark.parametrize("wanted", ["a", ["a", "b"], ["a", "b", "c"]])
@pytest.mark.parametrize("code", [-1, -99, 9999])
def test_one_code_in_every_output_marks_failed_runs(wanted, code):
    outputs = pd.DataFrame({"a": 200 + 50 * X, "b": 1e5 * SMOOTH, "c": 2 * np.cos(5 * X)})
    outputs[CRASHED] = code
    emulator = be.emulate(outputs.assign(x=X, seconds=X + 3), wanted, "kriging", inputs=["x"])
    assert emulator.failed["x"].tolist() == X[CRASHED].tolist()
    assert emulator.mean([[0.27]]).ravel()[0] == pytest.approx(213.5, abs=0.05)


@pytest.mark.parametrize("floor", [0, -1])
def test_outputs_that_saturate_together_lose_no_run(floor):
    runs = pd.DataFrame(
        {"x": X, "a": np.maximum(4 * X - 2, floor), "b": np.maximum(6 * X - 3, floor)}
    )
    assert len(read(runs, ["a", "b"], None, None, None).outputs.Y) == 16


@pytest.mark.parametrize("x", [[-1, 0, 1] * 3, range(-1, 8)])
def test_outputs_that_meet_on_a_grid_lose_no_run(x):
    x = np.array(x)
    assert len(read(x[:, None], np.column_stack([x, x**3]), None, None, None).outputs.Y) == 9


def test_a_penalty_in_one_output_fails_the_whole_run():
    Y = np.column_stack([np.where(CRASHED, 0, X), np.where(CRASHED, 1e10, SMOOTH)])
    runs = read(X[:, None], Y, None, None, None)
    np.testing.assert_array_equal(runs.outputs.Y, Y[~CRASHED])


def test_codes_in_curves():
    t = np.linspace(0, 1, 10)
    Y = np.outer(SMOOTH, t)
    told = Y.copy()
    told[4], told[14], told[15], told[7, 6:] = 99999, -1, 1e10, -999
    runs = read(X[:, None], told, None, None, None, t)
    Y[7, 6:] = np.nan
    np.testing.assert_allclose(runs.outputs.Y, Y[~CRASHED])


def test_a_negative_code_does_not_prevent_a_log_transform_with_errors():
    y, error = np.where(CRASHED, -999, np.exp(3 * X)), np.where(CRASHED, -999, 1e-4)
    emulator = be.emulate(X[:, None], y, "kriging", error=error, transform="log")
    assert emulator.mean([[0.27]]) == pytest.approx(np.exp(0.81), rel=1e-3)


@pytest.mark.parametrize(("options", "n_runs"), [([], 13), (["--keep-penalties"], 16)])
def test_the_command_line_sets_codes_aside_unless_told(tmp_path, options, n_runs):
    runs, fit = tmp_path / "runs.csv", tmp_path / "fit.npz"
    pd.DataFrame({"x": X, "y": np.where(CRASHED, 99999, SMOOTH)}).to_csv(runs, index=False)
    assert main(["fit", str(runs), "-s", "kriging", "-o", str(fit), *options]) == 0
    emulator = be.Emulator.load(fit)
    assert (len(emulator.y), len(emulator.failed)) == (n_runs, 16 - n_runs)


@pytest.mark.parametrize("code", [999, -9999, 1e30])
@pytest.mark.parametrize("options", [{}, {"maximize": True}, {"goal": be.Explore()}])
def test_a_campaign_sets_aside_the_codes_that_a_table_does(code, options):
    campaign = be.Campaign([(0, 1)], surrogate="kriging", **options)
    campaign.extend(X[:, None], np.where(CRASHED, code, SMOOTH))
    assert campaign.emulator().y.tolist() == SMOOTH[~CRASHED].tolist()
    assert campaign.best is None or campaign.best.y != code


def test_a_round_number_among_round_numbers_is_a_result():
    assert failed_rows(np.resize([1e4, 2e4, 1e4, 1e7, 5e4], 16)) == []
    assert failed_rows(np.where(CRASHED, 1e6, np.resize([1, 2, 5], 16))) == [4, 14, 15]
