"""Trees as arrays, and their prior."""

import math
from typing import NamedTuple

import numpy as np

from bayesego._numerics.compiling import compiled
from bayesego._numerics.elementary import INNER
from bayesego._types import Array
from bayesego.surrogates.gaussian.solution import orthogonalise
from bayesego.surrogates.gaussian.trend import RANK_TOLERANCE
from bayesego.surrogates.gp.leaf import Model, trend_and_response

AXIS, CUT = range(2)  # the columns of `rules`
PARENT, RIGHT, DEPTH, LEAF = range(4)  # the columns of `links`


class Tree(NamedTuple):
    """Nodes are in preorder, so the left child (x <= cut) of node k is node k + 1.

    A move builds a new tree and leaves the old one unchanged, in case it is rejected.
    """

    rules: Array  # a row per node; an axis of -1 marks a leaf
    leaves: Array  # a record per leaf, from left to right; see `gp.updates`
    links: Array  # a row per node; LEAF is the number of its leftmost leaf
    member: Array  # each run's leaf


class TreePrior(NamedTuple):
    """A node at depth D splits with probability split_probability (1 + D)^-depth_penalty."""

    split_probability: float
    depth_penalty: float
    min_leaf: int
    flat_leaves: bool  # whether all responses in a leaf may be equal
    order: Array  # for each input, the runs sorted by it


@compiled(**INNER)
def _link(rules: Array) -> Array:
    links = np.zeros((len(rules), 4), np.int64)
    for node in range(1, len(rules)):
        parent = node - 1
        after_leaf = rules[parent, AXIS] < 0
        if after_leaf:  # the right child of the nearest ancestor that has none yet
            parent = links[parent, PARENT]
            while links[parent, RIGHT]:
                parent = links[parent, PARENT]
            links[parent, RIGHT] = node
        links[node, PARENT], links[node, DEPTH] = parent, links[parent, DEPTH] + 1
        links[node, LEAF] = links[node - 1, LEAF] + after_leaf
    return links


@compiled
def build(rules: Array, leaves: Array, U: Array) -> Tree:
    links, member = route(rules, U)
    return Tree(rules, leaves, links, member)


@compiled
def route(rules: Array, U: Array) -> tuple[Array, Array]:
    """Link the nodes, and send each run to its leaf."""
    links, member = _link(rules), np.empty(len(U), np.int64)
    for i in range(len(U)):
        node = 0
        while rules[node, AXIS] >= 0:
            goes_left = U[i, int(rules[node, AXIS])] <= rules[node, CUT]
            node = node + 1 if goes_left else links[node, RIGHT]
        member[i] = links[node, LEAF]
    return links, member


@compiled(**INNER)
def rows_in(member: Array, leaf: int) -> Array:
    rows, count = np.empty(len(member), np.int64), 0
    for i in range(len(member)):
        rows[count] = i
        count += member[i] == leaf
    return rows[:count]


@compiled(**INNER)
def log_tree_prior(prior: TreePrior, tree: Tree) -> float:
    """The log prior, up to a constant, of a tree with valid leaves. A cut is uniform on (0, 1)."""
    total = 0.0
    for node in range(len(tree.rules)):
        split = prior.split_probability * (1.0 + tree.links[node, DEPTH]) ** -prior.depth_penalty
        if tree.rules[node, AXIS] < 0:
            total += math.log(1 - split)
        elif 0 < tree.rules[node, CUT] < 1:
            total += math.log(split / len(prior.order))
        else:
            return -np.inf
    return total


@compiled(**INNER)
def is_valid_leaf(model: Model, prior: TreePrior, rows: Array) -> bool:
    """Whether these runs are enough, and varied enough, to fit a leaf below the root."""
    if len(rows) < prior.min_leaf:
        return False
    varied = prior.flat_leaves
    for i in range(len(rows)):
        varied |= model.z[rows[i]] != model.z[rows[0]]
    table = trend_and_response(model, rows)
    triangle, _ = orthogonalise(table)
    for k in range(len(triangle)):
        varied &= triangle[k, k] > RANK_TOLERANCE * math.sqrt(len(rows))
    return varied and table.shape[1] > len(triangle)


def boxes(rules: Array, dim: int) -> list[Array]:
    """Each leaf's (2, dim) bounds, low < x <= high, for trees stored one after another."""
    found: list[Array] = []
    waiting: list[Array] = []
    for axis, cut in rules:
        box = waiting.pop() if waiting else np.repeat([[-np.inf], [np.inf]], dim, axis=1)
        if axis < 0:
            found.append(box)
            continue
        left, right = box.copy(), box
        left[1, int(axis)] = right[0, int(axis)] = cut
        waiting += [right, left]
    return found


@compiled
def inside(box: Array, U: Array) -> Array:
    """The rows of U in a box."""
    rows, count = np.arange(len(U)), len(U)
    for j in range(U.shape[1]):
        low, high = box[0, j], box[1, j]
        if low > -np.inf or high < np.inf:
            kept = 0
            for i in range(count):
                rows[kept] = row = rows[i]
                kept += (low < U[row, j]) & (U[row, j] <= high)
            count = kept
    return rows[:count]
