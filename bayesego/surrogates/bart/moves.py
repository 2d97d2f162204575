"""Metropolis-Hastings moves on one tree, with its leaf values integrated out.

Each move returns whether it was accepted. `threshold` is the log of a uniform number, which the log
acceptance ratio must exceed, and `trial` is a spare tree in which the proposal is built. A move
that is impossible or would empty a leaf is rejected rather than redrawn, because redrawing would
change the proposal ratio.
"""

import math

import numpy as np

from bayesego._numerics.compiling import inlined
from bayesego._types import Array
from bayesego.surrogates.bart.bitsets import copy_rows, split_rows, sum_rows
from bayesego.surrogates.bart.model import Model, leaf_score, log_split, rule_score
from bayesego.surrogates.bart.trees import (
    LEAF,
    Node,
    Tree,
    insert_children,
    legal_cuts,
    n_leaves,
    open_cuts,
    remove_children,
    right_child,
)
from bayesego.surrogates.bart.variates import integer

_LOG_HALF = math.log(0.5)


@inlined
def birth(model: Model, tree: Tree, trial: Tree, stream: Array, threshold: float) -> bool:
    """Split a uniformly chosen leaf by a rule drawn from the prior."""
    nodes = tree.nodes
    leaves = n_leaves(nodes)
    v = np.int64(tree.order[integer(stream, leaves)])
    node, left, right = nodes[v], trial.nodes[0], trial.nodes[1]
    if node.n_axes == 0:
        return False
    axis, low, high = _draw_axis(model, nodes, v, stream)
    cut = low + integer(stream, high - low + 1)
    node.axis, node.low, node.high = axis, low, high
    count = split_rows(tree.rows[v], model.bins[axis], cut, trial.rows[0], trial.rows[1])
    if min(count, node.count - count) < model.min_leaf:
        return False
    _describe_children(node, cut, count, left, right)
    left.total = sum_rows(model.residual, trial.rows[0])
    right.total = node.total - left.total
    twigs = nodes[0].twigs + (nodes[node.parent].span != 3)  # the parent may stop being a twig
    if log_birth_ratio(model, node, left, right, leaves, twigs) <= threshold:
        return False
    insert_children(tree, v, trial)
    node.cut = cut
    return True


@inlined
def death(model: Model, tree: Tree, stream: Array, threshold: float) -> bool:
    """Merge the two leaves of a uniformly chosen twig."""
    nodes = tree.nodes
    leaves, twigs = n_leaves(nodes), nodes[0].twigs
    v = np.int64(tree.order[leaves + integer(stream, twigs)])
    node, left, right = nodes[v], nodes[v + 1], nodes[v + 2]
    node.total = left.total + right.total
    if -log_birth_ratio(model, node, left, right, leaves - 1, twigs) <= threshold:
        return False
    remove_children(tree, v)
    return True


@inlined
def log_birth_ratio(
    model: Model, node: Node, left: Node, right: Node, leaves_before: int, twigs_after: int
) -> float:
    """The log Hastings ratio of a birth. The rule's probability cancels against its proposal."""
    grown = log_split(model, node) + leaf_score(model, left) + leaf_score(model, right)
    forward = (_LOG_HALF if leaves_before > 1 else 0.0) - model.log[leaves_before]
    backward = _LOG_HALF - model.log[twigs_after]
    return grown - leaf_score(model, node) + backward - forward


@inlined
def change(model: Model, tree: Tree, trial: Tree, stream: Array, threshold: float) -> bool:
    """Give a uniformly chosen internal node a new rule that keeps its descendants' rules valid."""
    nodes = tree.nodes
    leaves = n_leaves(nodes)
    if leaves == 1:
        return False
    v = np.int64(tree.order[leaves + integer(stream, leaves - 1)])
    node = nodes[v]
    old_axis, old_cut = node.axis, node.cut
    axis, low, high = _draw_axis(model, nodes, v, stream)
    first, last = legal_cuts(nodes, v, axis, low, high)
    if first > last:
        return False
    old_first, old_last = legal_cuts(nodes, v, old_axis, node.low, node.high)
    # BayesTree and dbarts leave this factor out, and so favour the axis with fewer legal cuts.
    log_proposal = model.log[last - first + 1] - model.log[old_last - old_first + 1]
    node.axis, node.cut = axis, first + integer(stream, last - first + 1)
    if accept_rules(model, tree, trial, v, threshold - log_proposal):
        return True
    node.axis, node.cut = old_axis, old_cut
    return False


@inlined
def swap(model: Model, tree: Tree, trial: Tree, stream: Array, threshold: float) -> bool:
    """Exchange the rules of a node and an internal child, or both children if theirs are equal."""
    nodes = tree.nodes
    first = n_leaves(nodes) + np.int64(nodes[0].twigs)
    if first == nodes[0].span:
        return False
    v = np.int64(tree.order[first + integer(stream, nodes[0].span - first)])
    one, other = v + 1, right_child(nodes, v)
    if nodes[one].cut != nodes[other].cut or nodes[one].axis != nodes[other].axis:
        if nodes[one].cut == LEAF or (nodes[other].cut != LEAF and integer(stream, 2) == 0):
            one = other
        other = one
    _exchange_rules(nodes[v], nodes[one], nodes[other])
    if accept_rules(model, tree, trial, v, threshold):
        return True
    _exchange_rules(nodes[v], nodes[one], nodes[other])
    return False


@inlined
def accept_rules(model: Model, tree: Tree, trial: Tree, top: int, threshold: float) -> bool:
    """Accept or reject edited rules under `top`, and reroute the rows if they are accepted.

    The whole subtree is scored, since the cuts available to any of its nodes may have changed.
    """
    nodes = tree.nodes
    end = top + nodes[top].span
    _copy_routing(tree, trial, top)
    gain = 0.0
    for v in range(top, end):
        old, new = nodes[v], trial.nodes[v]
        if old.cut == LEAF:
            new.total = sum_rows(model.residual, trial.rows[v])
            gain += leaf_score(model, new) - leaf_score(model, old)
            continue
        low, high = open_cuts(nodes, v, old.axis, model.n_cuts[old.axis])
        right = right_child(nodes, v)
        rows = trial.rows
        count = split_rows(rows[v], model.bins[old.axis], old.cut, rows[v + 1], rows[right])
        if min(count, new.count - count) < model.min_leaf or not low <= old.cut <= high:
            return False
        new.low, new.high = low, high
        _describe_children(new, old.cut, count, trial.nodes[v + 1], trial.nodes[right])
        gain += rule_score(model, new) - rule_score(model, old)
    if gain <= threshold:
        return False
    for v in range(top, end):
        _copy_routing(trial, tree, v)
    return True


@inlined
def _draw_axis(model: Model, nodes: Array, v: int, stream: Array) -> tuple[int, int, int]:
    """A uniform axis among those with cuts left at v, and the first and last of those cuts."""
    while True:
        axis = integer(stream, len(model.n_cuts))
        low, high = open_cuts(nodes, v, axis, model.n_cuts[axis])
        if low <= high:
            return axis, low, high


@inlined
def _describe_children(node: Node, cut: int, count_left: int, left: Node, right: Node) -> None:
    left.count, right.count = count_left, node.count - count_left
    left.depth = right.depth = node.depth + 1
    left.n_axes = node.n_axes - (cut == node.low)
    right.n_axes = node.n_axes - (cut == node.high)


@inlined
def _copy_routing(source: Tree, target: Tree, v: int) -> None:
    """Copy everything about node v that is determined by the rules."""
    old, new = source.nodes[v], target.nodes[v]
    new.count, new.total, new.depth = old.count, old.total, old.depth
    new.low, new.high, new.n_axes = old.low, old.high, old.n_axes
    copy_rows(source.rows[v], target.rows[v])


@inlined
def _exchange_rules(parent: Node, child: Node, twin: Node) -> None:
    axis, cut = parent.axis, parent.cut
    parent.axis, parent.cut = child.axis, child.cut
    child.axis, child.cut = axis, cut
    twin.axis, twin.cut = axis, cut
