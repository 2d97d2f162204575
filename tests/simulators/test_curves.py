"""Curves in a program's tables, against the numbers that were written."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from bayesego.errors import RunFailed
from bayesego.simulators import Output, curves

T = np.arange(1.0, 13.0)
WAVE = np.cos(T / 3)


def read(tmp_path, lines, column, along=1, encoding="utf-8"):
    (tmp_path / "o.dat").write_text("\n".join(lines) + "\n", encoding=encoding)
    return Output(file="o.dat", column=column, along=along).read("v", tmp_path)


def field(value, form):
    """As Fortran writes it: stars if it is too wide, and no E before three digits."""
    text = format(value, form)
    width = int(form.lstrip("+").split(".")[0].rstrip("d"))
    if "E" in text[-5:-4]:
        text = text.replace("E", "").rjust(width)
    return " " * width if value != value else text if len(text) <= width else "*" * width


TABLES = {
    "minus signs": ([T, 2 + T, WAVE, 100 + T], ["11.4E"] * 4),
    "minus signs in every row": ([T, -T, -1 - WAVE**2], ["11.4E"] * 3),
    "plus signs": ([T, WAVE, T], ["+11.4E"] * 3),
    "no space in any row": ([T, 2 + WAVE, 100 * T], ["10.4E"] * 3),
    "fixed point": ([T, 900 + 20 * T, -300 * WAVE, T], ["8.3f"] * 4),
    "fixed point in every row": ([1000 + T, 2000 + WAVE, 3000 - T], ["8.3f"] * 3),
    "unequal widths": ([T.astype(int), 950 + 9 * T, -90 * T], ["3d", "7.2f", "10.4f"]),
    "integers": ([T.astype(int), 95 * T.astype(int), -9 * T.astype(int)], ["3d", "4d", "4d"]),
    "three-digit exponents": ([T, WAVE * 10 ** (-15 * T), -(10 ** (20 * T))], ["11.4E"] * 3),
    "three-digit exponents, no space": ([T, 10 ** (-15 * T), 2 + WAVE], ["9.3E"] * 3),
    "overflow": ([T, 1200 * T, 1000 * T, WAVE], ["8.3f"] * 4),
    "blank fields": ([T, np.where(T % 4, WAVE, np.nan), 5 * T], ["9.3f"] * 3),
}


@pytest.mark.parametrize("header", [[], ["A title", " 12", "t u v w"], ["# t u v w"]])
@pytest.mark.parametrize("kind", TABLES)
def test_every_column_of_a_fortran_table_is_read(tmp_path, kind, header):
    columns, forms = TABLES[kind]
    cells = [[field(v, form) for v in each] for each, form in zip(columns, forms, strict=True)]
    rows = ["".join(row) for row in zip(*cells, strict=True)]
    header = [line.removesuffix(" w") if len(forms) == 3 else line for line in header]
    for j, (truth, texts) in enumerate(zip(columns, cells, strict=True)):
        at, values = read(tmp_path, header + rows, "tuvw"[j] if header else j + 1)
        assert_allclose(at, columns[0])
        assert_allclose(values, np.where(["*" in t for t in texts], np.nan, truth), rtol=6e-3)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_d_exponents_and_names_that_touch(tmp_path, encoding):
    rows = [f"{t:11.4E}{v:11.4E}{-v:11.4E}".replace("E", "D") for t, v in zip(T, WAVE, strict=True)]
    lines = ["Cooling, in °C", "       timetemperature   pressure", *rows]
    at, values = read(tmp_path, lines, "temperature", "time", encoding)
    assert_allclose([at, values], [T, WAVE], rtol=1e-4)


@pytest.mark.parametrize(
    ("lines", "values"),
    [
        (["t v", "1.0 1.2E-90", "2.0 1.2-100", "3.0 -1.2+110"], [1.2e-90, 1.2e-100, -1.2e110]),
        (["t,v", "1,1.2-100", "2,0.5D+01"], [1.2e-100, 5]),
        (["t v w", "1.5-2.25 3", "10.25 4.5-6", "100.5-.5 7"], [-2.25, 4.5, -0.5]),
        (["t v w", "9 100 1", "10 100 2", "11 200 3", "12 300"], [100, 100, 200, 300]),
        (["t v day", "1.0-2.0 2024-01-05", "2.0 3.0 2024-01-06"], [-2, 3]),
        (["t v", "  1.00     NaN", "  2.00Infinity", "  3.00   1.500", "  4.00-123.500"],
         [np.nan, np.nan, 1.5, -123.5]),
    ],
)  # fmt: skip
def test_other_layouts(tmp_path, lines, values):
    assert_array_equal(read(tmp_path, lines, "v", "t")[1], values)


def test_fields_whose_widths_cannot_be_told_are_refused(tmp_path):
    rows = [f"{1000 + t:7.2f}{2000 + t:9.4f}" for t in T]
    with pytest.raises(RunFailed, match="run together"):
        read(tmp_path, rows, 2)


@pytest.mark.parametrize("form", ["{:11.4E}{:11.4E}", "{},{}", "step {} {}"])
def test_a_long_curve_is_thinned_evenly_and_keeps_its_ends(tmp_path, monkeypatch, form):
    monkeypatch.setattr(curves, "MAX_ROWS", 500)
    monkeypatch.setattr(curves, "MAX_VALUES", 103)
    header = {"{},{}": "t,v", "step {} {}": "kind t v"}.get(form, "t v")
    with pytest.warns(UserWarning, match="thinned"):
        at, values = read(
            tmp_path, [header, *(form.format(k, -k / 2) for k in range(995))], "v", "t"
        )
    assert_array_equal(at, [*range(0, 995, 10), 994])
    assert_array_equal(values, -at / 2)


def test_two_plain_columns_are_not_taken_for_thousands(tmp_path):
    at, values = read(tmp_path, [f"{k} {k / 2}" for k in range(0, 900, 11)], 2)
    assert_array_equal([at, values], [np.arange(0, 900, 11), np.arange(0, 900, 11) / 2])


@pytest.mark.parametrize("n_rows", [450, 1500])
def test_thinning_keeps_a_spike_and_a_dip(tmp_path, monkeypatch, n_rows):
    monkeypatch.setattr(curves, "MAX_ROWS", 500)
    monkeypatch.setattr(curves, "MAX_VALUES", 50)
    true = np.sin(np.arange(n_rows) / 99).round(3)
    true[[n_rows - 7, 333]] = 9, -8
    with pytest.warns(UserWarning, match="thinned"):
        at, values = read(tmp_path, ["t v", *(f"{k} {v}" for k, v in enumerate(true))], "v", "t")
    assert (values.max(), values.min()) == (9, -8)
    assert len(at) <= 50
    assert (np.diff(at) > 0).all()
    assert_array_equal(values, true[at.astype(int)])
