"""One iteration of a campaign: the search for one run, shared by every strategy and goal."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from bayesego._types import Array
from bayesego.acquisition.boundary import SurrogateProblem
from bayesego.acquisition.candidates import Region, distance_to, is_among
from bayesego.acquisition.criteria import Score
from bayesego.acquisition.feasibility import log_apart, log_success
from bayesego.acquisition.search import Search
from bayesego.campaign.models.evidence import Evidence
from bayesego.campaign.settings.streams import CHOOSE
from bayesego.surrogates.base import Posterior

# A point in the unit cube and, if the goal has a best value, the largest expected improvement.
Choice = tuple[Array, float | None]


class Iteration:
    """The choice of one run. `chosen` holds the earlier members of its batch."""

    def __init__(self, evidence: Evidence, chosen: Array, *, only_looking: bool = False) -> None:
        self.evidence, self.plan, self.only_looking = evidence, evidence.plan, only_looking
        seen = self.observations = evidence.observations
        self.models, self.chosen = evidence.models, chosen
        self.pending = np.vstack([seen.rows("pending"), chosen])
        taken = np.vstack([seen.taken, chosen])
        pool = self.plan.pool_rows
        if pool is not None and seen.space.held != self.plan.open_space.held:
            pool = pool[seen.space.contains(self.plan.pool or [])]
        # A design that was run with slightly different values counts as used too.
        self.spent = self.plan.space.encode([run.asked for run in seen.live if run.asked])
        if pool is not None:
            pool = pool[~is_among(pool, self.spent)]
        self.region = Region(seen.space, taken, pool)
        self.rng = self.plan.rng(CHOOSE, len(taken))

    def maximise(
        self,
        score: Score,
        anchors: Array,
        *,
        apart: bool = False,
        refine: bool = True,
        search: Search | None = None,
        objectives: Sequence[Posterior] = (),
    ) -> tuple[Array, float]:
        """The best new point for a log score, weighted by `log_weight`, and its value.

        `apart` keeps the point away from pending runs, for a score that ignores them. If the score
        rewards low values of some `objectives`, the search also follows the constraints to their
        optimum.
        """
        weights, space = [self.log_success, *self.models.limit_weights()], self.observations.space
        if apart and len(self.pending):
            weights.append(log_apart(self.pending, self.observations.U))
        problem = None
        if objectives and (self.observations.limits or space.inequalities):
            problem = SurrogateProblem(objectives, self.models.limits(), space)
        return (search or self.plan.search).maximise(
            score,
            self.region,
            anchors,
            self.rng,
            log_weights=weights,
            refine=refine,
            problem=problem,
        )

    def log_weight(self, U: Array) -> Array:
        """The log probability that a run succeeds and keeps its outputs within their limits."""
        return self.log_success(U) + self.models.log_feasible(U)

    @cached_property
    def log_success(self) -> Score:
        seen = self.observations
        failed = seen.rows("failed")
        if not len(failed) or not seen.done:
            return lambda U: np.zeros(len(U))
        proposed = [run for run in seen.runs if run.origin == "model"]
        # A prior count of one success keeps a single early failure from deciding the rate.
        rate = sum(seen.status(run) == "failed" for run in proposed) / (len(proposed) + 1)
        return log_success(seen.U, failed, rate, self.rng)

    def fill_space(self) -> Array:
        """The point farthest from every run: the choice when there is no useful model."""
        return self.maximise(lambda U: np.full(len(U), -np.inf), self.pending[:0])[0]

    def seek_feasibility(self) -> Array:
        """The point most likely to be feasible: the choice until some run is."""
        anchors = self.observations.U[np.argsort(self.models.excess, kind="stable")]
        taken, responses = self.region.taken, self.plan.responses
        objectives = [self.models.posterior(name) for name in responses if self.models.optimises]

        def score(U: Array) -> Array:
            """The distance keeps the search from creeping along beside the nearest miss."""
            return np.log(distance_to(taken, U))

        return self.maximise(score, anchors, apart=True, objectives=objectives)[0]
