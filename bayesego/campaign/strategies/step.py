"""Choosing the next runs: the first design, then whatever the goal asks for."""

import time
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from bayesego._numerics.blas import blas_threads_for
from bayesego._types import Array
from bayesego.acquisition.candidates import Region, distance_to, is_among
from bayesego.acquisition.criteria import Score
from bayesego.acquisition.feasibility import log_apart, log_success
from bayesego.acquisition.search import Search
from bayesego.campaign.models.evidence import Evidence
from bayesego.campaign.run import Run
from bayesego.campaign.settings import costs as levels
from bayesego.campaign.settings.streams import CHOOSE
from bayesego.space import Point


class Step:
    """The choice of one run. `chosen` holds the earlier members of its batch."""

    def __init__(self, evidence: Evidence, chosen: Array, *, only_looking: bool = False) -> None:
        self.evidence, self.plan, self.only_looking = evidence, evidence.plan, only_looking
        self.chosen = chosen
        self.pending = np.vstack([evidence.rows("pending"), chosen])
        taken = np.vstack([evidence.taken, chosen])
        pool = self.plan.pool_rows
        if pool is not None and evidence.space.held != self.plan.open_space.held:
            pool = pool[evidence.space.contains(self.plan.pool or [])]
        # A design that was made with slightly other values is spent too.
        self.spent = self.plan.space.encode([run.asked for run in evidence.live if run.asked])
        if pool is not None:
            pool = pool[~is_among(pool, self.spent)]
        self.region = Region(evidence.space, taken, pool)
        self.rng = self.plan.rng(CHOOSE, len(taken))

    def maximise(
        self,
        score: Score,
        anchors: Array,
        *,
        apart: bool = False,
        refine: bool = True,
        search: Search | None = None,
    ) -> tuple[Array, float]:
        """The best new point for a log score, weighted by `log_weight`, and its value.

        `apart` keeps it away from pending runs, for a score that takes no account of them.
        """
        weights: list[Score] = [self.log_weight]
        if apart and len(self.pending):
            weights.append(log_apart(self.pending, self.evidence.U))
        return (search or self.plan.search).maximise(
            score,
            self.region,
            anchors,
            self.rng,
            log_weight=lambda U: np.sum([weight(U) for weight in weights], axis=0),
            refine=refine,
        )

    def log_weight(self, U: Array) -> Array:
        """The log probability that a run succeeds and keeps its outputs within their limits."""
        return self.log_success(U) + self.evidence.log_feasible(U)

    @cached_property
    def log_success(self) -> Score:
        evidence = self.evidence
        failed = evidence.rows("failed")
        if not len(failed) or not evidence.done:
            return lambda U: np.zeros(len(U))
        proposed = [run for run in evidence.runs if run.origin == "model"]
        # One imagined success keeps a single early failure from deciding the rate.
        rate = sum(evidence.status(run) == "failed" for run in proposed) / (len(proposed) + 1)
        return log_success(evidence.U, failed, rate, self.rng)

    def fill_space(self) -> Array:
        """The point farthest from every run: the choice when a model has nothing to say."""
        return self.maximise(lambda U: np.full(len(U), -np.inf), self.pending[:0])[0]

    def seek_feasibility(self) -> Array:
        """The point most likely to meet the limits: the choice while no run has met them."""
        anchors = self.evidence.U[np.argsort(self.evidence.excess, kind="stable")]
        taken = self.region.taken
        # The distance term stops it from creeping along beside the nearest miss.
        return self.maximise(lambda U: np.log(distance_to(taken, U)), anchors, apart=True)[0]

    def choose(self) -> tuple[Array, float | None]:
        """The goal's choice and its expected improvement, if it has one."""
        evidence = self.evidence
        if not all(map(evidence.can_fit, self.plan.responses)):
            return self.plan.goal.fill(self), None
        with blas_threads_for(len(evidence.done)):
            if self.plan.limits and not (evidence.excess == 0).any():
                return self.seek_feasibility(), None
            if not self.has_model:
                return self.plan.goal.fill(self), None
            return self.plan.goal.choose(self)

    @property
    def has_model(self) -> bool:
        """Whether the runs differ enough for a fit to say anything."""
        evidence, responses = self.evidence, self.plan.responses
        crashes = self.plan.goal.learns_from_crashes and len(evidence.rows("failed"))
        can_fit = all(map(evidence.can_fit, responses))
        return can_fit and bool(
            crashes or any(np.ptp(evidence.observed(name)) for name in responses)
        )


def propose(
    evidence: Evidence, design: Callable[[], list[Point]], max_cost: float = np.inf
) -> Iterator[Run]:
    """The next runs, for as long as they are asked for. Raises `Exhausted` when none is left."""
    plan, space = evidence.plan, evidence.space
    chosen, left = np.empty((0, space.dim)), max_cost - levels.cost_of(space, evidence.runs)
    while True:
        levels.check_affordable(space, left, max_cost)
        started = time.perf_counter()
        step = Step(evidence, chosen)
        number = len(step.region.taken) + 1
        wanted = number <= plan.n_init or plan.record["design"] is not None
        if wanted and (point := _from_design(design(), step, left)) is not None:
            run = Run(number, point, origin="design")
        else:
            u, improvement = step.choose()
            point = space.check(plan.point_at(u) | space.held)
            if space.fidelity:
                point[space.fidelity[0]] = levels.choose_level(step, space.encode([point])[0], left)
            seconds = time.perf_counter() - started
            run = Run(number, point, origin="model", improvement=improvement, seconds=seconds)
        chosen, left = (
            np.vstack([chosen, space.encode([run.x])]),
            left - levels.cost_of(space, [run]),
        )
        yield run


def _from_design(points: list[Point], step: Step, affordable: float) -> Point | None:
    """The design's next point or, after runs made elsewhere, the one that adds most to them."""
    space, taken = step.plan.space, step.region.taken
    held = {n: v for n, v in step.region.space.held.items() if n not in space.at_top().held}
    if step.plan.record["candidates"] is None:
        points = [point | held for point in points]
    U, seen = space.encode(points), np.vstack([taken, step.spent])
    if held:  # a point of the design is spent, whatever those inputs were when it was run
        seen = (
            space.encode([(run.asked or run.x) | held for run in step.evidence.live])
            if step.evidence.live
            else taken[:0]
        )
        seen = np.vstack([seen, step.chosen])
    allowed = space.holding(held).contains(points)
    if space.fidelity:  # keep the price of one run at the top
        name, fidelity = space.fidelity
        prices = [fidelity.cost(p[name]) * (p[name] != fidelity.top) for p in points]
        allowed &= np.array(prices) + fidelity.costs[-1] <= affordable + 1e-9
    left = np.flatnonzero(~is_among(U, seen) & allowed)
    if not len(left):
        return None
    in_order = len(U) - len(left) == len(taken)
    return dict(points[left[0 if in_order else distance_to(taken, U[left]).argmax()]])
