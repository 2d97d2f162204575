"""The fit of the adaptive Gaussian process."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from threading import Event
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from bayesego._types import Array
from bayesego.errors import InputError
from bayesego.parallel import side_by_side
from bayesego.surrogates.adaptive.asymptotes import asymptotes
from bayesego.surrogates.adaptive.chain import Chain
from bayesego.surrogates.adaptive.decoding import Prior
from bayesego.surrogates.adaptive.layout import size, slots
from bayesego.surrogates.adaptive.likelihood import Runs
from bayesego.surrogates.adaptive.posterior import EVERY_START, AdaptivePosterior, ranked_runs
from bayesego.surrogates.adaptive.prior import allow_for_ties, build_prior, mirror_warp
from bayesego.surrogates.adaptive.schedule import Schedule
from bayesego.surrogates.adaptive.settings import AdaptiveSettings
from bayesego.surrogates.adaptive.starts import cold_chains, resumed_chain, warm_chain
from bayesego.surrogates.adaptive.unseen import Seen, mend_steps
from bayesego.surrogates.base import Posterior
from bayesego.surrogates.data import Data
from bayesego.surrogates.gaussian.surrogate import GaussianSurrogate
from bayesego.surrogates.noise import Noise

# With fewer runs than this a warp is a guess, and one with very heavy tails.
_MIN_WARP_ROWS = 8

Draw = dict[str, Any]


class Start(Protocol):
    """A chain that has been burnt in."""

    @property
    def rng(self) -> np.random.Generator: ...

    def draw(self, n_sweeps: int) -> Draw:
        """Advance, and return what a fit keeps. An `offset` is a known part of the response."""

    def log_evidence(self) -> float:
        """A rough log mass of the mode that it is in."""


class Task(NamedTuple):
    """What the starts of one chain are given."""

    prior: Prior
    seen: Seen
    plan: Schedule
    state: Mapping[str, Array] | None
    rng: np.random.Generator
    stop: Event


@dataclass(frozen=True, kw_only=True)
class AdaptiveGP(AdaptiveSettings, GaussianSurrogate, kind="adaptive_gp"):
    """A Gaussian process whose form is sampled too: smooth or rough, with steps, ridges and warps.

    It takes the settings of `Auto`, whose `without` cannot here name "floor" or "boxes".
    """

    posterior_class: ClassVar[type[Posterior]] = AdaptivePosterior
    tiles: ClassVar[bool] = True

    @property
    def has_free_nugget(self) -> bool:
        return "nugget" not in self.without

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
        seen = Seen.first(every_run, plan.most_sites, order)
        prior = self.prior_for(data, noise, seen.runs)
        seeds = rng.integers(2**63, size=self.n_chains)

        def keep(starts: Sequence[Start], n_draws: int) -> list[Draw]:
            counts = [len(part) for part in np.array_split(range(n_draws), len(starts))]
            parts = side_by_side(
                lambda k, _: _keep(starts[k], seen, counts[k], plan.thin, n_free, state is None),
                np.flatnonzero(counts).tolist(),
            )
            return [draw for part in parts for draw in part]

        def run(k: int, stop: Event) -> list[Draw]:
            stream = np.random.default_rng(seeds[k])
            if not np.ptp(data.y) and not noise.variance:  # a constant response has no likelihood
                chain = Chain.start(prior, seen.runs, stream)
                chain.theta[[slots(dim).warp, slots(dim).nugget]] = 0.0
                return _keep(chain, seen, plan.n_draws, 0, n_free, False)
            own = state if is_warm or state is None else _share_of(state, k, self.n_chains)
            groups = self._burn_in(Task(prior, seen, plan, own, stream, stop))
            return [draw for group in groups for draw in keep(*group)]

        samples = self._to_samples(side_by_side(run, range(self.n_chains)), dim)
        if self.priors and not np.isfinite(samples["density"]).all():
            raise InputError(
                "The chain found no model that these priors allow and the runs can be fitted to. "
                f"Widen the priors of {', '.join(self.priors)}."
            )
        return samples

    def prior_for(self, data: Data, noise: Noise, runs: Runs) -> Prior:
        """The prior as the sampler takes it, for a chain that sees `runs`."""
        if noise.variance and ("nugget" in self.without or "warp" in self.priors):
            raise InputError(
                "Known errors need the nugget, and rule out the warp. Take those parts out of "
                "without and priors, or leave the errors out."
            )
        # Known errors are on the scale of y, and the noise is the same everywhere on that of z.
        few = len(data.y) < _MIN_WARP_ROWS and "warp" not in self.priors
        left_out = self.without + (("warp",) if few or noise.variance else ()) + self.never
        if levels := asymptotes(runs.X, runs.u):
            left_out += tuple(part for part in ("ridges", "patches") if part not in self.priors)
        prior = build_prior(data.U.shape[1], bool(self.noise), left_out, self.priors)
        if levels == ["greatest"] and "warp" not in self.priors:
            prior = mirror_warp(prior)
        return allow_for_ties(prior, runs.each if len(runs.each) else runs.u)

    def _suits(self, state: Mapping[str, Array], data: Data) -> bool:
        """Whether a state is this surrogate's, for these inputs and about as many runs."""
        n, dim = data.U.shape
        return (
            {"theta", "centres", "density", "n_runs"} <= state.keys()
            and np.shape(state["theta"])[1:] == (size(dim),)
            and bool(np.isfinite(state["density"]).all())
            and (EVERY_START in state or n / 2 <= state["n_runs"] <= 2 * n)
        )

    def _burn_in(self, task: Task) -> Iterator[tuple[Sequence[Start], int]]:
        """Groups of starts, each with the number of draws that it is to give."""
        prior, seen, plan, state, rng, stop = task
        runs = seen.runs
        if state is None:
            for draws in np.array_split(range(plan.n_draws), plan.n_apart):
                if len(draws) and not stop.is_set():
                    chains = cold_chains(prior, runs, plan, rng, stop)
                    yield side_by_side(lambda chain, _: mend_steps(chain, seen), chains), len(draws)
        elif EVERY_START in state:
            count = min(plan.n_apart * plan.n_kept, plan.n_draws)
            rows, streams = np.arange(count) * len(state["theta"]) // count, rng.spawn(count)

            def resume(k: int, _: Event) -> Chain:
                draw = state["theta"][rows[k]], state["centres"][rows[k]]
                return mend_steps(resumed_chain(prior, runs, *draw, plan, streams[k]), seen)

            yield side_by_side(resume, range(count)), plan.n_draws
        else:
            yield [mend_steps(warm_chain(prior, runs, state, plan, rng), seen)], plan.n_draws

    def _to_samples(self, chains: list[list[Draw]], dim: int) -> dict[str, Array]:
        return {name: np.array([[d[name] for d in c] for c in chains]) for name in chains[0][0]}


def _share_of(state: Mapping[str, Array], chain: int, n_chains: int) -> dict[str, Array]:
    """The draws of a state from which one chain goes on."""
    count = max(len(state["theta"]) // n_chains, 1)
    rows = (chain * count + np.arange(count)) % len(state["theta"])
    return {name: values[rows] if np.ndim(values) else values for name, values in state.items()}


def _keep(
    start: Start, seen: Seen, n_draws: int, thin: int, n_free: float, with_evidence: bool
) -> list[Draw]:
    draws = [start.draw(thin) for _ in range(n_draws)]
    for draw in draws:
        seen.widen(draw["model"], draw.get("offset"))
    # sigma^2 is S over this. Given sigma a draw is normal, and can be unwarped.
    chi_squares = start.rng.chisquare(n_free, n_draws)
    evidence = {"evidence": start.log_evidence()} if with_evidence else {}
    return [draw | {"chi_square": c} | evidence for draw, c in zip(draws, chi_squares, strict=True)]
