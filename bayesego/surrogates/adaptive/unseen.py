"""The subset of a large data set that a chain is fitted to.

A subset cannot locate a discontinuity exactly, so some of the other runs fall on its wrong side,
and a GP would swing wildly to interpolate them. Such runs are therefore added to the subset. A draw
that still misplaces some runs gets a larger nugget.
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

_MOST_ADDED = 60
_WRONG, _NOISY = 0.2, 0.025  # a large error, and a noisy median error, in response sds
_SURPRISE = 30.0  # the ratio of held-out to leave-one-out squared error that inflates the nugget


class Offset(Protocol):
    """A known part of the response, which is subtracted before the GP is fitted."""

    def at(self, X: Array) -> Array:
        """Its value at centred points."""


@dataclass(frozen=True)
class TrainingSubset:
    every_run: Runs
    rows: Array

    @classmethod
    def first(cls, runs: Runs, limit: int, order: Array) -> "TrainingSubset":
        """Choose the best and worst runs, and a random sample that new runs will barely change."""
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
        """Return the fit to the subset, its errors on the other runs, and the sd of all runs."""
        every = self.every_run.less(offset.at(self.every_run.X)) if offset else self.every_run
        fit, warp = condition(model, every.subset(self.rows)), model[slots(every.X.shape[1]).warp]
        errors = every.pool(warp)[0][self.others] - fit.mean()(every.X[self.others] + 0.5)[0]
        return fit, errors, self.every_run.pool(warp)[0].std()

    def with_misfits(self, chain: Chain, offset: Offset) -> "TrainingSubset | None":
        """Add some runs that the chain predicts badly, or return None if there are none.

        Nothing is added if the response is noisy, because selecting the largest errors would
        overstate the noise.
        """
        if self.is_all:
            return None
        _, errors, sd = self._errors(chain.model(), offset)
        wrong = self.others[np.abs(errors) > _WRONG * sd]
        if not len(wrong) or np.median(np.abs(errors)) > _NOISY * sd:
            return None
        new = chain.rng.permutation(wrong)[:_MOST_ADDED]
        return TrainingSubset(self.every_run, np.union1d(self.rows, new))

    def with_nearest(self, distances: Array) -> "TrainingSubset":
        """Add the runs nearest to a discontinuity, so that the sampler cannot move past them."""
        nearest = self.others[np.argsort(distances[self.others])[: 2 * _MOST_ADDED]]
        return TrainingSubset(self.every_run, np.union1d(self.rows, nearest))

    def inflate_nugget(self, model: Array, offset: Offset | None) -> None:
        """Enlarge a stored model's nugget if its errors are far greater outside the subset."""
        slot = slots(self.every_run.X.shape[1])
        if self.is_all or not (offset or model[slot.steps.on].any()):
            return
        fit, errors, _ = self._errors(model, offset)
        squares = np.mean(errors**2)
        if squares > _SURPRISE * np.mean(fit.solution.leave_one_out()[0] ** 2):
            model[slot.nugget] += squares * fit.n_free / max(fit.squares, 1e-200)


def refine_discontinuities(chain: Chain, seen: TrainingSubset) -> Chain:
    """Refit the chain after adding the runs that are nearest to its discontinuities."""
    if seen.is_all or not chain.model()[slots(chain.dim).steps.on].any():
        return chain
    placed = replace(chain, theta=placed_steps(chain, seen.every_run))
    model, X = unpack(placed.model(), chain.dim), seen.every_run.X
    above = planes.heights(model.steps[model.steps.on > 0], model.inputs.active, X[:, None])
    runs = seen.with_nearest(np.abs(above).min(axis=1)).runs
    chain = max((moved_to(runs, own, False) for own in (chain, placed)), key=Chain.log_density)
    chain.climb(2)
    return chain
