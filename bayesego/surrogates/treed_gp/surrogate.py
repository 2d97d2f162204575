"""The treed GP's settings."""

import dataclasses
from collections.abc import Mapping
from functools import partial
from typing import Annotated, Any, Self

import numpy as np
from msgspec import Meta

from bayesego._settings import NonNegative
from bayesego._types import Array
from bayesego.errors import MAX_GP_ROWS
from bayesego.surrogates.data import Data
from bayesego.surrogates.gp.chain import run_chains
from bayesego.surrogates.gp.settings import LeafSurrogate
from bayesego.surrogates.noise import Noise
from bayesego.surrogates.treed_gp.chain import TreeChain
from bayesego.surrogates.treed_gp.posterior import TreedGPPosterior
from bayesego.surrogates.treed_gp.tree import TreePrior

_Chance = Annotated[float, Meta(ge=0, lt=1, description="a number from 0 to below 1")]
_LeafSize = Annotated[int, Meta(ge=2, description="a whole number of at least 2")]


@dataclasses.dataclass(frozen=True, kw_only=True)
class TreedGP(LeafSurrogate, kind="treed_gp"):
    """A sampled tree cuts the inputs into boxes, and each box has a GP of its own.

    Gramacy and Lee (2008). It takes the settings of `GP` except `sampler`, and these.

    Args:
        split_probability: The prior probability that the root splits.
        depth_penalty: At depth D that probability is multiplied by (1 + D)^-depth_penalty.
        min_leaf: The fewest runs in a leaf.
        flat_leaves: Whether a leaf's responses may all be equal.
    """

    split_probability: _Chance = 0.5
    depth_penalty: NonNegative = 2.0
    min_leaf: _LeafSize | None = None
    flat_leaves: bool = True

    posterior_class = TreedGPPosterior
    max_rows = MAX_GP_ROWS
    _weight, _starts = 2, 24

    @classmethod
    def like_tgp(cls, **changes: Any) -> Self:
        """The model, proposals and variance of tgp's `btgp`, with any `changes`.

        Args:
            **changes: Settings that override tgp's.
        """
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

    def sample_given(
        self, data: Data, noise: Noise, rng: np.random.Generator, state: Mapping[str, Array] | None
    ) -> dict[str, Array]:
        model, prior = self.chain_model(data, noise), self.tree_prior(data.U.shape[1])
        plan = partial(self.schedule, model)
        return run_chains(partial(TreeChain, model, prior), self.n_chains, plan, rng, state)
