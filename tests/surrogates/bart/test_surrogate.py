"""`BART` as a user meets it. What all surrogates share is in test_contract.py."""

import os
import tracemalloc
from threading import Event

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import bayesego as be
from bayesego.surrogates.bart import chain
from bayesego.surrogates.bart.forests import tree_sizes
from bayesego.surrogates.bart.surrogate import calibrate

QUICK = be.BART(effort="quick", n_trees=40, n_draws=50, n_burn=300, thin=4)
X = np.random.default_rng(0).random((80, 3))


def cliff(points):
    return 10 + 4 * (points[:, 1] > 0.6) + points[:, 0]


Y = cliff(X)


def assert_same(one, other):
    for name, values in one.samples.items():
        assert_array_equal(values, other.samples[name])


def test_the_default_prior_is_the_papers():
    z = np.linspace(-0.5, 0.5, 9) ** 3 * 4
    prior, bound = calibrate(be.BART(), X[:9], z)
    assert (prior.n_trees, prior.tau, prior.nu) == (100, 0.05, 3)
    assert prior.lam == pytest.approx(0.00779166 * z.var(ddof=1))
    assert bound == pytest.approx(0.2 * z.std(ddof=1))


def test_sigma_is_below_its_bound_with_the_chance_asked_for():
    settings = be.BART(sigma_fraction=0.5, sigma_quantile=0.75, sigma_df=10, noise=True)
    prior, bound = calibrate(settings, X, Y)
    assert bound == pytest.approx(0.5 * Y.std(ddof=1))
    assert stats.invgamma.cdf(bound**2, 5, scale=5 * prior.lam) == pytest.approx(0.75)


@pytest.mark.parametrize(
    "setting",
    [
        {"n_trees": 0},
        {"n_trees": 2.5},
        {"n_cuts": 40_000},
        {"n_burn": -1},
        {"thin": 0},
        {"k": 0},
        {"k": "2"},
        {"k": float("nan")},
        {"alpha": 1},
        {"beta": -0.1},
        {"small_node_factor": 0},
        {"sigma_fraction": float("inf")},
        {"sigma_quantile": 90},
    ],
)
def test_bad_settings_are_refused_by_name(setting):
    with pytest.raises(be.InputError, match=next(iter(setting))):
        be.BART(**setting)


def test_draws_do_not_depend_on_the_number_of_threads(monkeypatch):
    fits = []
    for threads in (1, 3):
        monkeypatch.setattr(os, "cpu_count", lambda threads=threads: threads)
        fits.append(QUICK.replace(n_chains=3).fit(X, Y, rng=1))
    assert_same(*fits)
    assert len(np.unique(fits[0].parameters()["sigma"])) == 3 * QUICK.n_draws


def test_draws_do_not_depend_on_how_the_sweeps_are_divided_among_calls(monkeypatch):
    whole = QUICK.fit(X, Y, rng=1)
    monkeypatch.setattr(chain, "_WORK_PER_CALL", 160_000)
    assert_same(whole, QUICK.fit(X, Y, rng=1))


def test_a_chain_can_be_told_to_stop():
    stop, (prior, sigma) = Event(), calibrate(QUICK, X, Y)
    stop.set()
    sampler = chain.Chain(X.astype(int), np.ones(3, int), Y, prior, sigma, np.random.default_rng(0))
    with pytest.raises(InterruptedError):
        sampler.sample(10, 10, 1, stop)


def test_splits_gather_at_the_cliff():
    fit = QUICK.fit(X, Y, bounds=[(0, 1), (-1, 1), (0, 1)], rng=0)
    axis, position = fit.splits()
    counts, edges = np.histogram(position[axis == 1], np.linspace(0.525, 0.975, 10))
    assert edges[counts.argmax()] < 0.8 < edges[counts.argmax() + 1]
    leaves = fit.sample_stats()["leaves_per_tree"]
    assert len(axis) == pytest.approx(QUICK.n_trees * (leaves - 1).sum())
    assert 0.01 < fit.sample_stats()["acceptance_rate"].mean() < 0.5
    assert "80 runs: 40 tree(s)" in fit.describe()


def test_one_hot_columns_and_runs_outside_the_bounds():
    kind = np.arange(len(X)) % 3
    runs = np.column_stack([4 * X[:, 0] - 2, np.eye(3)[kind]])
    y = np.sign(runs[:, 0] - 1.5) + 3.0 * kind
    fit = QUICK.fit(runs, y, bounds=[(0, 1)] * 4, rng=0)
    assert_allclose(fit.mean([[1.2, 0, 0, 1], [1.9, 0, 1, 0], [-1, 1, 0, 0]]), [5, 4, -1], atol=0.3)


def test_runs_at_a_single_point_give_their_mean():
    fit = QUICK.fit(np.ones((40, 2)), np.tile([1.0, 3.0], 20), rng=0)
    assert_allclose(fit.mean([[0, 0], [1, 1]]), 2, atol=0.15)
    assert len(fit.splits()[0]) == 0


def test_a_warm_start_fits_from_its_first_sweep_although_grid_and_scale_have_changed():
    earlier = QUICK.replace(n_chains=2).fit(X, Y, rng=0)
    runs = np.vstack([X, [[1.3, 1.1, -0.2]]])
    hasty = QUICK.replace(n_draws=1, thin=1, n_burn=0, n_chains=3)

    def errors(start):
        draws = hasty.fit(runs, cliff(runs), rng=1, warm_start=start).draws(X)
        return np.sqrt(np.mean((draws - Y) ** 2, axis=1))

    assert errors(earlier).max() < 0.25 * errors(None).min()


def test_a_warm_start_takes_the_short_burn_in():
    earlier = QUICK.fit(X, Y, rng=0)
    assert_same(
        QUICK.replace(n_warm_burn=7).fit(X, Y, rng=1, warm_start=earlier),
        QUICK.replace(n_burn=7).fit(X, Y, rng=1, warm_start=earlier),
    )


def test_a_warm_start_keeps_no_split_that_lost_its_runs():
    earlier, few = QUICK.fit(X, Y, rng=0), np.argsort(Y)[[0, 40, -1]]
    hasty = QUICK.replace(n_draws=1, thin=1, n_burn=0, n_cuts=5)
    fit = hasty.fit(X[few], Y[few], bounds=earlier.data.bounds, rng=0, warm_start=earlier)
    assert tree_sizes(earlier.samples["cut"][-earlier.samples["n_nodes"][0, -1] :]).max() > 5
    assert tree_sizes(fit.samples["cut"]).max() <= 5  # three runs fill three leaves at most


@pytest.mark.parametrize(
    ("change", "runs"),
    [({"n_trees": 39}, X), ({}, X[:, :2]), ({}, np.hstack([X, X]))],
    ids=["trees", "fewer inputs", "more inputs"],
)
def test_a_warm_start_from_another_model_is_ignored(change, runs):
    earlier, other = QUICK.fit(X, Y, rng=0), QUICK.replace(**change)
    assert_same(other.fit(runs, Y, rng=1, warm_start=earlier), other.fit(runs, Y, rng=1))


def test_intervals_cover_noisy_data():
    rng = np.random.default_rng(1)
    runs = rng.random((2150, 3))
    y = cliff(runs) + rng.normal(0, 1.5, len(runs))
    fit = be.BART(noise=True, effort="quick").fit(runs[:150], y[:150], rng=0)
    low, high = fit.interval(runs[150:], 0.9, noise=True)
    assert 0.85 < np.mean((low < y[150:]) & (y[150:] < high)) < 0.95


@pytest.mark.parametrize("n", [100_000, pytest.param(1_000_000, marks=pytest.mark.slow)])
def test_memory_does_not_grow_with_draws_times_candidates(n):
    fit = be.BART(effort="quick", n_burn=300, thin=1).fit(X, Y, rng=0)
    candidates = np.random.default_rng(0).random((n, 3))
    be.expected_improvement(fit, candidates[:1])
    tracemalloc.start()
    be.expected_improvement(fit, candidates)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 40e6 + 100 * n  # all draws at once would take 1600 n bytes


def test_many_runs_keep_their_responses_when_the_sampler_reorders_them():
    runs = np.random.default_rng(2).random((1500, 3))
    fit = QUICK.fit(runs, cliff(runs), rng=0)
    assert np.median(np.abs(fit.mean(X) - Y)) < 0.05
