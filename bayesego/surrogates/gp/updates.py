"""Metropolis-Hastings updates of a leaf's theta, and of the a and b that leaves share.

The chain stores each quantity minus its floor. Each leaf is one *record*: a row of floats with the
three numbers that its likelihood needs, followed by theta.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesego._numerics.compiling import compiled
from bayesego._numerics.elementary import INNER
from bayesego._types import Array
from bayesego.surrogates.gp.leaf import Model, log_likelihood, summarise
from bayesego.surrogates.gp.priors import draw_prior, is_fixed, log_prior

DF, LOG_VOLUME, SQUARES, THETA = range(4)
RANGE, NUGGET, SHAPE, SCALE = range(4)  # the order of a model's priors and floors
TRIED, ACCEPTED, SINGULAR, TREES_TRIED, TREES_ACCEPTED = range(5)  # the tally

# Proposals. WALK is a random walk on the log scale, REDRAW draws from the prior, STRETCH is tgp's
# factor from U(3/4, 4/3), and SLIDE moves all the ranges one way and the nugget the other.
WALK, REDRAW, STRETCH, SLIDE = range(4)

_TARGET_ACCEPTANCE = 0.4


class State(NamedTuple):
    """What a chain changes in place, apart from its leaves."""

    shared: Array  # a and b
    steps: Array  # the proposal sizes for each range, the nugget and the slide
    tally: Array
    rng: np.random.Generator


@compiled(**INNER)
def prior_of(model: Model, j: int) -> Array:
    """The prior of theta[j]."""
    return model.priors[RANGE if j < model.U.shape[1] else NUGGET]


@compiled
def score(model: Model, rows: Array, record: Array) -> bool:
    """Bring a record up to date with its theta and its runs. False if K is singular."""
    dim = model.U.shape[1]
    theta = np.empty(dim + 1)
    for j in range(dim + 1):
        theta[j] = record[THETA + j] + model.floors[RANGE if j < dim else NUGGET]
    record[DF], record[LOG_VOLUME], record[SQUARES] = summarise(model, rows, theta)
    return math.isfinite(record[LOG_VOLUME] + record[SQUARES])


@compiled(**INNER)
def _record_likelihood(floors: Array, record: Array, shared: Array) -> float:
    a, b = shared[0] + floors[SHAPE], shared[1] + floors[SCALE]
    return log_likelihood(record[DF], record[LOG_VOLUME], record[SQUARES], a, b)


@compiled
def total_likelihood(floors: Array, leaves: Array, shared: Array) -> float:
    total = 0.0
    for k in range(len(leaves)):
        total += _record_likelihood(floors, leaves[k], shared)
    return total


@compiled(**INNER)
def _propose(
    prior: Array, u: float, move: int, step: float, rng: np.random.Generator
) -> tuple[float, float]:
    """A new value, and the log of its prior ratio times its Hastings ratio."""
    if is_fixed(prior):
        return u, 0.0
    if move == REDRAW:
        new = draw_prior(prior, rng)
        return new, 0.0 if log_prior(prior, new) > -np.inf else -np.inf
    if move == STRETCH:
        step = math.log(3 / 4 + 7 / 12 * rng.random())
    new = u * math.exp(step)
    # On the log scale a walk is symmetric, and a stretch has density proportional to new / u.
    hastings = -2 * step if move == STRETCH else 0.0
    return new, log_prior(prior, new) - log_prior(prior, u) + hastings


@compiled(**INNER)
def _random_step(size: float, rng: np.random.Generator) -> float:
    """Draw an increment of random scale, to suit leaves and modes that the tuning did not see."""
    return size * math.exp(2 * rng.random() - 1) * rng.standard_normal()


@compiled
def update_theta(
    model: Model,
    state: State,
    rows: Array,
    record: Array,
    plan: tuple[int, int, int],
    tuning: float,
) -> None:
    """Try one proposal.

    `plan` gives its kind, and the start and stop of the slice of theta it moves.
    """
    (move, start, stop), rng, steps = plan, state.rng, state.steps
    dim = model.U.shape[1]
    slot = dim + 1 if move == SLIDE else start
    step = _random_step(steps[slot], rng)
    proposal, log_ratio, moved = record.copy(), 0.0, False
    for j in range(start, stop):
        if move == SLIDE and j == dim:
            # Longer ranges need a larger sigma2, so the same noise is a smaller nugget.
            step *= -3 * rng.random()
        proposal[THETA + j], term = _propose(prior_of(model, j), record[THETA + j], move, step, rng)
        log_ratio += term
        moved |= proposal[THETA + j] != record[THETA + j]
    if not moved:
        return
    if log_ratio > -np.inf and not score(model, rows, proposal):
        state.tally[SINGULAR] += 1  # rejected: jitter would change the target
        log_ratio = -np.inf
    log_ratio += _record_likelihood(model.floors, proposal, state.shared)
    log_ratio -= _record_likelihood(model.floors, record, state.shared)
    accepted = math.log(rng.random()) < log_ratio
    if accepted:
        for k in range(len(record)):
            record[k] = proposal[k]
    state.tally[TRIED] += 1
    state.tally[ACCEPTED] += accepted
    if tuning > 0 and move in (WALK, SLIDE):
        steps[slot] = min(steps[slot] * math.exp(tuning * (accepted - _TARGET_ACCEPTANCE)), 8.0)


@compiled(**INNER)
def _plan(adaptive: bool, dim: int, nugget: bool, rng: np.random.Generator) -> tuple[int, int, int]:
    """Choose a proposal for the ranges or the nugget. An empty slice of theta means no move."""
    choice, other = rng.random(), rng.random()
    if not adaptive:
        if nugget:
            return STRETCH, dim, dim + (choice < 1 / 2)
        return STRETCH, 0, dim if dim == 1 or choice < 2 / 3 else 0
    if nugget:
        return WALK if choice < 0.7 else REDRAW, dim, dim + (other < 2 / (dim + 3))
    j = int(other * dim)
    if choice < 0.78:
        return WALK if choice < 0.67 else REDRAW, j, j + 1
    return SLIDE if choice < 0.98 else REDRAW, 0, dim + 1


@compiled(inline="always")
def update_leaf(model: Model, state: State, rows: Array, record: Array, tuning: float) -> None:
    """Make one round of updates to a leaf's theta."""
    for nugget in (False, True):
        plan = _plan(model.adaptive, model.U.shape[1], nugget, state.rng)
        if plan[1] < plan[2]:
            update_theta(model, state, rows, record, plan, tuning)


@compiled(**INNER)
def update_shared(model: Model, state: State, leaves: Array) -> None:
    """Update a, then b. Neither needs a factorisation."""
    shared, rng = state.shared, state.rng
    current = total_likelihood(model.floors, leaves, shared)
    for k in range(2):
        move = np.int64((WALK if rng.random() < 0.8 else REDRAW) if model.adaptive else STRETCH)
        old = shared[k]
        step = _random_step(1.5, rng)
        shared[k], log_ratio = _propose(model.priors[SHAPE + k], old, move, step, rng)
        proposed = total_likelihood(model.floors, leaves, shared)
        if math.log(rng.random()) < log_ratio + proposed - current:
            current = proposed
        else:
            shared[k] = old


@compiled
def run_rounds(
    model: Model, state: State, rows: Array, leaves: Array, rounds: int, tuning: float
) -> None:
    """Advance the chain of a GP with one leaf."""
    for _ in range(rounds):
        update_leaf(model, state, rows, leaves[0], tuning)
        update_shared(model, state, leaves)
