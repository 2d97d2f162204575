"""With noise so large that the data say nothing, the chain must give back the prior."""

import numpy as np
import pytest

from bayesego.surrogates.bart.chain import Chain
from bayesego.surrogates.bart.forests import tree_sizes
from bayesego.surrogates.bart.model import Prior
from tests.surrogates.bart import twins

pytestmark = pytest.mark.proof

SIGMA, N_TREES = 1e30, 20
LENGTHS = [5_000, pytest.param(100_000, marks=pytest.mark.slow)]


def without_likelihood(bins, n_cuts, n_draws, **options):
    prior = Prior(n_trees=N_TREES, tau=0.7, nu=1e30, lam=SIGMA**2, **options)
    rng = np.random.default_rng(2)
    chain = Chain(bins, np.array(n_cuts), np.zeros(len(bins)), prior, SIGMA, rng)
    return prior, chain.sample(n_draws, 500, 10)


def root_axes(draws):
    """Whether each tree's root splits the first axis, and the second."""
    sizes = tree_sizes(draws.nodes["cut"])
    roots = draws.nodes[np.cumsum(sizes) - sizes]
    return (roots["axis"][:, None] == [0, 1]) & (roots["cut"] > 0)[:, None]


def size_classes(leaves):
    return np.minimum(leaves, 5)[:, None] == np.arange(1, 6)


@pytest.mark.parametrize("n_draws", LENGTHS)
def test_sizes_and_values_on_a_grid_that_never_runs_out(n_draws):
    _, draws = without_likelihood(np.zeros((3, 4), int), [30_000] * 4, n_draws, min_leaf=0)
    expected = [0.05, 0.552336, 0.275273, 0.091783, 0.030608]
    twins.assert_mean(size_classes(twins.leaf_counts(draws)), expected, precision=0.004)
    values = draws.nodes["value"][draws.nodes["cut"] == 0][: 20 * n_draws] / 0.7
    twins.assert_mean(values[:, None] ** [1, 2, 4], [0, 1, 3], precision=0.05)


@pytest.mark.parametrize("n_draws", LENGTHS)
def test_the_root_favours_no_axis_for_its_number_of_cuts(n_draws):
    _, draws = without_likelihood(np.zeros((3, 2), int), [3, 1], n_draws, min_leaf=0)
    twins.assert_mean(root_axes(draws), [0.475, 0.475], precision=0.005)


@pytest.mark.parametrize("n_draws", LENGTHS)
def test_with_the_ban_on_empty_leaves(n_draws):
    rng, n_cuts = np.random.default_rng(3), [40, 3]
    bins = rng.integers(np.add(n_cuts, 1), size=(9, 2))
    prior, draws = without_likelihood(bins, n_cuts, n_draws, beta=1.0, small_node_factor=0.5)

    trees = [twins.prior_tree(prior, n_cuts, bins, rng) for _ in range(3 * n_draws)]
    leaves = np.array([(len(twins.rules(tree)) + 1) // 2 for tree in trees])
    roots = [[tree is not None and tree[0] == axis for axis in (0, 1)] for tree in trees]
    expected, error = twins.mean_and_error(np.hstack([size_classes(leaves), roots]))

    found = np.hstack([size_classes(twins.leaf_counts(draws)), root_axes(draws)])
    twins.assert_mean(found, expected, expected_error=error, precision=0.008)
