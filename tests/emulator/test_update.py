"""`Emulator.update`, against the truth and against a new fit to all the runs."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bayesego as be
from bayesego.cli import main

pytestmark = [
    pytest.mark.filterwarnings("ignore::bayesego.ExtrapolationWarning"),
    pytest.mark.filterwarnings("ignore::bayesego.ConvergenceWarning"),
]

QUICK = {"effort": "quick", "n_draws": 4, "n_chains": 1}
KRIGING = be.Kriging(correlation="matern52", n_starts=1)
BOUNDS = {"T": (300, 500), "p": be.Real(1e3, 1e5, log=True)}


def table(n, seed):
    u, v = np.random.default_rng(seed).random((2, n))
    runs = pd.DataFrame({"T": 300 + 200 * u, "p": 1e3 * 100**v})
    return runs.assign(y=np.exp(np.sin(4 * u) + v))


OLD, MORE, NEW = table(160, 0), table(3, 1), table(50, 2)


def assert_extends(old, new, more=MORE, y=MORE.y, rtol=1e-4):
    """It did not sample again, and yet passes through the new runs."""
    assert new.n_sampled == len(old.runs) == len(new.runs) - len(more)
    assert_allclose(new.mean(more), y, rtol=rtol)


@pytest.mark.parametrize(
    "surrogate",
    [KRIGING, be.GP(**QUICK), be.TreedGP(**QUICK, n_burn=10), be.Auto(**QUICK, n_burn=30)],
    ids=lambda own: type(own).__name__,
)
def test_a_few_runs_are_added_to_the_draws_of_a_saved_fit(surrogate, tmp_path):
    old = be.emulate(OLD, "y", surrogate, bounds=BOUNDS, transform="log", maximize=True)
    old.save(tmp_path / "fit.npz")
    new = be.Emulator.load(tmp_path / "fit.npz").update(MORE)
    assert_extends(old, new, rtol=1e-3)
    assert (new.sd(MORE) < old.sd(MORE)).all()
    assert_allclose(new.mean(NEW), NEW.y, rtol=0.02)
    assert (new.posterior.surrogate, new.maximize) == (old.posterior.surrogate, True)
    assert new.space.inputs == old.space.inputs
    new.save(tmp_path / "fit.npz")
    assert_allclose(be.Emulator.load(tmp_path / "fit.npz").mean(NEW), new.mean(NEW), rtol=1e-6)


@pytest.mark.parametrize("surrogate", [KRIGING, be.BART(n_burn=20, thin=1, n_draws=10)], ids=type)
def test_many_runs_give_the_fit_that_emulate_gives(surrogate):
    options = {"surrogate": surrogate, "transform": "log", "response_range": (0.1, None)}
    options |= {"bounds": {"p": BOUNDS["p"]}, "monotone": {"p": "increasing"}}
    new = be.emulate(OLD[:8], "y", **options).update(OLD[8:20])
    whole = be.emulate(OLD[:20], "y", **options)
    assert new.space.inputs == whole.space.inputs
    assert_allclose(new.mean(NEW[:5]), whole.mean(NEW[:5]))


def test_updates_in_a_row_sample_again_once_enough_have_accumulated():
    emulator, sampled = be.emulate(OLD, "y", KRIGING, bounds=BOUNDS), []
    for k in range(4):
        emulator = emulator.update(NEW[2 * k : 2 * k + 2])
        sampled.append(emulator.n_sampled)
    assert sampled == [160, 160, 166, 166]
    assert emulator.runs.index.is_unique


def test_the_fits_to_a_campaigns_limited_outputs_get_the_runs_too():
    campaign = be.Campaign({"a": (0, 1)}, response="y", limits={"m": (None, 1)}, surrogate=KRIGING)
    runs = pd.DataFrame({"a": [0, 0.1, 0.2, 0.3, 0.4, 0.9]}).eval("y = a**2").eval("m = sin(9 * a)")
    campaign.extend(runs[["a"]][:5], runs[["y", "m"]][:5].to_dict("records"))
    old = campaign.emulator()
    assert old.update(runs[5:]).limited()["m"].mean([0.9]) == pytest.approx(np.sin(8.1), abs=1e-3)
    for without in (old, old.update(runs[5:].drop(columns="m"))):
        assert len(without.limited()["m"].runs) == 5


def test_a_surprise_is_fitted_anew():
    more = MORE.assign(y=np.add(MORE.y, [0, 0, 1]))
    new = be.emulate(OLD, "y", KRIGING, bounds=BOUNDS).update(more)
    whole = be.emulate(pd.concat([OLD, more]), "y", KRIGING, bounds=BOUNDS)
    assert_allclose(new.sd(NEW), whole.sd(NEW))


@pytest.mark.slow
def test_a_floor_and_a_known_shape_are_extended_too():
    old, more = (own.assign(y=np.maximum(own.y - 1.5, 0)) for own in (OLD, MORE))
    shape = {"monotone": {"p": "increasing"}, "response_range": (0, None)}
    first = be.emulate(
        old, "y", be.Auto(**QUICK, n_burn=30, without=("boxes",)), bounds=BOUNDS, **shape
    )
    new = first.update(more)
    assert new.n_sampled == 160
    assert "floor" in new.describe()
    assert_allclose(new.mean(more), more.y, atol=2e-3)
    line = pd.DataFrame({"T": 470, "p": np.geomspace(1e3, 1e5, 99)})
    assert np.diff(new.draws(line, 5)).min() > -1e-12


def test_a_stack_is_extended():
    stack = be.Stack(members=[be.GP(**QUICK), KRIGING])
    old = be.emulate(OLD, "y", stack, bounds=BOUNDS)
    assert_extends(old, old.update(MORE), rtol=1e-3)


def test_several_outputs_and_a_curve_are_extended():
    def outputs(runs):
        curve = {f"v@{t:g}": runs.y * (1 + t) + t**2 * runs["T"] / 100 for t in range(5)}
        return runs.assign(**curve)

    names = ["y", *(f"v@{t}" for t in range(5))]
    old = be.emulate(outputs(OLD), names, KRIGING, bounds=BOUNDS)
    Y = outputs(MORE)[names]
    assert_extends(old, old.update(MORE[["T", "p"]].to_numpy(), Y.to_numpy()), y=Y)
    assert_extends(old, old.update(outputs(MORE)[:1]), MORE[:1], Y[:1])
    with pytest.raises(be.InputError, match="Update that emulator"):
        old.feature("max").update(MORE)


def test_errors_keep_their_column_and_weigh_the_new_runs():
    noisy = OLD.assign(y=OLD.y + np.random.default_rng(0).normal(0, 0.05, 160), sigma=0.05)
    old = be.emulate(noisy, "y", KRIGING, bounds=BOUNDS, error="sigma")
    new = old.update(MORE.assign(sigma=[1e-4, 1e-4, 5.0], y=np.add(MORE.y, [0, 0, 3])))
    assert_extends(old, new, rtol=0.03)
    assert_allclose(new.mean(MORE)[:2], MORE.y[:2], atol=3e-4)
    unstated = old.update(MORE)
    assert_allclose(unstated.data.error[-3:], 0.05)
    assert "typical" in unstated.notes[-1]


def test_gradients_follow_a_range_that_widens():
    x, line = np.array([0.0, 0.5, 1.0, 1.5, 2.0]), np.linspace(0, 2, 21)
    old = be.emulate(x[:3], np.sin(3 * x[:3]), "kriging", gradients=3 * np.cos(3 * x[:3, None]))
    new = old.update(x[3:], np.sin(3 * x[3:]), gradients=3 * np.cos(3 * x[3:, None]))
    assert new.space.inputs == {"x1": be.Real(0, 2)}
    assert_allclose(new.mean(line), np.sin(3 * line), atol=0.005)


def test_what_came_from_the_runs_grows_and_what_was_declared_stays():
    def made(**columns):
        runs = pd.DataFrame(columns)
        return runs.assign(y=runs.n * runs.r + runs.alloy.map({"tin": 0, "zinc": 1, "lead": 2}))

    first = made(alloy=["tin", "zinc"] * 3, n=[1, 2, 3, 1, 2, 3], r=np.linspace(0, 1, 6))
    more = made(alloy=["lead", "tin"], n=[2, 4.5], r=[0.3, 1.5])
    new = be.emulate(first, "y", KRIGING, bounds={"r": (0.0, 1.0)}).update(more)
    assert new.space.inputs == {
        "alloy": be.Choice(["tin", "zinc", "lead"]),
        "n": be.Real(1, 4.5),
        "r": be.Real(0, 1),
    }
    both = pd.concat([first, more])
    assert_allclose(new.mean(both), both.y, atol=1e-4)


def test_failed_runs_penalties_and_repeats_are_not_fitted():
    old = be.emulate(OLD[:20], "y", KRIGING, bounds=BOUNDS)
    with pytest.warns(UserWarning, match="like a penalty"):
        new = old.update(pd.concat([OLD[:20], MORE.assign(y=[np.nan, 1e30, MORE.y[2]])]))
    assert_array_equal(new.y, [*old.y, MORE.y[2]])
    assert_allclose(new.failed["T"], MORE["T"][:2])
    assert_array_equal(new.update(MORE[2:]).mean(NEW), new.mean(NEW))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ((MORE.drop(columns="p"),), "no column for 'p'"),
        ((MORE.drop(columns="y"),), "no column for the output 'y'"),
        ((MORE.rename(columns={"T": "T (C)"}),), r"no column for 'T \(K\)'"),
        ((MORE[["T", "p"]].to_numpy(),), r"update\(X, y\)"),
        ((MORE[["T", "p"]], [1, 2]), "a row for each run"),
        ((MORE[:0],), "no rows"),
    ],
)
def test_unusable_runs_are_refused(given, message):
    old = be.emulate(OLD[:8].rename(columns={"T": "T (K)"}), "y", KRIGING)
    with pytest.raises(be.InputError, match=message):
        old.update(*given)


def test_the_command_takes_a_table_that_has_grown(tmp_path, capsys):
    runs, fit = str(tmp_path / "runs.csv"), str(tmp_path / "fit.npz")
    OLD[:20].to_csv(runs, index=False)
    assert main(["fit", runs, "-s", "kriging", "-b", "p=1e3:1e5:log", "-o", fit]) == 0
    OLD[:40].to_csv(runs, index=False)
    capsys.readouterr()
    assert main(["update", fit, runs, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["n_added"] == 20
    assert_allclose(be.Emulator.load(fit).mean(NEW), NEW.y, rtol=0.02)
    assert main(["update", fit, runs, "-o", runs]) == 2


@pytest.mark.parametrize("surrogate", [be.Kriging(), be.GP(**QUICK)], ids=type)
@pytest.mark.parametrize("held", [lambda own: own, lambda own: own.posterior])
def test_a_warm_start_from_an_emulator_keeps_its_scales(surrogate, held):
    old = be.emulate(OLD[:15], "y", surrogate, bounds=BOUNDS, transform="log")
    fit = surrogate.fit(OLD[["p", "T"]][:30], OLD.y[:30], warm_start=held(old), rng=0)
    assert fit.surrogate == old.posterior.surrogate
    assert_allclose(fit.data.U[:15], old.data.U)
    assert_allclose(fit.mean(NEW), NEW.y, rtol=0.05)


def test_a_new_run_outside_the_declared_choices_is_skipped_with_a_warning():
    runs = table(12, 0).assign(gas=["air", "argon"] * 6)
    bounds = BOUNDS | {"gas": be.Choice(["air", "argon"])}
    emulator = be.emulate(runs, "y", bounds=bounds, surrogate=KRIGING)
    with pytest.warns(UserWarning, match="Skipped .*'gas'"):
        updated = emulator.update(MORE.assign(gas=["air", "neon", "argon"]))
    assert_array_equal(updated.y[12:], MORE.y[[0, 2]])
