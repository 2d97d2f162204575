import io
import zipfile

import numpy as np
import pytest
from openpyxl import Workbook

from bayesego.errors import MAX_FILE_BYTES, MAX_ROWS, InputError
from bayesego.tables import read_runs, read_table

CLEAN = {"x": [0.5, 1.25, -3.0], "load": [1000, 2500, 12000], "y": [1.5, 0.002, 7.0]}
BODY = "0.5,1000,1.5\n1.25,2500,0.002\n-3,12000,7\n"
CSV = "x,load,y\n" + BODY
SPACED = BODY.replace(",", " ")
GERMAN = CSV.replace(",", ";").replace(".", ",")

SAVED = {
    "tabs": CSV.replace(",", "\t"),
    "spaces": "  x    load y\n 0.5  1000  1.5\n1.25 2500 0.002\n  -3\t12000   7\n",
    "padded": CSV.replace(",", " , "),
    "decimal commas": GERMAN,
    "decimal commas and tabs": GERMAN.replace(";", "\t"),
    "decimal commas and spaces": GERMAN.replace(";", " "),
    "quoted decimal commas": 'x,load,y\n"0,5",1000,"1,5"\n"1,25",2500,"0,002"\n-3,12000,7\n',
    "thousands points": "x;load;y\n0,5;1.000;1,5\n1,25;2.500;0,002\n-3;12.000;7\n",
    "thousands commas": 'x,load,y\n0.5,"1,000",1.5\n1.25,"2,500",0.002\n-3,"12,000",7\n',
    "thousands spaces": "x;load;y\n0,5;1\u202f000;1,5\n1,25;2 500;0,002\n\u22123;12\xa0000;7\n",
    "declared separator": "sep=;\n" + GERMAN,
    "fortran": "x load y\n5.0D-01 1.0D+03 1.5d0\n1.25D0 2.5D3 0.2000-002\n-3. .12D+05 7.\n",
    "old mac lines": CSV.replace("\n", "\r"),
    "titles": "Wind tunnel, May\nMesh,0.5\nRuns: 3\n\n" + CSV,
    "title as wide as the table": "Wind tunnel runs\nx load y\n" + SPACED,
    "comments": '# a 2" pipe, bent\nx,load,y\n#9,9,9\n' + BODY + "% the end\n",
    "header in a comment": "# made by numpy\n# x load y\n" + SPACED,
    "header in a comment, commas": "# x,load,y\n" + BODY,
    "title, then header in a comment": "Tunnel runs\n# x load y\n" + SPACED,
    "units": "x,load,y\nmm,kN,m/s\n" + BODY,
    "units in brackets": "x load y\n[furlong] [stone] [-]\n" + SPACED,
    "units with gaps": "x,load,y\n,N,\n" + BODY,
    "units with a one": "x,load,y\n1,N,°C\n" + BODY,
    "groups above the names": "Inputs,,Outputs\n" + CSV,
    "units in the cells": "x,load,y\n50%,1000 N,1.5\n125%,2500 N,0.002\n-300%,12000 N,7\n",
    "blanks": ",,,,\n,x,load,,y\n,0.5,1000,,1.5\n\n,1.25,2500,,.002\n,-3,12000,,7,\n",
    "each line quoted": "".join(f'"{line}"\n' for line in CSV.splitlines()),
    "units in words": "x,load,y\nmetres,kilonewtons,seconds\n" + BODY,
    "rules": "x load y\n---- ---- ----\n" + SPACED,
    "markdown": "| x | load | y |\n|---|---|\n|0.5|1000|1.5|\n|1.25|2500|0.002|\n|-3|12000|7|\n",
    "footer": CSV + "Mean,5166,2.8\n\nExported on Monday\n",
    "joined files": "x,load,y\n0.5,1000,1.5\n\ufeffx,load,y\n1.25,2500,0.002\nY,X,LOAD\n7,-3,12000",
    "remarks beside rows": "x,load,y\n0.5,1000,1.5,check\n1.25,2500,0.002\n-3,12000,7\n",
}


@pytest.fixture
def read(tmp_path):
    def read(content, encoding="utf-8"):
        path = tmp_path / "runs.csv"
        path.write_bytes(content.encode(encoding) if isinstance(content, str) else content)
        return read_table(path)

    return read


def workbook(**sheets):
    book = Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(stream := io.BytesIO())
    return stream.getvalue()


@pytest.mark.parametrize("form", SAVED)
def test_a_file_as_saved_equals_the_clean_one(read, form):
    assert read(SAVED[form]).to_dict("list") == CLEAN


@pytest.mark.parametrize("name", ["T (°C)", "Größe", "épaisseur (µm)", "Δp", "€/kg", "温度", "x"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_usual_encodings_need_no_option(read, name, encoding):
    name = name.encode(encoding, "replace").decode(encoding)
    for ending in ("", "\n"):  # an even and an odd number of bytes
        frame = read((CSV + ending).replace("x", name).replace("\n", "\r\n"), encoding)
        assert frame[name].tolist() == CLEAN["x"]
        assert read(f"{name},y\n1,2{ending}", encoding).to_dict("list") == {name: [1], "y": [2]}


def test_padding_and_the_end_of_a_dos_file_are_no_text(read):
    assert read("°C,y\r\n1,2\r\n\x1a", "cp1252").to_dict("list") == {"°C": [1], "y": [2]}
    assert read("Δp\0\0\0y\n1\0\0\0\0\0002\n\0\0").to_dict("list") == {"Δp": [1], "y": [2]}


@pytest.mark.parametrize("form", ["{:10.3E}", "{:8.3f}"])
@pytest.mark.parametrize("header", ["", "       a       b       y\n"])
def test_fortran_fields_that_touch_are_split(read, form, header):
    rows = [[1.5, -200.25, 3.0], [1000.5, 2000.0, -100.5], [-0.5, 4.0, 1234.0]]
    text = header + "".join("".join(map(form.format, row)) + "\n" for row in rows)
    expected = [[float(form.format(value)) for value in row] for row in rows]
    assert read(text).to_numpy().tolist() == expected


def test_fortran_stars_are_a_failed_run_and_a_blank_field_a_pending_one(tmp_path):
    lines = ["       a       b       y", "   1.500-200.250   3.000", "   2.500-100.250********"]
    lines += ["   3.500-300.250", "   4.500   2.000-100.500", "   5.500   3.000   7.000"]
    (path := tmp_path / "runs.dat").write_text("\n".join(lines))
    runs = read_runs(path)
    assert (runs.rows("failed"), runs.rows("pending")) == ([3], [4])
    assert (runs.y.tolist(), runs.X.b.tolist()) == ([3, -100.5, 7], [-200.25, 2, 3])


def test_ranges_versions_and_dates_are_not_fields_that_touch(read):
    frame = read("size code day y\n0.5-1.0 1.2.3 01.02.2024 3\n1.0-2.5 1.2.4 02.02.2024 4\n")
    assert frame.iloc[0].tolist() == ["0.5-1.0", "1.2.3", "01.02.2024", 3]


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Größe", "cp850"), ("Prędkość", "cp1250"), ("Температура", "cp1251"), ("温度", "cp932")],
)
def test_other_encodings_are_named(tmp_path, name, encoding):
    (path := tmp_path / "runs.csv").write_bytes(CSV.replace("x", name).encode(encoding))
    assert read_table(path, encoding=encoding)[name].tolist() == CLEAN["x"]
    assert read_runs(path, encoding=encoding).space.names == [name, "load"]
    for wrong, message in (("utf-8", "not in the encoding"), ("klingon", "not a text encoding")):
        with pytest.raises(InputError, match=message):
            read_table(path, encoding=wrong)


def test_a_sign_far_down_a_file_decides_its_encoding(read):
    frame = read("x,note\n" + "1,a\n" * 5000 + "2,20 °C\n", "cp1252")
    assert frame["note"].iloc[-1] == "20 °C"
    assert "cp1252" in frame.attrs["notes"][0]


def test_what_is_skipped_is_reported(read):
    notes = read("x,y\nmm,s\n1,2\n#3,4\n5,6\nTotal,8\n").attrs["notes"]
    assert notes == [f"Skipped row {n}." for n in ("2: units", "4: comments", "6: a summary")]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x\n1,5\n2,25\n", {"x": [1.5, 2.25]}),
        ("a,b\n1,5\n2,25\n", {"a": [1, 2], "b": [5, 25]}),
        ("x;y\n1,234;2,345\n", {"x": [1.234], "y": [2.345]}),
        ("1.5,2\n3,4\n", {"x1": [1.5, 3], "x2": [2, 4]}),
        ("0,1,2\n.5,.6,.7\n", {"0": [0.5], "1": [0.6], "2": [0.7]}),
        ("x,100,200\n.5,.6,.7\n1,2,3", {"x": [0.5, 1], "100": [0.6, 2], "200": [0.7, 3]}),
        ("m,s\n1,2\n", {"m": [1], "s": [2]}),
        ('"x" "y"\n"1" 5 6\n"2" 7 8\n', {"column 1": [1, 2], "x": [5, 7], "y": [6, 8]}),
        ("#,x\n1,5\n2,7\n", {"#": [1, 2], "x": [5, 7]}),
        ("% fat,y\n1,5\n2,7\n", {"% fat": [1, 2], "y": [5, 7]}),
        ("run,x\n#1,5\n#2,7\n", {"run": ["#1", "#2"], "x": [5, 7]}),
        ("mode,x\nmin,5\nmax,7\n", {"mode": ["min", "max"], "x": [5, 7]}),
        ("t (s) v (m/s)\n1 2\n3 4\n", {"t (s)": [1, 3], "v (m/s)": [2, 4]}),
        ("wall size  top speed\n1  2\n3  4\n", {"wall size": [1, 3], "top speed": [2, 4]}),
        ('x,note\n1,"a\nb; c"\n2,1;2;3\n', {"x": [1, 2], "note": ["a\nb; c", "1;2;3"]}),
        ("a,b\nred,big\nblue,small\n", {"a": ["red", "blue"], "b": ["big", "small"]}),
        ("day,x\n1.5.24,1\n1.5.24,3\nMean,2\n", {"day": ["1.5.24"] * 2, "x": [1, 3]}),
        ("x,y\n１．５,2.5-\n(3),4\0\n", {"x": [1.5, -3], "y": [-2.5, 4]}),  # noqa: RUF001
        ("11 5.5\n220 110.0\n242 121.0\n", {"x1": [11, 220, 242], "x2": [5.5, 110, 121]}),
        ("x,y\n", {"x": [], "y": []}),
    ],
)
def test_tables_that_look_like_something_else(read, text, expected):
    assert read(text).to_dict("list") == expected


@pytest.mark.parametrize("gap", ["", "NaN", "#N/A", "#DIV/0!", "-", "-nan(ind)", "inf", "*****"])
def test_missing_values(read, gap):
    np.testing.assert_array_equal(read(f"y,x\n{gap},1\n2,3\n4,5\n")["y"], [np.nan, 2, 4])


@pytest.mark.parametrize("row", [2, 3, 5])
@pytest.mark.parametrize("typo", ["1.2.3", "O.5", "12 m", "1_0", "1..5", "oops", "=A1"])
def test_a_typo_is_named_by_row_and_column(read, typo, row):
    lines = ["x,y", "1,2", "3,4", "5,6", "7,8"]
    lines[row - 1] = f"{typo},9"
    with pytest.raises(InputError, match=f"row {row}, column 'x'"):
        read("\n".join(lines))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('x,y\n"1,234",2\n"5,678",3\n', "may be 1.234 or 1234"),
        ("x;y\n0,5;2\n1.234;3\n", "row 3, column 'x'.*may be"),
        ("x,y\n1,2\n3,4,5\n6,7\n", "row 3 has 3 cells"),
        ("x,y\n1,5,2,5\n3,5,4,5\n", "row 2 has 4 cells"),
        ('x,y,note\n1,2,"a\n3,4,b\n5,6,c\n', "row 2: a quotation mark"),
        ("x,x\n1,2\n", "2 columns named 'x'"),
        ("\n \n", "is empty"),
        (bytes(range(256)) * 4, "not a text file"),
        (b"PK\x03\x04 broken", "not an xlsx workbook"),
        (b"\xd0\xcf\x11\xe0", "old or password-protected"),
    ],
    ids=range(10),
)
def test_what_cannot_be_read_safely_is_refused(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_the_sheet_of_runs_is_found_or_named(tmp_path):
    runs = [["Tunnel runs"], [], [None, *CLEAN], [None, "mm", "N", "s"]]
    runs += [[None, *row] for row in zip(*CLEAN.values(), strict=True)]
    path = tmp_path / "book.xlsx"
    path.write_bytes(workbook(Cover=[["Report"], ["Year", 2024]], Runs=runs, Old=[["a"], [1]]))
    assert read_table(path).to_dict("list") == CLEAN
    assert read_table(f"{path}#old").to_dict("list") == {"a": [1]}
    with pytest.raises(InputError, match="Did you mean 'Runs'"):
        read_table(f"{path}#Rns")


def test_units_are_no_header_when_the_last_named_column_is_empty(read, tmp_path):
    rows = [[*CLEAN, "Comment"], ["mm", "N", "s"], *zip(*CLEAN.values(), strict=True)]
    assert read(workbook(Runs=rows))[[*CLEAN]].to_dict("list") == CLEAN
    (path := tmp_path / "typed.csv").write_text("x,load,y,Comment\nmm,N,s\n" + BODY)
    assert read_runs(path, "y").y.tolist() == CLEAN["y"]
    assert list(read("Runs of the first day\nT V\n1 2\n3 5\n")) == ["T", "V"]


def test_a_workbooks_numbers_are_never_taken_for_thousands(read):
    content = workbook(S=[["a", "b", "c"], [1.234, "0,5", "1,5"], [2.345, "1,5", "2,5"]])
    assert read(content)["a"].tolist() == [1.234, 2.345]


@pytest.mark.parametrize("limit", [500, pytest.param(MAX_ROWS, marks=pytest.mark.slow)])
def test_the_row_limit_is_exact(read, monkeypatch, limit):
    for module in ("table", "delimited"):
        monkeypatch.setattr(f"bayesego.tables.{module}.MAX_ROWS", limit)
    assert len(read("x,y\n" + "1,2\n" * limit)) == limit
    for n in (limit + 1, 30 * limit):
        with pytest.raises(InputError, match="100,000 rows"):
            read("x,y\n" + "1,2\n" * n)


def test_a_table_that_is_too_wide_is_refused(read, tmp_path):
    with pytest.raises(InputError, match="100,000 columns"):
        read("1," * 200_000)
    assert read(("1," * 2000 + "\n") * 2).shape == (2, 2000)
    with pytest.raises(InputError, match="100 inputs"):
        read_runs(tmp_path / "runs.csv")


def test_a_file_that_is_too_large_is_refused(tmp_path, read):
    with (tmp_path / "big.csv").open("wb") as stream:
        stream.truncate(MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="50 MB"):
        read_table(tmp_path / "big.csv")
    with zipfile.ZipFile(
        packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1
    ) as zip_:
        zip_.writestr("xl/sharedStrings.xml", bytes(MAX_FILE_BYTES + 1))
    with pytest.raises(InputError, match="unpacks"):
        read(packed.getvalue())


@pytest.mark.parametrize("mark", ".,")
@pytest.mark.parametrize(("header", "names"), [("", ["x1", "x2"]), ("# T V\n", ["T", "V"])])
def test_a_space_between_two_columns_groups_no_digits(tmp_path, header, names, mark):
    (path := tmp_path / "runs").write_text(header + "220 110.5\n230 115.5\n".replace(".", mark))
    assert read_table(path).to_dict("list") == {names[0]: [220, 230], names[1]: [110.5, 115.5]}
