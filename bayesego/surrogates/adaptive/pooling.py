"""Pool the draws of many chains, and add chains until the Monte Carlo error is small."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from bayesego._types import Array
from bayesego.parallel import side_by_side
from bayesego.sampling.convergence import seed_difference
from bayesego.surrogates.adaptive.chain import Chain
from bayesego.surrogates.adaptive.conditioning import condition
from bayesego.surrogates.adaptive.layout import slots
from bayesego.surrogates.adaptive.schedule import Schedule
from bayesego.surrogates.adaptive.weights import allocate_draws, log_weight
from bayesego.surrogates.transforms import TaperedWarp

Draw = dict[str, Any]

_SMALL_ERROR = 0.18  # the target difference between two seeds' means, in posterior sds
_PROBES = 64


class Sampler(Protocol):
    def adapt(self, n_sweeps: int) -> None:
        """Tune the sampler, as the last stage of burn-in."""

    def draw(self, n_sweeps: int) -> Draw:
        """Sweep, and return the arrays to store. Any `offset` is a known part of the response."""


def equal_draws(chains: Sequence[Sampler], plan: Schedule) -> list[Draw]:
    """Take equally many draws from each chain.

    Each draw records its chain under the key "start".
    """

    def draws_of(k: int, _: object) -> list[Draw]:
        chains[k].adapt(plan.n_burn)
        return [
            chains[k].draw(plan.thin) | {"start": k} for _ in range(k, plan.n_draws, len(chains))
        ]

    return [draw for draws in side_by_side(draws_of, range(len(chains))) for draw in draws]


@dataclass
class _WeightedChain:
    chain: Chain
    log_weight: float
    draws: list[Draw] = field(default_factory=list)
    moments: list[Array] = field(default_factory=list)  # at the probe points, for its first draws

    def draw_up_to(self, count: int, plan: Schedule) -> None:
        if count and not self.draws:
            self.chain.adapt(plan.n_burn)
        self.draws += [self.chain.draw(plan.thin) for _ in range(count - len(self.draws))]

    def probe(self, U: Array) -> None:
        """Record approximate means and variances of the response, by the delta method."""
        for draw in self.draws[len(self.moments) :]:
            fit, (centre, scale) = condition(draw["model"], self.chain.runs), np.empty((2, len(U)))
            fit.predict(U, np.arange(len(U)), False, centre, scale)
            warp = TaperedWarp(0.0, 1.0, np.expm1(draw["model"][None, [slots(U.shape[1]).warp]]))
            low, high = warp.inverse(np.array([centre - scale, centre + scale]))
            self.moments.append(np.array([(low + high) / 2, (high - low) ** 2 / 4]))


def pooled_draws(
    more_chains: Callable[[int], list[Chain]], plan: Schedule, rng: np.random.Generator
) -> list[Draw]:
    """Take draws from each chain in proportion to its weight, labelled as in `equal_draws`."""
    pool: list[_WeightedChain] = []
    count, probes = plan.n_starts, None
    while count:
        chains = more_chains(count)
        pool += side_by_side(lambda c, _: _WeightedChain(c, log_weight(c)), chains)
        count = min(max(len(pool) // 2, 2), plan.most_starts - len(pool))
        if count:
            probes = _probe_points(chains[0].runs.X + 0.5, rng) if probes is None else probes
            count *= _seed_difference(pool, plan, probes) > _SMALL_ERROR
    counts = allocate_draws([member.log_weight for member in pool], plan.n_draws)
    side_by_side(lambda k, _: pool[k].draw_up_to(counts[k], plan), np.flatnonzero(counts).tolist())
    return [
        draw | {"start": k}
        for k, member in enumerate(pool)
        for draw in member.draws[len(member.draws) - counts[k] :]
    ]


def _probe_points(U: Array, rng: np.random.Generator) -> Array:
    """Choose probe points by shuffling each input's values among the runs."""
    return np.ascontiguousarray(rng.permuted(U[rng.integers(len(U), size=_PROBES)], axis=0))


def _seed_difference(pool: list[_WeightedChain], plan: Schedule, probes: Array) -> float:
    counts = allocate_draws([member.log_weight for member in pool], plan.n_draws)

    def prepare(k: int, _: object) -> None:
        pool[k].draw_up_to(min(counts[k], 2), plan)
        pool[k].probe(probes)

    side_by_side(prepare, used := np.flatnonzero(counts).tolist())
    rows = [pool[k].moments[i % len(pool[k].moments)] for k in used for i in range(counts[k])]
    means, variances = np.swapaxes(rows, 0, 1)
    return seed_difference(means, variances, np.repeat(used, counts[used]))
