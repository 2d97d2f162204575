"""The settings of the default surrogate, and how much work a fit is given."""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bayesego._types import Array, Seed
from bayesego.errors import MAX_GP_ROWS, InputError, check_count, unknown
from bayesego.surrogates.auto import layout as at
from bayesego.surrogates.auto.chain import Chain, cold_chain, first_theta, warm_chain
from bayesego.surrogates.auto.likelihood import Runs, make_runs
from bayesego.surrogates.auto.posterior import AutoPosterior, ranked_runs
from bayesego.surrogates.auto.prior import PARTS, allow_for_ties, build_prior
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

    `n_burn` and `thin` count sweeps, and `n_draws` is per chain. Left at None, they shrink as
    the runs grow in number and after a warm start. `without` names parts to leave out.
    Above 5,000 runs, `fit` hands over to `BART`.
    """

    n_draws: int | None = None
    n_burn: int | None = None
    thin: int | None = None
    n_chains: int = 1
    without: tuple[str, ...] = ()

    posterior_class: ClassVar[type[Posterior]] = AutoPosterior

    def __post_init__(self) -> None:
        for name, least in (("n_draws", 1), ("n_burn", 0), ("thin", 1)):
            if getattr(self, name) is not None:
                check_count(name, getattr(self, name), least)
        check_count("n_chains", self.n_chains)
        if not isinstance(self.noise, bool | np.bool_):
            raise InputError(f"noise must be true or false, not {self.noise!r}.")
        parts = self.without if isinstance(self.without, list | tuple | set) else [self.without]
        for part in parts:
            if part not in PARTS:
                raise unknown("part", part, PARTS)
        object.__setattr__(self, "without", tuple(sorted(set(parts))))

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

        trees = BART(noise=self.noise, n_chains=self.n_chains)
        return trees.fit(X, y, bounds=bounds, rng=rng, warm_start=warm_start)

    def sample(
        self, data: Data, rng: np.random.Generator, state: Mapping[str, Array] | None
    ) -> dict[str, Array]:
        n, dim = data.U.shape
        runs, order = ranked_runs(data)
        if state is not None and _suits(state, data):
            runs = runs._replace(fresh=order >= min(int(state["n_runs"]), n - 1))
        else:
            state = None
        runs = _at_most(runs, MAX_CHAIN_ROWS, order)
        no_warp = ("warp",) if n < _MIN_WARP_ROWS else ()
        prior = allow_for_ties(build_prior(dim, bool(self.noise), self.without + no_warp), runs.u)
        effort = self.effort(n, warm=state is not None)

        def run(stream: np.random.Generator) -> dict[str, Array]:
            if not runs.u.any():  # a constant response has no likelihood
                chain = Chain(prior, runs, first_theta(dim, stream), stream)
                chain.theta[[at.WARP, at.NUGGET]] = 0.0
                return _keep(chain, effort._replace(thin=0), n)
            if state is not None:
                return _keep(warm_chain(prior, runs, state, effort.n_burn, stream), effort, n)
            n_starts = min(-(-_STARTS // self.n_chains), effort.n_draws)
            parts = [
                _keep(
                    cold_chain(prior, runs, effort.n_burn, stream),
                    effort._replace(n_draws=len(draws)),
                    n,
                )
                for draws in np.array_split(np.arange(effort.n_draws), n_starts)
            ]
            return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

        streams = [np.random.default_rng(seed) for seed in rng.integers(2**63, size=self.n_chains)]
        if self.n_chains == 1:
            chains = [run(streams[0])]
        else:
            with ThreadPoolExecutor() as pool:
                chains = list(pool.map(run, streams))
        return {name: np.stack([chain[name] for chain in chains]) for name in chains[0]}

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
        and np.shape(state["theta"])[1:] == (at.feature_at(at.N_FEATURES, dim),)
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
    return make_runs(runs.X[rows] + 0.5, runs.u[rows], runs.fresh[rows])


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
