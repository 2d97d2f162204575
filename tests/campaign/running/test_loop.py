import errno
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import bayesego as be
from tests.campaign.crashing import dies_on_the_right
from tests.campaign.fakes import FixedGP
from tests.campaign.test_campaign import SQUARE, bowl, campaign, points

branin = be.problems.get("branin")


def minimize(f, bounds=branin.bounds, **options):
    return be.minimize(f, bounds, **{"surrogate": FixedGP(), "rng": 0} | options)


def test_result_has_the_form_of_the_bounds():
    result = minimize(branin, budget=12)
    assert (result.nfev, result.X.shape, result.success) == (12, (12, 2), True)
    assert result.fun == result.y.min() == branin(result.x)
    assert result.message == "Used the budget of 12 runs."
    assert set(minimize(bowl, SQUARE, budget=3).x) == {"a", "b"}
    with pytest.raises(be.InputError, match="Did you mean 'n_init'"):
        minimize(branin, budget=3, ninit=2)


def test_maximising_mirrors_minimising():
    low, high = (
        minimize(branin, budget=14),
        minimize(lambda x: -branin(x), budget=14, maximize=True),
    )
    np.testing.assert_array_equal(low.X, high.X)
    assert high.fun == -low.fun


def test_stopping_rules_give_their_reason():
    reached = minimize(lambda x: -branin(x), budget=60, target=-1.0, maximize=True)
    assert reached.message == "Reached the target of -1."
    assert (reached.y >= -1).tolist() == [False] * (reached.nfev - 1) + [True]
    assert "time limit" in minimize(branin, budget=60, max_time=1e-9).message
    stopped = minimize(branin, budget=60, callback=lambda campaign, run: run.id == 4)
    assert (stopped.nfev, stopped.message) == (4, "Stopped by the callback.")


@pytest.mark.parametrize(
    "surrogate",
    [FixedGP(), be.GP(n_draws=8, n_burn=30), be.Auto(n_draws=8, n_burn=30)],
    ids=["fixed", "gp", "auto"],
)
def test_small_improvement_stops_at_the_same_step_in_any_units(surrogate):
    # Gradient moves magnify rounding, so the default repeats itself only under an exact scaling.
    scale, shift = (1024, 0) if isinstance(surrogate, be.Auto) else (1000, 1e6)
    forms = [branin, lambda x: scale * (branin(x) + shift)]
    results = [minimize(f, budget=60, tolerance=0.1, surrogate=surrogate) for f in forms]
    assert len({result.nfev for result in results}) == 1
    assert results[0].nfev > 11
    np.testing.assert_allclose(results[0].X, results[1].X, atol=1e-6)
    assert "Expected improvement stayed below" in results[0].message


def test_failures_steer_the_search_away():
    def f(x):
        if x[0] > 5:
            raise ArithmeticError("diverged")
        return branin(x)

    result = minimize(f, budget=36, n_init=10)
    assert np.isnan(result.y[10:]).mean() < 0.15
    assert result.fun < 0.45
    assert {run.reason for run in result.campaign.runs} == {None, "ArithmeticError: diverged"}


def test_a_broken_set_up_stops_early_and_costs_no_budget(tmp_path):
    with pytest.raises(be.InputError, match="KeyError: 'c'") as caught:
        campaign(path=tmp_path / "c.db").run(lambda x: x["c"], 20)
    assert isinstance(caught.value.__cause__, KeyError)
    mended = be.Campaign.open(tmp_path / "c.db")
    assert len(mended.runs) == 5
    mended.run(bowl, 8)
    assert [run.status for run in mended.runs] == ["done"] * 8


@pytest.mark.parametrize("error", [KeyboardInterrupt(), OSError(errno.ENOSPC, "full")])
def test_an_interrupted_run_is_repeated(tmp_path, error):
    def f(x):
        if len(broken.runs) == 8:
            raise error
        return bowl(x)

    broken, whole = campaign(path=tmp_path / "c.db"), campaign()
    with pytest.raises(type(error)):
        broken.run(f, 10)
    assert [run.id for run in broken.pending] == [8]
    broken.run(bowl, 10)
    whole.run(bowl, 10)
    assert broken.runs == whole.runs


def test_a_users_own_pending_run_is_left_to_the_user():
    c = campaign()
    mine = c.ask()
    c.run(bowl, 4)
    assert (c.pending, len(c.runs)) == ([mine], 4)


def test_a_second_loop_on_one_file_is_refused(tmp_path):
    def second_loop(campaign, run):
        be.Campaign.open(campaign.path).run(bowl, 9)

    with pytest.raises(be.InputError, match="Another process is running"):
        campaign(path=tmp_path / "c.db").run(bowl, 3, callback=second_loop)


@pytest.mark.parametrize("own", [False, True])
def test_workers_do_not_wait_for_the_slowest(own):
    others_done, order, c = threading.Event(), [], campaign()

    def f(run):
        assert run.id != 1 or others_done.wait(60)
        return bowl(run.x)

    def note(campaign, run):
        order.append(run.id)
        if run.id == 10:
            others_done.set()

    f.takes_run = True
    with ThreadPoolExecutor(2) as executor:
        c.run(f, 10, callback=note, **{"executor": executor} if own else {"workers": 2})
    assert order == [*range(2, 11), 1]
    assert len({tuple(x.values()) for x in points(c)}) == 10


def test_a_run_that_kills_its_process_fails_alone():
    c = campaign(n_init=4)
    with pytest.raises(be.InputError, match="top level"):
        c.run(lambda x: 0, 4, executor="processes")
    c.run(dies_on_the_right, 4, workers=2, executor="processes")
    assert [run.status == "failed" for run in c.runs] == [x["a"] > 0.8 for x in points(c)]
    assert [run.reason for run in c.runs if run.reason] == ["the worker's process died"]


def test_runs_on_a_dask_cluster():
    distributed = pytest.importorskip("distributed")
    with distributed.Client(
        processes=False, threads_per_worker=2, dashboard_address=None
    ) as client:
        result = minimize(branin, budget=12, executor=client)
    np.testing.assert_array_equal(result.y, [branin(x) for x in result.X])
