"""What the search and the pooling of starts find, on responses whose form is known."""

import numpy as np
import pytest

import bayesego as be
from bayesego.surrogates.adaptive import pooling
from bayesego.surrogates.adaptive.layout import unpack
from bayesego.surrogates.adaptive.weights import allocate_draws

X, NEW = be.designs.random_lhd(60, 4, rng=0), np.random.default_rng(0).random((200, 4))


def error_of(function, model, n=60):
    fit = model.fit(X[:n], function(X[:n]), bounds=[(0, 1)] * 4, rng=0)
    return np.abs(fit.mean(NEW) - function(NEW)).mean() / function(NEW).std(), fit


def test_shares_follow_weights_that_are_close():
    assert allocate_draws(np.log([1, 2, 2, 3]), 64).tolist() == [8, 16, 16, 24]


def test_a_lone_leader_does_not_take_every_draw():
    shares = allocate_draws([0.0, *[-30] * 7], 64)
    assert shares.sum() == 64 and 8 < shares[0] < 32


def test_a_mode_that_three_starts_find_takes_every_draw():
    assert allocate_draws([0, 0, 0, *[-30] * 4, -np.inf], 63).tolist() == [21] * 3 + [0] * 5


@pytest.mark.parametrize(("errors", "n_starts"), [([0.1], 8), ([0.3, 0.1], 12), ([0.3, 0.3], 16)])
def test_starts_are_added_until_the_error_is_small(monkeypatch, errors, n_starts):
    monkeypatch.setattr(pooling, "seed_difference", lambda *_: errors.pop(0))
    monkeypatch.setattr(pooling, "log_weight", lambda _: 0.0)
    fit = be.AdaptiveGP(n_draws=16, n_burn=0).fit(X[:7, :1], X[:7, 1], rng=0)
    assert len(np.unique(fit.groups())) == n_starts and not errors


def test_a_long_tail_of_low_values_is_fitted_like_one_of_high_values():
    def error(sign, model):
        fit = model.fit(X[:30], sign * np.exp(6 * X[:30, 0] + 3 * X[:30, 1] ** 2), rng=0)
        return np.median(
            np.abs(sign * fit.mean(NEW) / np.exp(6 * NEW[:, 0] + 3 * NEW[:, 1] ** 2) - 1)
        )

    quick = be.AdaptiveGP(effort="quick")
    assert max(error(1, quick), error(-1, quick)) < error(-1, quick.simplified()) / 10


def test_an_input_without_interactions_leaves_the_distance():
    def function(X):
        return np.sin(3 * X[:, 0] * X[:, 1]) + np.sin(7 * X[:, 2]) + X[:, 3] ** 3

    error, fit = error_of(function, be.AdaptiveGP(effort="quick", without="slants"))
    inputs = unpack(fit.models, 4).inputs
    assert error < 0.02 and inputs.active.all()
    assert inputs.inverse_scale[:, :2].all() and np.mean(inputs.inverse_scale[:, 2:] == 0) > 0.2


def test_noise_that_was_not_declared_is_measured():
    U, rng = be.designs.random_lhd(80, 2, rng=1), np.random.default_rng(1)
    y = np.sin(5 * U[:, 0]) * np.cos(3 * U[:, 1]) + 0.03 * rng.standard_normal(80)
    noise = be.AdaptiveGP(effort="quick").fit(U, y, rng=0).parameters()["noise_sd"]
    assert noise.mean() == pytest.approx(0.03, rel=0.3)


@pytest.mark.slow
def test_intervals_cover_with_a_hundred_inputs():
    problem, rng = be.problems.get("onehundred"), np.random.default_rng(0)
    runs, new = (rng.uniform(*np.transpose(problem.bounds), (n, 100)) for n in (1000, 300))
    fit = be.Auto().fit(runs, problem(runs), bounds=problem.bounds, rng=0)
    assert np.mean(np.abs(fit.predictive(new, noise=True).cdf(problem(new)) - 0.5) < 0.45) > 0.8
    assert np.abs(fit.mean(new) - problem(new)).mean() < 0.02 * problem(new).std()


@pytest.mark.slow
def test_several_narrow_trenches_are_all_found():
    def function(X):
        return np.cos(3 * X).sum(axis=1) - 2 * np.exp(-400 * (X - [0.3, 0.5, 0.6, 0.7]) ** 2).sum(
            axis=1
        )

    runs = be.designs.random_lhd(90, 4, rng=2)
    mean = be.Auto().fit(runs, function(runs), bounds=[(0, 1)] * 4, rng=0).mean(NEW)
    assert np.abs(mean - function(NEW)).mean() < 0.005 * function(NEW).std()
