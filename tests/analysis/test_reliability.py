"""Rare events on posteriors whose answers are known; dependent inputs; regimes."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayesego as be
from bayesego.acquisition.excursion import doubt_left
from bayesego.analysis.regimes import find_fronts
from bayesego.analysis.reliability.cliffs import beyond_cliffs
from bayesego.analysis.reliability.estimate import estimate
from bayesego.analysis.reliability.importance import importance
from bayesego.analysis.reliability.system import LimitState, System
from bayesego.sampling.mixtures import Mixture
from bayesego.space import Space
from bayesego.space.distribution_forms import distributions_record
from bayesego.space.distributions import InputDistribution
from studies.reliability.problems import PROBLEMS


class Known(be.Posterior):
    """g(V), plus one normal shift that all points share."""

    n_draws = 1

    def __init__(self, g, sd=0.0):
        super().__init__(be.Kriging(), be.Kriging().fit([[0], [1]], [0, 1]).data, {})
        self.g, self.shift = g, sd

    def predict_unit(self, U, noise):
        return be.Predictive(self.g(U.T)[None], np.full((1, len(U)), self.shift + 1e-9))

    def paths_unit(self, U, index, rng):
        return self.g(U.T) + self.shift * rng.standard_normal((len(index), 1))


def system_of(name):
    problem = PROBLEMS[name]
    spread = InputDistribution(
        Space([(0, 1)] * len(problem.distributions)), be.Joint(problem.distributions)
    )
    return System(
        [LimitState(Known(problem.g), 0.0, None)], spread.at_scores, len(problem.distributions)
    )


@pytest.mark.parametrize(
    "name", ["four branches, rare", "cliff", "decoy", "damped, F = 27.5", "Rastrigin"]
)
def test_the_sampler_finds_known_probabilities(name):
    found = estimate(system_of(name), np.random.default_rng(0))
    assert found.probability == pytest.approx(PROBLEMS[name].probability, rel=0.05)
    assert np.ptp(found.interval) < 0.15 * found.probability


def test_that_proof_fails_if_points_are_not_drawn_as_they_are_weighted(monkeypatch):
    place = Mixture.place
    monkeypatch.setattr(Mixture, "place", lambda self, u, steps: place(self, u, 0.6 * steps))
    found = estimate(system_of("damped, F = 27.5"), np.random.default_rng(0))
    assert found.probability != pytest.approx(PROBLEMS["damped, F = 27.5"].probability, rel=0.1)


def test_each_branch_has_its_likeliest_failure():
    found = estimate(system_of("four branches, k = 7"), np.random.default_rng(0))
    assert_allclose(np.linalg.norm(found.points, axis=1), [3, 3, 3.5, 3.5], atol=0.02)
    assert_allclose(np.abs(found.points[:2]), 3 / np.sqrt(2), atol=0.15)


def test_the_interval_is_that_of_joint_paths_widened_by_half():
    state = LimitState(Known(lambda z: 4 - z[0], sd=0.05), 0.0, None)
    found = estimate(System([state], lambda Z: Z, 2), np.random.default_rng(0))
    assert_allclose(
        found.interval, stats.norm.sf(4 + 1.5 * 0.05 * np.array([1.645, -1.645])), rtol=0.1
    )


@pytest.mark.parametrize("parallel", [False, True])
def test_series_and_parallel_systems(parallel):
    states = [LimitState(Known(lambda z, j=j: z[j]), None, 3.0 + j) for j in (0, 1)]
    found, (a, b) = (
        estimate(System(states, lambda Z: Z, 2, parallel), np.random.default_rng(0)),
        stats.norm.sf([3, 4]),
    )
    assert found.probability == pytest.approx(a * b if parallel else a + b, rel=0.04)


@pytest.mark.parametrize(
    ("g", "shares"),
    [
        (lambda z: 3 - np.maximum(z[0], z[1]), [0.5, 0.5, 0]),
        (lambda z: np.minimum(3 - z[0], 3.5 + z[1]), [0.84, 0.16, 0]),  # as the densities there
        (lambda z: 0.3 - abs(z[0]), [1, 0, 0]),
        (lambda z: 0.01 - np.hypot(z[0], z[1]) / 50, [0.5, 0.5, 0]),
        (lambda z: abs(z[1]) - 4, [0, 1, 0]),
    ],
)
def test_importance_is_shared_among_the_regions(g, shares):
    system, rng = (
        System([LimitState(Known(g), 0.0, None)], lambda Z: Z, 3),
        np.random.default_rng(0),
    )
    found = importance(system, estimate(system, rng).boundary, rng)
    assert_allclose(found, shares, atol=0.06)
    assert found[2] < 0.01


def test_the_doubt_that_a_run_leaves_has_its_known_value():
    assert doubt_left(0.5, 0.6) == pytest.approx(0.128977, abs=1e-6)


def test_a_cliff_is_told_from_a_steep_slope():
    Z = 10 * be.designs.maximin_lhd(150, 2, rng=0) - 5
    smooth, corner = 4 - Z[:, 0], (Z[:, 0] < -2) & (Z[:, 1] > 2.5)
    assert not beyond_cliffs(Z, 20 - np.exp(Z[:, 0])).any()
    assert (beyond_cliffs(Z, np.where(corner, -1, smooth)) == corner).all()


@pytest.fixture(scope="module")
def plane():
    X = 16 * be.designs.maximin_lhd(20, 3, rng=0) - 8
    return be.emulate(X, X.sum(axis=1), be.Kriging(trend="linear"), bounds=[(-8, 8)] * 3)


def test_propagate_resolves_a_rare_event_and_says_when_it_extrapolates(plane):
    normal = dict.fromkeys(plane.space.names, stats.norm())
    row = be.analysis.propagate(plane, normal, above=5.5 * np.sqrt(3), n_points=1024).loc[
        "probability"
    ]
    assert row.estimate == pytest.approx(stats.norm.sf(5.5), rel=0.04) and row.high < 1.1 * row.low
    for side, words in (("above", "No run is above 40"), ("below", "wrong side")):
        with pytest.warns(UserWarning, match=words):
            be.analysis.propagate(plane, normal, n_points=256, **{side: 40})


def joint(r):
    """Normal inputs whose Pearson correlation is r."""
    laws = {"x1": stats.norm(), "x2": stats.norm(), "x3": stats.norm(0, 2)}
    return be.Joint(laws, {("x2", "x3"): 6 / np.pi * np.arcsin(r / 2)})


def test_shapley_effects_have_their_exact_values(plane):
    table, exact = be.analysis.shapley(plane, joint(0.5), n_paths=20), [0.125, 0.296875, 0.578125]
    assert_allclose(table.effect, exact, atol=0.012)
    assert ((table.low < exact) & (exact < table.high)).sum() >= 2
    assert be.analysis.propagate(plane, joint(0.5), n_paths=4).estimate["sd"] == pytest.approx(
        8**0.5, rel=0.005
    )


def test_an_idle_input_shares_in_what_its_partner_does_in_a_table():
    X = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], 300)
    emulator = be.emulate(X, X[:, 0], be.Kriging(trend="linear", theta=1.0))
    assert_allclose(be.analysis.shapley(emulator, n_paths=4).effect, [0.68, 0.32], atol=0.04)


def test_a_joint_from_a_table_keeps_ranks_margins_and_signs_through_its_record():
    Z = np.random.default_rng(0).multivariate_normal([0, 0], [[1, -0.7], [-0.7, 1]], 2000)
    rows = pd.DataFrame({"a": np.exp(Z[:, 0]), "b": Z[:, 1], "kind": ["u", "v", "v", "v"] * 500})
    space = Space({"a": (0, 1), "b": (0, 1), "kind": be.Choice(["u", "v"])})
    record = distributions_record(be.Joint.from_table(rows), space.inputs)
    U = InputDistribution(space, record).at_scores(
        np.random.default_rng(1).standard_normal((20_000, 3))
    )
    assert stats.spearmanr(U[:, :2]).statistic == pytest.approx(
        stats.spearmanr(Z).statistic, abs=0.02
    )
    assert stats.ks_2samp(U[:, 0], rows.a).statistic < 0.02 and U[:, 0].min() > 0
    assert U[:, 2].mean() == pytest.approx(0.75, abs=0.01)


def test_the_upper_tail_keeps_its_digits():
    spread = InputDistribution(Space({"a": (0, 1)}), {"a": stats.gumbel_r(50, 9)})
    assert spread.at_scores(np.array([[8.3]])) == pytest.approx(
        stats.gumbel_r(50, 9).isf(stats.norm.sf(8.3))
    )


@pytest.mark.parametrize(
    ("matrix", "words"),
    [
        ([[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]], "not positive definite"),
        (np.eye(2), "3 by 3"),
        (4 * np.eye(3), "If it is a covariance"),
        (np.triu(np.ones((3, 3))), "not symmetric"),
    ],
)
def test_a_bad_correlation_is_named(matrix, words):
    with pytest.raises(be.InputError, match=words):
        be.Joint([stats.norm()] * 3, matrix)


def test_a_slanted_front_is_found():
    X = be.designs.maximin_lhd(50, 2, rng=0)
    y = X[:, 0] + 2.0 * (X @ [1, 2] > 1.4)
    emulator = be.emulate(X, y, be.Auto(effort="quick"), bounds=[(0, 1)] * 2)
    (front,) = find_fronts(emulator, ["x1", "x2"])
    assert_allclose(front.normal, np.array([1, 2]) / np.sqrt(5), atol=0.08)
