"""The model in plain Python, by another route than the kernels: recursion over boxes of cuts.

A tree is None (a leaf) or (axis, cut, left, right). A box lists each axis's available cuts.
"""

import itertools
import math

import numpy as np
from scipy import stats

from bayesego.surrogates.bart.forests import Forests, tree_sizes
from bayesego.surrogates.bart.formula import sums_of_trees
from bayesego.surrogates.formula.expression import Axis, array_of, constant


def whole_box(n_cuts):
    return tuple(range(1, count + 1) for count in n_cuts)


def halves(box, axis, cut):
    parts = range(box[axis].start, cut), range(cut + 1, box[axis].stop)
    return [(*box[:axis], part, *box[axis + 1 :]) for part in parts]


def chance_to_split(prior, box, depth, n_rows):
    factor = prior.small_node_factor if n_rows < 5 else 1.0
    return prior.alpha * (1 + depth) ** -prior.beta * factor if any(box) else 0.0


def all_trees(prior, box, bins, depth=0):
    """Yield every tree that has no leaf of under `min_leaf` rows, with its prior probability."""
    if len(bins) < prior.min_leaf:
        return
    split = chance_to_split(prior, box, depth, len(bins))
    yield None, 1 - split
    axes = [axis for axis, cuts in enumerate(box) if cuts]
    for axis in axes:
        for cut in box[axis]:
            low, high = halves(box, axis, cut)
            left = bins[:, axis] < cut
            lefts = all_trees(prior, low, bins[left], depth + 1)
            rights = all_trees(prior, high, bins[~left], depth + 1)
            for (a, p), (b, q) in itertools.product(lefts, rights):
                yield (axis, cut, a, b), split / len(axes) / len(box[axis]) * p * q


def prior_tree(prior, n_cuts, bins, rng):
    """Draw from the prior, throwing away the whole tree if a leaf is too small."""

    def grow(box, rows, depth):
        if len(rows) < prior.min_leaf:
            raise LookupError
        if rng.random() >= chance_to_split(prior, box, depth, len(rows)):
            return None
        axes = [axis for axis, cuts in enumerate(box) if cuts]
        axis = axes[int(rng.random() * len(axes))]
        cut = box[axis][int(rng.random() * len(box[axis]))]
        low, high = halves(box, axis, cut)
        left = rows[:, axis] < cut
        return axis, cut, grow(low, rows[left], depth + 1), grow(high, rows[~left], depth + 1)

    while True:
        try:
            return grow(whole_box(n_cuts), bins, 0)
        except LookupError:
            continue


def rules(tree):
    """(axis, cut) of each node in preorder, with (0, 0) for a leaf."""
    return ((0, 0),) if tree is None else (tree[:2], *rules(tree[2]), *rules(tree[3]))


def indicators(tree, bins):
    """Which leaf holds each row: (rows, leaves) of 0 and 1."""
    if tree is None:
        return np.ones((len(bins), 1))
    left = (bins[:, tree[0]] < tree[1])[:, None]
    return np.hstack([indicators(tree[2], bins) * left, indicators(tree[3], bins) * ~left])


def evidence_and_fit(tree, bins, z, sigma, tau):
    """p(z | tree) and E[h | tree, z], from the dense normal law of z."""
    leaves = indicators(tree, bins)
    signal = tau**2 * leaves @ leaves.T
    covariance = signal + sigma**2 * np.eye(len(z))
    return stats.multivariate_normal.pdf(z, cov=covariance), signal @ np.linalg.solve(covariance, z)


def prior_draw(prior, n_cuts, bins, points, rng):
    """Sigma, the sum of trees at `points`, and the number of rules on each axis."""
    surface, uses = np.zeros(len(points)), np.zeros(len(n_cuts))
    for _ in range(prior.n_trees):
        tree = prior_tree(prior, n_cuts, bins, rng)
        leaves = indicators(tree, points)
        surface += leaves @ rng.normal(0, prior.tau, leaves.shape[1])
        for axis, cut in rules(tree):
            uses[axis] += cut > 0
    return math.sqrt(prior.nu * prior.lam / rng.chisquare(prior.nu)), surface, uses


def sum_by_formula(nodes, bins):
    """One draw's sum of trees, by NumPy. Bin b lies between the cuts b and b + 1."""
    draw, point = Axis(1), Axis(len(bins))
    places = [constant(column + 0.5, point) for column in bins.T]
    return array_of(sums_of_trees([nodes], places, draw), draw, point)[0]


def surfaces(draws, points):
    return Forests(draws.nodes, draws.n_nodes)(points, 0.0, 1.0)


def leaf_counts(draws):
    return (tree_sizes(draws.nodes["cut"]) + 1) // 2


def mean_and_error(values, n_batches=50):
    """Draws are correlated, but the means of long batches are nearly independent."""
    values = np.asarray(values, dtype=float)
    means = values.reshape(n_batches, -1, *values.shape[1:]).mean(axis=1)
    return means.mean(axis=0), means.std(axis=0, ddof=1) / math.sqrt(n_batches)


def assert_mean(values, expected, *, precision, expected_error=0.0):
    """Within 4.5 standard errors, which must be below `precision`: noise would pass any bound."""
    mean, error = mean_and_error(values)
    error = np.hypot(error, expected_error)
    assert np.all(error < precision), error
    assert np.all(np.abs(mean - expected) < 4.5 * error), (mean - expected) / error
