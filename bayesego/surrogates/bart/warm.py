"""Starting chains from the trees of an earlier fit."""

from collections.abc import Mapping

import numpy as np

from bayesego._types import Array
from bayesego.surrogates.bart.forests import as_nodes, tree_sizes
from bayesego.surrogates.bart.scaling import Grid, middle_and_range
from bayesego.surrogates.bart.trees import LEAF
from bayesego.surrogates.data import Data

_KEYS = ("axis", "position", "value", "n_nodes", "sigma", "middle", "n_inputs")
# On the scale of z. Larger leaf values, as when an outlier has been removed, are a poor start.
_LARGEST_VALUE = 10.0


def warm_starts(
    state: Mapping[str, Array], data: Data, grid: Grid, n_trees: int
) -> list[tuple[Array, float]]:
    """Map each chain's trees and sigma to a new grid and scale.

    Return [] if `state` is unsuitable.
    """
    if not all(key in state for key in _KEYS) or state["n_inputs"] != len(grid.n_cuts):
        return []
    axis, is_leaf = state["axis"], np.isnan(state["position"])
    low, high = data.bounds[axis].T
    cut = np.where(is_leaf, LEAF, grid.nearest_cut(axis, (state["position"] - low) / (high - low)))
    middle, spread = middle_and_range(data.y)
    value = (state["value"] + (state["middle"] - middle) / n_trees) / spread
    if np.abs(value).max() > _LARGEST_VALUE:
        return []
    forests = np.split(as_nodes(axis, cut, value), np.cumsum(state["n_nodes"])[:-1])
    if any(len(tree_sizes(nodes["cut"])) != n_trees for nodes in forests):
        return []
    return list(zip(forests, state["sigma"] / spread, strict=True))
