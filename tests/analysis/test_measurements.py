"""Each column and row of the measurements is used rightly, or named as unused."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesego as be
from bayesego.analysis.calibration.from_table import observed_outputs
from bayesego.analysis.calibration.observed import Simulated
from bayesego.analysis.calibration.reading import read_observed
from bayesego.space import Space
from tests.cli.running import bayesego

BOUNDS = {"height": (1.0, 5.0), "g": (6.0, 14.0)}
HEIGHTS = np.array([1.5, 2.5, 3.5, 4.5, 4.8])
FIELD = pd.DataFrame({"height": HEIGHTS, "time": np.sqrt(2 * HEIGHTS / 9.81)})
OPTIONS = {"discrepancy": False, "n_draws": 200}
T, SD = np.array([1.5, 0.1, 2.4, 0.5]), np.array([5, 0.01, 0.02, 0.03])


def drop(x):
    return {"time": np.sqrt(2 * x["height"] / x["g"]), "sigma": x["height"] * x["g"] / 10}


@pytest.fixture(scope="module")
def runs():
    X = pd.DataFrame([1, 6] + be.designs.maximin_lhd(20, 2, rng=0) * [4, 8], columns=list(BOUNDS))
    return X.assign(**drop(X))


@pytest.fixture(scope="module")
def emulator(runs):
    return be.emulate(runs.drop(columns="sigma"), "time", "kriging", bounds=BOUNDS)


def read(observed, error=None, simulated=None, along=None):
    return read_observed(observed, Space(BOUNDS), error, along, simulated)


@pytest.mark.parametrize(
    ("observed", "error"),
    [
        ({"c": (T, 10 * T)}, SD),
        ({"c": (T, 10 * T)}, {"c": SD}),
        ({"c": np.column_stack([T, 10 * T])}, np.diag(SD**2)),
        ({"c": pd.Series(10 * T, T)}, pd.Series(SD, T).sort_index()),
        ({"c": (T, 10 * T)}, {"c": (T[::-1], SD[::-1])}),
        ({"c": ([9, *T], [np.nan, *10 * T])}, [np.nan, *SD]),
        ({f"c@{t}": 10 * t for t in T}, {f"c@{t}": sd for t, sd in zip(T, SD, strict=True)}),
    ],
)
def test_each_reading_of_a_curve_keeps_its_own_error(observed, error):
    found = read(observed, error)
    assert_allclose([found.positions, found.values, found.errors], [T, 10 * T, SD])


def test_labelled_errors_go_by_their_labels():
    observed, names = {"u": 1.0, "v": 2.0}, ["v", "u"]
    assert read(observed, pd.Series([0.2, 0.1], names)).errors == [0.1, 0.2]
    matrix = pd.DataFrame([[4.0, 1.0], [1.0, 9.0]], names, names)
    assert read(observed, matrix).covariance == [[9, 1], [1, 4]]
    assert read(FIELD[::-1], FIELD.height / 100).errors == list(HEIGHTS[::-1] / 100)


def test_an_error_column_is_converted_to_its_values_unit():
    field = pd.DataFrame({"time (s)": [1.0, 2.0], "sd (ms)": [10.0, 30.0]})
    assert_allclose(read(field).errors, [0.01, 0.03])
    assert_allclose(read(field, "5 ms").errors, [0.005, 0.005])
    assert "'sd (ms)' as the measurements' standard deviation" in " ".join(read(field).notes)


@pytest.mark.parametrize("status", ["failed", "running", "discarded"])
def test_rows_that_did_not_end_well_are_left_out_with_their_errors(status):
    field = FIELD.astype({"time": object}).assign(status="done", operator="Ann")
    field.loc[1, ["time", "status"]] = "jammed", status
    field.loc[3, ["height", "time"]] = np.nan
    found = read(field, HEIGHTS / 100)
    assert found.settings == {"height": [1.5, 3.5, 4.8]}
    assert_allclose(found.errors, [0.015, 0.035, 0.048])
    assert "row 1 " in found.unused[0] and "row 3 " in found.unused[1]
    assert "'operator'" in found.notes[-1]


def test_a_failed_row_and_a_code_do_not_move_the_estimate(emulator):
    field = FIELD.assign(status=["done"] * 4 + ["failed"])
    field.loc[[0, 4], "time"] = -999, 0.5
    with pytest.warns(UserWarning, match="Left out"):
        found = be.calibrate(emulator, field, error=0.005, **OPTIONS)
        wave = be.analysis.history_match(emulator, field, error=0.005)
    assert found.draws.g.mean() == pytest.approx(9.81, abs=0.04)
    assert wave.points.g.mean() == pytest.approx(9.81, abs=0.1)
    assert all("row 4" in str(each) and "-999" in str(each) for each in (found, wave))


@pytest.mark.parametrize("name", ["hieght", "Heigt (m)"])
@pytest.mark.parametrize("analysis", [be.calibrate, be.analysis.history_match])
def test_a_misspelt_setting_is_refused(emulator, analysis, name):
    with pytest.raises(be.InputError, match="height"):
        analysis(emulator, FIELD.rename(columns={"height": name}), error=0.01)


def test_misspellings_are_refused_beside_curves_in_text_and_by_the_goal():
    field = FIELD.rename(columns={"height": "hieght"})
    with pytest.raises(be.InputError, match="'hieght'"):
        read(field, simulated=Simulated([], ["time"]))
    with pytest.raises(be.InputError, match="'hieght'"):
        be.Campaign(BOUNDS, goal=be.Calibrate(field, error=0.01))
    space = Space(BOUNDS | {"material": be.Choice(["steel", "oak"])})
    with pytest.raises(be.InputError, match="'materal'"):
        read_observed(FIELD.assign(materal="oak"), space, 0.01)


def test_an_output_in_order_is_not_taken_for_positions():
    field = FIELD.assign(force=HEIGHTS**2).drop(columns="height")
    assert set(read(field, 0.1, Simulated(["time", "force"], [])).outputs) == {"time", "force"}


def test_sigma_is_an_output_if_the_simulator_gives_it_and_else_the_error(
    runs, tmp_path, monkeypatch
):
    monkeypatch.setattr("bayesego.analysis.calibration.findings.held_by_runs", lambda *given: None)
    field = FIELD.assign(sigma=0.981 * HEIGHTS)
    assert read(field, None, Simulated(["time"], [])).errors == field.sigma.tolist()
    both = be.emulate(runs, ["time", "sigma"], "kriging", bounds=BOUNDS)
    assert be.calibrate(both, field, **OPTIONS).draws.g.std() < 0.05

    goal = be.Calibrate(field, discrepancy=False)
    be.Campaign(BOUNDS, goal=goal, surrogate="kriging", path=tmp_path / "c.db", rng=0)
    campaign = be.Campaign.open(tmp_path / "c.db")
    for x in runs[list(BOUNDS)].to_dict("records"):
        campaign.tell(x, drop(x))
    g = be.calibrate(campaign, n_draws=100).draws.g
    assert g.mean() == pytest.approx(9.81, abs=0.05) and g.std() < 0.05


def test_the_command_names_what_it_leaves_out_and_refuses_a_misspelling(runs, tmp_path):
    runs.to_csv(tmp_path / "runs.csv", index=False)
    field = FIELD.assign(sigma=0.981 * HEIGHTS, status=["done"] * 4 + ["failed"])
    field.loc[4, "time"] = 0.1
    field.to_csv(tmp_path / "seen.csv", index=False)
    given = "calibrate", tmp_path / "runs.csv", "--observed", tmp_path / "seen.csv", "-s", "kriging"
    said = bayesego(*given, "--error", 0.01, "--wave", 0, "--json").json
    assert (said["ranges"][0]["low"], said["ranges"][0]["high"]) == pytest.approx(
        (9.81 - 0.3 / 4.5, 9.81 + 0.3 / 4.5), abs=0.02
    )
    assert "row 6" in said["notes"][0]
    field.rename(columns={"height": "hieght"}).to_csv(tmp_path / "seen.csv", index=False)
    assert "hieght" in bayesego(*given, "--error", 0.01).err


def test_a_column_of_positions_may_be_out_of_order():
    t = np.random.default_rng(0).permutation(np.linspace(0, 3, 12))
    observed = pd.DataFrame({"room": 20 + np.arange(12) % 5, "t": t, "c": np.exp(-t)})
    found = read(observed, 0.1, Simulated([], ["c"]))
    assert_allclose(np.compress(np.equal(found.outputs, "c"), found.positions), t)
    in_order = observed.sort_values("t").drop(columns="t")
    assert read(in_order, 0.1, Simulated([], ["c"])).axis is None


@pytest.mark.parametrize("name", ["time_err", "Time error", "sigma_time"])
def test_an_error_column_that_names_its_output(name):
    observed = FIELD.assign(**{name: HEIGHTS / 100, "status": ["done"] * 4 + ["failed"]})
    found = read(observed, None, Simulated(["time"], []))
    assert_allclose(found.errors, HEIGHTS[:4] / 100)
    assert not any("not used" in note for note in found.notes)
    assert set(read(observed, 0.1, Simulated(["time", name], [])).outputs) == {"time", name}


def runs_with_correlated_settings():
    """Thicker sheets were given higher currents, so `current` predicts `thickness`."""
    U = be.designs.maximin_lhd(30, 2, rng=0)
    runs = pd.DataFrame({"current": 20 + 8 * U[:, 0], "tuning": 1 + 7 * U[:, 1]})
    runs["thickness"] = 1 + (runs.current > 24)
    runs["size"] = runs.current * np.sqrt(runs.tuning) / 10 + runs.thickness
    return runs.assign(depth=runs.tuning / runs.current, run=runs.current.rank().astype(int))


@pytest.mark.parametrize(
    ("columns", "outputs"),
    [
        ("current thickness tuning size", ["size"]),
        ("current thickness tuning size depth", ["size", "depth"]),
        ("run current tuning size", ["size"]),
    ],
)
def test_a_setting_that_other_columns_predict_is_not_an_output(columns, outputs):
    runs = runs_with_correlated_settings().sort_values("run")[columns.split()]
    assert observed_outputs(runs, runs.drop(columns="tuning"), None) == outputs


def test_a_column_that_could_be_a_setting_or_an_output_is_asked_about():
    runs = runs_with_correlated_settings()[["tuning", "current", "thickness", "size"]]
    with pytest.raises(be.InputError, match=r"whether 'thickness' is a setting.*--response 'size'"):
        observed_outputs(runs, runs.drop(columns="tuning"), None)
