"""BART's settings, and the fit that turns them into a prior and runs the chains."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from threading import Event
from typing import Annotated

import numpy as np
from msgspec import Meta
from scipy import special

from bayesego._progress import sweeps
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
from bayesego.surrogates.effort import Effort, effort_of, length_factor
from bayesego.surrogates.noise import Noise

MAX_CUTS = 32_000  # bins are 16-bit integers
_SIGMA_FRACTION = 0.2
# Up to this size, skipping empty words saves less than the mispredicted branches cost.
_FEW_ROWS = 512
_STARTS, _LEAST_STARTS = 64, 2  # chains in a standard fit: with few rows, and with very many
_FLAT_SD = 0.25  # stands in for sd(z) when all responses are equal


@dataclass(frozen=True, kw_only=True)
class BART(Surrogate, kind="bart"):
    """Bayesian additive regression trees (BART): the response is a sum of small trees.

    BART suits spikes, discontinuities and many inputs, but approximates a smooth response by step
    functions. The defaults are those of Chipman, Ranjan and Wang (2012), Canadian J. Statistics 40,
    663-678. At quick effort, a chain makes `n_burn + n_draws * thin` sweeps.

    Args:
        noise: Whether repeating a run gives a different value.
        n_trees: The number of trees in the sum.
        k: Half the range of y, measured in prior standard deviations of the sum of trees. A larger
            value shrinks the fit more. The default is 1, or 2 with `noise`.
        n_cuts: The number of evenly spaced split points between the extremes of each input.
        alpha: A node at depth D splits with prior probability alpha (1 + D)^-beta.
        beta: The exponent in that probability.
        small_node_factor: A multiplier of that probability for nodes with fewer than 5 runs. The R
            package BayesTree uses 0.001.
        sigma_fraction: A likely upper bound on the noise sd, as a fraction of the sd of y. The
            default is 0.2. With `noise`, the residual sd of a linear fit is used if it is larger.
        sigma_quantile: The prior probability that the noise sd is below that bound.
        sigma_df: The degrees of freedom of the noise variance's scaled inverse chi-squared prior.
        effort: "quick", "standard" or "thorough", as for `Auto`. Above "quick", each of the
            `n_chains` pools many independently initialised chains, and `thin` is lengthened.
        n_draws: The number of draws kept for each of the `n_chains`.
        n_burn: The number of burn-in sweeps.
        thin: The number of sweeps per kept draw.
        n_warm_burn: The number of burn-in sweeps after a warm start, if it is less than `n_burn`.
        n_chains: The number of pooled chains, which run on separate threads.

    Examples:
        >>> import bayesego as be
        >>> X = be.designs.random_lhd(40, 1, rng=0)
        >>> posterior = be.BART(effort="quick").fit(X, 1.0 + (X[:, 0] > 0.5), rng=0)
        >>> posterior.mean([[0.2], [0.8]]).round(1)
        array([1., 2.])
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
    effort: Effort | None = None
    n_draws: Count = 200
    n_burn: Whole = 2000
    thin: Count = 20
    n_warm_burn: Whole = 200
    n_chains: Count = 1

    posterior_class = BARTPosterior
    takes_error = True

    def __post_init__(self) -> None:
        check_fields(self)

    def sample(
        self, data: Data, rng: np.random.Generator, state: Mapping[str, Array] | None
    ) -> dict[str, Array]:
        grid = Grid.spanning(data.U, self.n_cuts)
        middle, spread = middle_and_range(data.y)
        bins, z = grid.bins(data.U), (data.y - middle) / spread
        prior, sigma = calibrate(self, data.U, z)
        order = neighbours_together(bins) if len(z) > _FEW_ROWS else np.arange(len(z))
        bins, z = bins[order], z[order]
        error = None if data.error is None else data.error[order] / spread
        earlier = warm_starts(state or {}, data, grid, self.n_trees)
        n_starts, n_burn, thin = self._schedule(len(z), bool(earlier))
        seeds = rng.integers(2**63, size=self.n_chains * n_starts)
        counts = [len(part) for part in np.array_split(range(self.n_draws), n_starts)]
        sweeps.plan(len(seeds) * n_burn + self.n_chains * self.n_draws * thin)

        def run(k: int, stop: Event) -> Draws:
            trees, first_sigma = earlier[k // n_starts % len(earlier)] if earlier else (None, sigma)
            generator = np.random.default_rng(seeds[k])
            sampler = Chain(bins, grid.n_cuts, z, prior, first_sigma, generator, trees, error)
            return sampler.sample(counts[k % n_starts], n_burn, thin, stop)

        known = {} if data.error is None else Noise.of(data).to_samples()
        return self._samples(side_by_side(run, range(len(seeds)))) | known

    def _schedule(self, n: int, warm: bool) -> tuple[int, int, int]:
        """Return the number of chains to pool, and the `n_burn` and `thin` of each.

        Trees that fit the runs closely mix slowly, so extra chains are worth more than extra
        sweeps.
        """
        effort = effort_of(self, warm)
        n_burn = min(self.n_burn, self.n_warm_burn) if warm else self.n_burn
        if effort == "quick":
            return 1, n_burn, self.thin
        # More effort adds chains, even after a warm start.
        factor = length_factor(effort, warm=False)
        starts = min(max(_STARTS * 250 // n, _LEAST_STARTS), _STARTS) * (2 if factor > 1 else 1)
        starts = min(-(-starts // self.n_chains), self.n_draws)
        return starts, factor * n_burn, factor * self.thin * max(starts // 6, 1)

    def _samples(self, starts: list[Draws]) -> dict[str, Array]:
        nodes = {
            name: np.concatenate([start.nodes[name] for start in starts])
            for name in ("axis", "cut", "value")
        }
        by_draw = {
            name: np.concatenate([getattr(s, name) for s in starts]).reshape(self.n_chains, -1)
            for name in ("n_nodes", "sigma", "acceptance")
        }
        group = np.repeat(np.arange(len(starts)), [len(start.sigma) for start in starts])
        return {**nodes, **by_draw, "group": group, "n_cuts": np.array(self.n_cuts)}


def calibrate(settings: BART, U: Array, z: Array) -> tuple[Prior, float]:
    """Return the prior for the scaled responses z, and sigma's quantile at `sigma_quantile`."""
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
    """The residual sd of a linear fit, or the sd of z if there are too few runs for one."""
    design = np.column_stack([np.ones(len(z)), U - U.mean(axis=0)])
    coefficients, _, rank, _ = np.linalg.lstsq(design, z)
    sd = float(z.std(ddof=1))
    if len(z) <= rank + 1:
        return sd
    return min(sd, math.sqrt(np.sum((z - design @ coefficients) ** 2) / (len(z) - rank)))
