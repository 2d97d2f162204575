import hashlib
import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

import bayesego as be
from bayesego import study
from bayesego.errors import InputError
from bayesego.space import Space
from bayesego.study.objectives import Objective
from bayesego.study.spec import read_study
from tests.study.cases import BOWL, RANDOM, edit, optimizer, runs, write_spec

WALK = optimizer("walk")
KRIGING = '[methods.kriging]\nsearch = "lhd"\nn_candidates = 50\n'


def test_methods_share_each_replicates_first_design(tmp_path):
    spec = write_spec(tmp_path, BOWL, WALK, RANDOM, KRIGING, "[methods.maximin]")
    first = study.run(spec).to_frame().query("run <= 4")
    assert (first.groupby(["replicate", "run"])[["x.x1", "x.x2"]].nunique() == 1).all(axis=None)
    assert (first.groupby(["replicate", "run"]).size() == 4).all()
    assert len({tuple(rows["x.x1"]) for _, rows in first.groupby("replicate")}) > 1


def test_table_holds_the_functions_values_and_their_running_best(tmp_path):
    frame = study.run(write_spec(tmp_path, BOWL, WALK)).to_frame()
    assert frame.run.tolist() == list(range(1, 9)) * 3
    assert_allclose(frame.y, (frame["x.x1"] - 0.3) ** 2 + (frame["x.x2"] - 0.3) ** 2)
    assert_array_equal(frame.best, frame.groupby("replicate").y.cummin())
    assert_array_equal(frame.regret, frame.best)
    assert_array_equal(frame.cpu_seconds.notna(), frame.run > 4)


def test_a_replicate_is_what_minimize_does_from_the_same_start(tmp_path):
    results = study.run(write_spec(tmp_path, "[problems.branin]", KRIGING, replicates=1))
    frame, problem = results.to_frame(), be.problems.get("branin")
    direct = be.minimize(
        problem,
        problem.bounds,
        budget=8,
        design=frame[["x.x1", "x.x2"]].to_numpy()[:4],
        surrogate="kriging",
        search="lhd",
        n_candidates=50,
        rng=results.contests["branin"].problem.seed(0),
    )
    assert_array_equal(frame.y, direct.y)


def test_only_what_is_new_runs_and_the_result_is_that_of_one_go(tmp_path):
    folder = tmp_path / "steps"
    assert study.run(write_spec(folder, BOWL, WALK, replicates=2)).n_run == 2
    assert study.run(write_spec(folder, BOWL, WALK)).n_run == 1
    assert study.run(write_spec(folder, BOWL, RANDOM, WALK)).n_run == 3
    results = study.run(folder / "study.toml")
    assert results.n_run == 0
    assert len((folder / "calls.log").read_text()) == 6 * 8
    whole = study.run(write_spec(tmp_path / "whole", BOWL, RANDOM, WALK))
    assert_frame_equal(runs(results), runs(whole))


def test_an_interrupted_study_is_balanced_and_resumes(tmp_path):
    def interrupt(done, total):
        if done == 4:
            raise KeyboardInterrupt

    spec = write_spec(tmp_path, BOWL, WALK, RANDOM)
    with pytest.raises(KeyboardInterrupt):
        study.run(spec, progress=interrupt)
    partial = study.load(spec)
    assert partial.summary().replicates.tolist() == [2, 2]
    assert "walk on bowl has 2 of 3 replicates." in partial.notes
    assert study.run(spec).n_run == 2


def test_a_copy_in_another_folder_resumes(tmp_path):
    study.run(write_spec(tmp_path / "here", BOWL, WALK))
    clone = shutil.copytree(tmp_path / "here", tmp_path / "there")
    for file in [*clone.rglob("*.jsonl"), clone / "user.py"]:
        file.write_bytes(file.read_bytes().replace(b"\n", b"\r\n"))
    assert study.run(clone / "study.toml", replicates=4).n_run == 1


@pytest.mark.parametrize(
    ("file", "old", "new"),
    [
        ("study.toml", "step = 0.1", "step = 0.2"),
        ("user.py", "+ step * rng", "- step * rng"),
    ],
)
def test_a_changed_method_runs_again_and_changing_back_is_free(tmp_path, file, old, new):
    spec = write_spec(tmp_path, "[problems.branin]", RANDOM, WALK + "options = { step = 0.1 }")
    before = runs(study.run(spec))
    edit(tmp_path / file, old, new)
    assert study.load(spec).summary().method.tolist() == ["random"]
    assert_frame_equal(runs(study.load(spec, outdated=True)), before)
    after = study.run(spec)
    assert after.n_run == 3
    assert not runs(after).equals(before)
    assert_frame_equal(runs(after), runs(study.run(spec, output=tmp_path / "fresh")))
    edit(tmp_path / file, new, old)
    assert_frame_equal(runs(study.load(spec)), before)


@pytest.mark.parametrize(
    ("file", "old", "new", "n_run"),
    [
        ("study.toml", "budget = 8", "budget = 8\nseed = 1", 3),
        ("study.toml", "n_init = 4", "n_init = 5", 3),
        ("user.py", "centre=0.3", "centre=0.4", 3),
        ("study.toml", "minimum = 0", "minimum = -1\ntarget = 0.1\nlabel = 'Bowl'", 0),
    ],
)
def test_what_counts_as_a_changed_problem(tmp_path, file, old, new, n_run):
    spec = write_spec(tmp_path, BOWL, WALK)
    study.run(spec)
    edit(tmp_path / file, old, new)
    assert study.run(spec).n_run == n_run


def test_a_changed_model_file_is_a_changed_method(tmp_path):
    spec = write_spec(tmp_path, BOWL, KRIGING + 'surrogate = "model.toml"', replicates=1, budget=5)
    (tmp_path / "model.toml").write_text('kind = "kriging"\nn_starts = 1\n')
    study.run(spec)
    assert study.run(spec).n_run == 0
    edit(tmp_path / "model.toml", "1", "2")
    assert study.run(spec).n_run == 1


def test_a_replicate_that_raises_is_reported_and_tried_again(tmp_path):
    spec = write_spec(tmp_path, BOWL, optimizer("touchy"), RANDOM, replicates=6)
    with pytest.warns(UserWarning, match="touchy failed on bowl.*ZeroDivisionError"):
        results = study.run(spec)
    n_failed = len(results.failures())
    assert 0 < n_failed < 6
    assert results.summary().replicates.tolist() == [6 - n_failed, 6]
    assert results.differences().pairs.tolist() == [6 - n_failed]
    (tmp_path / "mended").touch()
    results = study.run(spec)
    assert (results.n_run, len(results.failures())) == (n_failed, 0)


def test_failed_runs_use_the_budget_and_are_never_the_best(tmp_path):
    holed = '[problems.holed]\nfunction = "user:holed"\nbounds = [[0, 1]]'
    frame = study.run(write_spec(tmp_path, holed, RANDOM, KRIGING)).to_frame()
    assert len(frame) == 2 * 3 * 8
    assert_array_equal(frame.y.notna(), frame["x.x1"].between(0.1, 0.5))
    assert frame.best.min() >= 0.1


def test_named_inputs_constraints_and_maximising(tmp_path):
    hill = """
        [problems.hill]
        function = "user:hill"
        inputs.a = [0, 4]
        inputs.n = { low = 1, high = 5, integer = true }
        inputs.kind = { choices = ["good", "bad"] }
        constraints = ["a + n <= 6"]
        maximize = true
        maximum = 5
    """
    frame = study.run(write_spec(tmp_path, hill, RANDOM, KRIGING, replicates=1)).to_frame()
    assert (frame["x.a"] + frame["x.n"] <= 6).all()
    assert set(frame["x.kind"]) == {"good", "bad"}
    assert_array_equal(frame.best, frame.groupby("method").y.cummax())
    assert_allclose(frame.regret, 5 - frame.best)


def test_a_factory_varies_by_replicate_and_regret_ignores_its_noise(tmp_path):
    noisy = '[problems.noisy]\nfactory = "user:Shifted"\noptions = { sd = 5 }\nnoise = true'
    frame = study.run(write_spec(tmp_path, noisy, RANDOM, WALK)).to_frame()
    assert_allclose(frame.regret, frame.groupby(["method", "replicate"])["x.x1"].cummin())
    assert (frame.best - frame.regret).round(9).nunique() == 3
    assert (frame.query("run <= 4").groupby(["replicate", "run"]).y.nunique() == 1).all()


def test_a_one_shot_design_is_new_at_each_size(tmp_path):
    line = '[problems.line]\nfunction = "user:holed"\nbounds = [[0.1, 0.5]]'
    spec = write_spec(tmp_path, line, "[methods.maximin]\nevery = 16", budget=40)
    frame = study.run(spec).to_frame().query("run >= 4")
    assert frame.run.tolist() == [4, 20, 36, 40] * 3
    assert (frame.best < 0.1 + 0.4 / frame.run).all()  # a hypercube has a point in the first cell


def test_a_stop_rule_ends_a_replicate_and_its_best_stands(tmp_path):
    results = study.run(write_spec(tmp_path, BOWL + 'stop = "user:close_enough"', WALK, budget=99))
    frame = results.to_frame()
    assert (frame.y < 0.01).groupby(frame.replicate).sum().tolist() == [1, 1, 1]
    assert results.summary()["mean"].item() == pytest.approx(frame.y[frame.y < 0.01].mean())


def test_a_steps_time_counts_work_and_not_waiting(tmp_path):
    spec = write_spec(tmp_path, BOWL, optimizer("sleepy"), replicates=1)
    slept, worked = study.run(spec).to_frame().cpu_seconds.dropna()
    assert slept < 0.05 <= worked


def test_selection_caps_and_overrides(tmp_path):
    others = '[problems.branin]\ngroup = "old"\nbudget = 6\n[problems.cliff]\ngroup = "old"'
    walk = WALK + 'problems = ["old"]\non.cliff.replicates = 1'
    spec = write_spec(tmp_path, BOWL, others, RANDOM, walk)
    assert study.run(spec, problems=["old"], methods=["walk"]).n_run == 4
    assert study.run(spec).summary()[
        ["problem", "method", "replicates", "runs"]
    ].values.tolist() == [
        ["bowl", "random", 3, 8],
        ["branin", "random", 3, 6],
        ["branin", "walk", 3, 6],
        ["cliff", "random", 3, 8],
        ["cliff", "walk", 1, 8],
    ]
    with pytest.raises(InputError, match="Did you mean 'walk'"):
        study.run(spec, methods=["wlak"])


def test_a_simulator_spec_with_a_limit_and_its_edited_script(tmp_path):
    (tmp_path / "sim.py").write_text("import sys\nx = float(sys.argv[1])\nprint('y', x, 'c', -x)")
    (tmp_path / "sim.toml").write_text(
        f"""
        [inputs]
        x = {{ low = 0.0, high = 1.0 }}
        [simulator]
        command = ['{sys.executable}', "-S", "sim.py", "{{{{x}}}}"]
        [outputs]
        y = {{ pattern = 'y (\\S+)', goal = "maximize" }}
        c = {{ pattern = 'c (\\S+)', low = -0.5 }}
        """
    )
    spec = write_spec(tmp_path, '[problems.sim]\nsimulator = "sim.toml"', KRIGING, replicates=1)
    frame = study.run(spec).to_frame()
    assert frame.best.iloc[-1] == frame.y[frame.y <= 0.5].max() < frame.y.max()
    assert study.load(spec).notes == []
    edit(tmp_path / "sim.py", "-x", "-2 * x")
    assert not study.load(spec).contests


def test_without_the_runs_the_curves_are_the_same(tmp_path):
    full = study.run(write_spec(tmp_path / "full", BOWL, WALK)).to_frame()
    lean = study.run(write_spec(tmp_path / "lean", "keep_runs = false", BOWL, WALK)).to_frame()
    assert_array_equal(lean.best, full.best)
    assert np.isnan(lean.y).all()


def test_a_file_edited_during_the_study_is_not_mixed_in(tmp_path):
    def edit_after_the_first(done, total):
        if done == 1:
            edit(tmp_path / "model.toml", "1", "2")

    spec = write_spec(tmp_path, BOWL, KRIGING + 'surrogate = "model.toml"', replicates=2, budget=5)
    (tmp_path / "model.toml").write_text('kind = "kriging"\nn_starts = 1\n')
    with pytest.warns(UserWarning, match="edited while the study ran"):
        results = study.run(spec, progress=edit_after_the_first)
    assert results.summary().replicates.tolist() == [1]


def test_a_passing_failure_fails_the_replicate_and_a_missing_value_only_the_run(tmp_path):
    spec = write_spec(tmp_path, '[problems.p]\nfactory = "away:make"\nbounds = [[0, 1]]', RANDOM)
    (tmp_path / "away.py").write_text(
        "import numpy as np\nfrom bayesego.simulators.retrying import TransientFailure\n"
        "def make(rng, replicate):\n"
        "    def f(x):\n"
        "        if replicate == 1 and x[0] > 0.75: raise TransientFailure('no licence')\n"
        "        return np.ma.masked if x[0] < 0.25 else None if x[0] < 0.5 else x[0]\n"
        "    return f"
    )
    with pytest.warns(UserWarning, match="no licence"):
        results = study.run(spec)
    assert results.failures().replicate.tolist() == [1]
    assert_array_equal(results.to_frame().y.notna(), results.to_frame()["x.x1"] >= 0.5)


@pytest.mark.parametrize(
    ("example", "digest"),
    [
        ("example1", "2244d70f"),
        ("example2", "13ded32c"),
        ("example3", "c2736abe"),
        ("example4", "8680c492"),
    ],
)
def test_the_published_first_designs_follow_from_their_seeds(example, digest):
    """A change to the design's search would part stored studies from ones that are run afresh."""
    spec = Path(__file__).parents[2] / "studies" / "chipman2012" / "study.toml"
    problem = read_study(spec).select([example], None)[0].problem
    objective = Objective(sum, Space([(0, 1)] * {"example3": 2, "example4": 4}.get(example, 1)))
    designs = [
        objective.design(problem.settings["n_init"], problem.rng(k, "design"), corners=True)
        for k in (0, 1, 20)
    ]
    assert hashlib.sha256(json.dumps(np.array(designs).tolist()).encode()).hexdigest()[:8] == digest
