"""The fully Bayesian GP."""

import dataclasses
from collections.abc import Mapping
from functools import partial
from typing import Literal

import numpy as np

from bayesego._types import Array
from bayesego.errors import MAX_GP_ROWS, InputError
from bayesego.surrogates.base import Surrogate
from bayesego.surrogates.data import Data
from bayesego.surrogates.gp.chain import Chain, run_chains
from bayesego.surrogates.gp.posterior import GPPosterior
from bayesego.surrogates.gp.settings import LeafSurrogate
from bayesego.surrogates.noise import Noise


@dataclasses.dataclass(frozen=True, kw_only=True)
class GP(LeafSurrogate, kind="gp"):
    """A stationary Gaussian process whose length scales and nugget are sampled, not estimated.

    A setting of None is chosen to suit the runs. A prior is `("gamma", shape, rate)`,
    `("lognormal", median, sigma)`, `("loguniform", low, high)`, a list of those for a mixture, or
    a number that fixes the quantity.

    Args:
        noise: Whether repeating a run gives another value.
        heteroscedastic: Whether a noisy fit learns how the noise varies, and checks known errors.
        correlation: "matern52", "matern32", "gaussian" or "power_exponential".
        power: The exponent of the power exponential.
        trend: "constant" or "linear".
        trend_variance: The prior variance of the trend's coefficients over sigma2; None is flat.
        range_prior: Of each range, a squared length scale on the unit cube.
        nugget_prior: Of the noise variance over sigma2, less `min_nugget`.
        shape_prior: Of a - 2, where sigma2 ~ InverseGamma(a / 2, b / 2).
        scale_prior: Of b.
        min_nugget: The least nugget.
        proposals: "adaptive", or "tgp" for those of the R package.
        variance: "full", or "tgp" to add the nugget and leave out the trend's uncertainty.
        improvement: "exact", or "sampled" for one random value per draw and point, as in tgp.
        effort: "quick", "standard" or "thorough", as for `Auto`.
        n_draws: Draws kept per chain.
        n_burn: Rounds discarded at the start.
        thin: Rounds per kept draw.
        n_chains: Chains, which run on threads.
        sampler: "mcmc", or "nuts" to sample the same model with PyMC.
    """

    sampler: Literal["mcmc", "nuts"] = "mcmc"

    posterior_class = GPPosterior
    tiles = True

    def chain_lengths(self, data: Data) -> dict[str, int | None]:
        if self.sampler == "nuts":  # it does not follow the schedule
            return Surrogate.chain_lengths(self, data)
        return super().chain_lengths(data)

    def sample(
        self, data: Data, rng: np.random.Generator, state: Mapping[str, Array] | None
    ) -> dict[str, Array]:
        if self.sampler == "mcmc":
            return super().sample(data, rng, state)
        if data.error is not None or len(data.y) > MAX_GP_ROWS:
            raise InputError(
                f'NUTS takes up to {MAX_GP_ROWS:,} rows, and no known errors. Use sampler="mcmc".'
            )
        from bayesego.surrogates.gp.nuts import sample_nuts

        return sample_nuts(self, data, rng, state)

    def sample_given(
        self, data: Data, noise: Noise, rng: np.random.Generator, state: Mapping[str, Array] | None
    ) -> dict[str, Array]:
        model = self.chain_model(data, noise)
        plan = partial(self.schedule, model, is_tiled=self.is_tiled(noise))
        samples = run_chains(partial(Chain, model), self.n_chains, plan, rng, state)
        samples["range"] = samples["range"].reshape(*samples["a"].shape, -1)
        samples["nugget"] = samples["nugget"].reshape(samples["a"].shape)
        return samples
