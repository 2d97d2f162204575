"""The settings of the default surrogate, and its fit."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from threading import Event
from typing import Any, ClassVar

import numpy as np

from bayesego._settings import Count, Whole, check_fields
from bayesego._types import Array
from bayesego.errors import MAX_INPUTS, InputError, check_count, unknown
from bayesego.parallel import side_by_side
from bayesego.surrogates.adaptive import floors
from bayesego.surrogates.adaptive.chain import Chain
from bayesego.surrogates.adaptive.decoding import Prior
from bayesego.surrogates.adaptive.layout import size, slots
from bayesego.surrogates.adaptive.likelihood import Runs
from bayesego.surrogates.adaptive.posterior import AutoPosterior, ranked_runs, spread_of
from bayesego.surrogates.adaptive.prior import (
    OPTIONAL,
    PriorTable,
    allow_for_ties,
    build_prior,
    changed_parts,
    check_changes,
)
from bayesego.surrogates.adaptive.schedule import Schedule, cold_schedule, warm_schedule
from bayesego.surrogates.adaptive.starts import cold_chains, warm_chain
from bayesego.surrogates.adaptive.unseen import Seen, mend_steps
from bayesego.surrogates.base import Posterior
from bayesego.surrogates.boxes import contest, shapes
from bayesego.surrogates.boxes.chain import BoxChain
from bayesego.surrogates.data import Data
from bayesego.surrogates.effort import Effort, effort_of
from bayesego.surrogates.gaussian.surrogate import GaussianSurrogate
from bayesego.surrogates.noise import Noise

# With fewer runs than this a warp is a guess, and one with very heavy tails.
_MIN_WARP_ROWS = 8
_LENGTHS = ("n_burn", "n_draws", "thin")

_Draw = dict[str, Any]


@dataclass(frozen=True, kw_only=True)
class Auto(GaussianSurrogate, kind="auto"):
    """A Gaussian process whose form is sampled too: smooth or rough, with steps, ridges and warps.

    Args:
        noise: Whether repeating a run gives another value. Clear noise is found without it.
        effort: "quick", "standard" or "thorough". By default a fit is standard, and a campaign's
            step, a warm start or a chain with a given `n_burn` or `thin` is quick.
        n_draws: Draws kept per chain. Like `n_burn` and `thin`, it shrinks by default as the runs
            grow in number, and after a warm start.
        n_burn: Sweeps before the first draw of each start.
        thin: Sweeps per kept draw.
        n_chains: Chains, which run on threads.
        without: Names of parts to leave out.
        priors: Changes to what `prior_table` shows, by part and parameter, such as
            `{"steps": {"chance": 0.5}, "smooth": {"length": ["lognormal", 0.2, 0.5]}}`.
    """

    effort: Effort | None = None
    n_draws: Count | None = None
    n_burn: Whole | None = None
    thin: Count | None = None
    n_chains: Count = 1
    without: tuple[str, ...] = ()
    priors: Mapping[str, Mapping[str, Any]] = field(default_factory=dict, hash=False)

    posterior_class: ClassVar[type[Posterior]] = AutoPosterior
    tiles: ClassVar[bool] = True
    polished: ClassVar[bool] = True

    def __post_init__(self) -> None:
        check_fields(self)
        parts = self.without if isinstance(self.without, list | tuple | set) else [self.without]
        for part in parts:
            if part not in (known := (*OPTIONAL, "floor", "boxes")):
                raise unknown("part to leave out", part, known)
        object.__setattr__(self, "without", tuple(sorted(set(parts))))
        object.__setattr__(self, "priors", check_changes(self.priors, self.without))

    def prior_table(self, n_inputs: int) -> PriorTable:
        """Each part's chance, and the priors of its parameters given that it is present.

        Args:
            n_inputs: The number of inputs, with which the default lengths grow.

        Returns:
            A dict of dicts that prints as a table. `table[part][parameter]` is a probability, or
            a distribution whose `ppf` gives quantiles.
        """
        dim = check_count("n_inputs", n_inputs, 1, MAX_INPUTS)
        without = set(self.without) & set(OPTIONAL)
        return PriorTable.of(changed_parts(dim, self.noise, without, self.priors))

    def settings(self) -> dict[str, Any]:
        """The settings as JSON values, with `priors` only if some are changed."""
        # A study knows its stored results by this record.
        return {key: v for key, v in super().settings().items() if key != "priors" or v}

    @property
    def has_free_nugget(self) -> bool:
        return "nugget" not in self.without

    def simplified(self) -> "Auto":
        return self.replace(heteroscedastic=False, without=(*self.without, "floor", "boxes"))

    def sample(
        self, data: Data, rng: np.random.Generator, state: Mapping[str, Array] | None
    ) -> dict[str, Array]:
        if "floor" in self.without:
            return self._sample_surface(data, rng, state)
        sides, rest = floors.split(data, levels := floors.find_levels(data))
        model = self
        if floors.has_plateau(rest) and not self.noise:
            model = self.replace(priors=floors.PLATEAU_PRIORS | dict(self.priors))
        if not sides:
            return model._sample_surface(data, rng, state)
        judge = Auto(effort="quick", n_draws=floors.EDGE_DRAWS, without=("warp",))
        where = [judge.sample_given(side, Noise.plain(len(side.y)), rng, None) for side in sides]
        return floors.join(model._sample_surface(rest, rng, None), levels, where)

    def _sample_surface(
        self, data: Data, rng: np.random.Generator, state: Mapping[str, Array] | None
    ) -> dict[str, Array]:
        noise, found = Noise.of(data), None
        runs, order = ranked_runs(data, noise)
        if "boxes" not in self.without and len(runs.u) >= contest.LEAST_SITES and np.ptp(data.y):
            runs = Seen.first(runs, self._schedule(len(runs.u), False).most_sites, order).runs
            # A stream apart, so that a fit without boxes is the same whether or not they are off.
            stream = np.random.default_rng(copy.deepcopy(rng).integers(2**63, size=2))
            plain, boxed = (self._prior(data, noise, runs, w) for w in ((), contest.WITHOUT))
            found = contest.scout((plain, boxed), runs, stream)
        if found is None:
            return super().sample(data, rng, state)
        # Edges would pass for noise that varies.
        rest = replace(
            data, y=data.y - spread_of(data, noise) * found.at(data.U - 0.5), extent=None
        )
        noise = self._noise_of(rest, rng, None)
        return self._with_noise(self.sample_given(data, noise, rng, None, boxes=True), noise)

    def posterior_of(self, data: Data, samples: dict[str, Array], seed: int) -> Posterior:
        if floors.LEVELS in samples:
            return floors.FloorPosterior(self, data, samples, seed)
        return super().posterior_of(data, samples, seed)

    def sample_given(
        self,
        data: Data,
        noise: Noise,
        rng: np.random.Generator,
        state: Mapping[str, Array] | None,
        boxes: bool = False,
    ) -> dict[str, Array]:
        every_run, order = ranked_runs(data, noise)
        n, dim = every_run.X.shape
        if state is not None and _suits(state, data):
            last_seen = min(int(state["n_runs"]), len(data.y) - 1)
            every_run = every_run._replace(is_new=noise.sites.first[order] >= last_seen)
        else:
            state = None
        plan, n_free = self._schedule(n, state is not None), n - 1 + every_run.pooled.df.sum()
        runs = (seen := Seen.first(every_run, plan.most_sites, order)).runs
        prior = self._prior(data, noise, runs)

        def keep(chains: Sequence[Chain | BoxChain], n_draws: int) -> list[_Draw]:
            counts = [len(part) for part in np.array_split(range(n_draws), len(chains))]
            parts = side_by_side(
                lambda k, _: _keep(chains[k], seen, counts[k], plan.thin, n_free),
                np.flatnonzero(counts).tolist(),
            )
            return [draw for part in parts for draw in part]

        def cold(stream: np.random.Generator, stop: Event) -> list[Chain]:
            chains = cold_chains(prior, runs, plan, stream, stop)
            return side_by_side(lambda chain, _: mend_steps(chain, seen), chains)

        def run(stream: np.random.Generator, stop: Event) -> list[_Draw]:
            if not np.ptp(data.y) and not noise.variance:  # a constant response has no likelihood
                chain = Chain.start(prior, runs, stream)
                chain.theta[[slots(dim).warp, slots(dim).nugget]] = 0.0
                return _keep(chain, seen, plan.n_draws, 0, n_free)
            if state is not None:
                chain = warm_chain(prior, runs, state, plan, stream)
                return keep([mend_steps(chain, seen)], plan.n_draws)
            if boxes:
                priors = prior, self._prior(data, noise, runs, contest.WITHOUT)
                shares = contest.contest(priors, seen, plan, stream, stop)
                return [draw for share in shares for draw in keep(*share)]
            return [
                draw
                for draws in np.array_split(range(plan.n_draws), plan.n_apart)
                if len(draws) and not stop.is_set()
                for draw in keep(cold(stream, stop), len(draws))
            ]

        streams = [np.random.default_rng(seed) for seed in rng.integers(2**63, size=self.n_chains)]
        chains = side_by_side(run, streams)
        samples = shapes.to_samples([[d.pop("boxes", None) for d in c] for c in chains], dim)
        samples |= {name: np.array([[d[name] for d in c] for c in chains]) for name in chains[0][0]}
        if self.priors and not np.isfinite(samples["density"]).all():
            raise InputError(
                "The chain found no model that these priors allow and the runs can be fitted to. "
                f"Widen the priors of {', '.join(self.priors)}."
            )
        return samples

    def _prior(self, data: Data, noise: Noise, runs: Runs, without: tuple[str, ...] = ()) -> Prior:
        left_out = self._left_out(data, noise) + without
        prior = build_prior(data.U.shape[1], bool(self.noise), left_out, self.priors)
        return allow_for_ties(prior, runs.each if len(runs.each) else runs.u)

    def chain_lengths(self, data: Data) -> dict[str, int | None]:
        plan = self._schedule(len(Noise.of(data).sites.first), warm=False)
        return {name: getattr(plan, name) for name in _LENGTHS}

    def _schedule(self, n: int, warm: bool) -> Schedule:
        effort = effort_of(self, warm)
        plan = warm_schedule(n, effort) if warm else cold_schedule(n, effort, self.n_chains)
        given: dict[str, Any] = {k: int(v) for k in _LENGTHS if (v := getattr(self, k)) is not None}
        return plan._replace(**given)

    def _left_out(self, data: Data, noise: Noise) -> tuple[str, ...]:
        if noise.variance and ("nugget" in self.without or "warp" in self.priors):
            raise InputError(
                "Known errors need the nugget, and rule out the warp. Take those parts out of "
                "without and priors, or leave the errors out."
            )
        # Known errors are on the scale of y, and the noise is the same everywhere on that of z.
        few = len(data.y) < _MIN_WARP_ROWS and "warp" not in self.priors
        parts = tuple(part for part in self.without if part in OPTIONAL)
        return parts + (("warp",) if few or noise.variance else ())


def _suits(state: Mapping[str, Array], data: Data) -> bool:
    """Whether a state is this surrogate's, for these inputs and about as many runs."""
    n, dim = data.U.shape
    return (
        {"theta", "centres", "density", "n_runs"} <= state.keys()
        and np.shape(state["theta"])[1:] == (size(dim),)
        and bool(np.isfinite(state["density"]).all())
        and n / 2 <= state["n_runs"] <= 2 * n
    )


def _keep(
    chain: Chain | BoxChain, seen: Seen, n_draws: int, thin: int, n_free: float
) -> list[_Draw]:
    draws = [chain.draw(thin) for _ in range(n_draws)]
    for draw in draws:
        seen.widen(draw["model"], draw.get("boxes"))
    # sigma^2 is S over this. Given sigma a draw is normal, and can be unwarped.
    chi_squares = chain.rng.chisquare(n_free, n_draws)
    return [draw | {"chi_square": c} for draw, c in zip(draws, chi_squares, strict=True)]
