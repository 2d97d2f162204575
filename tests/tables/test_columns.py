"""Units of errors, positions in a curve's header, and pandas categories."""

import numpy as np
import pandas as pd
import pytest

import bayesego as be
from bayesego.emulator.reading import read
from bayesego.errors import InputError
from bayesego.tables import read_runs
from bayesego.tables.points import refuse_misspelt
from bayesego.tables.units import difference_factor

P = np.linspace(0.5, 2, 6)


@pytest.mark.parametrize(
    ("unit", "target", "factor"),
    [
        ("mm", "m", 1e-3),
        ("µm", "um", 1),
        ("N/mm²", "MPa", 1),
        ("psi", "kPa", 6.894757293168),
        ("km/h", "m s-1", 1 / 3.6),
        ("mW/(cm*K)", "W/m/K", 0.1),
        ("°F", "degC", 5 / 9),
        ("min", "ms", 6e4),
        ("pcm", "-", 1e-5),
        ("furlong", "furlong", 1),
        ("s", "m", None),
        ("furlong", "m", None),
    ],
)
def test_factors_between_units(unit, target, factor):
    assert difference_factor(unit, target) == pytest.approx(factor)


@pytest.mark.parametrize(
    ("response", "error", "expected"),
    [
        ("gap (m)", "gap_se (mm)", 0.002),
        ("gap [mm]", "err [m]", 2000),
        ("gap_mm", "gap_se_um", 0.002),
        ("gap (m)", "gap_se (%)", 0.02 * P),
        ("yield (%)", "yield_se (%)", 2),
        ("T (°C)", "T_se (K)", 2),
        ("gap (mean)", "gap (sd)", 2),
        ("gap (m)", "gap_se", 2),
        ("m", "se(m)", 2),
    ],
)
def test_errors_are_in_the_unit_of_the_response(response, error, expected):
    frame = pd.DataFrame({"p": P**2, response: P, "other": -P, error: 2.0})
    np.testing.assert_allclose(read_runs(frame, response, "p", error=error).error, expected)
    several = read(frame, ["other", response], ["p"], None, {response: error})
    np.testing.assert_allclose(several.errors[:, 1], expected)


@pytest.mark.parametrize(
    ("text", "error", "expected"),
    [
        ("p,gap,err\n-,m,mm\n1.5,3,2\n2.5,4,2\n", "err", 0.002),
        ("p,gap,err\n1.5,3 m,2 mm\n2.5,4 m,2 mm\n", "err", 0.002),
        ("p,gap,err\n1.5,3,2%\n2.5,4,2%\n", "err", [0.06, 0.08]),
        ("p,gap,err\n1.5,30%,2%\n2.5,40%,2%\n", "err", 0.02),
        ("p,gap (m)\n1.5,3\n2.5,4\n", "2 mm", 0.002),
        ("p,gap (m)\n1.5,3\n2.5,4\n", "2%", [0.06, 0.08]),
    ],
)
def test_units_of_errors_in_a_row_the_cells_or_the_option(tmp_path, text, error, expected):
    (path := tmp_path / "runs.csv").write_text(text)
    np.testing.assert_allclose(read_runs(path, "gap", error=error).error, expected)


@pytest.mark.parametrize(
    ("response", "error"), [("y (m)", "e (s)"), ("y (m)", "e (rod)"), ("y", "e (%)")]
)
def test_errors_that_cannot_be_converted_are_refused(response, error):
    with pytest.raises(InputError, match="onvert the errors"):
        read_runs(pd.DataFrame({"p": P, response: P, error: 2.0}), response, error=error)


@pytest.mark.parametrize(
    ("form", "wanted"), [("v@{}", "v@*"), ("v@{}", "v"), ("v_{}", "v*"), ("v ({} s)", "v*")]
)
def test_decimal_commas_in_a_curves_header(tmp_path, form, wanted):
    t = np.arange(-2, 12) / 8
    names = [form.format(f"{position:g}".replace(".", ",")) for position in t]
    frame = pd.DataFrame(np.outer(P, 2 + np.sin(t)), columns=names)
    frame.assign(p=P).to_csv(path := tmp_path / "runs.csv", sep=";", decimal=",", index=False)
    np.testing.assert_array_equal(read(path, wanted, None, None, None).outputs.positions, t)


def test_thousands_in_a_curves_header_and_lists_of_curves():
    frame = pd.DataFrame(np.outer(P, [1, 2, 3, 4]), columns=["v@500", "v@1,000", "w@0,5", "w@1,5"])
    frame["p"] = P
    assert read(frame, "v", ["p"], None, None).outputs.positions.tolist() == [500, 1000]
    assert read(frame, "w@0,5,w@1,5", ["p"], None, None).outputs.positions.tolist() == [0.5, 1.5]
    for wanted in ("v,w", "v@*,w@*", ["v", "w@*"]):
        positions = read(frame, wanted, ["p"], None, None).outputs.positions
        assert positions.tolist() == [500, 1000, 0.5, 1.5]


@pytest.mark.parametrize(
    "levels",
    [
        ["2024", "6061", "7075"],
        ["6061", "7075", "316L"],
        [30, 10, 20],
        [0.125, 1.5, 2.0],
        ["a", "A", "NA"],
    ],
)
def test_a_pandas_category_is_a_choice_of_all_its_levels(tmp_path, levels):
    a, k = np.linspace(0, 1, 18), np.arange(18) % 3
    declared = [*levels, levels[0] * 7]
    X = pd.DataFrame({"a": a, "alloy": pd.Categorical([levels[i] for i in k], declared)})
    y = a + 5 * (k == 1)
    assert read_runs(X.assign(y=y)).space.inputs["alloy"] == be.Choice(declared)
    be.emulate(X, y, "kriging").save(tmp_path / "fit.npz")
    emulator = be.Emulator.load(tmp_path / "fit.npz")
    assert emulator.space.inputs["alloy"] == be.Choice(declared)
    np.testing.assert_allclose(
        emulator.mean({"a": 0.5, "alloy": levels}), [0.5, 5.5, 0.5], atol=0.01
    )


def test_bounds_overrule_a_category_and_intervals_are_text():
    frame = pd.DataFrame({"n": pd.Categorical([1, 2, 3] * 2), "band": pd.cut(P, [0, 1, 2]), "y": P})
    inputs = read_runs(frame, bounds=["n=1:9"]).space.inputs
    assert inputs == {"n": be.Integer(1, 9), "band": be.Choice(["(0, 1]", "(1, 2]"])}


def test_columns_that_are_not_used_are_named():
    runs = read_runs(pd.DataFrame({"p": P, "q": -P, "y": P, "z": P}), "y", "p")
    assert "Not used: 'q', 'z'." in runs.notes


def test_derivatives_find_names_with_units_and_a_misspelt_one_is_refused():
    frame = pd.DataFrame({"angle (deg)": P, "Lift (N)": P**2})
    slopes = read(frame.assign(**{"d(lift)/d(angle)": 2 * P})).slopes
    np.testing.assert_allclose(slopes[:, 0], 2 * P * np.ptp(P))
    frame.columns = ["angle", "lift"]
    for column in ("d(lift)/d(angel)", "d(lfit)/d(angle)"):
        with pytest.raises(InputError, match="Did you mean"):
            read_runs(frame.assign(**{column: 2 * P}))


@pytest.mark.parametrize("word", ["Fialed", "discared", "runing"])
def test_a_misspelt_status_is_not_taken_for_done(word):
    frame = pd.DataFrame({"p": P, "y": P, "status": ["ok"] * 5 + [word]})
    with pytest.raises(InputError, match=r"row 5.*Did you mean"):
        read_runs(frame)


def test_a_sibling_of_an_absent_column_is_no_misspelling():
    refuse_misspelt(
        ["idx", "stress_y", "sd(y)", "cd_max"], ["id", "stress_x", "se(y)", "cl_max"], ""
    )
    with pytest.raises(InputError, match="but no 'lift'"):
        refuse_misspelt(["lfit"], ["lift"], "")
