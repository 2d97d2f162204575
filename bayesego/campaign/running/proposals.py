"""Choosing the next runs: first the initial design, and then those that the goal chooses."""

import time
from collections.abc import Callable, Iterator

import numpy as np

from bayesego.acquisition.candidates import distance_to, is_among
from bayesego.campaign.run import Run
from bayesego.campaign.running.initial_design import balanced
from bayesego.campaign.running.snapshot import Snapshot
from bayesego.campaign.settings.costs import check_affordable, cost_of
from bayesego.campaign.strategies.fidelity import choose_fidelity
from bayesego.campaign.strategies.iteration import Iteration
from bayesego.designs.balancing import free_choices
from bayesego.space import Point


def propose(
    evidence: Snapshot, design: Callable[[], list[Point]], max_cost: float = np.inf
) -> Iterator[Run]:
    """The next runs, for as long as they are asked for. Raises `Exhausted` when none is left."""
    plan, space = evidence.plan, evidence.observations.space
    chosen, left = np.empty((0, space.dim)), max_cost - cost_of(space, evidence.runs)
    while True:
        check_affordable(space, left, max_cost)
        started = time.perf_counter()
        iteration = Iteration(evidence, chosen)
        number = len(iteration.region.taken) + 1
        wanted = number <= plan.n_init or plan.settings.design is not None
        if wanted and (point := _from_design(design(), iteration, left)) is not None:
            run = Run(number, point, origin="design")
        else:
            u, improvement = evidence.choose(iteration)
            point = space.check(plan.point_at(u) | plan.exactly_held(space))
            if space.fidelity and evidence.has_model:
                point[space.fidelity[0]] = choose_fidelity(
                    iteration, space.encode([point])[0], left
                )
            seconds = time.perf_counter() - started
            run = Run(number, point, origin="model", improvement=improvement, seconds=seconds)
        chosen, left = (
            np.vstack([chosen, space.encode([run.x])]),
            left - cost_of(space, [run]),
        )
        yield run


def _from_design(points: list[Point], iteration: Iteration, affordable: float) -> Point | None:
    """The design's next point or, after runs made elsewhere, the one that adds most to them."""
    space, taken = iteration.plan.space, iteration.region.taken
    held = {n: v for n, v in iteration.region.space.held.items() if n not in space.at_top().held}
    if iteration.plan.settings.candidates is None:
        points = [point | held for point in points]
    U, seen = space.encode(points), np.vstack([taken, iteration.spent])
    if held:  # a point of the design is used up, whatever those inputs were when it was run
        asked = [(run.asked or run.x) | held for run in iteration.observations.live]
        seen = np.vstack([space.encode(asked), iteration.chosen])
    allowed = space.holding(held).contains(points)
    if space.fidelity:  # reserve the cost of one high-fidelity run
        name, fidelity = space.fidelity
        prices = [fidelity.cost(p[name]) * (p[name] != fidelity.top) for p in points]
        allowed &= np.array(prices) + fidelity.costs[-1] <= affordable + 1e-9
    left = np.flatnonzero(~is_among(U, seen) & allowed)
    if not len(left):
        return None
    in_order = len(U) - len(left) == len(taken)
    plan, is_numeric = iteration.plan, np.ones(space.dim)
    is_own = plan.settings.design is None and space.fidelity is None
    choices = free_choices(iteration.region.space) if is_own else {}
    for name in choices:  # they are chosen afresh below
        is_numeric[space.columns[name]] = 0.0
    if not in_order:
        gaps = distance_to(taken * is_numeric, U[left] * is_numeric)
        left = left[np.argsort(-gaps, kind="stable")]
    if not choices or (in_order and not held):
        return dict(points[left[0]])
    # The design was balanced without these runs. Plan ahead while some value may be untried.
    most = max(len(choice.values) for choice in choices.values())
    ahead = left[: max(min(plan.n_init, most) - len(taken), 1)]
    rows = balanced(plan, iteration.region.space, U[ahead], seen)
    return plan.point_at(rows[0]) | held if len(rows) else None
