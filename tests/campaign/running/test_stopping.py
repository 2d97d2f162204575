"""Stopping once no design is likely to be much better."""

import numpy as np
import pytest

import bayesego as be
from tests.cli.running import bayesego

X = np.array([0, 0.2, 0.45, 0.7, 1])
Y = np.sin(7 * X) + X


def told(surrogate, y=Y, **options):
    campaign = be.Campaign([(0, 1)], surrogate=surrogate, n_init=0, rng=0, **options)
    campaign.extend(X[:, None], y)
    return campaign


def bowl(x):
    return 50 * (x[0] - 0.3) ** 2 + np.sin(3 * x[1])


@pytest.mark.parametrize("maximize", [False, True])
def test_the_draws_agree_with_dense_paths_of_textbook_kriging(maximize):
    grid, theta = np.linspace(0, 1, 400), 40.0
    R, r, C = (np.exp(-theta * (a[:, None] - b) ** 2) for a, b in [(X, X), (X, grid), (grid, grid)])
    ones, weights = np.linalg.solve(R, np.ones(5)), np.linalg.solve(R, r)
    beta, h = ones @ Y / ones.sum(), 1 - ones @ r
    variance = (Y - beta) @ np.linalg.solve(R, Y - beta) / 5
    covariance = variance * (C - r.T @ weights + np.outer(h, h) / ones.sum())
    paths = np.random.default_rng(0).multivariate_normal(
        beta + (Y - beta) @ weights, covariance, 4000, method="eigh"
    )
    campaign = told(be.Kriging(theta=theta), (1 - 2 * maximize) * Y, maximize=maximize)
    for within in (0.02, 0.1, 0.3):
        expected = np.mean(Y.min() - paths.min(axis=1) <= within)
        assert 0.05 < expected < 0.95
        assert np.mean(campaign.regret_draws() <= within) == pytest.approx(expected, abs=0.07)


@pytest.mark.parametrize("surrogate", ["auto", "gp", "treed_gp", "kriging", "bart"])
def test_every_surrogate_answers_in_the_units_of_y(surrogate):
    small, large = (told(surrogate, 7 + unit * Y).regret_draws() for unit in (1, 1000))
    assert small.min() >= 0 and large.mean() == pytest.approx(1000 * small.mean(), rel=0.3)
    assert small.mean() > 0


def test_designs_that_cannot_be_had_do_not_count():
    free = told(be.Kriging(theta=10.0), candidates=[[0.1], [0.3], [0.62], [0.7]])
    barred = told(be.Kriging(theta=10.0), candidates=[[0.1], [0.3], [0.7]])
    assert np.mean(free.regret_draws() > 0) > 3 * np.mean(barred.regret_draws() > 0)
    assert not told("kriging", candidates=X[:, None]).regret_draws().any()


def test_a_pending_run_may_be_the_better_design():
    campaign = told("kriging", candidates=[[0.66], [0.7]])
    campaign.ask()
    assert campaign.regret_draws().any()


def test_it_stops_near_the_minimum_and_resumes_alike(tmp_path):
    quick = {"surrogate": be.Kriging(n_starts=1), "n_init": 14, "n_candidates": 100, "rng": 0}
    options = quick | {"within": 0.01}
    whole = be.minimize(bowl, [(0, 1)] * 2, **options)
    assert (
        whole.fun < 0.01 and "no design improves on the best run by more than 0.01" in whole.message
    )
    for budget in (whole.nfev - 1, 99, 99):
        resumed = be.minimize(bowl, [(0, 1)] * 2, budget=budget, path=tmp_path / "a.db", **options)
    assert resumed.nfev == whole.nfev and resumed.message == whole.message
    plain = be.minimize(bowl, [(0, 1)] * 2, budget=whole.nfev, **quick)
    assert (plain.X == whole.X).all()
    assert whole.message in bayesego("status", tmp_path / "a.db").out.replace("\n", " ")


def test_status_gives_the_probability_or_the_amount(tmp_path):
    draws = told(be.Kriging(theta=40.0), path=tmp_path / "a.db").regret_draws()
    unasked = bayesego("status", tmp_path / "a.db", "--json").json["regret"]
    assert np.mean(draws <= unasked["within"]) == unasked["probability"] == 0.9
    asked = bayesego("status", tmp_path / "a.db", "--within", 0.1, "--json").json["regret"]
    assert asked["probability"] == np.mean(draws <= 0.1)
    assert "--within" in bayesego("status", tmp_path / "a.db", "--within", -1).err


def test_from_the_command_line():
    words = "--problem branin --surrogate kriging --seed 0 --within 1 --confidence 0.8 --json"
    found = bayesego("optimize", *words.split()).json
    assert "probability" in found["reason"] and found["best"]["y"] < 1.398


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"within": 0}, "within"),
        ({"within": 0.1, "confidence": 90}, "confidence must be a probability"),
        ({"within": 0.1, "goal": be.Contour(1.0)}, "within does not apply"),
    ],
)
def test_wrong_rules_are_refused(options, said):
    with pytest.raises(be.InputError, match=said):
        be.minimize(bowl, [(0, 1)] * 2, **options)


def test_within_alone_does_not_run_for_ever_on_a_constant_response():
    def run(**rules):
        campaign = be.Campaign({"x": (0.0, 1.0)}, n_init=4, rng=0)
        return campaign.run(lambda x: 1.0, within=0.1, **rules)

    assert run().startswith("All 20 runs gave the same value")
    assert run(budget=22) == "Used the budget of 22 runs."
