"""The adaptive Gaussian process as a surrogate."""

from collections.abc import Mapping
from dataclasses import dataclass
from threading import Event
from typing import ClassVar, NamedTuple, Self

import numpy as np

from bayesego._types import Array
from bayesego.errors import InputError
from bayesego.parallel import side_by_side
from bayesego.surrogates.adaptive.asymptotes import asymptotes
from bayesego.surrogates.adaptive.chain import Chain
from bayesego.surrogates.adaptive.decoding import Prior
from bayesego.surrogates.adaptive.layout import size, slots
from bayesego.surrogates.adaptive.likelihood import Runs
from bayesego.surrogates.adaptive.pooling import Draw, equal_draws, pooled_draws
from bayesego.surrogates.adaptive.posterior import EVERY_START, AdaptivePosterior, ranked_runs
from bayesego.surrogates.adaptive.prior import LOW_TAIL, allow_for_ties, build_prior
from bayesego.surrogates.adaptive.schedule import Schedule
from bayesego.surrogates.adaptive.settings import AdaptiveSettings
from bayesego.surrogates.adaptive.starts import cold_chains, resumed_chain, warm_chain
from bayesego.surrogates.adaptive.unseen import TrainingSubset, refine_discontinuities
from bayesego.surrogates.base import Posterior
from bayesego.surrogates.data import Data
from bayesego.surrogates.gaussian.surrogate import GaussianSurrogate
from bayesego.surrogates.noise import Noise

# With fewer runs than this, the warp is poorly determined and gives very heavy tails.
_MIN_WARP_ROWS = 8


class Task(NamedTuple):
    """The inputs to one pooled chain, which all of its member chains share."""

    prior: Prior
    seen: TrainingSubset
    plan: Schedule
    state: Mapping[str, Array] | None
    rng: np.random.Generator
    stop: Event


@dataclass(frozen=True, kw_only=True)
class AdaptiveGP(AdaptiveSettings, GaussianSurrogate, kind="adaptive_gp"):
    """A fully Bayesian Gaussian process that infers the structure of its own kernel.

    The kernel is a sum of optional components: smooth, rough, additive and quadratic terms,
    discontinuities, narrow ridges and local patches. MCMC samples which components are present,
    their hyperparameters, and warpings of the inputs and the response. `Auto` fits this model, and
    adds a hurdle model or a sum of boxes when the runs need them.

    It takes the same settings as `Auto`, except that `without` cannot name "floor" or "boxes".

    Examples:
        >>> import bayesego as be
        >>> X = be.designs.random_lhd(20, 2, rng=0)
        >>> model = be.AdaptiveGP(effort="quick", without=("ridges",))
        >>> model.fit(X, X[:, 0] ** 2, rng=0).mean([[0.5, 0.5]]).round(2)
        array([0.25])
    """

    posterior_class: ClassVar[type[Posterior]] = AdaptivePosterior
    tiles: ClassVar[bool] = True

    @property
    def has_free_nugget(self) -> bool:
        return "nugget" not in self.without

    def simplified(self) -> Self:
        return super().simplified().replace(without=(*self.without, LOW_TAIL))

    def sample_given(
        self, data: Data, noise: Noise, rng: np.random.Generator, state: Mapping[str, Array] | None
    ) -> dict[str, Array]:
        every_run, order = ranked_runs(data, noise)
        n, dim = every_run.X.shape
        if state is not None and self._suits(state, data):
            last_seen = min(int(state["n_runs"]), len(data.y) - 1)
            every_run = every_run._replace(is_new=noise.sites.first[order] >= last_seen)
        else:
            state = None
        is_warm = state is not None and EVERY_START not in state
        plan, n_free = self._schedule(n, is_warm), n - 1 + every_run.pooled.df.sum()
        seen = TrainingSubset.first(every_run, plan.most_sites, order)
        prior = self.prior_for(data, noise, seen.runs)
        seeds = rng.integers(2**63, size=self.n_chains)

        def run(k: int, stop: Event) -> list[Draw]:
            stream = np.random.default_rng(seeds[k])
            if not np.ptp(data.y) and not noise.variance:  # a constant response has no likelihood
                chain = Chain.start(prior, seen.runs, stream)
                chain.theta[[slots(dim).warp, slots(dim).nugget]] = 0.0
                draws = equal_draws([chain], plan._replace(n_burn=0, thin=0))
            else:
                own = state if is_warm or state is None else _share_of(state, k, self.n_chains)
                draws = self._draws(Task(prior, seen, plan, own, stream, stop))
            side_by_side(
                lambda draw, _: seen.inflate_nugget(draw["model"], draw.get("offset")), draws
            )
            # sigma^2 is S divided by this draw. Given sigma, predictions are normal before
            # unwarping.
            return [draw | {"chi_square": stream.chisquare(n_free)} for draw in draws]

        samples = self._to_samples(side_by_side(run, range(self.n_chains)), dim)
        if self.priors and not np.isfinite(samples["density"]).all():
            raise InputError(
                "The sampler found no model that fits the runs under these priors. "
                f"Widen the priors of {', '.join(self.priors)}."
            )
        return samples

    def prior_for(self, data: Data, noise: Noise, runs: Runs) -> Prior:
        """The prior in the sampler's form, for a chain that is fitted to `runs`."""
        if noise.variance and ("nugget" in self.without or "warp" in self.priors):
            raise InputError(
                "Known errors need the nugget, and cannot be combined with the warp. Remove "
                "'nugget' from without and 'warp' from priors, or leave the errors out."
            )
        # Known errors are on the scale of y, whereas the model's noise is constant on the warped
        # scale.
        few = len(data.y) < _MIN_WARP_ROWS and "warp" not in self.priors
        left_out = self.without + (("warp",) if few or noise.variance else ()) + self.never
        if asymptotes(runs.X, runs.u):
            left_out += tuple(part for part in ("ridges", "patches") if part not in self.priors)
        prior = build_prior(data.U.shape[1], bool(self.noise), left_out, self.priors)
        return allow_for_ties(prior, runs.each if len(runs.each) else runs.u)

    def _suits(self, state: Mapping[str, Array], data: Data) -> bool:
        """Whether a warm start is this surrogate's, with these inputs and about as many runs."""
        n, dim = data.U.shape
        return (
            {"theta", "centres", "density", "n_runs"} <= state.keys()
            and np.shape(state["theta"])[1:] == (size(dim),)
            and bool(np.isfinite(state["density"]).all())
            and (EVERY_START in state or n / 2 <= state["n_runs"] <= 2 * n)
        )

    def _draws(self, task: Task) -> list[Draw]:
        """Burn in the members of one pooled chain, and return their draws."""
        prior, seen, plan, state, rng, stop = task
        runs = seen.runs
        if state is None:

            def more_chains(count: int) -> list[Chain]:
                chains = cold_chains(prior, runs, plan, count, rng, stop)
                return side_by_side(lambda chain, _: refine_discontinuities(chain, seen), chains)

            return pooled_draws(more_chains, plan, rng)
        if EVERY_START not in state:
            return equal_draws(
                [refine_discontinuities(warm_chain(prior, runs, state, plan, rng), seen)], plan
            )
        count = min(plan.n_starts, plan.n_draws)
        rows, streams = np.arange(count) * len(state["theta"]) // count, rng.spawn(count)

        def resume(k: int, _: Event) -> Chain:
            draw = state["theta"][rows[k]], state["centres"][rows[k]]
            return refine_discontinuities(resumed_chain(prior, runs, *draw, streams[k]), seen)

        return equal_draws(side_by_side(resume, range(count)), plan)

    def _to_samples(self, chains: list[list[Draw]], dim: int) -> dict[str, Array]:
        return {name: np.array([[d[name] for d in c] for c in chains]) for name in chains[0][0]}


def _share_of(state: Mapping[str, Array], chain: int, n_chains: int) -> dict[str, Array]:
    """Select the draws of a warm start from which one pooled chain resumes."""
    count = max(len(state["theta"]) // n_chains, 1)
    rows = (chain * count + np.arange(count)) % len(state["theta"])
    return {name: values[rows] if np.ndim(values) else values for name, values in state.items()}
