import os
import runpy
import shutil
import sys
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesego as be
from bayesego.campaign.spec import load_spec
from bayesego.errors import RunFailed
from tests.study.cases import edit

pytest.importorskip("cantera")

FOLDER = Path(__file__).parents[2] / "studies" / "examples" / "ignition"


@pytest.fixture(scope="module")
def delay():
    return runpy.run_path(str(FOLDER / "ignite.py"))["delay"]


def test_the_spec_runs_the_simulator(delay, monkeypatch):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    simulator = load_spec(FOLDER / "spec.toml").simulator
    outputs = simulator({"T": 1000.0, "P": 2.0, "phi": 0.8})
    assert 10 ** outputs["log_delay"] == pytest.approx(delay(1000, 2, 0.8), rel=1e-7)
    with pytest.raises(RunFailed, match="did not ignite"):
        simulator({"T": 300.0, "P": 2.0, "phi": 0.8})


def test_pressure_hastens_ignition_except_across_the_change_of_regime(delay):
    assert delay(850, 8, 1) < delay(850, 1, 1) / 2
    assert delay(1400, 8, 1) < delay(1400, 1, 1) / 2
    assert delay(1050, 8, 1) > delay(1050, 1, 1) * 10


def test_delays_agree_with_a_table_made_by_another_script(delay, shared):
    runs = pd.read_csv(shared("data/ignition_delay.csv"))[::6]
    delays = [delay(run.T, run.P, run.phi) for run in runs.itertuples()]
    np.testing.assert_allclose(delays, runs.tau, rtol=1e-3)


def test_the_study_has_the_inputs_of_the_spec():
    spec, study = (tomllib.loads((FOLDER / f"{n}.toml").read_text()) for n in ("spec", "study"))
    assert study["problems"]["ignition_delay"]["inputs"] == spec["inputs"]


def test_more_runs_give_a_better_emulator(tmp_path):
    for name in ("study.toml", "ignite.py"):
        shutil.copy(FOLDER / name, tmp_path)
    spec = tmp_path / "study.toml"
    edit(spec, "sizes = [20, 40, 80]\nn_test = 200", "sizes = [20, 80]\nn_test = 50")
    results = be.study.run(spec, methods=["kriging"], replicates=1)
    rmse = results.summary().query("method == 'kriging'").set_index("size").rmse
    assert rmse[80] < rmse[20] < 0.7  # decades; the response's own sd is 1.5
