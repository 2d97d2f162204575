"""Stacking: the weights that held-out runs give, and the mixture against its members."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bayesego as be
from bayesego.surrogates.compose.stack import best_weights
from bayesego.surrogates.compose.transformed import with_transform
from bayesego.surrogates.effort import hurried
from bayesego.surrogates.registry import resolve

KRIGING = be.Kriging(n_starts=1)
BART = be.BART(effort="quick", n_trees=10, n_burn=30, n_draws=16, thin=1)
GP = be.GP(effort="quick", n_burn=30, n_draws=8)
ADAPTIVE = be.AdaptiveGP(effort="quick", n_burn=20, n_draws=8, thin=1)
U, NEW = be.designs.random_lhd(30, 2, rng=0), np.random.default_rng(0).random((20, 2))


def smooth(U):
    return 2 + np.sin(3 * U[:, 0]) * U[:, 1]


def normal(loc, n=400):
    return be.Predictive(np.full((1, n), loc), np.ones((1, n)))


def test_the_weights_are_the_shares_of_the_mixture_that_made_the_runs():
    rng = np.random.default_rng(0)
    y = np.repeat([0.0, 6.0], 200) + rng.standard_normal(400)
    assert_array_equal(best_weights([normal(0), normal(30), normal(6)], y), [0.5, 0, 0.5])
    assert_array_equal(best_weights([normal(6), normal(0)], y[:200].repeat(2)), [0, 1])
    assert_array_equal(best_weights([normal(0), normal(0)], y), [1, 0])


@pytest.fixture(scope="module")
def weighed():
    return be.Stack(members=[BART, KRIGING]).fit(U, smooth(U), bounds=[(0, 1)] * 2, rng=0)


def test_the_member_that_predicts_best_wins_and_is_fitted_to_every_run(weighed):
    assert_array_equal(weighed.weights, [0, 1])
    assert weighed.describe().startswith("A stack of BART (0%) and Kriging (100%).")
    assert_allclose(weighed.mean(U), smooth(U), atol=1e-4)
    assert_allclose(weighed.leave_one_out().mean(), smooth(U), atol=0.02)  # in the runs' order


def test_a_warm_start_keeps_the_weights_until_the_runs_have_grown_by_a_quarter(weighed):
    for n_new, n_weighed in ((7, 30), (8, 38)):
        X = np.vstack([U, NEW[:n_new]])
        warm = weighed.surrogate.fit(X, smooth(X), rng=1, warm_start=weighed)
        assert warm.state()["n_weighed"] == n_weighed
        assert_allclose(warm.mean(X), smooth(X), atol=1e-4)


@pytest.fixture(scope="module")
def mixed():
    """Too few runs to weigh by: normal, Student, warped and point-mass draws in equal shares."""
    members = [KRIGING, with_transform(GP, "log"), ADAPTIVE, BART]
    return be.Stack(members=members).fit(U[:9], smooth(U[:9]), bounds=[(0, 1)] * 2, rng=0)


def test_the_mixture_is_that_of_its_members_distributions(mixed):
    whole, parts = mixed.predictive(NEW), [fit.predictive(NEW) for fit in mixed.fits.values()]
    means, sds = np.array([part.moments() for part in parts]).transpose(1, 0, 2)
    for mean in (whole.mean(), mixed.mean(NEW)):
        assert_allclose(mean, means.mean(axis=0), rtol=1e-9)
    assert_allclose(whole.sd() ** 2, means.var(axis=0) + (sds**2).mean(axis=0), rtol=1e-6)
    assert_allclose(whole.cdf(2.3), np.mean([part.cdf(2.3) for part in parts], axis=0), atol=1e-5)
    # Point masses make the distribution function jump.
    assert_allclose(whole.cdf(whole.quantile(0.8)), 0.8, atol=3 / mixed.n_draws)


def test_paths_covariances_and_selections_belong_to_the_same_draws(mixed):
    whole, index = mixed.predictive(NEW), np.array([mixed.n_draws - 1, 0, 0, mixed.n_draws // 2])
    diagonals = mixed.covariance_unit(NEW, NEW).diagonal(axis1=1, axis2=2)
    assert_allclose(diagonals, whole.scale**2, atol=1e-9)
    medians = whole.to_response(whole.loc)
    for few in (mixed.take(index).predictive(NEW), whole.take(index)):
        assert_allclose(few.to_response(few.loc), medians[index])
    certain = ~whole.scale.any(axis=1)
    assert certain.mean() == 0.25
    for paths in (mixed.draws(NEW), mixed.functions()(NEW)):
        assert_allclose(paths[certain], medians[certain])
        assert 0.3 < np.mean(whole.standardise(paths)[~certain] ** 2) < 3


def test_it_survives_files_and_pickles(mixed, tmp_path):
    mixed.save(tmp_path / "fit.npz")
    for again in (be.load(tmp_path / "fit.npz"), pickle.loads(pickle.dumps(mixed))):
        assert again.surrogate == mixed.surrogate
        assert_array_equal(again.mean(NEW), mixed.mean(NEW))


def test_noise_and_effort_reach_the_members():
    stack = resolve({"kind": "stack", "noise": True, "members": [{"kind": "gp"}, {"kind": "bart"}]})
    assert [(m.noise, m.effort) for m in hurried(stack).members] == [(True, "quick")] * 2


@pytest.mark.parametrize("members", [[GP], GP, [GP, "bart"], [GP] * 9])
def test_bad_members_are_refused(members):
    with pytest.raises(be.InputError, match="list of 2 to 8 surrogates"):
        be.Stack(members=members)
