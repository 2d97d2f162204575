"""The trees of a pymc-bart variable as plain arrays, so that a fit can be saved."""

from typing import Any

import numpy as np

from bayesego._types import Array


def is_forest(variable: Any) -> bool:
    """Whether this is a `pymc_bart.BART` variable."""
    return hasattr(getattr(getattr(variable, "owner", None), "op", None), "all_trees")


def extract(variable: Any, n_draws: int) -> dict[str, Array]:
    """The trees of the `n_draws` kept draws of each chain.

    pymc-bart records a chain's forest after tuning, and then the trees that each iteration
    replaced. Each tree is a heap: node k has the children 2k + 1 and 2k + 2.
    """
    forests = []
    for baseline, steps in variable.owner.op.all_trees:
        forest, thin = list(baseline), len(steps) // n_draws
        for count, (first, trees) in enumerate(steps, 1):
            for offset, tree in enumerate(trees):
                forest[(first + offset) % len(forest)] = tree
            if count % thin == 0:
                forests.append(list(forest))
    trees = list({id(tree): tree for forest in forests for tree in forest}.values())
    numbers = {id(tree): k for k, tree in enumerate(trees)}
    value = _padded([tree.leaf_val for tree in trees])
    cut = _padded([tree.split_val for tree in trees])
    axis = np.where(np.isnan(cut), -1, _padded([tree.split_var for tree in trees])).astype(np.int16)
    members = np.array([[numbers[id(tree)] for tree in forest] for forest in forests])
    return {"forest.axis": axis, "forest.cut": cut, "forest.value": value, "forest.trees": members}


def evaluate(samples: dict[str, Array], U: Array) -> Array:
    """Each draw's sum of trees at U: (n_draws, len(U))."""
    axis, cut, value = (samples[f"forest.{name}"] for name in ("axis", "cut", "value"))
    total, points = np.zeros((len(samples["forest.trees"]), len(U))), np.arange(len(U))
    for versions in samples["forest.trees"].T:  # one tree of the sum, as it changes over the draws
        distinct, of_draw = np.unique(versions, return_inverse=True)
        tree, node = distinct[:, None], np.zeros((len(distinct), len(U)), dtype=int)
        while (splits := axis[tree, node] >= 0).any():
            goes_left = U[points, axis[tree, node]] <= cut[tree, node]
            node = np.where(splits, 2 * node + 2 - goes_left, node)
        total += value[tree, node][of_draw]
    return total


def _padded(rows: list[Any]) -> Array:
    table = np.full((len(rows), max(map(len, rows))), np.nan)
    for k, row in enumerate(rows):
        table[k, : len(row)] = row
    return table
