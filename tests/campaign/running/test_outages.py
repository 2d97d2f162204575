"""A simulator that stops working, as against designs that do not work."""

import itertools
import subprocess
import threading
from functools import partial

import numpy as np
import pytest

import bayesego as be
from bayesego.simulators.retrying import Retrying
from tests.campaign.fakes import FixedGP
from tests.campaign.test_campaign import SQUARE, bowl, points
from tests.cli.running import bayesego
from tests.cli.specs import PARABOLA, write_spec

QUICK = {"surrogate": FixedGP(), "search": "lhd", "n_candidates": 20, "rng": 0}
campaign = partial(be.Campaign, SQUARE, n_init=6, **QUICK)
retrying = pytest.mark.filterwarnings("ignore:Run .* will be tried again")


def away(calls, failure=ConnectionError("no licence")):  # noqa: B008
    """The bowl, but it fails on the calls with these numbers."""
    counter = itertools.count(1)

    def f(x):
        if next(counter) not in calls:
            return bowl(x)
        if isinstance(failure, Exception):
            raise failure
        return failure

    return f


def statuses(c):
    return [run.status for run in c.runs]


@pytest.mark.parametrize(
    ("failure", "options"),
    [
        (ConnectionResetError(), {"retry_on": ConnectionError}),
        (be.RunFailed("No license (-15)"), {"retry_on": ["busy", "licen[cs]e"]}),
        (subprocess.CalledProcessError(75, "solver"), {"retry_on": 75}),
        (np.nan, {"retries": 3}),
    ],
)
@retrying
def test_a_failure_that_passes_leaves_no_trace(failure, options):
    c, unbroken = campaign(), campaign()
    with pytest.warns(UserWarning, match="Run 8 will be tried again in 0.004 s"):
        c.run(away({8, 9, 10}, failure), 10, retry_wait=0.001, **options)
    unbroken.run(bowl, 10)
    assert c.runs == unbroken.runs


def test_waits_double_up_to_an_hour():
    assert list(Retrying("x", None, 10).waits()) == [10, 20, 40, 80, 160]
    assert list(Retrying("x", 3, 1000).waits()) == [1000, 2000, 3600]


@retrying
def test_other_failures_are_the_designs_own():
    marked, any_kind = campaign(), campaign()
    marked.run(away({2}, ValueError("exit status 750")), 3, retry_on=[75, OSError], retries=9)
    any_kind.run(away({2, 3}), 3, retries=1, retry_wait=0)
    assert statuses(marked) == statuses(any_kind) == ["done", "failed", "done"]


@pytest.mark.parametrize("options", [{"retry_wait": 0}, {"retry_wait": 900, "max_time": 600}])
@retrying
def test_a_marked_failure_that_stays_stops_the_campaign_and_teaches_nothing(options):
    c, unbroken = campaign(), campaign()
    with pytest.raises(be.InputError, match=r"(?s)persisted.*no licence"):
        c.run(away(range(8, 99)), 12, retry_on="licence", **options)
    assert statuses(c) == ["done"] * 7 + ["pending"]
    c.run(bowl, 12)
    unbroken.run(bowl, 12)
    assert c.runs == unbroken.runs


@pytest.mark.parametrize(
    ("start", "workers", "failure"),
    [(2, 1, OSError("no licence")), (9, 1, np.nan), (9, 3, OSError("no licence"))],
)
def test_an_unmarked_outage_stops_the_campaign_and_its_runs_are_repeated(start, workers, failure):
    c = campaign()
    with pytest.raises(be.InputError, match="so did a design that worked before"):
        c.run(away(range(start, 999), failure), 60, workers=workers)
    assert set(statuses(c)) == {"done", "pending"}
    assert 5 <= len(c.pending) <= 4 + workers
    before = points(c)
    with pytest.raises(be.InputError, match="so did a design that worked before"):
        c.run(away(range(999), failure), 60)
    c.run(bowl, len(before))
    assert (points(c), set(statuses(c))) == (before, {"done"})


def test_an_old_success_does_not_vouch_for_later_failures():
    c, three_failed = campaign(), threading.Event()

    def f(run):
        if run.id == 2:
            assert three_failed.wait(60)
        elif run.id > 2:
            raise OSError("no licence")
        return 1.0

    f.takes_run = True
    with pytest.raises(be.InputError, match="in a row"):
        c.run(f, 60, workers=2, callback=lambda _, run: run.id == 5 and three_failed.set())
    assert "failed" not in statuses(c)


def test_minimize_hands_back_the_runs_made_before_an_outage():
    with pytest.warns(UserWarning, match="no licence"):
        result = be.minimize(away(range(9, 99)), SQUARE, budget=40, **QUICK)
    assert not result.success
    assert result.fun == np.min(result.y[:8])
    assert len(result.campaign.pending) == 5


def test_an_outage_at_the_end_of_the_budget_is_mentioned_and_repeated():
    c = campaign()
    with pytest.warns(UserWarning, match="The last runs all failed"):
        c.run(away(range(6, 99)), 10)
    c.run(bowl, 10)
    assert statuses(c) == ["done"] * 10


@pytest.mark.parametrize("workers", [1, 3])
@pytest.mark.filterwarnings("ignore:The last runs all failed")
def test_a_region_where_nothing_works_does_not_stop_the_campaign(workers):
    design = [[0.05, 0.5], *([0.2 + i / 40, 0.5] for i in range(20)), [0.1, 0.1], [0.0, 0.9]]
    c, calls = campaign(design=design, n_init=None), []

    def f(x):
        calls.append(x)
        return bowl(x) if x["a"] < 0.15 else np.nan

    assert c.run(f, 30, workers=workers) == "Used the budget of 30 runs."
    assert len(calls) == len(c.runs) == 30
    assert all((run.status == "failed") == (run.x["a"] >= 0.15) for run in c.runs)
    assert 1 <= sum(run.origin == "check" for run in c.runs) <= 2  # after 5 failures, and 10 more


@pytest.mark.parametrize(
    "options", [{"retry_on": [0]}, {"retry_on": "("}, {"retries": -1}, {"failure_streak": 0}]
)
def test_wrong_options_are_refused_before_any_run(options):
    c = campaign()
    with pytest.raises(be.InputError, match=r"retr|streak|regular expression"):
        c.run(bowl, 3, **options)
    assert c.runs == []


@pytest.mark.parametrize(
    ("says", "top"),
    [
        ("echo no licence, error 15; seq 9", "retry_on = 'no licen[cs]e'"),
        ("exit 75", "retry_on = ['busy', 75]"),
        ("echo no licence for run {{run_id}} >&2; exit 1", ""),
    ],
)
def test_a_spec_outlasts_an_outage(tmp_path, monkeypatch, says, top):
    monkeypatch.setattr("bayesego.cli.campaigns.save_picture", lambda _, path: None)
    script = f"if [ {{{{run_id}}}} -gt 2 -a -e ../../away ]; then {says}; else {PARABOLA}; fi"
    spec = write_spec(tmp_path, script, top=f"budget = 9\nretry_wait = 0.001\n{top}")
    (tmp_path / "away").touch()
    stopped = bayesego("optimize", spec)
    assert stopped.status == 2
    assert stopped.err.count("will be tried again") == (5 if top else 0)
    assert set(statuses(be.Campaign.open(tmp_path / "spec.db"))) == {"done", "pending"}
    (tmp_path / "away").unlink()
    assert bayesego("optimize", spec, "--json").json["done"] == 9
