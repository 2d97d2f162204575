"""The treed GP's settings."""

import dataclasses
from collections.abc import Mapping
from functools import partial
from typing import Any, Self

import numpy as np

from bayesego._types import Array
from bayesego.errors import check_count
from bayesego.surrogates.data import Data
from bayesego.surrogates.gp.chain import Chain, run_chains
from bayesego.surrogates.gp.settings import LeafSurrogate, check_flag, check_number
from bayesego.surrogates.treed_gp.chain import TreeChain
from bayesego.surrogates.treed_gp.posterior import TreedGPPosterior
from bayesego.surrogates.treed_gp.tree import TreePrior


@dataclasses.dataclass(frozen=True, kw_only=True)
class TreedGP(LeafSurrogate):
    """A sampled tree cuts the inputs into boxes, and each box has a GP of its own.

    A node at depth D splits with prior probability split_probability (1 + D)^-depth_penalty.
    A leaf holds at least `min_leaf` runs, and with `flat_leaves` their responses may all be
    equal. docs/gp.md lists the other settings.

    Gramacy and Lee (2008), J. Amer. Statist. Assoc. 103, 1119-1130.
    """

    split_probability: float = 0.5
    depth_penalty: float = 2.0
    min_leaf: int | None = None
    flat_leaves: bool = True

    posterior_class = TreedGPPosterior
    _effort = 2

    def __post_init__(self) -> None:
        super().__post_init__()
        probability, penalty = self.split_probability, self.depth_penalty
        check_number("split_probability", probability, lambda x: 0 <= x < 1, "from 0 to below 1")
        check_number("depth_penalty", penalty, lambda x: x >= 0, "of at least 0")
        check_flag("flat_leaves", self.flat_leaves)
        if self.min_leaf is not None:
            check_count("min_leaf", self.min_leaf, 2)

    @classmethod
    def like_tgp(cls, **changes: Any) -> Self:
        """The model, proposals and variance of tgp's `btgp`, with any `changes`."""
        return super().like_tgp(**{"flat_leaves": False} | changes)

    def tree_prior(self, dim: int) -> TreePrior:
        """The prior as kernels take it; a chain fills in the order of its runs."""
        # A search puts few runs beyond a cliff, so a large minimum keeps the cut from the edge.
        # A linear trend needs more runs, and gets tgp's minimum.
        min_leaf = self.min_leaf or (5 if self.trend == "constant" else max(11, dim + 3))
        return TreePrior(
            split_probability=float(self.split_probability),
            depth_penalty=float(self.depth_penalty),
            min_leaf=int(min_leaf),
            flat_leaves=bool(self.flat_leaves),
            order=np.empty((dim, 0), dtype=np.int64),
        )

    def sample(
        self, data: Data, rng: np.random.Generator, state: Mapping[str, Array] | None
    ) -> dict[str, Array]:
        model, prior = self.model(data), self.tree_prior(data.U.shape[1])
        seeds = rng.integers(2**63, size=self.n_chains)
        chains: list[Chain] = [TreeChain(model, prior, np.random.default_rng(s)) for s in seeds]
        return run_chains(chains, partial(self.schedule, data), state)
