"""Modelling where a campaign's simulator crashes, and choosing runs that test that model."""

from collections.abc import Callable

import numpy as np

from bayesego._types import Array
from bayesego.acquisition.candidates import SAME, distance_to, is_among
from bayesego.analysis.reliability.crashes import (
    NUDGE,
    UNIT_CUBE,
    CrashModel,
    Diagnosis,
    fit_crashes,
)
from bayesego.campaign.models.evidence import Evidence
from bayesego.campaign.strategies.iteration import Iteration
from bayesego.space import Space


def at_held_values(U: Array, space: Space) -> Array:
    """Which rows have the fixed values and the highest fidelity, where those inputs are active."""
    moved = U.copy()
    for name, value in space.held.items():
        moved[:, space.columns[name]] = space.inputs[name].encode([value])
    return (np.abs(space.settled(moved) - U) <= SAME).all(axis=1)


def crash_model(evidence: Evidence, rng: np.random.Generator) -> CrashModel:
    """Fit a model of where runs crash, at the fixed values and the highest fidelity."""
    seen = evidence.observations
    U = np.vstack([seen.U, seen.rows("failed")])
    crashed = np.arange(len(U)) >= len(seen.U)
    kept = at_held_values(U, evidence.plan.space.holding(evidence.plan.run_space.held))
    return fit_crashes(U[kept], crashed[kept], rng)


def retry_crash(
    iteration: Iteration,
    runs: Array,
    found: Diagnosis,
    positions: Callable[[Array], Array],
    nudged: Callable[[Array], Array],
) -> Array | None:
    """Choose a run at or near a crash, to test if it is transient, isolated or in a region.

    `positions` maps runs to the coordinates in which `found` was diagnosed, where the most probable
    inputs are at the origin. `nudged` moves a run by `NUDGE` in those coordinates.
    """
    if not found.untested.any():
        return None
    U = iteration.region.space.admit(runs[found.untested])
    U = U[is_among(U, runs)]  # the rest are out of bounds, or differ from the given values
    if len(iteration.pending) and len(U):
        U = U[distance_to(positions(iteration.pending), positions(U)) > 4 * NUDGE]
    if not len(U):
        return None
    u = U[[np.linalg.norm(positions(U), axis=1).argmin()]]
    beside = u[:0] if found.repeat_exactly else iteration.region.admit(nudged(u))
    return np.vstack([beside, u])[0]


def retry_in_cube(iteration: Iteration, crashes: CrashModel, centre: Array) -> Array | None:
    """`retry_crash` for a `crash_model`. The crash that is nearest to `centre` comes first."""
    movable = iteration.region.space.continuous
    size = NUDGE / UNIT_CUBE / np.sqrt(len(movable))
    return retry_crash(
        iteration,
        crashes.U,
        crashes.diagnosis,
        lambda U: UNIT_CUBE * (U - centre),
        lambda U: U + size * movable * iteration.rng.choice([-1, 1], U.shape),
    )
