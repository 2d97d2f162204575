"""The layout of a tree while it is sampled, and the edits that change its shape.

Nodes lie in preorder, so the subtree of node v is the range v to v + span - 1, its left child is
v + 1, and its right child follows the left child's subtree. The rule (axis, cut) sends a row left
if its bin on that axis is below `cut`. Cuts count from 1, and a cut of 0 marks a leaf. A twig is a
node whose two children are leaves.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from bayesego._numerics.compiling import inlined
from bayesego._types import Array
from bayesego.surrogates.bart.bitsets import copy_rows

LEAF = 0

Node: TypeAlias = Any  # one record of NODE
NODE = np.dtype(
    [
        ("value", "f8"),  # a leaf's contribution to the fit
        ("total", "f8"),  # the sum of the partial residuals over a leaf's rows
        ("count", "u4"),  # rows in the node
        ("parent", "u4"),
        ("span", "u4"),  # nodes in the subtree
        ("twigs", "u4"),  # twigs in the subtree
        ("depth", "u4"),
        ("axis", "u2"),
        ("cut", "u2"),
        ("low", "u2"),  # the first and last cut on `axis` that the ancestors' rules allow
        ("high", "u2"),
        ("n_axes", "u2"),  # the number of axes on which they allow any cut
    ],
    align=True,
)


class Tree(NamedTuple):
    """One tree or, with one more leading axis on each array, a forest."""

    nodes: Array  # (capacity,) of NODE
    rows: Array  # (capacity, words): each node's rows, as a bitset
    order: Array  # (capacity,): the leaves, then the twigs, then the other nodes


def empty_forest(n_trees: int, capacity: int, words: int) -> Tree:
    """Room for `n_trees` trees of `capacity` nodes."""
    shape = (n_trees, capacity)
    return Tree(
        np.zeros(shape, NODE), np.zeros((*shape, words), np.uint64), np.zeros(shape, np.uint32)
    )


def enlarged(forest: Tree) -> Tree:
    """Copy the forest, with room for trees that are about 50% larger."""
    n_trees, capacity, words = forest.rows.shape
    larger = empty_forest(n_trees, capacity + 2 * (capacity // 4 + 1), words)
    for old, new in zip(forest, larger, strict=True):
        new[:, :capacity] = old
    return larger


@inlined
def tree_at(forest: Tree, t: int) -> Tree:
    """A view of one tree."""
    return Tree(forest.nodes[t], forest.rows[t], forest.order[t])


@inlined
def n_leaves(nodes: Array) -> int:
    """A binary tree has one more leaf than it has rules."""
    return (nodes[0].span + 1) >> 1


@inlined
def right_child(nodes: Array, v: int) -> int:
    """The node after the left child's subtree."""
    return v + 1 + nodes[v + 1].span


@inlined
def open_cuts(nodes: Array, v: int, axis: int, n_cuts: int) -> tuple[int, int]:
    """The first and last of an axis's cuts that the ancestors of v leave available."""
    low, high, child = 1, np.int64(n_cuts), np.int64(v)
    while child > 0:
        parent = np.int64(nodes[child].parent)
        same, cut = nodes[parent].axis == axis, nodes[parent].cut
        high = min(high, cut - 1 if same & (child == parent + 1) else high)
        low = max(low, cut + 1 if same & (child != parent + 1) else low)
        child = parent
    return low, high  # type: ignore[return-value]


@inlined
def legal_cuts(nodes: Array, v: int, axis: int, low: int, high: int) -> tuple[int, int]:
    """Narrow the cuts `low` to `high` at v to those that keep its descendants' rules available."""
    first, last = np.int64(low), np.int64(high)
    right = right_child(nodes, v)
    for below in range(v + 1, v + nodes[v].span - 2):  # the last two nodes are leaves
        cut = nodes[below].cut
        same = (cut != LEAF) & (nodes[below].axis == axis)
        first = max(first, cut + 1 if same & (below < right) else first)
        last = min(last, cut - 1 if same & (below >= right) else last)
    return first, last  # type: ignore[return-value]


@inlined
def copy_node(source: Tree, v: int, target: Tree, to: int) -> None:
    """Copy a node with its rows."""
    target.nodes[to] = source.nodes[v]
    copy_rows(source.rows[v], target.rows[to])


@inlined
def insert_children(tree: Tree, v: int, children: Tree) -> None:
    """Put the first two nodes of `children` under the leaf v. Call `reindex` next."""
    for later in range(tree.nodes[0].span - 1, v, -1):
        copy_node(tree, later, tree, later + 2)
    for side in range(2):
        copy_node(children, side, tree, v + 1 + side)
        tree.nodes[v + 1 + side].cut = LEAF


@inlined
def remove_children(tree: Tree, v: int) -> None:
    """Make the twig v a leaf. Call `reindex` next."""
    tree.nodes[v].cut = LEAF
    for later in range(v + 3, tree.nodes[0].span):
        copy_node(tree, later, tree, later - 2)


@inlined
def reindex(tree: Tree, size: int) -> None:
    """Rebuild spans, parents and `order`, given which of the first `size` nodes are leaves."""
    nodes, order = tree.nodes, tree.order
    next_leaf, next_twig, next_other = 0, (size + 1) >> 1, size - 1
    for v in range(size - 1, -1, -1):
        node = nodes[v]
        if node.cut == LEAF:
            node.span, node.twigs = 1, 0
            order[next_leaf] = v
            next_leaf += 1
            continue
        left, right = nodes[v + 1], nodes[right_child(nodes, v)]
        left.parent = right.parent = v
        node.span = 1 + left.span + right.span
        is_twig = node.span == 3
        node.twigs = left.twigs + right.twigs + is_twig
        order[next_twig if is_twig else next_other] = v
        next_twig += is_twig
        next_other -= not is_twig
