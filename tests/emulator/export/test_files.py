"""What an exported file says of itself, users' names in it, and what is refused."""

import ctypes
import json
import subprocess
import sys
import zipfile
from dataclasses import dataclass
from pathlib import Path

import fmpy
import numpy as np
import onnx
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesego as be
from bayesego.cli import main
from bayesego.emulator.export import c_source, writing
from bayesego.emulator.export.c_text import identifier
from bayesego.surrogates.base import Posterior, Surrogate
from bayesego.surrogates.predictive import Predictive
from tests.emulator.export.runners import RUNNERS, STRICT, built, run_c, run_fmu

X = be.designs.maximin_lhd(12, 2, rng=0)
NEW = np.array([[0.3, 0.6], [0.5, 0.4]])


@pytest.fixture(scope="module")
def plane():
    runs = pd.DataFrame({"span (m)": X[:, 0], "T [°C]": X[:, 1], "lift (kN)": X @ [2, 3]})
    return be.emulate(runs, "lift (kN)", "kriging", bounds={"span (m)": (0, 1), "T [°C]": (0, 9)})


def texts(library, symbol, n):
    return [each.decode() for each in (ctypes.c_char_p * n).in_dll(library, symbol)]


def test_each_file_carries_names_units_ranges_and_check_values(plane, tmp_path):
    for suffix in RUNNERS:
        plane.export(tmp_path / f"wing{suffix}")
    library = built(tmp_path / "wing.c")
    assert texts(library, "wing_input_names", 2) == ["span (m)", "T [°C]"]
    assert texts(library, "wing_input_units", 2) + texts(library, "wing_output_units", 1) == [
        "m",
        "°C",
        "kN",
    ]
    highs = [1, pytest.approx(X[:, 1].max())]  # the runs stop far short of T's bound
    assert list((ctypes.c_double * 2).in_dll(library, "wing_input_high")) == highs

    record = {p.key: json.loads(p.value) for p in onnx.load(tmp_path / "wing.onnx").metadata_props}
    assert [each["high"] for each in record["inputs"]] == highs
    assert record["outputs"] == [{"name": "lift (kN)", "unit": "kN", "position": None}]
    checks = record["checks"]
    assert_allclose(np.ravel(checks["mean"]), np.dot(checks["x"], [2, 3]), atol=0.01)
    assert checks["extrapolates"] == [0, 0, 0, 1]

    variables = fmpy.read_model_description(tmp_path / "wing.fmu").modelVariables
    assert [v.unit for v in variables] == ["m", "°C", "kN", "kN", None]
    assert [float(v.max) for v in variables[:2]] == highs
    in_fmu = json.loads(zipfile.ZipFile(tmp_path / "wing.fmu").read("resources/emulator.json"))
    assert in_fmu == record


def test_the_c_check_finds_a_wrong_number(plane, tmp_path):
    plane.export(path := tmp_path / "wing.c")
    path.write_text(path.read_text("utf-8").replace("x[1]", "(x[1] + 0.01)"), "utf-8")
    assert built(path).wing_check() > 0


def test_the_c_needs_only_libm_and_is_cxx_too(plane, tmp_path):
    plane.export(path := tmp_path / "wing.c")
    for compiler in ([*STRICT, "-O2"], ["g++", "-Wall", "-Werror", "-x", "c++"]):
        subprocess.run([*compiler, "-c", path, "-o", tmp_path / "wing.o"], check=True)
        listed = subprocess.check_output(["nm", tmp_path / "wing.o"], text=True).splitlines()
        symbols = [line.split()[-2:] for line in listed]
        assert ["T", "wing"] in symbols
        assert not any(kind in "bB" for kind, _ in symbols)  # it would hold state
        needed = {name for kind, name in symbols if kind == "U"}
        assert {name for name in needed if "isnan" not in name} <= {
            "exp",
            "sqrt",
            "__stack_chk_fail",
        }


def test_users_names_stay_text(tmp_path):
    names = ['*/ #error "a" /*', "b??/\nint\\", "b??/\\nint\\", "<é>&amp;\u202e\x01%s{{x}}", "time"]
    choice = be.Choice(["*/", "/*/ ]]>\\", "??/"])
    inputs = dict.fromkeys(names, (0, 1)) | {"extrapolating": choice, "y */ (<m>)_sd": (0, 1)}
    campaign = be.Campaign(inputs, response="y */ (<m>)", surrogate=be.Kriging(theta=0.1), rng=0)
    points = campaign.space.decode(campaign.space.sample(12, 0))
    campaign.extend(points, [x["time"] for x in points])
    emulator, x = campaign.emulator(), np.array([[0.5] * 5 + [1, 0.5]])
    for suffix, run in RUNNERS.items():
        emulator.export(path := tmp_path / f"odd{suffix}")
        if suffix == ".fmu":
            path = path.rename(tmp_path / "renamed.fmu")
        assert run(path, x)[0] == pytest.approx(0.5, abs=0.1)
    assert texts(built(tmp_path / "odd.c"), "odd_input_names", 7) == list(inputs)
    assert "<é>" not in zipfile.ZipFile(path).read("documentation/index.html").decode()


@pytest.mark.parametrize(
    ("stem", "name"),
    [
        ("wing-lift v2", "wing_lift_v2"),
        ("Schräg", "Schrag"),
        ("揚力", "emulator"),
        ("2d", "emulator_2d"),
        *((taken, f"emulator_{taken}") for taken in ("int", "sinf", "y1", "main", "NAN", "time")),
        *((free, free) for free in ("mean", "x", "stress")),
    ],
)
def test_the_function_is_named_after_the_file(plane, stem, name, tmp_path):
    assert identifier(stem) == name
    path = tmp_path / f"{stem}.c"
    assert f"Wrote {name} " in plane.export(path)
    assert_allclose(run_c(path, NEW, name)[0][:, 0], NEW @ [2, 3], atol=0.01)


def test_the_fmu_runs_for_model_exchange(plane, tmp_path):
    plane.export(path := tmp_path / "wing.fmu")
    mean, _, flags = run_fmu(path, np.vstack([NEW, [2, 0.5], NEW]), "ModelExchange")
    assert_allclose(mean[~flags, 0], np.tile(NEW @ [2, 3], 2), atol=0.01)
    assert flags.tolist() == [False, False, True, False, False]


def test_without_a_compiler_the_fmu_has_sources_that_build_later(plane, tmp_path, monkeypatch):
    monkeypatch.setenv("CC", "false")
    with pytest.warns(UserWarning, match="no binary, because the compiler false failed"):
        plane.export(path := tmp_path / "wing.fmu")
    assert fmpy.supported_platforms(path) == ["c-code"]
    with zipfile.ZipFile(path, "a") as archive:
        source, headers = (
            archive.extract("sources/wing.c", tmp_path),
            Path(fmpy.__path__[0], "c-code"),
        )
        options = ["-shared", "-fPIC", f"-I{headers}", source, "-o", tmp_path / "wing.so", "-lm"]
        subprocess.run([*STRICT, *options], check=True)
        binary = f"binaries/{fmpy.platform}/wing{fmpy.sharedLibraryExtension}"
        archive.write(tmp_path / "wing.so", binary)
    assert_allclose(run_fmu(path, NEW)[0][:, 0], NEW @ [2, 3], atol=0.01)


class Level(Posterior):
    n_draws = 1

    def predict_unit(self, U, noise):
        return Predictive(np.zeros((1, len(U))), np.ones((1, len(U))))


@dataclass(frozen=True, kw_only=True)
class Homemade(Surrogate):
    posterior_class = Level

    def sample(self, data, rng, state):
        return {}


def test_a_refusal_names_its_cause_and_leaves_the_old_file(plane, tmp_path, monkeypatch):
    (path := tmp_path / "wing.c").write_text("old")
    with pytest.raises(be.InputError, match="Homemade"):
        be.Emulator(Homemade().fit(X, X[:, 0])).export(path)
    with pytest.raises(be.InputError, match="tolerance"):
        plane.export(path, tolerance=-1)
    with pytest.raises(be.InputError, match=r"must end in \.c, \.onnx or \.fmu"):
        plane.export(tmp_path / "wing.cpp")
    monkeypatch.setattr(c_source, "MAX_STACK_BYTES", 8)
    with pytest.raises(be.InputError, match="too large for C"):
        plane.export(path)
    monkeypatch.setattr(writing, "MAX_NUMBERS_IN_C", 100)
    with pytest.raises(be.InputError, match=r"too large for wing\.c: .* limit of 100\."):
        plane.export(path)
    monkeypatch.delitem(sys.modules, "bayesego.emulator.export.onnx_model", raising=False)
    monkeypatch.setitem(sys.modules, "onnx", None)
    with pytest.raises(be.InputError, match=r"bayesego\[onnx\]"):
        plane.export(tmp_path / "wing.onnx")
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == "old"


def test_the_command_exports_a_fit_or_a_campaign(plane, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    plane.save("fit.npz")
    campaign = be.Campaign([(0, 1)] * 2, path="runs.db", surrogate="kriging", rng=0)
    campaign.extend(X, [{"y": a + b, "z": a - b} for a, b in X])
    for arguments, slopes in [
        (["fit.npz"], [[2, 3]]),
        (["runs.db"], [[1, 1]]),
        (["runs.db", "-r", "z", "-r", "y", "--tolerance", "0"], [[1, -1], [1, 1]]),
    ]:
        assert not main(["export", *arguments, "-o", "out.onnx"])
        found = RUNNERS[".onnx"](tmp_path / "out.onnx", NEW)[0]
        assert_allclose(found, NEW @ np.transpose(slopes), atol=0.01)
    capsys.readouterr()
    for arguments, message in [
        (["fit.npz"], "ends in .c, .onnx or .fmu"),
        (["fit.npz", "-o", "runs.csv"], "ends in .c, .onnx or .fmu"),
        (["runs.db", "--history", "-o", "out.c"], "are for tables"),
    ]:
        assert main(["export", *arguments])
        assert message in capsys.readouterr().err


def test_a_tables_row_of_units_reaches_the_export(tmp_path):
    rows = "".join(f"{a},{b} kPa,{a + b}\n" for a, b in X)
    (tmp_path / "runs.csv").write_text(f"span,p,lift\nm,,kN\n{rows}")
    be.emulate(tmp_path / "runs.csv", "lift", "kriging").save(tmp_path / "fit.npz")
    be.Emulator.load(tmp_path / "fit.npz").export(tmp_path / "wing.c")
    library = built(tmp_path / "wing.c")
    assert texts(library, "wing_input_units", 2) == ["m", "kPa"]
    assert texts(library, "wing_output_units", 1) == ["kN"]
