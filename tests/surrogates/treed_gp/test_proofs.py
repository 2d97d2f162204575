"""The tree sampler against enumeration, Geweke's test and simulation-based calibration."""

from functools import cache

import numba
import numpy as np
import pytest
from scipy import stats

import bayesego as be
from bayesego.surrogates.data import prepare
from bayesego.surrogates.gp.posterior import condition
from bayesego.surrogates.treed_gp.chain import TreeChain
from bayesego.surrogates.treed_gp.moves import grow, prune
from bayesego.surrogates.treed_gp.tree import DEPTH, build
from tests.surrogates.gp import reference
from tests.surrogates.gp.reference import assert_mean

pytestmark = pytest.mark.proof

LENGTHS = pytest.mark.parametrize("length", [1, pytest.param(8, marks=pytest.mark.slow)])
PROPOSALS = pytest.mark.parametrize("proposals", ["adaptive", "tgp"])

# Ten runs and a prior that likes deep trees, so that every move and every count matters.
U = np.random.default_rng(3).random((10, 2))
SQUARE = [(0, 1), (0, 1)]
BUSHY = be.TreedGP(correlation="gaussian", split_probability=0.95, depth_penalty=0.5, min_leaf=2)
PROPER = BUSHY.replace(
    trend="linear",
    trend_variance=0.5,
    range_prior=[("gamma", 1, 20), ("gamma", 10, 10)],
    nugget_prior=("lognormal", 0.3, 1.0),
    shape_prior=("gamma", 3, 0.5),
    scale_prior=("loguniform", 0.5, 5),
)
PROBE = np.array([[0.4, 0.6]])


def split_probability(depth):
    return 0.95 / np.sqrt(1 + depth)


def proper_chain(rng, proposals="adaptive"):
    """A chain whose z, unstandardised, the test overwrites."""
    model = PROPER.replace(proposals=proposals).model(prepare(U, U[:, 0], SQUARE))
    return TreeChain(model, PROPER.tree_prior(2), rng)


def test_a_grow_and_the_prune_that_undoes_it_have_reciprocal_ratios():
    @numba.njit
    def there_and_back(model, prior, tree, rng):
        rules, leaves, forward = grow(model, prior, tree, rng)
        return forward, *prune(model, prior, build(rules, leaves, model.U), rng)

    chain, sizes = proper_chain(np.random.default_rng(0)), set()
    chain.start()
    for _ in range(2000):
        chain.advance(5)
        tree = chain.tree
        forward, rules, leaves, back = there_and_back(
            chain.model, chain.prior, tree, chain.state.rng
        )
        undone = np.array_equal(rules, tree.rules) and np.array_equal(
            leaves[:, 3:], tree.leaves[:, 3:]
        )
        if undone and np.isfinite(forward):
            assert forward + back == pytest.approx(0, abs=1e-10)
            sizes.add(len(leaves))
    assert sizes >= {1, 2, 3}


@LENGTHS
def test_one_split_matches_its_known_probabilities(length):
    x = np.arange(24) / 23
    fixed = {"nugget_prior": 0.01, "shape_prior": 5, "scale_prior": 0.1}
    surrogate = be.TreedGP.like_tgp(proposals="adaptive", n_draws=4000 * length, thin=30, **fixed)
    samples = surrogate.fit(x, np.sin(7 * x) + x + 0.5 * (x > 0.5), rng=0).samples
    n_leaves = samples["n_leaves"].ravel()
    on_the_left = samples["n_runs"][n_leaves.cumsum() - n_leaves]
    for count, probability in {24: 0.02268, 11: 0.01193, 12: 0.95175, 13: 0.01364}.items():
        assert_mean(on_the_left == count, probability, 0.01)


Y = U[:, 0] + 0.5 * np.random.default_rng(4).normal(size=10)


@cache
def leaf_evidence(rows):
    """Over a lognormal nugget, by Gauss-Hermite quadrature."""
    points, z = U[list(rows)], reference.standardised(Y)[list(rows)]
    R, F = reference.correlation(points, points, 0.2), np.ones((len(z), 1))
    nodes, weights = np.polynomial.hermite_e.hermegauss(16)
    nuggets = 0.3 * np.exp(nodes)
    logs = [reference.log_likelihood(R + g * np.eye(len(z)), F, z, 5, 0.3) for g in nuggets]
    return np.average(np.exp(logs), weights=weights)


@cache
def evidence_by_leaf_count(rows, depth, tilt=0.0):
    """Summed over all subtrees. A leaf weighs exp(tilt * depth) more, to give moments of depth."""
    total = np.zeros(6)
    total[1] = (1 - split_probability(depth)) * leaf_evidence(rows) * np.exp(tilt * depth)
    for column in U.T:
        ordered = sorted(rows, key=column.__getitem__)
        for k in range(2, len(rows) - 1):
            sides = (tuple(sorted(side)) for side in (ordered[:k], ordered[k:]))
            both = np.convolve(*(evidence_by_leaf_count(side, depth + 1, tilt) for side in sides))
            gap = column[ordered[k]] - column[ordered[k - 1]]
            total += split_probability(depth) / 2 * gap * both[:6]
    return total


@LENGTHS
@PROPOSALS
def test_deep_trees_match_enumeration(proposals, length):
    priors = {"range_prior": 0.2, "shape_prior": 5, "scale_prior": 0.3}
    surrogate = BUSHY.replace(nugget_prior=("lognormal", 0.3, 1.0), proposals=proposals, **priors)
    fit = surrogate.replace(effort="quick", n_draws=4000 * length, thin=50).fit(
        U, Y, bounds=SQUARE, rng=0
    )
    n_leaves, everything = fit.samples["n_leaves"].ravel(), tuple(range(10))
    evidence = evidence_by_leaf_count(everything, 0)
    for count in range(1, 5):
        assert_mean(n_leaves == count, evidence[count] / evidence.sum(), 0.02)

    trees = np.split(fit.samples["rules"], (2 * n_leaves - 1).cumsum()[:-1])
    depths = [build(rules, U, U).links[rules[:, 0] < 0, DEPTH].sum() for rules in trees]
    tilted = evidence_by_leaf_count(everything, 0, 1e-6)
    assert_mean(depths, np.log(tilted.sum() / evidence.sum()) / 1e-6, 0.15)


def prior_rules(rng, rows, depth=0):
    """A tree in preorder, or None as soon as any of its leaves must be too small."""
    if len(rows) < 2:
        return None
    if rng.random() > split_probability(depth):
        return [[-1.0, 0.0]]
    axis, cut = rng.integers(2), rng.random()
    goes_left = U[rows, axis] <= cut
    left = prior_rules(rng, rows[goes_left], depth + 1)
    right = left and prior_rules(rng, rows[~goes_left], depth + 1)
    return right and [[axis, cut], *left, *right]


def prior_state(rng):
    while not (rules := prior_rules(rng, np.arange(10))):
        pass  # whole trees are rejected, never single splits
    shape = (len(rules) + 1) // 2, 2
    ranges = np.where(
        rng.random(shape) < 0.5, rng.gamma(1, 1 / 20, shape), rng.gamma(10, 0.1, shape)
    )
    theta = np.column_stack([ranges, 0.3 * np.exp(rng.normal(size=len(ranges)))])
    shared = np.array([rng.gamma(3, 2), 0.5 * 10 ** rng.random()])
    return {"rules": np.array(rules), "theta": theta, "shared": shared, "steps": np.ones(4)}


def simulate(state, rng):
    """z at the runs, and the noise-free surface at the probe."""
    points, values = np.vstack([U, PROBE]), np.empty(11)
    member = build(state["rules"], state["theta"], points).member
    for leaf, theta in enumerate(state["theta"]):
        rows = np.flatnonzero(member == leaf)
        here, F = points[rows], reference.linear_terms(points[rows])
        K = reference.correlation(here, here, theta[:2]) + np.diag(theta[2] * (rows < 10))
        sigma2 = state["shared"][1] / rng.chisquare(2 + state["shared"][0])
        values[rows] = np.linalg.cholesky(sigma2 * (K + 0.5 * F @ F.T)) @ rng.normal(size=len(rows))
    return values[:10], values[10]


def summaries(state):
    """Leaves, depth, then the logs of a range and the nugget at the probe, and of a - 2 and b."""
    tree = build(state["rules"], state["theta"], PROBE)
    logs = np.log([*state["theta"][tree.member[0], 1:], *state["shared"]])
    return [len(state["theta"]), tree.links[:, DEPTH].max(), *logs]


@LENGTHS
@PROPOSALS
def test_geweke_chain_with_fresh_data_keeps_the_prior(proposals, length):
    rng = np.random.default_rng(0)
    independent = np.array([summaries(prior_state(rng)) for _ in range(2000 * length)])
    chain, state, successive = proper_chain(rng, proposals), prior_state(rng), []
    chain.resume(state)
    for _ in range(4000 * length):
        chain.model.z[:] = simulate(state, rng)[0]
        assert chain.rescore()
        chain.advance(20)
        state = chain.save()
        successive.append(summaries(state))
    for ours, theirs in zip(np.transpose(successive), independent.T, strict=True):
        assert_mean(ours, theirs.mean(), 0.1 * theirs.std(), stats.sem(theirs))


def surface_at_probe(chain, rng):
    leaf = build(chain.rules, chain.leaves, PROBE).member[0]
    rows, (a, b) = np.flatnonzero(chain.tree.member == leaf), chain.state.shared
    theta = chain.leaves[leaf, 3:]
    return condition(chain.model, rows, theta[:-1], theta[-1], a + 2, b).paths(PROBE, 1, rng)


@LENGTHS
def test_true_values_rank_uniformly_among_posterior_draws(length):
    rng, ranks = np.random.default_rng(0), []
    for _ in range(200 * length):
        truth, chain, draws = prior_state(rng), proper_chain(rng), []
        chain.model.z[:], surface = simulate(truth, rng)
        chain.start()
        chain.advance(400, tuning=0.15)
        for _ in range(4):
            chain.advance(150)
            draws.append([*summaries(chain.save()), surface_at_probe(chain, rng).item()])
        values = np.array([[*summaries(truth), surface], *draws])
        values += 1e-9 * rng.random(values.shape)  # breaks ties at random
        ranks.append((values[1:] < values[0]).sum(axis=0))
    for column in np.transpose(ranks):
        assert stats.chisquare(np.bincount(column, minlength=5)).pvalue > 0.001
