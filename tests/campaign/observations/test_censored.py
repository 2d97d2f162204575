"""Censored results in a campaign, from the telling to the best run and the export."""

import pickle
import sys

import numpy as np
import pandas as pd
import pytest

import bayesego as be
from bayesego.simulators import Output
from bayesego.tables import read_runs
from tests.cli.running import bayesego

KRIGING = be.Kriging(correlation="matern52")
GRID = np.linspace(0, 1, 9)


def campaign_of(results, x=GRID, **options):
    campaign = be.Campaign({"x": (0.0, 1.0)}, surrogate=KRIGING, rng=0, n_init=0, **options)
    campaign.extend([[at] for at in x[: len(results)]], results)
    return campaign


def gauge(value, low=-np.inf, high=np.inf):
    return f">{high}" if value > high else f"<{low}" if value < low else value


@pytest.mark.parametrize(
    ("told", "kept"),
    [(">5000", ">5000"), (" >= 5e3", ">5000"), ("≤0,01", "<0.01"), ({"y": "<-2.5"}, "<-2.5")],
)
def test_a_bound_keeps_its_sign_in_the_file_and_in_the_frame(tmp_path, told, kept):
    campaign_of([1.0, told], path=tmp_path / "c.db")
    campaign = be.Campaign.open(tmp_path / "c.db")
    run = pickle.loads(pickle.dumps(campaign.runs[1]))
    assert (run.status, run.outputs["y"], f"{run.y:.6g}") == ("done", kept, kept)
    assert run.y == float(kept[1:])
    assert list(campaign.to_frame().y) == [1.0, kept]
    with pytest.raises(be.InputError, match="already has the result"):
        campaign.tell(2, float(kept[1:]))
    assert str(campaign.correct(2, 3.0).y) == "3.0"
    assert str(campaign.correct(1, run.y).y) == kept


@pytest.mark.parametrize("told", [">5,000", "<LOD", ">5 mm", ">inf"])
def test_an_unclear_bound_is_refused(told):
    with pytest.raises(be.InputError, match="cannot be read as a censored result"):
        campaign_of([told])


@pytest.mark.parametrize("sign", [1, -1])
def test_the_model_finds_the_truth_beyond_the_bound(sign):
    y = sign * 10 * (GRID - 0.3) ** 2
    campaign = campaign_of([gauge(v, -2, 2) for v in y], maximize=sign < 0)
    assert campaign.emulator().mean({"x": [1.0]})[0] == pytest.approx(y[-1], abs=1)
    assert campaign._look().models.values("y")[-1] == pytest.approx(sign * y[-1], abs=1)
    assert campaign.ask().x["x"] == pytest.approx(0.3, abs=0.02)


def test_the_best_run_is_the_one_that_is_known_to_be_best():
    assert campaign_of([10, ">5", 20]).best.id == 1
    assert campaign_of([0.02, "<0.01", 0.008]).best.id == 3
    assert campaign_of([3, "<5", ">4", ">2"], maximize=True).best.id == 3
    assert "y <0.01, a censored result" in campaign_of([0.02, "<0.01", 0.5]).summary().text


def test_a_campaign_with_only_bounds_explores_and_names_no_best():
    campaign = campaign_of([">5"] * 4)
    assert campaign.best is None
    assert "censored on the poor side" in campaign.summary().text
    assert campaign.ask().x["x"] > 0.9
    assert "budget" in campaign.run(lambda _: ">5", 7, target=6)


@pytest.mark.parametrize(
    ("limits", "best", "is_undecided"),
    [((None, 5), 4, False), ((None, 8), 4, True), ((3, None), 9, False), ((6, None), None, True)],
)
def test_only_a_bound_that_proves_it_makes_a_run_feasible(limits, best, is_undecided):
    results = [{"y": -x, "v": gauge(12 * x, high=5)} for x in GRID]
    campaign = campaign_of(results, limits={"v": limits})
    assert (campaign.best and campaign.best.id) == best
    assert ("does not show whether" in campaign.summary().text) == is_undecided
    if limits[0] is None:  # the search keeps to where feasibility can be shown
        with pytest.warns(UserWarning) if is_undecided else np.errstate():
            assert campaign.ask().x["x"] == pytest.approx(5 / 12, abs=0.02)


def test_a_bound_is_neither_a_penalty_nor_a_sign_of_noise():
    campaign = campaign_of([1, 2, 3, 4, ">99999", 1e30, ">3"], [0, 0.2, 0.4, 0.6, 0.8, 1, 0.6])
    seen = campaign._look().observations
    assert [run.id for run in seen.done] == [1, 2, 3, 4, 5, 7]
    assert not seen.noisy
    assert campaign_of([4, ">5", 1], [0.5, 0.5, 0.1])._look().observations.noisy


def test_under_noise_the_best_value_is_estimated_beyond_the_bound():
    x = np.linspace(0, 1, 30)
    y = 8 * (x - 0.5) ** 2 + 0.05 * np.random.default_rng(0).standard_normal(30)
    campaign = campaign_of([gauge(v, low=0.3) for v in y], x, noise=True)
    assert campaign.best.y == pytest.approx(0, abs=0.15)
    assert "that run gave <0.3" in campaign.summary().text


def test_several_objectives_keep_a_censored_run_on_the_front():
    results = [{"cost": gauge(10 * x, high=6), "strength": x} for x in GRID]
    campaign = campaign_of(results, goal=be.Pareto({"cost": "minimize", "strength": "maximize"}))
    assert sorted(campaign.summary().values["ids"]) == list(range(1, 10))
    assert list(campaign.summary().table.cost).count(">6") == 4
    wanted = campaign_of(results, goal=be.Pareto({"cost": 4.4}))
    assert wanted.ask().x["x"] == pytest.approx(0.44, abs=0.02)


def test_a_bound_is_kept_with_a_pending_or_a_failed_run():
    campaign = campaign_of([None, {"y": np.nan, "v": ">5"}], limits={"v": (None, 4)})
    campaign.correct(1, {"v": "<2"})
    assert len(campaign._look().observations.partial) == 2
    assert campaign.tell(1, 3.0).outputs == {"y": 3.0, "v": "<2"}


def test_a_text_output_stays_as_it_was_until_it_is_modelled():
    campaign = campaign_of([{"y": -x, "v": gauge(12 * x, high=5), "note": "> 5 mm"} for x in GRID])
    assert campaign.runs[0].outputs["note"] == "> 5 mm"
    campaign.add_output("v", low=3)
    assert campaign.best.id == 9
    assert campaign.emulator("v").mean({"x": [1.0]})[0] == pytest.approx(12, abs=1.5)


def test_a_goal_that_cannot_use_a_bound_refuses_it():
    campaign = be.Campaign(goal=be.Failure({"x": "normal(0, 1)"}, above=3), rng=0)
    with pytest.raises(be.InputError, match="goal failure cannot use a censored result"):
        campaign.tell({"x": 0.5}, ">5")
    assert not campaign.runs


@pytest.mark.parametrize(
    ("printed", "pattern", "value"),
    [
        (">5000\n", None, ">5000"),
        ("viscosity = > 5000 cP", None, ">5000"),
        ("viscosity=>5000", None, ">5000"),
        ("impurity ≤1.0D-02", None, "<0.01"),
        ("v: >=5000\nt: 3", r"v: (\S+)", ">5000"),
        ("v: >5000\nt: 3", r"v:\D*(\d+)", ">5000"),
        ("result > 5", r"result > (\d+)", 5),
        *((text, None, 5) for text in ("y -> 5", "y => 5", "<y>5</y>", "c>  5", ">>> 5", "y <5>")),
    ],
)
def test_a_program_may_print_a_bound(tmp_path, printed, pattern, value):
    (tmp_path / "stdout.txt").write_text(printed, "utf-8")
    assert Output(pattern).read("y", tmp_path) == value


def test_a_spec_runs_a_program_that_prints_bounds(tmp_path):
    (tmp_path / "f.py").write_text("import sys\nprint('>0.5' if float(sys.argv[1]) > 0.5 else 0.1)")
    (tmp_path / "s.toml").write_text(
        f"budget = 4\n[inputs]\nx = [0.0, 1.0]\n[simulator]\n"
        f"command = ['{sys.executable}', '-S', '{tmp_path}/f.py', '{{{{x}}}}']\n"
    )
    assert bayesego("optimize", tmp_path / "s.toml").status == 0
    runs = be.Campaign.open(tmp_path / "s.db").runs
    assert [run.outputs["y"] for run in runs] == [">0.5" if r.x["x"] > 0.5 else 0.1 for r in runs]


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_the_commands_tell_and_export_bounds(tmp_path, suffix):
    path, table = tmp_path / "c.db", tmp_path / f"runs.{suffix}"
    campaign_of([None] * 5, path=path, limits={"v": (None, 4)})
    assert "run 1: >5000" in bayesego("tell", path, 1, ">=5000", "v=2").err
    assert bayesego("tell", path, 2, "y=<0,01", "v>5", "--json").json[0]["y"] == "<0.01"
    (sheet := tmp_path / "s.csv").write_text("id;y;v\n3;> 7,5;1,5\n4;2,5;≥5\n5;;<1\n", "utf-8")
    assert bayesego("tell", path, "--table", sheet).status == 0
    assert "Recorded 0 run" in bayesego("tell", path, "--table", sheet).err
    assert bayesego("export", path, "-o", table).status == 0
    again = campaign_of([], limits={"v": (None, 4)})
    again.tell_table(table)
    expected = [(">5000", 2), ("<0.01", ">5"), (">7.5", 1.5), (2.5, ">5"), (None, "<1")]
    assert [(run.outputs.get("y"), run.outputs["v"]) for run in again.runs] == expected
    read = read_runs(table, "y")
    assert (read.space.names, list(read.censored["y"])) == (["x"], [1, -1, 1, 0, 0])


def test_suggest_uses_the_bounds():
    runs = pd.DataFrame({"x": GRID, "y": [gauge(10 * (x - 0.3) ** 2, high=1) for x in GRID]})
    found = be.suggest(runs, surrogate=KRIGING, maximize=True, rng=0)
    assert "Best so far: >1 in row 8." in " ".join(found.attrs["notes"])
    assert be.suggest(runs, surrogate=KRIGING, rng=0).x[0] == pytest.approx(0.3, abs=0.02)


def test_optuna_marks_a_bound_with_a_user_attribute():
    optuna = pytest.importorskip("optuna")
    from bayesego.integrations.optuna import Sampler

    # The first result is only "<9". Taken as a value, it would hide the minimum near it.
    study = optuna.create_study(sampler=Sampler(0, surrogate=KRIGING, n_init=0))
    space = {"x": optuna.distributions.FloatDistribution(0, 1)}
    for x in GRID:
        value, marks = (9, {"censored": "<"}) if x == 0.25 else (10 * (x - 0.3) ** 2, {})
        known = {"params": {"x": x}, "distributions": space, "user_attrs": marks}
        study.add_trial(optuna.trial.create_trial(value=value, **known))
    assert study.ask(space).params["x"] == pytest.approx(0.3, abs=0.02)
