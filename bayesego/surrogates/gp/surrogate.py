"""The fully Bayesian GP."""

import dataclasses
from collections.abc import Mapping
from functools import partial

import numpy as np

from bayesego._types import Array
from bayesego.errors import unknown
from bayesego.surrogates.data import Data
from bayesego.surrogates.gp.chain import Chain, run_chains
from bayesego.surrogates.gp.posterior import GPPosterior
from bayesego.surrogates.gp.settings import LeafSurrogate

_SAMPLERS = ("mcmc", "nuts")


@dataclasses.dataclass(frozen=True, kw_only=True)
class GP(LeafSurrogate):
    """A stationary Gaussian process whose ranges and nugget are sampled, not estimated.

    `sampler="nuts"` samples the same model with PyMC. docs/gp.md lists the other settings.
    """

    sampler: str = "mcmc"

    posterior_class = GPPosterior

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.sampler not in _SAMPLERS:
            raise unknown("sampler", self.sampler, _SAMPLERS)

    def sample(
        self, data: Data, rng: np.random.Generator, state: Mapping[str, Array] | None
    ) -> dict[str, Array]:
        if self.sampler == "nuts":
            from bayesego.surrogates.gp.nuts import sample_nuts

            return sample_nuts(self, data, rng, state)
        model = self.model(data)
        seeds = rng.integers(2**63, size=self.n_chains)
        chains = [Chain(model, np.random.default_rng(seed)) for seed in seeds]
        samples = run_chains(chains, partial(self.schedule, data), state)
        samples["range"] = samples["range"].reshape(*samples["a"].shape, -1)
        samples["nugget"] = samples["nugget"].reshape(samples["a"].shape)
        return samples
