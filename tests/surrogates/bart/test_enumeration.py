"""One tree on a grid so small that every tree can be listed, and its posterior computed."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bayesego.surrogates.bart.chain import Chain
from bayesego.surrogates.bart.model import Prior
from tests.surrogates.bart import twins

pytestmark = pytest.mark.proof

SIGMA, TAU = 0.3, 0.5
CASES = {
    "A": ([2], [[0], [0], [1], [1], [1], [2]], [-0.5, -0.3, 0, 0.1, 0.2, 0.5]),
    # Unequal axes test the change move's factor, and two axes allow swaps.
    "B": (
        [3, 1],
        [[i, j] for i in range(4) for j in range(2)],
        [-0.5, -0.2, -0.3, 0, 0, 0.3, 0.1, 0.5],
    ),
    # Cells without rows, so that the ban on empty leaves binds.
    "C": (
        [2, 1, 1],
        [[0, 0, 0], [0, 1, 1], [1, 0, 1], [1, 1, 0], [2, 0, 0], [2, 1, 0], [2, 1, 1]],
        [-0.5, 0.4, 0.5, -0.3, 0.1, -0.4, 0.5],
    ),
}
LENGTHS = [300_000, pytest.param(1_500_000, marks=pytest.mark.slow)]


def setting(case, factor, beta=2.0):
    n_cuts, bins, z = map(np.array, CASES[case])
    # With so many degrees of freedom, the prior pins sigma.
    prior = Prior(n_trees=1, tau=TAU, nu=1e30, lam=SIGMA**2, small_node_factor=factor, beta=beta)
    return bins, n_cuts, z, prior


def exact(bins, n_cuts, z, prior):
    """Each tree's rules and posterior probability, and the posterior mean at the rows."""
    trees, priors = zip(*twins.all_trees(prior, twins.whole_box(n_cuts), bins), strict=True)
    evidence, fits = zip(
        *(twins.evidence_and_fit(tree, bins, z, SIGMA, TAU) for tree in trees), strict=True
    )
    weights = np.multiply(priors, evidence)
    weights /= weights.sum()
    return [twins.rules(tree) for tree in trees], weights, weights @ np.array(fits)


def identify(draws, trees):
    """The index in `trees` of each draw. A tree that is not among them is a KeyError."""
    codes = (4 * draws.nodes["axis"] + draws.nodes["cut"]).astype(np.uint8).tobytes()
    index = {bytes(4 * axis + cut for axis, cut in tree): i for i, tree in enumerate(trees)}
    ends = np.cumsum(draws.n_nodes).tolist()
    return np.array([index[codes[a:b]] for a, b in zip([0, *ends], ends, strict=False)])


@pytest.mark.parametrize(
    ("factor", "expected"),
    [
        (1.0, [0.014581, 0.508033, 0.132207, 0.212973, 0.132207]),
        (0.001, [0.014211, 0.649230, 0.000129, 0.207575, 0.128855]),
    ],
)
def test_the_listing_gives_the_known_posterior_of_case_a(factor, expected):
    assert_allclose(exact(*setting("A", factor))[1], expected, atol=1e-6)


@pytest.mark.parametrize(
    ("factor", "expected"),
    [
        (1.0, [0.029572, 0.598522, 0.288561, 0.619789]),
        (0.001, [0.027906, 0.897146, 0.074922, 0.662552]),
    ],
)
def test_the_listing_gives_the_known_posterior_of_case_b(factor, expected):
    trees, weights, fit = exact(*setting("B", factor))
    assert len(trees) == 555
    assert_allclose(weights @ features(trees)[:, :4], expected, atol=1e-6)
    if factor == 1:
        assert_allclose(fit[[0, -1]], [-0.218210, 0.196549], atol=1e-6)


def features(trees):
    """Has it 1, 2 or 3 leaves, does the root split the first axis, and has it more leaves?"""
    return np.array(
        [
            [len(t) == 1, len(t) == 3, len(t) == 5, len(t) > 1 and t[0][0] == 0, len(t) > 5]
            for t in trees
        ]
    )


@pytest.mark.parametrize("n_draws", LENGTHS)
@pytest.mark.parametrize(
    ("case", "factor", "beta"),
    [
        ("A", 1.0, 2.0),
        ("A", 0.001, 2.0),
        ("B", 1.0, 2.0),
        ("B", 0.001, 2.0),
        ("B", 1.0, 0.7),  # deep trees, in which change and swap have descendants to respect
        ("C", 0.5, 0.5),
    ],
)
def test_the_chain_visits_each_tree_as_often_as_it_should(case, factor, beta, n_draws):
    problem = setting(case, factor, beta)
    trees, weights, fit = exact(*problem)
    draws = Chain(*problem, SIGMA, np.random.default_rng(1)).sample(n_draws, 1000, 4)
    visited = identify(draws, trees)

    # The likeliest trees one by one, and then groups that take in the others too.
    events = np.hstack(
        [np.eye(len(trees), dtype=bool)[:, np.argsort(-weights)[:25]], features(trees)]
    )
    events = events[:, weights @ events > 1e-3]
    twins.assert_mean(events[visited], weights @ events, precision=0.01)
    twins.assert_mean(twins.surfaces(draws, problem[0][[0, -1]]), fit[[0, -1]], precision=0.003)
