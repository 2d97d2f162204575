import math
import tracemalloc

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bayesego.errors import InputError, RunFailed
from bayesego.simulators import Output, outputs
from bayesego.simulators.outputs import last_words, parse_number


def read(tmp_path, printed, pattern=None):
    data = printed if isinstance(printed, bytes) else printed.encode()
    (tmp_path / "stdout.txt").write_bytes(data)
    return Output(pattern).read("y", tmp_path)


@pytest.mark.parametrize(
    ("printed", "value"),
    [
        ("step 1\nstep 2\nresult: 3.5\n", 3.5),
        ("drag = -1.25e-3.", -0.00125),
        (" 1.0D+03\n", 1000.0),
        ("0.25d-1", 0.025),
        ("  0.1234-100", 0.1234e-100),
        (" 1.000E+00-2.500E+00", -2.5),
        (" 1.000E+00+2.500E+00", 2.5),
        ("1.0000E+002.5000E-01", 0.25),
        ("y = 1.000-100-2.500-101", -2.5e-101),
        ("1234.5678765.432", 8765.432),
        ("ENERGY-1.5000D+02", -150.0),
        ("ENERGY1.5000E+02", 150.0),
        ("*** step 3 ***", 3.0),
        ("cost 7\n*******\n done\n*******\n", 7.0),
        ("cost 7\n" + "*" * 60, 7.0),
        ("cost 7 from solver_v2 on x86", 7.0),
        ("cost 7 for information", 7.0),
        ("cost 7\n******** done ********", 7.0),
        ("\x1b[32m.5\x1b[0m", 0.5),
        ("y=\N{MINUS SIGN}4", -4.0),
        ('{"y": 12}\r\n', 12.0),
        (b"\xff\x00\x9c junk \x00\n4.5\n\xfe", 4.5),
        ("y = 6.5\r\n".encode("utf-16"), 6.5),
        ("8".encode("utf-8-sig"), 8.0),
    ],
)
def test_default_is_the_last_number(tmp_path, printed, value):
    assert read(tmp_path, printed) == value


@pytest.mark.parametrize(
    "word", ["NaN", "-nan", "nan(ind)", "inf", "-Infinity", "1.#INF", "-1.#IND00", "1e999", "*****"]
)
@pytest.mark.parametrize("pattern", [None, r"y = (\S+)"])
def test_a_final_non_number_never_uncovers_an_earlier_number(tmp_path, word, pattern):
    with pytest.raises(RunFailed, match="not a finite number"):
        read(tmp_path, f"y = 1.0\ny = {word}\n", pattern)


@pytest.mark.parametrize(
    "last",
    [
        "   2.000********",
        "   2.000  ******",
        "drag ******",
        "********",
        "2.000Infinity",
        "12.5123.4567",
    ],
)
def test_a_last_field_that_cannot_be_read_fails_the_run(tmp_path, last):
    with pytest.raises(RunFailed, match="not a finite number"):
        read(tmp_path, f"   1.000\n{last}\n")


@pytest.mark.parametrize(
    ("printed", "value"), [("1.5D+03", 1500), ("1.5-100", 1.5e-100), ("1.5-2.5", 1.5)]
)
def test_a_pattern_does_not_cut_off_an_exponent(tmp_path, printed, value):
    assert read(tmp_path, f"y = {printed}", r"y = ([\d.]+)") == value


@pytest.mark.parametrize("text", ["1.5m", "3,14", "1_000", "0x10", "12-100", ""])
def test_what_could_be_misread_is_not_a_number(text):
    assert math.isnan(parse_number(text))


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_numbers_read_back_exactly(value):
    assert parse_number(repr(value)) == value
    assert parse_number(f"{value:.17E},".replace("E", "D")) == value


def test_pattern_takes_its_last_match_and_knows_windows_lines(tmp_path):
    assert read(tmp_path, "y 1\r\ny 2\r\ntime 9\r\n", r"^y (\S+)$") == 2


def test_huge_output_is_searched_to_its_start_in_little_memory(tmp_path):
    (tmp_path / "stdout.txt").write_bytes(b"y = 42\n" + b"residual 0.001\n" * 2_000_000)
    tracemalloc.start()
    value = Output(r"y = (\S+)").read("y", tmp_path)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert value == 42
    assert peak < 10e6


@pytest.mark.parametrize("pattern", [None, r"y = (\S+)"])
def test_a_number_is_never_cut_at_the_edge_of_a_block(tmp_path, monkeypatch, pattern):
    monkeypatch.setattr(outputs, "_BLOCK", 128)
    monkeypatch.setattr(outputs, "_OVERLAP", 64)
    for shift in range(260):
        assert read(tmp_path, "\n" * shift + "y = 123456.5\n" + "-\n" * 200, pattern) == 123456.5


def test_missing_answers_are_named(tmp_path):
    with pytest.raises(RunFailed, match="no number for y in standard output"):
        read(tmp_path, "all done")
    with pytest.raises(RunFailed, match=r"did not write out\.dat"):
        Output(file="out.dat").read("y", tmp_path)


def test_last_words_hold_the_cause_and_cannot_drive_a_terminal(tmp_path):
    (tmp_path / "stdout.txt").write_text("hello\n")
    assert last_words(tmp_path) == "hello"
    said = "a\nError: no   licence\nb\n\nc\n\x1b]0;title\x07\n#0  0x7fec in ???\n"
    (tmp_path / "stderr.txt").write_text(said)
    assert last_words(tmp_path) == "Error: no licence | c | ?]0;title? | hello"


@pytest.mark.parametrize(
    "settings", [{"pattern": "("}, {"pattern": "(a)(b)"}, {"file": "../y"}, {"file": "/y"}]
)
def test_bad_outputs_are_refused(settings):
    with pytest.raises(InputError):
        Output(**settings)
