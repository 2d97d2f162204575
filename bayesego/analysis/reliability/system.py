"""Limit states and systems of them, with their probabilities of failure under posteriors."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesego._types import Array
from bayesego.acquisition.improvement import log_mean
from bayesego.space.distributions import InputDistribution
from bayesego.surrogates.base import Posterior

_SURE = 40.0  # below minus this, a log probability falls more slowly than a normal's


def fails(y: Array, below: float | None, above: float | None) -> Array:
    """Which responses fail a `LimitState`."""
    return (y <= (np.nan if below is None else below)) | (y > (np.nan if above is None else above))


class LimitState(NamedTuple):
    """It fails where the response is at or below `below`, or exceeds `above`."""

    posterior: Posterior
    below: float | None
    above: float | None

    def chances(self, V: Array) -> Array:
        """Each draw's probability of failure: (draw, point)."""

        def of_block(rows: slice) -> Array:
            each = self.posterior.predict_unit(V[rows], False)
            under = 0.0 if self.below is None else each.draw_cdf(self.below)
            return under + np.asarray(0.0 if self.above is None else 1 - each.draw_cdf(self.above))

        return np.hstack([of_block(rows) for rows in self.posterior.blocks(len(V))])

    def log_chance(
        self, V: Array, inflation: float, median: bool = False, safe: bool = False
    ) -> Array:
        """The log of the draws' mean or median probability of failure, or with `safe` of safety.

        Each sd is multiplied by `inflation`. The result keeps a slope far from failure, to guide a
        search.
        """
        each, scores = self.posterior.predict_unit(V, False), []
        for limit, sign in ((self.below, 1), (self.above, -1)):
            if limit is not None and each.scale is not None:
                scores.append(sign * each.standardise(limit))
            elif limit is not None:  # point masses have no tails of their own
                mean, sd = each.moments()
                with np.errstate(over="ignore"):
                    scores.append((sign * (limit - mean) / (sd + 1e-300))[None])
        score = np.max(scores, axis=0) * (-1 if safe else 1)
        logs = special.log_ndtr(np.clip(score / inflation, -1e8, 1e8))
        logs = np.maximum(logs, -_SURE) - 4 * np.log1p(np.maximum(-logs - _SURE, 0) / 4)
        return np.median(logs, axis=0) if median else log_mean(logs)


class Scatter(NamedTuple):
    """The number of runs that crashed at random, whatever their inputs, and the total number."""

    crashes: int
    runs: int

    @property
    def rate(self) -> float:
        return self.crashes / self.runs

    def draws(self, n: int, rng: np.random.Generator) -> Array:
        """Posterior draws of the rate, under Jeffreys's prior."""
        return rng.beta(self.crashes + 0.5, self.runs - self.crashes + 0.5, n)


@dataclasses.dataclass(frozen=True, eq=False)
class System:
    """Limit states with independent posteriors. It fails if any does or, if `parallel`, all do.

    `coded` maps rows of `dim` independent standard normal numbers to the posteriors' points. The
    system also fails beyond the `edge` of crashes and discontinuities, and at random by `scatter`.
    Probabilities are conditional on the constraints of `spread`. The methods of a `complement` give
    the probability of not failing.
    """

    states: list[LimitState]
    coded: Callable[[Array], Array]
    dim: int
    parallel: bool = False
    edge: LimitState | None = None
    scatter: Scatter | None = None
    spread: InputDistribution | None = None
    complement: bool = False

    @property
    def parts(self) -> list[LimitState]:
        return [*self.states, *filter(None, [self.edge])]

    def combine(self, chances: list[Array]) -> Array:
        """The system's chance of failing, from that of each of `parts`."""
        own, edge = chances[: len(self.states)], sum(chances[len(self.states) :])
        failing = own[0]
        for chance in own[1:]:
            failing = failing * chance if self.parallel else failing + chance - failing * chance
        return (1 - failing) * (1 - edge) if self.complement else failing + edge - failing * edge

    def chance(self, Z: Array) -> Array:
        """The draws' mean chance of failing, whether or not the constraints hold."""
        return self.chance_at(self.coded(Z))

    def chance_at(self, V: Array) -> Array:
        """As `chance`, at the posteriors' own points."""
        return self.combine([part.chances(V).mean(axis=0) for part in self.parts])

    def log_chance(self, Z: Array, inflation: float, median: bool = False) -> Array:
        """The log probability of failure, which is -inf where a constraint is violated."""
        V, n = self.coded(Z), len(self.states)
        logs = [part.log_chance(V, inflation, median, self.complement) for part in self.parts]
        if self.complement:
            own = [special.logsumexp(logs[:n], axis=0)] if self.parallel else logs[:n]
            total = np.sum([*own, *logs[n:]], axis=0)
        else:
            own = [np.sum(logs[:n], axis=0)] if self.parallel else logs[:n]
            total = special.logsumexp([*own, *logs[n:]], axis=0)
        return np.where(self.density_ratio(Z) > 0, np.minimum(total, 0.0), -np.inf)

    def density_ratio(self, Z: Array) -> Array:
        """The density of the scores given the constraints, over the standard normal density."""
        if self.spread is None or not self.spread.constrained:
            return np.ones(len(Z))
        return self.spread.allows(Z) / self.spread.share

    def complemented(self) -> "System":
        return dataclasses.replace(self, complement=not self.complement)

    def thinned(self, n_draws: int) -> "System":
        few = [part._replace(posterior=part.posterior.condensed(n_draws)) for part in self.parts]
        n = len(self.states)
        return dataclasses.replace(self, states=few[:n], edge=few[n] if self.edge else None)
