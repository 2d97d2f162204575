"""The compiled chain: Bayesian backfitting, one tree after another, and then sigma."""

import math

import numpy as np

from bayesego._numerics.compiling import compiled, inlined
from bayesego._types import Array
from bayesego.surrogates.bart.bitsets import add_to_rows
from bayesego.surrogates.bart.model import Model, tabulate_laws
from bayesego.surrogates.bart.moves import accept_rules, birth, change, death, swap
from bayesego.surrogates.bart.trees import LEAF, Tree, n_leaves, reindex, tree_at
from bayesego.surrogates.bart.variates import exponential, integer, normal

# The cumulative probabilities of the moves, in twentieths: birth 5, death 5, change 8 and swap 2.
_BIRTH, _DEATH, _CHANGE, _SWAP = 5, 10, 18, 20

# One sweep: `chi2` and `keep` are given, and the rest is filled in.
SWEEP = np.dtype(
    [("chi2", "f8"), ("keep", "?"), ("sigma", "f8"), ("accepted", "i8"), ("n_nodes", "i8")],
    align=True,
)


@compiled(_nrt=False, no_cfunc_wrapper=True)
def run_sweeps(
    model: Model,
    forest: Tree,
    stream: Array,
    sigma: float,
    tau: float,
    prior_squares: float,
    sweeps: Array,
    kept: Array,
) -> int:
    """Make the `sweeps`, and append the trees of those marked `keep` to `kept`.

    The forest's last tree is a spare for proposals. Return the number of sweeps made, which is
    fewer than requested if a tree runs out of room for another birth.
    """
    n_trees, capacity = len(forest.nodes) - 1, forest.nodes.shape[1]
    trial = tree_at(forest, n_trees)
    n_kept = 0
    for done in range(len(sweeps)):
        sweep = sweeps[done]
        largest = 0
        for t in range(n_trees):
            largest = max(largest, forest.nodes[t, 0].span)
        if largest + 2 > capacity:
            return done
        tabulate_laws(model.laws, sigma, tau)
        accepted = n_nodes = 0
        for t in range(n_trees):
            accepted += _update(model, tree_at(forest, t), trial, stream)
            n_nodes += forest.nodes[t, 0].span
        _draw_errors(model, sigma, stream)
        sigma = draw_sigma(model.residual, prior_squares, sweep.chi2)
        sweep.sigma, sweep.accepted, sweep.n_nodes = sigma, accepted, n_nodes
        if sweep.keep:
            for t in range(n_trees):
                n_kept = _keep(forest.nodes[t], kept, n_kept)
    return len(sweeps)


@inlined
def _update(model: Model, tree: Tree, trial: Tree, stream: Array) -> bool:
    """Take the tree out of the fit, try one move, and put it back with new leaf values."""
    nodes = tree.nodes
    move, threshold = integer(stream, _SWAP), -exponential(stream)
    leaves = n_leaves(nodes)
    for i in range(leaves):
        v = tree.order[i]
        nodes[v].total = add_to_rows(model.residual, tree.rows[v], nodes[v].value)

    if move < _DEATH:
        if move < _BIRTH or leaves == 1:
            accepted, leaves = birth(model, tree, trial, stream, threshold), leaves + 1
        else:
            accepted, leaves = death(model, tree, stream, threshold), leaves - 1
        if accepted:
            reindex(tree, 2 * leaves - 1)
    elif move < _CHANGE:
        accepted = change(model, tree, trial, stream, threshold)
    else:
        accepted = swap(model, tree, trial, stream, threshold)

    for i in range(n_leaves(nodes)):
        v = tree.order[i]
        law = model.laws[nodes[v].count]
        nodes[v].value = law.shrink * nodes[v].total + law.sd * normal(stream)
        add_to_rows(model.residual, tree.rows[v], -nodes[v].value)
    return accepted


@inlined
def _draw_errors(model: Model, sigma: float, stream: Array) -> None:
    """Sample each run's known error as an additive term, so the trees see constant noise."""
    errors = model.errors
    for i in range(errors.shape[1]):
        total, shrink = model.residual[i] + errors[1, i], errors[0, i] / (errors[0, i] + sigma**2)
        errors[1, i] = shrink * total + sigma * math.sqrt(shrink) * normal(stream)
        model.residual[i] = total - errors[1, i]


@inlined
def draw_sigma(residual: Array, prior_squares: float, chi2: float) -> float:
    """sigma^2 = (nu lambda + sum of squared residuals) / chi2(nu + n)"""
    squares = prior_squares
    for i in range(len(residual)):
        squares += residual[i] * residual[i]
    return math.sqrt(squares / chi2)


@inlined
def _keep(nodes: Array, kept: Array, start: int) -> int:
    for v in range(nodes[0].span):
        node, copy = nodes[v], kept[start + v]
        is_leaf = node.cut == LEAF
        copy.axis, copy.cut = (0 if is_leaf else node.axis), node.cut
        copy.value = node.value if is_leaf else 0.0
    return start + nodes[0].span


@compiled(_nrt=False, no_cfunc_wrapper=True)
def complete_trees(model: Model, forest: Tree, sizes: Array) -> None:
    """Complete trees for which only the rules, the values and the root's rows are filled in.

    A tree whose rules are invalid for these rows is reset to a single leaf of value 0.
    """
    trial = tree_at(forest, len(sizes))
    for t in range(len(sizes)):
        tree = tree_at(forest, t)
        reindex(tree, sizes[t])
        # A threshold of NaN accepts any gain, so only invalid rules are rejected.
        if not accept_rules(model, tree, trial, np.int64(0), np.nan):
            tree.nodes[0].cut, tree.nodes[0].value = LEAF, 0.0
            reindex(tree, 1)
        for i in range(n_leaves(tree.nodes)):
            v = tree.order[i]
            add_to_rows(model.residual, tree.rows[v], -tree.nodes[v].value)
