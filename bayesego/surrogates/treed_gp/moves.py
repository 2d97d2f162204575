"""Reversible-jump moves on a tree.

Each move returns new rules, new leaves and its log Hastings ratio, which includes the prior of any
theta that it adds or removes. An impossible move has a ratio of 0, because redrawing it or trying
another move would change the probabilities in these ratios.
"""

import math
from typing import TypeAlias

import numpy as np

from bayesego._numerics.compiling import compiled
from bayesego._numerics.elementary import INNER
from bayesego._types import Array
from bayesego.surrogates.gp.leaf import Model
from bayesego.surrogates.gp.priors import draw_prior, is_fixed, log_prior
from bayesego.surrogates.gp.updates import DF, THETA, prior_of
from bayesego.surrogates.treed_gp.tree import AXIS, CUT, LEAF, PARENT, RIGHT, Tree, TreePrior

Proposal: TypeAlias = tuple[Array, Array, float]

STALE = -1.0  # in place of a record's DF: the leaf must be scored again
_SIBLING_SD = 0.7  # the sd of a new leaf's log theta about its sibling's


@compiled(**INNER)
def _resized(table: Array, at: int, change: int) -> Array:
    """Copy a table, repeating row `at` `change` times, or dropping the -`change` rows after it."""
    new = np.empty((len(table) + change, table.shape[1]))
    for row in range(len(new)):
        source = row if row <= at else max(row - change, at)
        for column in range(table.shape[1]):
            new[row, column] = table[source, column]
    return new


@compiled(**INNER)
def _nodes(rules: Array) -> tuple[Array, Array, Array]:
    """The leaves, the internal nodes, and those of them whose children are both leaves."""
    found = np.empty((3, len(rules)), np.int64)
    leaves = internal = prunable = 0
    for node in range(len(rules)):
        if rules[node, AXIS] < 0:
            found[0, leaves] = node
            leaves += 1
            continue
        found[1, internal] = node
        internal += 1
        if rules[node + 1, AXIS] < 0 and rules[node + 2, AXIS] < 0:
            found[2, prunable] = node
            prunable += 1
    return found[0, :leaves], found[1, :internal], found[2, :prunable]


@compiled(**INNER)
def _pick(count: int, rng: np.random.Generator) -> int:
    return int(rng.random() * count)


@compiled(**INNER)
def _cut_points(
    U: Array, prior: TreePrior, member: Array, axis: int, first: int, last: int
) -> Array:
    """The sorted inputs between which a cut of leaves first..last keeps enough runs per side."""
    values, count = np.empty(len(U)), 0
    for i in range(len(U)):
        row = prior.order[axis, i]
        if first <= member[row] <= last:
            values[count] = U[row, axis]
            count += 1
    return values[prior.min_leaf - 1 : max(count - prior.min_leaf + 1, 0)]


@compiled(**INNER)
def _draw_cut(points: Array, rng: np.random.Generator) -> float:
    """Draw a cut uniformly over the span or, to find a jump among crowded runs, over one gap.

    Return NaN if the chosen interval has zero length.
    """
    low, high = points[0], points[-1]
    if rng.random() < 0.5:
        gap = _pick(len(points) - 1, rng)
        low, high = points[gap], points[gap + 1]
    return low + (high - low) * rng.random() if low < high else np.nan


@compiled(**INNER)
def _log_cut_density(points: Array, cut: float) -> float:
    for gap in range(len(points) - 1):
        if points[gap] <= cut < points[gap + 1]:
            within_gap = 1 / ((len(points) - 1) * (points[gap + 1] - points[gap]))
            return math.log((1 / (points[-1] - points[0]) + within_gap) / 2)
    return np.nan


@compiled(**INNER)
def _draw_theta(model: Model, record: Array, rng: np.random.Generator) -> None:
    """Replace an inherited theta by one from the prior or, half the time, by one near it."""
    near = model.adaptive and rng.random() < 0.5
    for j in range(len(record) - THETA):
        prior = prior_of(model, j)
        if near and not is_fixed(prior):
            record[THETA + j] *= math.exp(_SIBLING_SD * rng.standard_normal())
        else:
            record[THETA + j] = draw_prior(prior, rng)


@compiled(**INNER)
def _log_theta_ratio(model: Model, inherited: Array, new: Array) -> float:
    """The log ratio of the new leaf's prior density to its proposal density under `_draw_theta`."""
    near_over_prior = 0.0
    for j in range(len(new) - THETA):
        prior = prior_of(model, j)
        if not is_fixed(prior):
            standard = math.log(new[THETA + j] / inherited[THETA + j]) / _SIBLING_SD
            near = -standard * standard / 2 - math.log(_SIBLING_SD * math.sqrt(2 * math.pi))
            near_over_prior += near - log_prior(prior, new[THETA + j])
    if not model.adaptive and math.isfinite(near_over_prior):
        return 0.0
    return math.log(2.0) - np.logaddexp(0.0, near_over_prior)


@compiled(**INNER)
def grow(model: Model, prior: TreePrior, tree: Tree, rng: np.random.Generator) -> Proposal:
    """Split a leaf. One child inherits its theta."""
    dim = model.U.shape[1]
    leaf, axis = _pick(len(tree.leaves), rng), _pick(dim, rng)
    points = _cut_points(model.U, prior, tree.member, axis, leaf, leaf)
    cut = _draw_cut(points, rng) if len(points) > 1 else np.nan
    if math.isnan(cut):
        return tree.rules, tree.leaves, -np.inf
    node = _nodes(tree.rules)[0][leaf]
    rules, leaves = (
        _resized(tree.rules, node, np.int64(2)),
        _resized(tree.leaves, leaf, np.int64(1)),
    )
    rules[node, AXIS], rules[node, CUT] = axis, cut
    leaves[leaf, DF] = leaves[leaf + 1, DF] = STALE
    new = leaves[leaf + (rng.random() < 0.5)]
    _draw_theta(model, new, rng)
    choices = math.log(len(tree.leaves) * dim / len(_nodes(rules)[2]))
    theta = _log_theta_ratio(model, tree.leaves[leaf], new)
    return rules, leaves, choices - _log_cut_density(points, cut) + theta


@compiled(**INNER)
def prune(model: Model, prior: TreePrior, tree: Tree, rng: np.random.Generator) -> Proposal:
    """Merge two sibling leaves. The theta of one survives."""
    prunable = _nodes(tree.rules)[2]
    if not len(prunable):
        return tree.rules, tree.leaves, -np.inf
    node = prunable[_pick(len(prunable), rng)]
    leaf, axis, cut = tree.links[node, LEAF], int(tree.rules[node, AXIS]), tree.rules[node, CUT]
    side = int(rng.random() < 0.5)
    inherited, dropped = tree.leaves[leaf + side], tree.leaves[leaf + 1 - side]
    rules = _resized(tree.rules, node, np.int64(-2))
    leaves = _resized(tree.leaves, leaf, np.int64(-1))
    rules[node, AXIS], rules[node, CUT] = -1, 0.0
    for column in range(len(inherited)):
        leaves[leaf, column] = inherited[column]
    leaves[leaf, DF] = STALE
    points = _cut_points(model.U, prior, tree.member, axis, leaf, leaf + 1)
    choices = math.log(len(leaves) * model.U.shape[1] / len(prunable))
    theta = _log_theta_ratio(model, inherited, dropped)
    return rules, leaves, _log_cut_density(points, cut) - choices - theta


@compiled(**INNER)
def change(model: Model, tree: Tree, rng: np.random.Generator) -> Proposal:
    """Shift a cut, by an amount on any scale from 1e-5 to 0.3, or redraw its whole rule."""
    internal = _nodes(tree.rules)[1]
    if not len(internal):
        return tree.rules, tree.leaves, -np.inf
    node, rules = internal[_pick(len(internal), rng)], tree.rules.copy()
    if rng.random() >= 0.8:
        rules[node, AXIS], rules[node, CUT] = _pick(model.U.shape[1], rng), rng.random()
        return rules, tree.leaves.copy(), 0.0
    step = 0.3 * math.exp(-10 * rng.random() ** 2.0) * rng.standard_normal()
    # A minimum-size leaf that straddles a discontinuity can leave it only if both its cuts move.
    together = model.adaptive and rng.random() < 0.3
    for other in internal:
        parallel = rules[other, AXIS] == rules[node, AXIS]
        if other == node or (together and parallel and rng.random() < 0.5):
            rules[other, CUT] += step
    return rules, tree.leaves.copy(), 0.0


@compiled(**INNER)
def _exchange(rules: Array, first: int, second: int) -> None:
    for column in range(2):
        rules[first, column], rules[second, column] = rules[second, column], rules[first, column]


@compiled(**INNER)
def swap(tree: Tree, rng: np.random.Generator) -> Proposal:
    """Exchange a rule with its parent's or, if both cut the same input, rotate the two."""
    internal = _nodes(tree.rules)[1]
    if len(internal) < 2:
        return tree.rules, tree.leaves, -np.inf
    node, rules = internal[1 + _pick(len(internal) - 1, rng)], tree.rules.copy()
    parent = tree.links[node, PARENT]
    if rules[node, AXIS] != rules[parent, AXIS]:
        _exchange(rules, node, parent)
    elif node == parent + 1:  # in preorder, [parent node U V Y] becomes [node U parent V Y]
        for row in range(parent, tree.links[node, RIGHT] - 1):
            _exchange(rules, row, row + 1)
    else:  # [parent U node V Y] becomes [node parent U V Y]
        for row in range(node, parent, -1):
            _exchange(rules, row, row - 1)
    return rules, tree.leaves.copy(), 0.0
