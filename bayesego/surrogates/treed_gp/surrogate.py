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
    """A treed Gaussian process: a tree partitions the input space, and each leaf has its own GP.

    The model, of Gramacy and Lee (2008), suits a response with smooth regimes whose borders follow
    the axes. The tree is sampled by reversible-jump MCMC. It takes all the settings of `GP` except
    `sampler`, and those below.

    Args:
        split_probability: The prior probability that the root splits.
        depth_penalty: At depth D, that probability is multiplied by (1 + D)^-depth_penalty.
        min_leaf: The fewest runs allowed in a leaf. The default is 5, or max(11, d + 3) for a
            linear trend in d inputs.
        flat_leaves: Whether all the responses in a leaf may be equal.

    Examples:
        >>> import bayesego as be
        >>> X = be.designs.random_lhd(30, 1, rng=0)
        >>> y = X[:, 0] + 2.0 * (X[:, 0] > 0.6)
        >>> be.TreedGP(effort="quick").fit(X, y, rng=0).mean([[0.3], [0.9]]).round(1)
        array([0.3, 2.9])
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
        """Build a surrogate with the model, proposals and predictive variance of tgp's `btgp`.

        Args:
            **changes: Settings that override tgp's.

        Returns:
            The surrogate.
        """
        return super().like_tgp(**{"flat_leaves": False} | changes)

    def tree_prior(self, dim: int) -> TreePrior:
        """The tree prior in the form that compiled code reads. A chain fills in `order`."""
        # An optimiser puts few runs beyond a discontinuity, so a large minimum would keep the cut
        # away from it. A linear trend needs more runs, and gets tgp's minimum.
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
