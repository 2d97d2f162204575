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
    """A fully Bayesian stationary Gaussian process, whose hyperparameters are sampled by MCMC.

    It suits a response that is equally smooth everywhere. The trend and the process variance sigma2
    are integrated out, and the length scales and the nugget are sampled.

    A setting of None is chosen to suit the runs. A prior is `("gamma", shape, rate)`,
    `("lognormal", median, sigma)`, `("loguniform", low, high)`, a list of those for a mixture, or a
    number that fixes the quantity.

    Args:
        noise: Whether repeating a run gives a different value.
        heteroscedastic: Whether a noisy fit learns how the noise variance depends on the inputs,
            and checks known errors against the scatter of the runs.
        correlation: The kernel: "matern52", "matern32", "gaussian" or "power_exponential".
        power: The exponent of the power exponential kernel.
        trend: The mean function: "constant" or "linear".
        trend_variance: The prior variance of the trend's coefficients, relative to sigma2. None
            gives a flat prior.
        range_prior: The prior of each input's range parameter, which is its squared length scale on
            the unit cube.
        nugget_prior: The prior of the nugget (the noise variance relative to sigma2), minus
            `min_nugget`.
        shape_prior: The prior of a - 2, where sigma2 ~ InverseGamma(a / 2, b / 2).
        scale_prior: The prior of b.
        min_nugget: A lower bound on the nugget.
        proposals: The MCMC proposals: "adaptive", or "tgp" for those of the R package tgp.
        variance: The predictive variance: "full", or "tgp" to include the nugget and omit the
            uncertainty in the trend.
        improvement: How expected improvement is computed: "exact", or "sampled" to use one random
            value for each draw and point, as tgp does.
        effort: "quick", "standard" or "thorough", as for `Auto`.
        n_draws: The number of draws kept for each of the `n_chains`.
        n_burn: The number of burn-in rounds.
        thin: The number of rounds per kept draw.
        n_chains: The number of pooled chains, which run on separate threads.
        sampler: "mcmc" for the built-in sampler, or "nuts" to sample the same model with PyMC.

    Examples:
        >>> import bayesego as be
        >>> X = be.designs.random_lhd(20, 2, rng=0)
        >>> posterior = be.GP(correlation="gaussian").fit(X, X[:, 0] ** 2 + X[:, 1], rng=0)
        >>> posterior.mean([[0.5, 0.5]]).round(2)
        array([0.75])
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
