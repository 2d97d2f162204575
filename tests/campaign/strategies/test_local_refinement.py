"""The share of a campaign's runs that goes to the model of the best valley."""

import shutil
from types import SimpleNamespace

import numpy as np
import pytest

import bayesego as be
from bayesego.campaign.run import Run
from bayesego.campaign.strategies.local_refinement import _can_wait, were_refinements
from tests.acquisition.test_valley import gorge

QUICK = {"kind": "auto", "n_draws": 8, "n_burn": 30}


def refinements(campaign):
    evidence = campaign._look()
    return were_refinements(evidence, evidence.observations.taken)


def test_it_shares_a_default_campaign_and_resumes_alike(tmp_path):
    whole = be.Campaign([(0, 1)] * 3, path=tmp_path / "a.db", rng=0)
    whole.run(gorge, 34)
    shutil.copy(whole.path, tmp_path / "b.db")
    whole.run(gorge, 36)
    assert 2 <= refinements(whole).sum() <= 20
    resumed = be.Campaign.open(tmp_path / "b.db")
    resumed.run(gorge, 36)
    assert resumed.runs == whole.runs


@pytest.mark.parametrize("options", [{"criterion": "ei1"}, {"noise": True}, {"surrogate": "gp"}])
def test_other_criteria_and_surrogates_choose_every_run_themselves(options):
    result = be.minimize(gorge, [(0, 1)] * 3, budget=14, rng=0, **{"surrogate": QUICK} | options)
    assert not refinements(result.campaign).any()


def test_it_keeps_to_whole_numbers_and_constraints(monkeypatch):
    monkeypatch.setattr("bayesego.campaign.strategies.local_refinement._LEAD", -np.inf)
    inputs = {"a": (0, 1), "b": (0, 1), "c": (0, 1), "n": be.Integer(1, 2)}
    result = be.minimize(
        lambda x: gorge([x["a"], x["b"], x["c"]]) + 1e5 * x["n"],
        inputs,
        constraints=["a + b <= 0.95"],
        budget=40,
        surrogate=QUICK,
        rng=0,
    )
    assert refinements(result.campaign).any()
    assert (result.X[:, :2].sum(axis=1) <= 0.95).all() and result.x["n"] == 1


def test_more_digits_wait_while_the_surrogate_expects_far_more_elsewhere():
    U = np.linspace(0, 1, 12)[:, None]
    done = [Run(k + 1, {}, origin="model", improvement=0.1) for k in range(12)]

    def after(refined):
        return SimpleNamespace(
            observations=SimpleNamespace(done=done, U=U), recall=lambda _: {"chosen": U[[refined]]}
        )

    assert _can_wait(after(11), 1e-4)
    assert not _can_wait(after(11), 0.05)
    assert not _can_wait(after(0), 1e-4)


def test_it_pins_the_minimum_under_a_log_transform():
    def f(x):
        return (
            1
            + 1e3 * (x[0] + 0.5 * x[1] - 0.6) ** 2
            + (x[1] - 0.6) ** 2 * (1 + 0.3 * np.sin(3 * x[0]))
        )

    on_logs = QUICK | {"transform": "log"}
    result = be.minimize(f, [(0, 1)] * 2, budget=26, surrogate=on_logs, rng=0)
    assert refinements(result.campaign).any()
    assert result.x == pytest.approx([0.3, 0.6], abs=5e-4)
