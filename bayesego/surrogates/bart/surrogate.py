"""BART's settings, and the fit that turns them into a prior and runs the chains."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from threading import Event
from typing import Annotated

import numpy as np
from msgspec import Meta
from scipy import special

from bayesego._settings import Count, Fraction, NonNegative, Positive, Whole, check_fields
from bayesego._types import Array
from bayesego.parallel import side_by_side
from bayesego.surrogates.bart.bitsets import neighbours_together
from bayesego.surrogates.bart.chain import Chain, Draws
from bayesego.surrogates.bart.model import Prior
from bayesego.surrogates.bart.posterior import BARTPosterior
from bayesego.surrogates.bart.scaling import Grid, middle_and_range
from bayesego.surrogates.bart.warm import warm_starts
from bayesego.surrogates.base import Surrogate
from bayesego.surrogates.data import Data

MAX_CUTS = 32_000  # bins are 16-bit integers
_SIGMA_FRACTION = 0.2
_FEW_ROWS = 512  # up to here, skipping words saves less than its mispredicted branches cost
_FLAT_SD = 0.25  # stands in for sd(z) when all responses are equal


@dataclass(frozen=True, kw_only=True)
class BART(Surrogate):
    """Bayesian additive regression trees, with the settings of Chipman, Ranjan and Wang (2012).

    Canadian J. Statistics 40, 663-678. A chain makes `n_burn + n_draws * thin` sweeps.

    Args:
        noise: Whether repeating a run gives another value.
        n_trees: The number of trees in the sum.
        k: Half the range of y is `k` prior sds of the surface. By default 1, or 2 with `noise`.
        n_cuts: Evenly spaced places to split, between the extremes of each input.
        alpha: A node at depth D splits with prior probability alpha (1 + D)^-beta.
        beta: The exponent in that probability.
        small_node_factor: Multiplies that probability in nodes of under 5 runs. The R package
            BayesTree uses 0.001.
        sigma_fraction: The noise sd is probably below this fraction of the sd of y. By default
            0.2 or, with `noise`, what a linear fit leaves if that is more.
        sigma_quantile: The prior probability of that.
        sigma_df: The degrees of freedom of the noise's scaled inverse chi-squared prior.
        n_draws: Draws kept per chain.
        n_burn: Sweeps dropped first.
        thin: Sweeps per kept draw.
        n_warm_burn: Sweeps dropped after a warm start, if that is fewer than `n_burn`.
        n_chains: Independent chains, which run on threads.
    """

    n_trees: Count = 100
    k: Positive | None = None
    n_cuts: Annotated[int, Meta(ge=1, le=MAX_CUTS, description="a count from 1 to 32,000")] = 1000
    alpha: Fraction = 0.95
    beta: NonNegative = 2.0
    small_node_factor: Annotated[float, Meta(gt=0, le=1, description="above 0 and at most 1")] = 1.0
    sigma_fraction: Positive | None = None
    sigma_quantile: Fraction = 0.9
    sigma_df: Positive = 3.0
    n_draws: Count = 200
    n_burn: Whole = 2000
    thin: Count = 20
    n_warm_burn: Whole = 200
    n_chains: Count = 1

    posterior_class = BARTPosterior

    def __post_init__(self) -> None:
        check_fields(self)

    def sample(
        self, data: Data, rng: np.random.Generator, state: Mapping[str, Array] | None
    ) -> dict[str, Array]:
        grid = Grid.spanning(data.U, self.n_cuts)
        middle, spread = middle_and_range(data.y)
        bins, z = grid.bins(data.U), (data.y - middle) / spread
        prior, sigma = calibrate(self, data.U, z)
        if len(z) > _FEW_ROWS:
            order = neighbours_together(bins)
            bins, z = bins[order], z[order]
        starts = warm_starts(state or {}, data, grid, self.n_trees)
        n_burn = min(self.n_burn, self.n_warm_burn) if starts else self.n_burn
        seeds = rng.integers(2**63, size=self.n_chains)

        def run(chain: int, stop: Event) -> Draws:
            trees, first_sigma = starts[chain % len(starts)] if starts else (None, sigma)
            generator = np.random.default_rng(seeds[chain])
            sampler = Chain(bins, grid.n_cuts, z, prior, first_sigma, generator, trees)
            return sampler.sample(self.n_draws, n_burn, self.thin, stop)

        return self._samples(side_by_side(run, range(self.n_chains)))

    def _samples(self, chains: list[Draws]) -> dict[str, Array]:
        nodes = {
            name: np.concatenate([chain.nodes[name] for chain in chains])
            for name in ("axis", "cut", "value")
        }
        by_draw = {
            name: np.stack([getattr(chain, name) for chain in chains])
            for name in ("n_nodes", "sigma", "acceptance")
        }
        return {**nodes, **by_draw, "n_cuts": np.array(self.n_cuts)}


def calibrate(settings: BART, U: Array, z: Array) -> tuple[Prior, float]:
    """The prior for scaled responses z, and the value that it puts at sigma's `sigma_quantile`."""
    sd = float(z.std(ddof=1)) or _FLAT_SD
    bound = (settings.sigma_fraction or _SIGMA_FRACTION) * sd
    if settings.noise and settings.sigma_fraction is None:
        bound = max(bound, _linear_residual_sd(U, z))
    k, nu = settings.k or (2.0 if settings.noise else 1.0), settings.sigma_df
    prior = Prior(
        n_trees=settings.n_trees,
        tau=0.5 / (k * math.sqrt(settings.n_trees)),
        nu=nu,
        lam=bound**2 * special.chdtri(nu, settings.sigma_quantile) / nu,
        alpha=settings.alpha,
        beta=settings.beta,
        small_node_factor=settings.small_node_factor,
    )
    return prior, bound


def _linear_residual_sd(U: Array, z: Array) -> float:
    """The noise that a linear fit finds, or the sd of z where the runs are too few for one."""
    design = np.column_stack([np.ones(len(z)), U - U.mean(axis=0)])
    coefficients, _, rank, _ = np.linalg.lstsq(design, z)
    sd = float(z.std(ddof=1))
    if len(z) <= rank + 1:
        return sd
    return min(sd, math.sqrt(np.sum((z - design @ coefficients) ** 2) / (len(z) - rank)))
