"""The treed GP's Markov chain."""

import math
from collections.abc import Mapping

import numpy as np

from bayesego._numerics.compiling import compiled
from bayesego._types import Array
from bayesego.surrogates.gp.chain import Chain
from bayesego.surrogates.gp.leaf import Model
from bayesego.surrogates.gp.schedule import round_cost
from bayesego.surrogates.gp.updates import (
    DF,
    TREES_ACCEPTED,
    TREES_TRIED,
    State,
    score,
    total_likelihood,
    update_leaf,
    update_shared,
)
from bayesego.surrogates.treed_gp.moves import STALE, Proposal, change, grow, prune, swap
from bayesego.surrogates.treed_gp.tree import (
    AXIS,
    Tree,
    TreePrior,
    build,
    is_valid_leaf,
    log_tree_prior,
    route,
    rows_in,
)

_ROOT = np.array([[-1.0, 0.0]])
_STUMP_PENALTY = 1e4  # makes the probability of a split below the root round to 0
_STUMP_ROUNDS = 150
_STUMP_SECONDS = 1.0


@compiled
def refresh(model: Model, prior: TreePrior, tree: Tree) -> bool:
    """Rescore the stale leaves. Return False if the tree is invalid, which is checked first."""
    leaves = tree.leaves
    if log_tree_prior(prior, tree) == -np.inf and len(leaves) > 1:
        return False
    for k in range(len(leaves) if len(leaves) > 1 else 0):
        if leaves[k, DF] == STALE and not is_valid_leaf(model, prior, rows_in(tree.member, k)):
            return False
    for k in range(len(leaves)):
        if leaves[k, DF] == STALE and not score(model, rows_in(tree.member, k), leaves[k]):
            return False
    return True


@compiled(inline="always")
def _propose(model: Model, prior: TreePrior, tree: Tree, rng: np.random.Generator) -> Proposal:
    choice = rng.random()
    if choice < 0.2:
        return grow(model, prior, tree, rng)
    if choice < 0.4:
        return prune(model, prior, tree, rng)
    if choice < 0.8:
        return change(model, tree, rng)
    return swap(tree, rng)


@compiled(inline="always")
def _update_tree(model: Model, prior: TreePrior, state: State, tree: Tree) -> Tree:
    state.tally[TREES_TRIED] += 1
    rules, leaves, log_ratio = _propose(model, prior, tree, state.rng)
    if not log_ratio > -np.inf:
        return tree
    new = build(rules, leaves, model.U)
    if len(leaves) == len(tree.leaves):
        for i in range(len(new.member)):
            if new.member[i] != tree.member[i]:
                leaves[new.member[i], DF] = leaves[tree.member[i], DF] = STALE
    if not refresh(model, prior, new):
        return tree
    log_ratio += log_tree_prior(prior, new) - log_tree_prior(prior, tree)
    log_ratio += total_likelihood(model.floors, leaves, state.shared)
    log_ratio -= total_likelihood(model.floors, tree.leaves, state.shared)
    if not math.log(state.rng.random()) < log_ratio:
        return tree
    state.tally[TREES_ACCEPTED] += 1
    return new


@compiled
def run_rounds(
    model: Model, prior: TreePrior, state: State, tree: Tree, rounds: int, tuning: float
) -> tuple[Array, Array, Array, Array]:
    """Each round updates every leaf, then a and b.

    Half of them (a quarter in tgp) also move the tree.
    """
    for _ in range(rounds):
        if state.rng.random() < (0.5 if model.adaptive else 0.25):
            tree = _update_tree(model, prior, state, tree)
        for k in range(len(tree.leaves)):
            update_leaf(model, state, rows_in(tree.member, k), tree.leaves[k], tuning)
        update_shared(model, state, tree.leaves)
    return tree.rules, tree.leaves, tree.links, tree.member


class TreeChain(Chain):
    """A chain over trees and their leaves."""

    def __init__(self, model: Model, prior: TreePrior, rng: np.random.Generator) -> None:
        super().__init__(model, rng)
        self.prior = prior
        self.rules = _ROOT.copy()

    def start(self) -> None:
        """Sample the root's split alone at first, because deeper splits would trap it."""
        self.rules = _ROOT.copy()
        super().start()
        if self.model.adaptive:
            prior, (n, dim) = self.prior, self.model.U.shape
            self.prior = prior._replace(depth_penalty=_STUMP_PENALTY)
            self.advance(min(_STUMP_ROUNDS * (dim + 1), int(_STUMP_SECONDS / round_cost(n, dim))))
            self.prior = prior

    def resume(self, saved: Mapping[str, Array]) -> bool:
        rules = saved.get("rules", np.empty(0))
        n_leaves = len(saved.get("theta", ()))
        if rules.shape != (2 * n_leaves - 1, 2):
            return False
        # Compiled code does not check indices, so validate the tree. In preorder, only the last
        # leaf closes it.
        open_branches = 1 + np.cumsum(np.where(rules[:, AXIS] >= 0, 1, -1))
        whole = open_branches[:-1].all() and not open_branches[-1]
        if not (whole and np.isin(rules[:, AXIS], range(-1, self.model.U.shape[1])).all()):
            return False
        self.rules = np.array(rules, dtype=float, order="C")
        return super().resume(saved)

    def save(self) -> dict[str, Array]:
        return {**super().save(), "rules": self.rules}

    def rescore(self) -> bool:
        U = self.model.U
        self.prior = self.prior._replace(order=np.ascontiguousarray(U.argsort(0, kind="stable").T))
        self.leaves[:, DF] = STALE
        self.tree = Tree(self.rules, self.leaves, *route(self.rules, U))
        return refresh(self.model, self.prior, self.tree)

    def advance(self, rounds: int, tuning: float = 0.0) -> None:
        self.tree = Tree(*run_rounds(self.model, self.prior, self.state, self.tree, rounds, tuning))
        self.rules, self.leaves = self.tree.rules, self.tree.leaves

    def draw(self) -> dict[str, Array]:
        tally = self.state.tally
        return {
            **super().draw(),
            "rules": self.rules,
            "n_leaves": np.array([len(self.leaves)]),
            "n_runs": np.bincount(self.tree.member),
            "stat.tree_acceptance_rate": tally[[TREES_ACCEPTED]] / max(tally[TREES_TRIED], 1),
        }
