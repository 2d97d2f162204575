"""Pooling the draws of many starts, and adding starts until their Monte Carlo error is small."""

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
from bayesego.surrogates.adaptive.weights import log_weight, shares_of
from bayesego.surrogates.transforms import TaperedWarp

Draw = dict[str, Any]

_SMALL_ERROR = 0.18  # the difference between two seeds' means, in posterior standard deviations
_PROBES = 64


class Sampler(Protocol):
    def adapt(self, n_sweeps: int) -> None:
        """The end of burn-in."""

    def draw(self, n_sweeps: int) -> Draw:
        """Sweep, and return what a fit keeps. An `offset` is a known part of the response."""


def equal_draws(chains: Sequence[Sampler], plan: Schedule) -> list[Draw]:
    """As many draws from each start. They carry its number as `start`."""

    def draws_of(k: int, _: object) -> list[Draw]:
        chains[k].adapt(plan.n_burn)
        return [
            chains[k].draw(plan.thin) | {"start": k} for _ in range(k, plan.n_draws, len(chains))
        ]

    return [draw for draws in side_by_side(draws_of, range(len(chains))) for draw in draws]


@dataclass
class _Start:
    chain: Chain
    log_weight: float
    draws: list[Draw] = field(default_factory=list)
    moments: list[Array] = field(default_factory=list)  # at the probes, of its first draws

    def draw_up_to(self, count: int, plan: Schedule) -> None:
        if count and not self.draws:
            self.chain.adapt(plan.n_burn)
        self.draws += [self.chain.draw(plan.thin) for _ in range(count - len(self.draws))]

    def probe(self, U: Array) -> None:
        """Rough means and variances on the scale of the response, by the delta method."""
        for draw in self.draws[len(self.moments) :]:
            fit, (centre, scale) = condition(draw["model"], self.chain.runs), np.empty((2, len(U)))
            fit.predict(U, np.arange(len(U)), False, centre, scale)
            warp = TaperedWarp(0.0, 1.0, np.expm1(draw["model"][None, [slots(U.shape[1]).warp]]))
            low, high = warp.inverse(np.array([centre - scale, centre + scale]))
            self.moments.append(np.array([(low + high) / 2, (high - low) ** 2 / 4]))


def pooled_draws(
    more_chains: Callable[[int], list[Chain]], plan: Schedule, rng: np.random.Generator
) -> list[Draw]:
    """Each start gives draws in proportion to its weight, which carry its number as `start`."""
    starts: list[_Start] = []
    count, probes = plan.n_starts, None
    while count:
        chains = more_chains(count)
        starts += side_by_side(lambda c, _: _Start(c, log_weight(c)), chains)
        count = min(max(len(starts) // 2, 2), plan.most_starts - len(starts))
        if count:
            probes = _among(chains[0].runs.X + 0.5, rng) if probes is None else probes
            count *= _seed_difference(starts, plan, probes) > _SMALL_ERROR
    counts = shares_of([start.log_weight for start in starts], plan.n_draws)
    side_by_side(
        lambda k, _: starts[k].draw_up_to(counts[k], plan), np.flatnonzero(counts).tolist()
    )
    return [
        draw | {"start": k}
        for k, start in enumerate(starts)
        for draw in start.draws[len(start.draws) - counts[k] :]
    ]


def _among(U: Array, rng: np.random.Generator) -> Array:
    """New points, each of whose inputs has the value of some run."""
    return np.ascontiguousarray(rng.permuted(U[rng.integers(len(U), size=_PROBES)], axis=0))


def _seed_difference(starts: list[_Start], plan: Schedule, probes: Array) -> float:
    counts = shares_of([start.log_weight for start in starts], plan.n_draws)

    def prepare(k: int, _: object) -> None:
        starts[k].draw_up_to(min(counts[k], 2), plan)
        starts[k].probe(probes)

    side_by_side(prepare, used := np.flatnonzero(counts).tolist())
    rows = [starts[k].moments[i % len(starts[k].moments)] for k in used for i in range(counts[k])]
    means, variances = np.swapaxes(rows, 0, 1)
    return seed_difference(means, variances, np.repeat(used, counts[used]))
