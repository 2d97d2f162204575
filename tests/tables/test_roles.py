"""Which columns are results, and which rows failed."""

import warnings

import numpy as np
import pandas as pd
import pytest

import bayesego as be
from bayesego.space import Space
from bayesego.tables import read_points, read_runs, write_table

pytestmark = pytest.mark.filterwarnings("error")


def dakota(path, header, labels):
    X = np.random.default_rng(0).random((6, 4)).round(8)
    rows = [f"{labels.format(i + 1):18}" + "".join(f"{v:15}" for v in x) for i, x in enumerate(X)]
    path.write_text("\n".join([header, *rows]))
    return path


@pytest.mark.parametrize(
    ("header", "labels", "asked", "response"),
    [
        ("%eval_id interface a b response_fn_1 response_fn_2", "{} NO_ID", "response_fn_2", None),
        ("%eval_id interface a b response_fn_1 response_fn_2", "{} I{{}}", "response_fn_1", None),
        ("%eval_id interface a b obj_fn nln_ineq_con_1", "{} NO_ID", None, "obj_fn"),
        ("%eval_id a b least_sq_term_1 least_sq_term_2", "{}7", "least_sq_term_2", None),
        ("%a b obj_fn_1 nln_eq_con_1", "", "nln_eq_con_1", None),
        ("%eval_id interface a b mass stress", "{} NO_ID", "mass", None),
    ],
)
def test_dakotas_responses_are_no_inputs(tmp_path, header, labels, asked, response):
    runs = read_runs(dakota(tmp_path / "dakota.dat", header, labels), asked)
    assert (runs.space.names, runs.response) == (["a", "b"], response or asked)


@pytest.mark.parametrize("suffix", [".csv", ".xlsx", None])
@pytest.mark.parametrize(("digits", "pending"), [(None, 0), (6, 0), (1, 1)])
def test_an_exports_outputs_are_no_inputs(tmp_path, suffix, digits, pending):
    campaign = be.Campaign({"n": be.Integer(1, 9), "a": be.Real(1, 9, log=True)}, n_init=9, rng=0)
    for run in campaign.ask(9)[pending:]:
        y = np.sin(run.x["a"] * 99)
        campaign.tell(run, {"y": round(y, digits or 30), "cost": run.x["a"] ** 0.5, "z": y * y})
    source = campaign.to_frame()
    if suffix:
        write_table(source, source := tmp_path / f"runs{suffix}")
    for asked in (None, "cost", "z"):
        runs = read_runs(source, asked)
        assert (runs.space.names, runs.response) == (["n", "a"], asked or "y")
        assert len(runs.rows("pending")) == pending


def test_a_studys_runs_have_their_inputs_marked():
    numbers = ["y", "best", "regret", "cpu_seconds", "improvement", "x.a", "x.b"]
    frame = pd.DataFrame(np.random.default_rng(0).random((6, 7)), columns=numbers)
    frame = frame.assign(problem="p", method=list("mmmnnn"), replicate=0, run=[1, 2, 3] * 2)
    runs = read_runs(frame)
    assert (runs.space.names, runs.response) == (["x.a", "x.b"], "y")
    with pytest.warns(UserWarning, match="2 problems"):
        read_runs(frame.assign(problem=list("pq") * 3))


@pytest.mark.parametrize("prefix", ["", "predicted_"])
def test_predictions_are_no_inputs(prefix):
    names = ["a", "y", *(prefix + name for name in ("mean", "sd", "low", "high"))]
    frame = pd.DataFrame(np.random.default_rng(0).random((6, 6)), columns=names)
    assert read_runs(frame, "y").space.names == ["a"]
    assert read_runs(frame.drop(columns="y"), f"{prefix}sd").space.names == ["a"]
    assert read_runs(frame).response == f"{prefix}mean"


def design(n, dim, seed=0):
    return pd.DataFrame(be.designs.random_lhd(n, dim, rng=seed)).add_prefix("x")


@pytest.mark.parametrize("order", ["x0 x1 x2 lift drag y", "y lift drag x0 x1 x2"])
def test_an_input_that_the_others_predict_gets_a_warning(order):
    X = design(30, 3).eval("lift = sin(2 * x0) * (1 + x1)").eval("drag = exp(x0 + x2**2)")
    frame = X.eval("y = lift / drag")[order.split()]
    with pytest.warns(UserWarning, match="as they would a result"):
        runs = read_runs(frame, "y")
    assert [text.split("'")[1] for text in runs.warnings] == ["lift", "drag"]
    assert not read_runs(frame, "y", "x0,x1,lift").warnings


def ordinary_designs(seed):
    rng = np.random.default_rng(seed)
    for n, dim in [(10, 2), (12, 6), (30, 3), (200, 10)]:
        yield be.designs.random_lhd(n, dim, rng=rng)
        yield be.designs.sobol(n, dim, rng=rng)
        yield rng.dirichlet([1] * dim, n).round(4)
        yield np.sort(rng.random((3 * n, dim)))
    yield np.hstack([rng.dirichlet([1] * 3, 40), 100 * rng.dirichlet([1] * 2, 40)])
    yield np.indices((12, 12)).reshape(2, -1).T / 2
    yield np.vstack([rng.random((9, 2)), 0.3 + 0.01 * rng.standard_normal((60, 2))])


def test_ordinary_designs_raise_no_alarm():
    for X in ordinary_designs(0):
        assert not read_runs(pd.DataFrame(X).add_prefix("x").assign(y=X[:, 0]), "y").warnings


@pytest.mark.parametrize("gap", [None, pd.NA, np.nan, np.ma.masked, np.ma.array([0.0], mask=True)])
def test_every_kind_of_missing_result_is_a_failure(gap):
    y = np.empty(4, dtype=object)
    for i, value in enumerate([np.float64(1.25), gap, np.array([3.0]), pd.Series([4.0])]):
        y[i] = value
    runs = read_runs(pd.DataFrame({"x": [0.1, 0.2, 0.3, 0.4], "y": y, "spare": None}), "y")
    assert (runs.y.tolist(), runs.rows("failed"), runs.space.names) == ([1.25, 3, 4], [1], ["x"])
    for input_ in ((0, 1), be.Choice([0, 1])):
        with pytest.raises(be.InputError):
            Space({"x": input_}).check({"x": gap})


def test_masked_and_nullable_columns():
    masked = np.ma.array([[0.1, 1], [0.2, 0], [0.3, 3]], mask=[[0, 0], [0, 1], [0, 0]])
    frame = pd.DataFrame(masked, columns=["x", "y"])
    for each in (frame, frame.convert_dtypes()):
        assert read_runs(each).status.tolist() == ["done", "failed", "done"]
    with pytest.raises(be.InputError, match="finite"):
        be.designs.quality(masked / 3)


@pytest.mark.parametrize("column", ["Status", "run_status", "state"])
@pytest.mark.parametrize(("word", "y"), [("failed", 0), ("NODE_FAIL", "segfault"), ("Error", "")])
def test_a_failed_status_overrides_the_result(tmp_path, column, word, y):
    (path := tmp_path / "runs.csv").write_text(f"x,{column},y\n.1,ok,5\n.2,{word},{y}\n.3,ok,7\n")
    runs = read_runs(path)
    assert (runs.space.names, runs.y.tolist(), runs.rows("failed")) == (["x"], [5, 7], [3])
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert read_points(path, runs.space, failed=False).x.tolist() == [0.1, 0.3]
    assert "row 3" in str(caught[0].message)
    assert len(read_points(path, runs.space)) == 3


def test_an_input_may_be_called_state():
    frame = pd.DataFrame({"state": ["solid", "failed"] * 2, "y": [1, 2, 3, 4]})
    assert read_runs(frame, "y", "state").y.tolist() == [1, 2, 3, 4]


def test_a_number_beside_a_run_that_has_not_ended_is_no_result():
    status = ["COMPLETE", "RUNNING", "queued", "pending", "PRUNED"]
    frame = pd.DataFrame({"x": [0.1, 0.7, 0.3, 0.9, 0.5], "y": [3, 0, 0, 2, 1], "state": status})
    with pytest.warns(UserWarning, match="2 row.s. have a result, but a status"):
        runs = read_runs(frame, "y")
    assert list(runs.status) == ["done", "pending", "pending", "done", "failed"]
    assert runs.y.tolist() == [3, 2]


@pytest.mark.parametrize(("first", "n"), [("y", 4), ("lift", 14)])
def test_an_export_of_typed_inputs_keeps_its_outputs_apart(first, n):
    X = np.random.default_rng(0).random((n, 2)).round(2)
    campaign = be.Campaign({"a": (0, 1), "b": (0, 1)}, response=first)
    campaign.extend(X, [{first: a + b * b, "mass": 3 * a + b, "v": [a, b, a * b]} for a, b in X])
    runs = read_runs(campaign.to_frame())
    assert (runs.space.names, runs.response) == (["a", "b"], first)
    assert read_runs(campaign.to_frame(), "v@1").space.names == ["a", "b"]


@pytest.mark.parametrize("empty", ["", None])
def test_optunas_choice_none_is_a_category_and_can_be_a_condition(empty):
    frame = pd.DataFrame({"value": np.arange(6) / 7, "params_k": ["sqrt", empty, "log"] * 2})
    frame["params_rate"] = [0.1, None, None, 0.3, None, None]
    runs = read_runs(frame)
    assert runs.X.params_k.tolist() == ["sqrt", "None", "log"] * 2
    assert list(runs.space.conditions) == ["params_rate"]


@pytest.mark.parametrize(("label", "prefix"), [("sample", "S-"), ("Sample no", ""), ("name", "n")])
def test_the_names_of_a_librarys_samples_are_no_input_of_its_export(label, prefix):
    library = pd.DataFrame({label: [f"{prefix}{k}" for k in range(6)], "a": np.arange(6) / 8})
    campaign = be.Campaign({"a": (0, 1)}, candidates=library, n_init=4, rng=0)
    campaign.tell_many((run, run.x["a"] ** 2) for run in campaign.ask(4)[1:])
    assert label in campaign.to_frame()
    assert read_runs(campaign.to_frame()).space.names == ["a"]


def test_truth_values_are_proposed_as_truth_values():
    runs = pd.DataFrame({"cooled": [True, False] * 4, "a": np.arange(8) / 8})
    runs["y"] = 3 * runs.cooled + (runs.a - 0.5) ** 2
    assert be.suggest(runs, "y", surrogate="kriging", rng=0).cooled.tolist() == [False]
