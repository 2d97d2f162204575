import json
import shutil
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import stats

import bayesego as be
from bayesego import study
from bayesego.errors import InputError
from tests.study.cases import LINE, edit, regressor, unpack, write_prediction

LINEAR = '[methods.linear]\nregressor = "sklearn.linear_model:LinearRegression"\n'
TABLE = '[problems.rows]\ntable = "rows.csv"\nresponse = "y"\n'
TIMES = ["fit_seconds", "predict_seconds", "design_seconds"]


def seen(folder):
    """What each fit of the regressor `Spy` was given and asked for, less the rehearsals."""
    calls = [json.loads(line) for line in (folder / "spy.log").read_text().splitlines()]
    return [{k: np.array(v) for k, v in call.items()} for call in calls if len(call["new"]) != 7]


def write_table(folder, n=20, name="rows.csv", seed=0):
    rng = np.random.default_rng(seed)
    rows = pd.DataFrame({"a": rng.random(n).round(4), "kind": np.resize(["p", "q"], n)})
    rows["y"] = 3 * rows.a + (rows.kind == "q")
    rows.to_csv(folder / name, index=False)
    return rows


def test_scores_are_those_of_the_closed_forms(tmp_path):
    methods = [regressor("Off", form, f"form = '{form}'") for form in ("pair", "draws", "point")]
    summary = study.run(write_prediction(tmp_path, LINE, *methods)).summary().set_index("method")
    # Each misses by 0.3, and the first two claim an sd of 0.5.
    z = 0.6
    crps = 0.5 * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)
    normal = [0.3, crps, crps, -stats.norm.logpdf(0.3, 0, 0.5), 1, stats.norm.ppf(0.95)]
    scores = summary[["rmse", "crps", "median_crps", "log_score", "coverage", "width"]]
    assert_allclose(scores.loc[["pair", "draws"]], [normal] * 2, rtol=5e-3)
    assert_allclose(scores.loc["point"], [0.3] * 3 + [np.nan] * 3)
    assert_allclose(summary.scale, 2 / np.sqrt(12), rtol=0.03)


def test_a_surrogate_scores_as_it_does_by_hand(tmp_path):
    spec = write_prediction(tmp_path, "[problems.branin]", regressor("Spy"), "[methods.kriging]")
    results = study.run(spec, replicates=1)
    (call,), f = seen(tmp_path), be.problems.get("branin")
    low, high = np.transpose(f.bounds)
    assert_allclose(call["y"], f(low + call["X"] * (high - low)), rtol=1e-6)
    seed = results.entries[0].problem.seed(0)
    fit = be.Kriging().fit(call["X"], call["y"], bounds=[(0, 1)] * 2, rng=seed)
    truth = f(low + call["new"] * (high - low))
    below, above = fit.interval(call["new"], noise=True)
    row = results.summary().iloc[1]
    assert row.rmse == pytest.approx(np.sqrt(np.mean((fit.mean(call["new"]) - truth) ** 2)), 1e-4)
    assert row.coverage == pytest.approx(np.mean((below <= truth) & (truth <= above)))


def test_sizes_noise_and_designs_are_crossed_and_only_new_ones_run(tmp_path):
    spec = write_prediction(tmp_path, LINE, regressor("Spy"), replicates=1, sizes=[400])
    edit(spec, "sizes", 'design = "random"\nsizes')
    study.run(spec)
    edit(spec, 'design = "random"', 'design = ["random", "halton"]\nnoise_ratio = [0, 0.25]')
    edit(spec, "[400]", "[400, 8]")
    results = study.run(spec)
    assert (results.n_run, results.notes) == (7, [])
    assert not results.summary().duplicated(["size", "noise_ratio", "design"]).any()
    assert len(results.summary()) == 8 and set(results.summary(8)["size"]) == {8}
    calls = [call for call in seen(tmp_path) if len(call["y"]) == 400]
    ratios = [np.var(c["y"] - 2 * c["X"][:, 0]) / np.var(2 * c["X"][:, 0]) for c in calls]
    assert_allclose(ratios, [0, 0, 0.25, 0.25], atol=4 * 0.25 * np.sqrt(2 / 400))
    assert [bool(call["noise"]) for call in calls] == [False, False, True, True]
    assert [bool(call["of_runs"]) for call in calls] == [True, True, False, False]
    assert_array_equal(calls[0]["X"], calls[2]["X"])
    assert not np.array_equal(calls[0]["X"], calls[1]["X"])


@pytest.mark.parametrize(("noisy_test", "rmse"), [("false", 0), ("true", 2 / np.sqrt(12))])
def test_the_test_is_free_of_noise_unless_asked(tmp_path, noisy_test, rmse):
    noise = f'noise_ratio = 1\nnoisy_test = {noisy_test}\nn_test = 500\ndesign = "random"'
    spec = write_prediction(tmp_path, LINE + noise, LINEAR, replicates=1, sizes=[1000])
    assert study.run(spec).summary().rmse.item() == pytest.approx(rmse, abs=0.08)


def test_every_row_is_predicted_once_and_never_from_its_twin(tmp_path):
    spec = write_prediction(tmp_path, TABLE + "folds = 4", regressor("Spy"), sizes=["all", 6])
    rows = write_table(tmp_path, 12)
    pd.concat([rows, rows.assign(y=rows.y + 0.1)]).to_csv(tmp_path / "rows.csv", index=False)
    summary = study.run(spec, replicates=1).summary()
    assert summary[["size", "design"]].values.tolist() == [[18, "folds"], [6, "folds"]]
    calls = seen(tmp_path)
    assert [len(call["y"]) for call in calls] == [18] * 4 + [6] * 4
    held = [{*map(tuple, call["new"])} for call in calls[:4]]
    assert sum(map(len, held)) == len(set().union(*held)) == 12
    for call, own in zip(calls, held * 2, strict=True):
        assert call["noise"] and not own & {*map(tuple, call["X"])}


def test_a_test_table_is_read_by_name_and_results_outlive_the_tables(tmp_path):
    spec = write_prediction(tmp_path, TABLE + 'test = "new.csv"', LINEAR, sizes=["all"])
    write_table(tmp_path)
    new = write_table(tmp_path, 9, "new.csv", seed=1)
    new.assign(y=new.y + 1)[["y", "kind", "a"]].to_csv(tmp_path / "new.csv", index=False)
    results = study.run(spec)
    assert results.to_frame()[["size", "n_test", "rmse"]].values.tolist() == [[20, 9, 1]] * 2
    write_table(tmp_path, 21)
    assert study.load(spec).summary().empty
    write_table(tmp_path)
    (tmp_path / "rows.csv").rename(tmp_path / "moved.csv")
    assert_frame_equal(study.load(spec).summary(), results.summary())
    assert "its table is not here" in study.load(spec).notes[0]
    with pytest.raises(InputError, match=r"rows\.csv"):
        study.run(spec, replicates=3)
    edit(spec, "response", "optional = true\nresponse")
    with pytest.warns(UserWarning, match="Skipped"):
        assert study.run(spec, replicates=3).n_run == 0
    edit(spec, "rows.csv", "moved.csv")
    assert study.run(spec, replicates=3).n_run == 1


def test_a_simulator_runs_once_for_all_methods_and_its_failures_are_named(tmp_path):
    sim = '[problems.sim]\nsimulator = "sim.toml"\nresponse = "c"\nn_test = 4\nnoise_ratio = [0, 1]'
    spec = write_prediction(tmp_path, sim, LINEAR, replicates=1, sizes=[4])
    log = tmp_path / "sim.log"
    script = f"open({str(log)!r}, 'a').write('.'); x = {{{{x}}}}; assert x < 0.75; print(x * x, -x)"
    (tmp_path / "sim.toml").write_text(
        f"""
        inputs.x = [0, 1]
        simulator.command = {json.dumps([sys.executable, "-S", "-c", script])}
        outputs.y = {{ pattern = '(\\S+) ' }}
        outputs.c = {{ pattern = ' (\\S+)', low = -0.1 }}
        """
    )
    study.run(spec)
    spec.write_text(spec.read_text() + regressor("Spy"))
    results = study.run(spec)
    assert len(log.read_text()) == 8
    first = results.to_frame().iloc[0]
    assert (first.n_train, first.n_test, first.rmse) == (3, 3, pytest.approx(0, abs=1e-9))
    assert "gave no value" in results.notes[0]


def test_methods_that_met_different_runs_are_pointed_out(tmp_path):
    wobbly = LINE.replace("adapters:line", "adapters:wobbly")
    for folder, more, n_notes in [("a", "", 1), ("b", "noise = true", 0)]:
        spec = write_prediction(tmp_path / folder, wobbly + more, LINEAR, regressor("Spy"))
        study.run(spec, methods=["linear"])
        assert sum("same runs" in note for note in study.run(spec).notes) == n_notes


def test_sequential_designs_start_alike_and_go_where_the_model_is_unsure(tmp_path):
    top = 'design = "sequential"\nn_init = 4'
    once = '[methods.once]\nsurrogate = "kriging"\ndesign = "random"'
    parts = [top, "[problems.gramacy_lee]", regressor("Spy"), "[methods.kriging]", once]
    frame = study.run(write_prediction(tmp_path, *parts, replicates=1, sizes=[7])).to_frame()
    assert frame.n_train.tolist() == [7] * 3
    assert frame.design.tolist() == ["sequential", "sequential", "random"]
    assert frame.design_seconds.notna().tolist() == [True, True, False]
    X = seen(tmp_path)[-1]["X"][:, 0]
    assert sorted(X[:4] * 4 // 1) == [0, 1, 2, 3]
    assert (X[4:] > 0.99).all()  # the spy's sd grows with x


def test_scikit_learns_regressors_work_as_they_are_and_are_seeded(tmp_path):
    methods = """
        [methods.forest]
        regressor = "sklearn.ensemble:RandomForestRegressor"
        options = { n_estimators = 3 }
        [methods.ridge]
        regressor = "sklearn.linear_model:BayesianRidge"
        [methods.pipeline]
        regressor = "adapters:pipeline"
    """
    spec = write_prediction(tmp_path, "[problems.branin]", methods)
    first, again = (study.run(spec, output=tmp_path / name).to_frame() for name in "ab")
    assert_frame_equal(first.drop(columns=TIMES), again.drop(columns=TIMES))
    assert first.coverage.notna().tolist() == [False] * 2 + [True] * 4


def test_a_method_that_fails_is_shown_as_failed_and_ranks_last(tmp_path):
    methods = [regressor("Off", form, f"form = '{form}'") for form in ("raise", "nan", "point")]
    with pytest.warns(UserWarning, match="failed on line"):
        results = study.run(write_prediction(tmp_path, LINE, *methods))
    summary = results.summary()
    assert summary[["replicates", "failed"]].values.tolist() == [[0, 2], [0, 2], [2, 0]]
    assert summary.crps.isna().tolist() == [True, True, False]
    assert results.ranks()[["method", "rank"]].values.tolist()[0] == ["point", 1]
    assert results.failures().error.str.contains("singular|NaN").tolist() == [True] * 4


def test_differences_are_paired(tmp_path):
    spec = write_prediction(tmp_path, "[problems.branin]", LINEAR, regressor("Spy"), replicates=5)
    results = study.run(spec)
    crps = results.to_frame().pivot(index="replicate", columns="method", values="crps")
    row = results.differences().iloc[0]
    assert_allclose(
        [row.crps_low, row.crps_high], stats.ttest_rel(crps.linear, crps.Spy).confidence_interval()
    )
    assert row.wins == (crps.linear < crps.Spy).sum()


def test_a_tag_stands_for_its_problems(tmp_path):
    own = "[problems.cliff]\nsizes = [9]"
    spec = write_prediction(tmp_path, '[problems.rough]\ntag = "jumps"', own, LINEAR, replicates=1)
    summary = study.run(spec).summary().set_index("problem")
    assert set(summary.index) == set(be.problems.tagged("jumps"))
    assert summary["size"].to_dict() == dict.fromkeys(summary.index, 8) | {"cliff": 9}
    assert set(summary.group.drop("cliff")) == {"rough"}


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ([LINE + "budget = 9", LINEAR], 'belongs to a study with measure = "optimization"'),
        ([LINE + "sizes = []", LINEAR], "sizes must be"),
        ([LINE + "sizes = [1]", LINEAR], "sizes must be"),
        ([LINE + 'sizes = "all"', LINEAR], "Only a table"),
        ([LINE + "sizes = 6000", LINEAR], "limit for maximin"),
        ([LINE + "noise = 0.1", LINEAR], "noise_ratio adds noise"),
        ([LINE + "noise_ratio = [0, -1]", LINEAR], "at least 0"),
        ([LINE + 'design = "sobel"', LINEAR], "one of maximin"),
        ([LINE + "folds = 3", LINEAR], "folds does not go with function"),
        ([LINE + 'design = "sequential"', LINEAR], "needs an sd or draws"),
        (['[problems.p]\ntag = "jump"', LINEAR], "Did you mean 'jumps'"),
        ([LINE, TABLE + "folds = 21", LINEAR], "too few for 21 folds"),
        ([LINE, TABLE + "sizes = [17]", LINEAR], "only 16 runs"),
        ([LINE, TABLE + 'folds = 3\ntest = "rows.csv"', LINEAR], "not both"),
        ([LINE, TABLE.replace('"y"', '"z"'), LINEAR], "'z'"),
        ([LINE, TABLE, LINEAR + 'design = "sobol"'], "runs are fixed"),
        ([LINE, "[methods.random]"], "Unknown kind of surrogate"),
        ([LINE, LINEAR + "options = { depth = 1 }"], "does not take these settings"),
        ([LINE, LINEAR + "options = { positive = 'yes' }"], "'positive' parameter"),
        ([LINE, '[methods.m]\nregressor = "fractions:Fraction"'], "is not a regressor"),
        *(
            ([LINE, LINEAR, regressor("Off", "m", f"form = '{form}'")], "For 7 points, predict")
            for form in ("short", "transposed", "stacked", "one_sd", "none")
        ),
    ],
)
def test_mistakes_are_named_before_anything_runs(tmp_path, parts, message):
    spec = write_prediction(tmp_path, *parts)
    write_table(tmp_path)
    with pytest.raises(InputError, match=message):
        study.run(spec)
    assert not (tmp_path / "study.results").exists()


@pytest.mark.parametrize("tables", ['table = "bound.csv"', 'table = "a.csv"\ntest = "bound.csv"'])
def test_a_censored_result_is_not_taken_for_the_truth(tmp_path, tables):
    rows = "a,y\n" + "".join(f"{k},{k**2}\n" for k in range(12))
    (tmp_path / "a.csv").write_text(rows)
    (tmp_path / "bound.csv").write_text(rows + "12,>130\n")
    spec = write_prediction(tmp_path, f'[problems.t]\nresponse = "y"\n{tables}', LINEAR)
    with pytest.raises(InputError, match=r"bound\.csv has censored results"):
        study.run(spec)


@pytest.mark.slow
def test_a_worker_in_another_folder_gives_the_same_scores(tmp_path):
    spec = write_prediction(tmp_path / "a", LINE + "noise_ratio = 0.1", regressor("Spy"))
    clone = shutil.copytree(tmp_path / "a", tmp_path / "b") / "study.toml"
    here, there = study.run(spec).to_frame(), study.run(clone, workers=1).to_frame()
    assert_frame_equal(here.drop(columns=TIMES), there.drop(columns=TIMES))
    (log,) = unpack(tmp_path / "a").glob("*/*")
    assert len(log.read_text().splitlines()[-1]) < 300


@pytest.mark.slow
def test_a_regressor_that_kills_its_process_only_fails(tmp_path):
    methods = [regressor("Off", form, f"form = '{form}'") for form in ("crash", "pair")]
    with pytest.warns(UserWarning, match="worker died"):
        results = study.run(write_prediction(tmp_path, LINE, *methods, replicates=1), workers=1)
    assert results.summary().failed.tolist() == [1, 0]


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_scores_and_refusals(tmp_path):
    distributed = pytest.importorskip("distributed")
    parts = [LINE + "keep_runs = true", TABLE, LINEAR, "[methods.kriging]"]
    spec = write_prediction(tmp_path, *parts)
    write_table(tmp_path)
    here = study.run(spec, output=tmp_path / "here").to_frame()
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, dashboard_address=None
    ) as dask:
        there = study.run(spec, scheduler=dask.scheduler_address).to_frame()
        write_prediction(tmp_path, LINE, regressor("Off", "m", "form = 'short'"))
        with pytest.raises(InputError, match="For 7 points"):
            study.run(spec, scheduler=dask.scheduler_address)
    assert_frame_equal(here.drop(columns=TIMES), there.drop(columns=TIMES))
