"""Which of many runs a chain sees.

A few runs cannot place an edge exactly, so some of the others fall on its wrong side. A process
that expects no such thing would swing wildly to pass through them. So they join the chain's runs,
and a draw that still misplaces some gets a nugget.
"""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from bayesego._types import Array
from bayesego.surrogates.adaptive import planes
from bayesego.surrogates.adaptive.chain import Chain
from bayesego.surrogates.adaptive.conditioning import condition
from bayesego.surrogates.adaptive.layout import slots, unpack
from bayesego.surrogates.adaptive.likelihood import Runs
from bayesego.surrogates.adaptive.sides import placed_steps
from bayesego.surrogates.adaptive.starts import moved_to
from bayesego.surrogates.gaussian.conditional import Conditional
from bayesego.surrogates.gaussian.subsets import chain_sites

_JOINING = 60
_WRONG, _NOISY = 0.2, 0.025  # an error, and a median error, over the response's sd
_SURPRISE = 30.0  # a ratio of mean squared errors


class Offset(Protocol):
    """A known part of the response, which the process is fitted without."""

    def at(self, X: Array) -> Array:
        """Its value at centred points."""


@dataclass(frozen=True)
class Seen:
    every_run: Runs
    rows: Array

    @classmethod
    def first(cls, runs: Runs, limit: int, order: Array) -> "Seen":
        """The best and worst with an even choice of the rest, which few new runs will change."""
        if len(runs.u) <= limit:
            return cls(runs, np.arange(len(runs.u)))
        priority = np.random.default_rng(0).random(len(order))[order]
        priority[: limit // 50] = priority[-1] = -1.0
        return cls(runs, chain_sites(runs.X, limit, priority))

    @property
    def is_all(self) -> bool:
        return len(self.rows) == len(self.every_run.u)

    @property
    def runs(self) -> Runs:
        return self.every_run if self.is_all else self.every_run.subset(self.rows)

    @property
    def others(self) -> Array:
        return np.setdiff1d(np.arange(len(self.every_run.u)), self.rows)

    def _errors(self, model: Array, offset: Offset | None) -> tuple[Conditional, Array, float]:
        """The fit to the seen runs, its errors on the others, and the sd of all on its scale."""
        every = self.every_run.less(offset.at(self.every_run.X)) if offset else self.every_run
        fit, warp = condition(model, every.subset(self.rows)), model[slots(every.X.shape[1]).warp]
        errors = every.pool(warp)[0][self.others] - fit.mean()(every.X[self.others] + 0.5)[0]
        return fit, errors, self.every_run.pool(warp)[0].std()

    def with_misfits(self, chain: Chain, offset: Offset) -> "Seen | None":
        """With some runs that the chain gets wrong. None if there are none.

        Noise absorbs such runs, and choosing the worst of it would overstate it.
        """
        if self.is_all:
            return None
        _, errors, sd = self._errors(chain.model(), offset)
        wrong = self.others[np.abs(errors) > _WRONG * sd]
        if not len(wrong) or np.median(np.abs(errors)) > _NOISY * sd:
            return None
        new = chain.rng.permutation(wrong)[:_JOINING]
        return Seen(self.every_run, np.union1d(self.rows, new))

    def with_nearest(self, distances: Array) -> "Seen":
        """With the runs nearest to an edge, past which the sampler could else move it."""
        nearest = self.others[np.argsort(distances[self.others])[: 2 * _JOINING]]
        return Seen(self.every_run, np.union1d(self.rows, nearest))

    def widen(self, model: Array, offset: Offset | None) -> None:
        """Give a kept model a nugget for its errors, if they are far greater on the unseen runs."""
        slot = slots(self.every_run.X.shape[1])
        if self.is_all or not (offset or model[slot.steps.on].any()):
            return
        fit, errors, _ = self._errors(model, offset)
        squares = np.mean(errors**2)
        if squares > _SURPRISE * np.mean(fit.solution.leave_one_out()[0] ** 2):
            model[slot.nugget] += squares * fit.n_free / max(fit.squares, 1e-200)


def mend_steps(chain: Chain, seen: Seen) -> Chain:
    """The chain, once it has also seen the runs beside its steps."""
    if seen.is_all or not chain.model()[slots(chain.dim).steps.on].any():
        return chain
    placed = replace(chain, theta=placed_steps(chain, seen.every_run))
    model, X = unpack(placed.model(), chain.dim), seen.every_run.X
    above = planes.heights(model.steps[model.steps.on > 0], model.inputs.active, X[:, None])
    runs = seen.with_nearest(np.abs(above).min(axis=1)).runs
    chain = max((moved_to(runs, own, False) for own in (chain, placed)), key=Chain.log_density)
    chain.climb(2)
    return chain
