"""Each kind of exported file, run by its own outside tool. A runner gives (mean, sd, flag)."""

import ctypes
import subprocess

import fmpy
import numpy as np
import onnx
import onnxruntime
from fmpy.validation import validate_fmu

STRICT = ["gcc", "-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror"]


def built(path):
    library = path.with_suffix(".so")
    subprocess.run([*STRICT, "-shared", "-fPIC", "-o", library, path, "-lm"], check=True)
    return ctypes.CDLL(str(library))


def run_c(path, X, name=None):
    library, name = built(path), name or path.stem
    assert library[f"{name}_check"]() == 0
    n_outputs = ctypes.c_int.in_dll(library, f"{name}_n_outputs").value
    mean, sd, alone = np.zeros((3, len(X), n_outputs))
    function, status = library[name], np.zeros(len(X), int)
    for i, x in enumerate(np.array(X, dtype=float, order="C")):
        status[i] = function(x.ctypes, mean[i].ctypes, sd[i].ctypes)
        assert function(x.ctypes, alone[i].ctypes, None) == status[i]
    np.testing.assert_array_equal(alone, mean)
    assert ((status == 2) == np.isnan(mean).all(axis=1)).all()
    return mean, sd, status != 0


def run_onnx(path, X):
    onnx.checker.check_model(path, full_check=True)
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    session = onnxruntime.InferenceSession(path, options, providers=["CPUExecutionProvider"])
    return session.run(["mean", "sd", "extrapolating"], {"x": np.array(X, dtype=float)})


def run_fmu(path, X, kind="CoSimulation"):
    """Row i is the input from time i to i + 1."""
    assert validate_fmu(str(path)) == []
    variables = fmpy.read_model_description(path).modelVariables
    inputs = [(v.name, float if v.type == "Real" else np.int32) for v in variables[: X.shape[1]]]
    times = np.arange(len(X) + 1).repeat(2)[1:-1]
    rows = [(time, *x) for time, x in zip(times, X.repeat(2, axis=0), strict=True)]
    signals = np.array(rows, dtype=[("time", float), *inputs])
    found = fmpy.simulate_fmu(
        str(path),
        fmi_type=kind,
        input=signals,
        stop_time=len(X),
        output_interval=0.5,
        logger=lambda *_: None,
    )
    found = found[np.isclose(found["time"] % 1, 0.5)]
    *values, flag = (found[v.name] for v in variables[X.shape[1] :])
    return *np.split(np.column_stack(values), 2, axis=1), flag


RUNNERS = {".c": run_c, ".onnx": run_onnx, ".fmu": run_fmu}
