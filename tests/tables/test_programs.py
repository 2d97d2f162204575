"""The tables that COMSOL, Optuna and Ax write."""

import numpy as np
import pandas as pd
import pytest

import bayesego as be
from bayesego.errors import InputError
from bayesego.tables import read_runs, read_table

U = be.designs.maximin_lhd(16, 2, rng=0)
ROWS = np.column_stack([U, U.sum(axis=1)])
PREAMBLE = {"Model": "sink.mph", "Version": "COMSOL 6.1.0.282", "Table": "Table 1 - Evaluation"}


def comsol_text(names):
    lines = [f"{f'% {key}:':22}{value}" for key, value in PREAMBLE.items()]
    for cells in (["% " + names[0], *names[1:]], *ROWS.tolist()):
        lines.append("".join(f"{cell!s:24} " for cell in cells).rstrip())
    return "\n".join(lines) + "\n"


@pytest.mark.parametrize(
    "names",
    [
        ["w", "P", "T"],
        ["w (mm)", "P (W)", "T (K)"],
        ["Fin width (mm)", "Power in (W)", "Max temperature (degC)"],
        ["w (mm)", "Total power dissipation (W)", "Temperature (K), Point: (0, 0.5)"],
        ["x", "ewfd.normE (V/m) @ freq=1.5", "ewfd.normE (V/m) @ freq=2.5"],
        ["w", "comp1.int1(x, y) (m^2)", "Conductivity (W/(m*K))"],
    ],
)
def test_a_comsol_table_keeps_its_names(tmp_path, names):
    (tmp_path / "table.txt").write_text(comsol_text(names))
    head = [f"% {key},{value}" for key, value in PREAMBLE.items()]
    header = "% " + ",".join(f'"{name}"' if "Point" in name else name for name in names)
    body = pd.DataFrame(ROWS).to_csv(header=False, index=False)
    (tmp_path / "table.csv").write_text("\n".join([*head, header, body]))
    for path in tmp_path.iterdir():
        runs = read_runs(path)
        assert [*runs.space.names, runs.response] == names
        assert runs.rows("done")[0] == 5
        np.testing.assert_array_equal(runs.frame, ROWS)


def test_a_comsol_header_that_cannot_be_split_is_refused(tmp_path):
    (path := tmp_path / "table.txt").write_text(
        comsol_text(["w", "a long name without any unit", "T"])
    )
    with pytest.raises(InputError, match="does not split into 3 names"):
        read_table(path)


def test_any_aligned_header_in_a_comment(tmp_path):
    np.savetxt(path := tmp_path / "table.txt", ROWS, header="fin width   power in   top speed")
    assert list(read_table(path)) == ["fin width", "power in", "top speed"]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("metrics", "response"),
    [
        ([None], "value"),
        (["loss"], "value_loss"),
        ([None, None], "values_0"),
        (["a", "b"], "values_a"),
    ],
)
def test_an_optuna_study(tmp_path, metrics, response):
    optuna = pytest.importorskip("optuna")
    states = optuna.trial.TrialState
    sampler = optuna.samplers.RandomSampler(0)
    study = optuna.create_study(directions=["minimize"] * len(metrics), sampler=sampler)
    if metrics[0]:
        study.set_metric_names(metrics)
    for k in range(20):
        trial = study.ask()
        rate = trial.suggest_float("rate", 0, 1)
        trial.suggest_int("seed", 0, 1000)
        if trial.suggest_categorical("solver", ["adam", "sgd"]) == "sgd":
            trial.suggest_float("momentum", 0, 1)
        for layer in range(1, trial.suggest_int("layers", 1, 2)):
            trial.suggest_int(f"units{layer}", 8, 64)
        trial.set_user_attr("memory", 3 * rate)
        if k == 3 and len(metrics) == 1:
            trial.report(0.123, 0)
        if k in (2, 3):
            study.tell(trial, state=[states.FAIL, states.PRUNED][k - 2])
        elif k != 4:
            study.tell(trial, [rate**2, -rate][: len(metrics)])
    study.enqueue_trial({"rate": 0.5})
    study.trials_dataframe().to_csv(path := tmp_path / "trials.csv")
    for source in (path, study.trials_dataframe(), study.trials_dataframe(multi_index=True)):
        runs = read_runs(source)
        names = ["layers", "momentum", "rate", "seed", "solver", "units1"]
        assert (runs.response, runs.space.names) == (response, [f"params_{n}" for n in names])
        assert runs.status[1:5].tolist() == ["done", "failed", "failed", "pending"]
        np.testing.assert_allclose(runs.y, runs.X["params_rate"] ** 2)
        assert len(runs.y) == 17
        assert runs.space.inputs["params_momentum"].when == "`params_solver` in ['sgd']"
        assert runs.space.inputs["params_units1"].when == "`params_layers` >= 2"


@pytest.mark.parametrize("unfinished", [[], ["FAILED", "ABANDONED", "RUNNING", "CANDIDATE"]])
@pytest.mark.parametrize(
    "header",
    [
        "trial_index arm_name trial_status generation_method loss a b",
        "trial_index arm_name trial_status generation_node loss mass a b",
        "trial_index arm_name trial_status fail_reason generation_node loss mass a b",
        "trial_index arm_name trial_status reason generation_method is_feasible loss mass a b",
        "trial_index arm_name generation_method generation_node status a b loss",
        "arm_name loss mass trial_index a b trial_status generator_model",
    ],
)
def test_an_ax_experiment(tmp_path, header, unfinished):
    status = np.array([*unfinished, *["COMPLETED"] * (16 - len(unfinished))])
    done, (a, b) = status == "COMPLETED", U.T
    generator = ["Sobol"] * 8 + ["BoTorch"] * 8
    columns = {"trial_index": range(16), "arm_name": [f"{k}_0" for k in range(16)], "a": a, "b": b}
    columns |= {"loss": np.where(done, a * b, np.nan), "mass": np.where(done, a + b**2, np.nan)}
    columns |= {"trial_status": status, "status": status, "is_feasible": a > 0.5}
    columns |= {"fail_reason": None, "reason": None}
    frame = pd.DataFrame({name: columns.get(name, generator) for name in header.split()})
    frame.to_csv(path := tmp_path / "ax.csv")
    for source in (path, frame):
        runs = read_runs(source)
        assert (runs.response, runs.space.names) == ("loss", ["a", "b"])
        np.testing.assert_array_equal(runs.y, (a * b)[done])
        assert len(runs.rows("failed")) == len(runs.rows("pending")) == len(unfinished) // 2
    if "mass" in header:
        assert read_runs(path, "mass").space.names == ["a", "b"]
