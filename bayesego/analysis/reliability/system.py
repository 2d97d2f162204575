"""When a design fails, as far as some posteriors can tell."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesego._types import Array
from bayesego.acquisition.improvement import log_mean
from bayesego.surrogates.posterior import Posterior

_SURE = 40.0  # the most that a log chance falls by as a normal's does


def passes(y: Array, below: float | None, above: float | None) -> Array:
    """Which responses fail a `LimitState`."""
    return (y <= (np.nan if below is None else below)) | (y > (np.nan if above is None else above))


class LimitState(NamedTuple):
    """It is passed where the response is at or under `below`, or over `above`."""

    posterior: Posterior
    below: float | None
    above: float | None

    def chances(self, V: Array) -> Array:
        """Each draw's chance that it is passed: (draw, point)."""

        def of_block(rows: slice) -> Array:
            each = self.posterior.predict_unit(V[rows], False)
            under = 0.0 if self.below is None else each.draw_cdf(self.below)
            return under + np.asarray(0.0 if self.above is None else 1 - each.draw_cdf(self.above))

        return np.hstack([of_block(rows) for rows in self.posterior.blocks(len(V))])

    def log_chance(self, V: Array, doubt: float, median: bool = False) -> Array:
        """The draws' mean or median, with each sd times `doubt`.

        It goes on falling slowly, to show the way from afar.
        """
        each, scores = self.posterior.predict_unit(V, False), []
        for limit, sign in ((self.below, 1), (self.above, -1)):
            if limit is not None and each.scale is not None:
                scores.append(sign * each.standardise(limit))
            elif limit is not None:  # point masses have no tails of their own
                mean, sd = each.moments()
                scores.append((sign * (limit - mean) / (sd + 1e-300))[None])
        logs = special.log_ndtr(np.clip(np.max(scores, axis=0) / doubt, -1e8, 1e8))
        logs = np.maximum(logs, -_SURE) - 4 * np.log1p(np.maximum(-logs - _SURE, 0) / 4)
        return np.median(logs, axis=0) if median else log_mean(logs)


@dataclasses.dataclass(frozen=True, eq=False)
class System:
    """Limit states with independent posteriors, of which any or, in `parallel`, all must be passed.

    `coded` turns rows of `dim` independent standard normal numbers into the posteriors' points.
    Passing the `edge` of crashes and cliffs fails the system whatever the others do.
    """

    states: list[LimitState]
    coded: Callable[[Array], Array]
    dim: int
    parallel: bool = False
    edge: LimitState | None = None

    @property
    def parts(self) -> list[LimitState]:
        return [*self.states, *filter(None, [self.edge])]

    def combine(self, chances: list[Array]) -> Array:
        """The system's chance of failing, from that of each of `parts`."""
        own, edge = chances[: len(self.states)], sum(chances[len(self.states) :])
        failing = own[0]
        for chance in own[1:]:
            failing = failing * chance if self.parallel else failing + chance - failing * chance
        return failing + edge - failing * edge

    def log_chance(self, Z: Array, doubt: float, median: bool = False) -> Array:
        V = self.coded(Z)
        logs = [part.log_chance(V, doubt, median) for part in self.parts]
        n = len(self.states)
        parts = [np.sum(logs[:n], axis=0), *logs[n:]] if self.parallel else logs
        return np.minimum(special.logsumexp(parts, axis=0), 0.0)

    def thinned(self, n_draws: int) -> "System":
        few = [part._replace(posterior=part.posterior.thinned(n_draws)) for part in self.parts]
        n = len(self.states)
        return dataclasses.replace(self, states=few[:n], edge=few[n] if self.edge else None)
