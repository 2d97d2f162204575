import csv
import io
import re
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl import load_workbook

from bayesego.errors import InputError
from bayesego.tables import read_runs, read_table, read_toml, write_csv, write_table
from bayesego.tables.write import guard, unguard

NAMES = ["Speed", "Größe", "angle_2", "T", "yield"]
FLOATS = st.floats(allow_nan=False, allow_infinity=False)
PIECES = ["x", "y", "id", "1", "2.5", "1,234", "NaN", "mm", "Total", "é", "1e999", "-", "%", "'"]
PIECES += [",", ",", ";", "\t", " ", "\n", "\n", "\n", '"', "#", "|", "(", ")", "\0"]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("tables") / "table.csv"


@st.composite
def matrices(draw):
    width = draw(st.integers(2, len(NAMES)))
    return draw(st.lists(st.lists(FLOATS, min_size=width, max_size=width), min_size=1, max_size=8))


@settings(max_examples=100)
@given(
    rows=matrices(),
    separator=st.sampled_from([",", ";", "\t", " ", "   "]),
    decimal_comma=st.booleans(),
    fortran=st.booleans(),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    clutter=st.sets(st.sampled_from(["title", "comment", "units", "blank", "footer"])),
)
def test_any_dialect_gives_back_the_same_numbers(
    path, rows, separator, decimal_comma, fortran, encoding, newline, clutter
):
    def cell(value):
        text = f"{value:.16E}".replace("E", "D") if fortran else repr(value)
        return text.replace(".", ",") if decimal_comma and separator == ";" else text

    names = NAMES[: len(rows[0])]
    lines = ["Results of the May runs"] * ("title" in clutter) + [separator.join(names)]
    lines += [separator.join(["m/s", "mm", "deg", "K", "%"][: len(names)])] * ("units" in clutter)
    for row in rows:
        lines += [separator.join(map(cell, row))] + [""] * ("blank" in clutter)
        lines += ["# rerun 2, maybe"] * ("comment" in clutter)
    lines += ["Checked"] * ("footer" in clutter)
    path.write_bytes(newline.join(lines).encode(encoding))
    frame = read_table(path)
    assert list(frame.columns) == names
    np.testing.assert_array_equal(frame.to_numpy(float), rows)


@settings(max_examples=200)
@given(st.lists(st.sampled_from(PIECES), max_size=40).map("".join).map(str.encode) | st.binary())
def test_any_content_is_read_or_refused_in_words(path, content):
    path.write_bytes(content)
    with suppress(InputError):
        assert isinstance(read_toml(path), dict)
    with suppress(InputError):
        runs = read_runs(path)
        assert np.isfinite(runs.U).all()
        assert np.isfinite(runs.y).all()


@settings(max_examples=15)
@given(matrices(), st.sampled_from([".csv", ".tsv", ".xlsx"]))
def test_written_numbers_read_back_exactly(path, rows, suffix):
    write_table(pd.DataFrame(rows, columns=NAMES[: len(rows[0])]), path.with_suffix(suffix))
    np.testing.assert_array_equal(read_table(path.with_suffix(suffix)).to_numpy(float), rows)


@settings(max_examples=100)
@given(st.text("=+-@'\t\n ;,\"aA1(", max_size=8))
def test_written_text_is_never_a_formula_and_can_be_restored(text):
    assert unguard(guard(text)) == text
    write_csv(pd.DataFrame({text: [text]}), stream := io.StringIO())
    for delimiter in ",;\t":  # whichever one the spreadsheet splits on
        for row in csv.reader(io.StringIO(stream.getvalue()), delimiter=delimiter):
            for cell in row:
                assert not re.match(r"\s*[=+\-@]", cell) or re.fullmatch(r"[+-][\d,]+", cell)


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
def test_formulas_stay_text_on_a_round_trip(path, suffix):
    frame = pd.DataFrame({"x": [-1.5, 2.5], "=name": ["=1+1", "@SUM(A1)"]})
    write_table(frame, path.with_suffix(suffix))
    assert read_table(path.with_suffix(suffix)).to_dict("list") == frame.to_dict("list")
    if suffix == ".xlsx":
        assert {c.data_type for c in load_workbook(path.with_suffix(suffix)).active["B"]} == {"s"}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_spec_saved_on_windows_loads(path, encoding):
    path.write_bytes('# 20 °C\r\n[inputs]\r\n"Höhe" = [0, 1]\r\n'.encode(encoding))
    assert read_toml(path) == {"inputs": {"Höhe": [0, 1]}}


def test_a_windows_path_in_a_spec_gets_its_remedy(path):
    path.write_text('a = 1\ncommand = "C:\\Users\\sim.exe"\n')
    with pytest.raises(InputError, match=r"line 2.*single quotes"):
        read_toml(path)
