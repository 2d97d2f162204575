"""The package bartpy as a surrogate. Its trees are copied to arrays, so a fit outlives it."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from importlib.util import find_spec
from threading import Lock
from typing import Any

import numpy as np

from bayesego._settings import Count, Whole, check_fields
from bayesego._types import Array
from bayesego.errors import InputError
from bayesego.surrogates.bart.forests import KEPT
from bayesego.surrogates.bart.posterior import ForestPosterior
from bayesego.surrogates.bart.scaling import middle_and_range
from bayesego.surrogates.bart.surrogate import BART, MAX_CUTS, calibrate
from bayesego.surrogates.bart.trees import LEAF
from bayesego.surrogates.base import Surrogate
from bayesego.surrogates.data import Data

_GLOBAL_GENERATOR = Lock()


class BartPyPosterior(ForestPosterior):
    """bartpy splits at the runs' own coordinates, so cut c is an input's c-th smallest value."""

    def bins(self, U: Array) -> Array:
        return np.column_stack(
            [np.searchsorted(cuts, column) for cuts, column in zip(self._cuts.T, U.T, strict=True)]
        )

    def position(self, axis: Array, cut: Array) -> Array:
        return self._cuts[cut - 1, axis]

    @cached_property
    def _cuts(self) -> Array:
        return np.sort(self.data.U, axis=0)


@dataclass(frozen=True, kw_only=True)
class BartPy(Surrogate, kind="bartpy"):
    """BART as sampled by the optional package bartpy2, for comparison with `BART`.

    That package is pure Python, and its draws of the leaf values are too narrow, so use `BART` for
    real work. The priors on the leaves and the noise are those of `BART`.

    Args:
        noise: Whether repeating a run gives a different value.
        n_trees: The number of trees in the sum.
        n_draws: The number of draws kept per chain.
        n_burn: The number of burn-in sweeps.
        thin: The number of sweeps per kept draw.
        n_chains: The number of chains, which run one after another.
    """

    n_trees: Count = 50
    n_draws: Count = 100
    n_burn: Whole = 100
    thin: Count = 1
    n_chains: Count = 1

    posterior_class = BartPyPosterior
    max_rows = MAX_CUTS

    def __post_init__(self) -> None:
        check_fields(self)

    def sample(
        self, data: Data, rng: np.random.Generator, state: Mapping[str, Array] | None
    ) -> dict[str, Array]:
        if find_spec("bartpy2") is None:
            raise InputError(
                "The surrogate 'bartpy' needs an optional package. Install it with "
                "`pip install 'bayesego[bartpy]'`, or use the built-in 'bart'."
            )
        if not np.ptp(data.U, axis=0).any():  # bartpy would look for a split for ever
            raise InputError("bartpy needs runs at two different points. Add one, or use 'bart'.")
        middle, spread = middle_and_range(data.y)
        z, cuts = (data.y - middle) / spread, np.sort(data.U, axis=0)
        forests, sigmas = [], []
        for seed in rng.integers(2**32, size=self.n_chains):
            with _seeded(int(seed)):
                for model in self._draws(data.U, z):
                    forests.append(_forest(model, cuts))
                    sigmas.append(model.sigma.current_value())
        nodes, shape = np.concatenate(forests), (self.n_chains, self.n_draws)
        return {
            **{name: nodes[name].copy() for name in ("axis", "cut", "value")},
            "n_nodes": np.reshape([len(forest) for forest in forests], shape),
            "sigma": np.reshape(sigmas, shape),
        }

    def _draws(self, U: Array, z: Array) -> Iterator[Any]:
        """Yield bartpy's model after each kept sweep. Its own driver prints, and takes no seed."""
        from bartpy2 import sklearnmodel as parts

        prior, _ = calibrate(BART(n_trees=self.n_trees, noise=self.noise), U, z)
        sigma = parts.Sigma(prior.nu / 2, prior.nu * prior.lam / 2, 1.0)
        k = 0.5 / (prior.tau * np.sqrt(self.n_trees))
        model = parts.Model(parts.Data(U.copy(), z.copy()), sigma, n_trees=self.n_trees, k=k)
        chances = [0.5, 0.5]  # the probabilities of birth and death, its only moves
        moves = parts.TreeMutationSampler(
            parts.UniformMutationProposer(chances), parts.UniformTreeMutationLikihoodRatio(chances)
        )
        schedule = parts.SampleSchedule(moves, parts.LeafNodeSampler(), parts.SigmaSampler())
        sampler = parts.ModelSampler(schedule)
        for sweep in range(1 - self.n_burn, self.n_draws * self.thin + 1):
            with np.errstate(divide="ignore", invalid="ignore"):
                sampler.step(model)
            if sweep > 0 and sweep % self.thin == 0:
                yield model


@contextmanager
def _seeded(seed: int) -> Iterator[None]:
    """Seed NumPy's global generator, the only one that bartpy uses, and then restore it."""
    with _GLOBAL_GENERATOR:
        before = np.random.get_state(legacy=False)  # noqa: NPY002
        np.random.seed(seed)  # noqa: NPY002
        try:
            yield
        finally:
            np.random.set_state(before)  # noqa: NPY002


def _forest(model: Any, cuts: Array) -> Array:
    roots = (min(tree.nodes, key=lambda node: node.depth) for tree in model.trees)
    return np.array([node for root in roots for node in _preorder(root, cuts)], KEPT)


def _preorder(node: Any, cuts: Array) -> Iterator[tuple[float, int, int]]:
    if node.left_child is None:
        yield node.current_value, 0, LEAF
        return
    rule = node.variable_split_on()
    axis = rule.splitting_variable
    yield 0.0, axis, int(np.searchsorted(cuts[:, axis], rule.splitting_value)) + 1
    yield from _preorder(node.left_child, cuts)
    yield from _preorder(node.right_child, cuts)
