"""The prior and the likelihood of Chipman, George and McCulloch (2010), as tables of logs.

    z_i = sum over trees of the value of the leaf that holds row i + N(0, sigma^2)

A node at depth D splits with probability alpha (1 + D)^-beta if it has any cut left, on a uniform
axis and then at a uniform cut. Leaf values are N(0, tau^2), and sigma^2 is nu lambda / chi2(nu).
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayesego._numerics.compiling import inlined
from bayesego._types import Array
from bayesego.surrogates.bart.bitsets import padded
from bayesego.surrogates.bart.trees import Node

SMALL_NODE = 5  # in a node with fewer rows, `small_node_factor` scales the split probability

# The constants of a leaf's marginal likelihood and conditional posterior, for one row count and
# sigma.
LEAF_LAW = np.dtype([("log_scale", "f8"), ("gain", "f8"), ("shrink", "f8"), ("sd", "f8")])


@dataclass(frozen=True, kw_only=True)
class Prior:
    """The prior, on the scale of z. Trees with a leaf of under `min_leaf` rows are excluded."""

    n_trees: int
    tau: float
    nu: float
    lam: float
    alpha: float = 0.95
    beta: float = 2.0
    small_node_factor: float = 1.0
    min_leaf: int = 1


class Model(NamedTuple):
    """The data and prior tables that the moves read."""

    bins: Array  # (d, rows padded): how many of an axis's cuts lie below the row
    n_cuts: Array  # (d,)
    residual: Array  # (rows,): z minus the fit; while a tree is updated, minus the other trees' fit
    laws: Array  # (rows + 1,) of LEAF_LAW
    log_split: Array  # (depth, is small)
    log_stop: Array  # (depth, is small)
    log: Array  # the logarithms of the integers
    min_leaf: int
    errors: Array  # (2, rows or none): each known error's variance, and a draw of the error itself


def build_model(
    bins: Array, n_cuts: Array, z: Array, prior: Prior, error: Array | None = None
) -> Model:
    """Tabulate the prior for `bins` (n, d), starting from a fit of zero."""
    n, dim = bins.shape
    # This also bounds the depth. Only correctness tests allow empty leaves, and their trees are
    # small.
    most_leaves = n if prior.min_leaf else 10_000
    by_depth = prior.alpha * (1.0 + np.arange(most_leaves + 2)) ** -prior.beta
    split = np.outer(by_depth, [1.0, prior.small_node_factor])
    with np.errstate(divide="ignore"):
        log_split = np.log(split)
        log = np.log(np.arange(max(most_leaves, dim, n_cuts.max()) + 2))
    return Model(
        bins=padded(bins.T, np.int16),
        n_cuts=n_cuts.astype(np.uint16),
        residual=padded(z, np.float64)[: len(z)],
        laws=np.zeros(n + 1, LEAF_LAW),
        log_split=log_split,
        log_stop=np.log1p(-split),
        log=log,
        min_leaf=prior.min_leaf,
        errors=np.empty((2, 0)) if error is None else np.array([error**2, np.zeros(n)]),
    )


@inlined
def tabulate_laws(laws: Array, sigma: float, tau: float) -> None:
    """A leaf of n rows with residual sum S has value N(shrink S, sd^2), where

        shrink = tau^2 / (sigma^2 + n tau^2),  sd^2 = sigma^2 shrink,

    and log marginal likelihood log(sd / tau) + shrink S^2 / (2 sigma^2), less terms that all
    trees share.
    """
    for n in range(len(laws)):
        law = laws[n]
        law.shrink = tau * tau / (sigma * sigma + n * tau * tau)
        law.gain = law.shrink * (0.5 / (sigma * sigma))
        law.sd = sigma * math.sqrt(law.shrink)
        law.log_scale = math.log(law.sd * (1.0 / tau))


@inlined
def log_marginal(laws: Array, count: int, total: float) -> float:
    """A leaf's log likelihood with its value integrated out."""
    return laws[count].log_scale + laws[count].gain * total * total


@inlined
def leaf_score(model: Model, node: Node) -> float:
    """A leaf's term in the log posterior of its tree."""
    stop = model.log_stop[node.depth, np.intp(node.count < SMALL_NODE)]
    return log_marginal(model.laws, node.count, node.total) + (stop if node.n_axes else 0.0)


@inlined
def log_split(model: Model, node: Node) -> float:
    """The log prior probability that a node with cuts left splits."""
    return model.log_split[node.depth, np.intp(node.count < SMALL_NODE)]


@inlined
def rule_score(model: Model, node: Node) -> float:
    """An internal node's term in the log posterior of its tree."""
    return log_split(model, node) - model.log[node.n_axes] - model.log[node.high - node.low + 1]
