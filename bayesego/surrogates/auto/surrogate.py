"""The settings of the default surrogate, and how much work a fit is given."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from threading import Event
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bayesego._settings import Count, Whole, check_fields
from bayesego._types import Array, Seed
from bayesego.errors import MAX_GP_ROWS, MAX_INPUTS, InputError, check_count, unknown
from bayesego.parallel import side_by_side
from bayesego.surrogates.auto.chain import Chain, cold_chain, warm_chain
from bayesego.surrogates.auto.layout import size, slots
from bayesego.surrogates.auto.likelihood import Runs, make_runs
from bayesego.surrogates.auto.posterior import AutoPosterior, ranked_runs
from bayesego.surrogates.auto.prior import (
    OPTIONAL,
    PriorTable,
    allow_for_ties,
    build_prior,
    changed_parts,
    check_changes,
)
from bayesego.surrogates.base import Surrogate
from bayesego.surrogates.data import Data, prepare
from bayesego.surrogates.posterior import Posterior

# The chain sees at most so many runs. Predictions are conditioned on all of them.
MAX_CHAIN_ROWS = 1000
# With fewer runs than this a warp is a guess, and one with very heavy tails.
_MIN_WARP_ROWS = 8
# Many runs make many sharp modes, and one chain stays in one. So a cold fit pools this many
# starts, shared among its chains; that does far more for its intervals than a longer chain.
_STARTS = 4


class Effort(NamedTuple):
    n_burn: int
    n_draws: int
    thin: int


@dataclass(frozen=True, kw_only=True)
class Auto(Surrogate):
    """A Gaussian process whose form is sampled too: smooth or rough, with steps, ridges and warps.

    Above 5,000 runs, `fit` hands over to `BART`.

    Args:
        noise: Whether repeating a run gives another value. Clear noise is found without it.
        n_draws: Draws kept per chain. Like `n_burn` and `thin`, it shrinks by default as the runs
            grow in number, and after a warm start.
        n_burn: Sweeps before the first draw of each start.
        thin: Sweeps per kept draw.
        n_chains: Chains, which run on threads.
        without: Names of parts to leave out.
        priors: Changes to what `prior_table` shows, by part and parameter, such as
            `{"steps": {"chance": 0.5}, "smooth": {"length": ["lognormal", 0.2, 0.5]}}`.
    """

    n_draws: Count | None = None
    n_burn: Whole | None = None
    thin: Count | None = None
    n_chains: Count = 1
    without: tuple[str, ...] = ()
    priors: Mapping[str, Mapping[str, Any]] = field(default_factory=dict, hash=False)

    posterior_class: ClassVar[type[Posterior]] = AutoPosterior

    def __post_init__(self) -> None:
        check_fields(self)
        parts = self.without if isinstance(self.without, list | tuple | set) else [self.without]
        for part in parts:
            if part not in OPTIONAL:
                raise unknown("part to leave out", part, OPTIONAL)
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
        return PriorTable.of(changed_parts(dim, self.noise, self.without, self.priors))

    def settings(self) -> dict[str, Any]:
        """The settings as JSON values, with `priors` only if some are changed."""
        # A study knows its stored results by this record.
        return {key: v for key, v in super().settings().items() if key != "priors" or v}

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        *,
        bounds: ArrayLike | None = None,
        rng: Seed = None,
        warm_start: Posterior | Mapping[str, Array] | None = None,
    ) -> Posterior:
        if len(prepare(X, y, bounds).y) <= MAX_GP_ROWS:
            return super().fit(X, y, bounds=bounds, rng=rng, warm_start=warm_start)
        from bayesego.surrogates.bart import BART

        if self.priors:
            warnings.warn(
                f"Above {MAX_GP_ROWS:,} runs Auto hands over to BART, which does not use its "
                "priors. To keep them, fit a subset of the runs.",
                stacklevel=2,
            )
        trees = BART(noise=self.noise, n_chains=self.n_chains)
        return trees.fit(X, y, bounds=bounds, rng=rng, warm_start=warm_start)

    def sample(
        self, data: Data, rng: np.random.Generator, state: Mapping[str, Array] | None
    ) -> dict[str, Array]:
        n, dim = data.U.shape
        runs, order = ranked_runs(data)
        if state is not None and _suits(state, data):
            runs = runs._replace(is_new=order >= min(int(state["n_runs"]), n - 1))
        else:
            state = None
        runs = _at_most(runs, MAX_CHAIN_ROWS, order)
        no_warp = ("warp",) if n < _MIN_WARP_ROWS and "warp" not in self.priors else ()
        prior = build_prior(dim, bool(self.noise), self.without + no_warp, self.priors)
        prior = allow_for_ties(prior, runs.u)
        effort = self.effort(n, warm=state is not None)

        def run(stream: np.random.Generator, stop: Event) -> dict[str, Array]:
            if not runs.u.any():  # a constant response has no likelihood
                chain = Chain.start(prior, runs, stream)
                chain.theta[[slots(dim).warp, slots(dim).nugget]] = 0.0
                return _keep(chain, effort._replace(thin=0), n)
            if state is not None:
                return _keep(warm_chain(prior, runs, state, effort.n_burn, stream), effort, n)
            n_starts = min(-(-_STARTS // self.n_chains), effort.n_draws)
            starts = [
                _keep(
                    cold_chain(prior, runs, effort.n_burn, stream),
                    effort._replace(n_draws=len(draws)),
                    n,
                )
                for draws in np.array_split(np.arange(effort.n_draws), n_starts)
                if not stop.is_set()
            ]
            return {name: np.concatenate([s[name] for s in starts]) for name in starts[0]}

        streams = [np.random.default_rng(seed) for seed in rng.integers(2**63, size=self.n_chains)]
        chains = side_by_side(run, streams)
        samples = {name: np.stack([chain[name] for chain in chains]) for name in chains[0]}
        if self.priors and not np.isfinite(samples["density"]).all():
            raise InputError(
                "The chain found no model that these priors allow and the runs can be fitted to. "
                f"Widen the priors of {', '.join(self.priors)}."
            )
        return samples

    def chain_lengths(self, data: Data) -> dict[str, int | None]:
        return self.effort(len(data.y), warm=False)._asdict()

    def effort(self, n_runs: int, *, warm: bool) -> Effort:
        """The numbers of sweeps and draws for a fit of this size."""
        if warm:
            share = min(1.0, (100 / n_runs) ** 1.5)
            n_draws = round(max(12 * share**0.3, 4))
            chosen = Effort(round(max(16 * share, 2)), n_draws, round(max(3 * share**0.7, 1)))
        else:
            share = min(1.0, (120 / n_runs) ** 1.5)
            n_draws = 4 * round(max(20 * share**0.5, 2))
            chosen = Effort(round(max(120 * share, 4)), n_draws, round(max(3 * share**0.5, 1)))
        given = {name: getattr(self, name) for name in Effort._fields}
        return chosen._replace(**{k: int(v) for k, v in given.items() if v is not None})


def _suits(state: Mapping[str, Array], data: Data) -> bool:
    """Whether a state is this surrogate's, for these inputs and about as many runs."""
    n, dim = data.U.shape
    return (
        {"theta", "centres", "density", "n_runs"} <= state.keys()
        and np.shape(state["theta"])[1:] == (size(dim),)
        and bool(np.isfinite(state["density"]).all())
        and n / 2 <= state["n_runs"] <= 2 * n
    )


def _at_most(runs: Runs, limit: int, order: Array) -> Runs:
    """The best and worst runs with an even choice of the rest, which few new runs will change."""
    if len(runs.u) <= limit:
        return runs
    priority = np.random.default_rng(0).random(len(order))[order]
    priority[: limit // 50] = priority[-1] = -1.0
    rows = np.sort(np.argsort(priority)[:limit])
    return make_runs(runs.X[rows] + 0.5, runs.u[rows], runs.is_new[rows])


def _keep(chain: Chain, effort: Effort, n_runs: int) -> dict[str, Array]:
    draws = [
        (*chain.advance(effort.thin), chain.theta.copy(), chain.model())
        for _ in range(effort.n_draws)
    ]
    names = ("density", "acceptance", "theta", "model")
    kept = {
        name: np.array(values) for name, values in zip(names, zip(*draws, strict=True), strict=True)
    }
    # sigma^2 is S over this. Given sigma a draw is normal, and can be unwarped.
    return kept | {"chi_square": chain.rng.chisquare(n_runs - 1, effort.n_draws)}
