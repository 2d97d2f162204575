"""The initial design: the runs that are chosen before any surrogate is fitted."""

import numpy as np

from bayesego._types import Array
from bayesego.acquisition.candidates import distance_to, is_among
from bayesego.campaign.planning.setup import Setup
from bayesego.campaign.settings.costs import usual_sizes
from bayesego.campaign.settings.plan import Plan
from bayesego.campaign.settings.streams import DESIGN
from bayesego.designs.augmenting import represent
from bayesego.designs.balancing import balance
from bayesego.designs.hypercubes import maximin_lhd
from bayesego.space import Point, Space

# The maximin search costs more than n^2; beyond this a random hypercube fills space as well.
_OPTIMISED = 1000


def initial_design(plan: Setup) -> list[Point]:
    """The user's own design, or `n_init` allowed points that are spread out."""
    if plan.settings.design is not None:
        return plan.space.check_all(plan.settings.design)
    space = plan.space
    if space.fidelity is None:
        return _at_highest_fidelity(plan, plan.n_init)
    (lowest, _), *higher = usual_sizes(space).items()
    sizes = {level: min(n, max(plan.n_init // (len(higher) + 1), 1)) for level, n in higher}
    sizes = {lowest: plan.n_init - sum(sizes.values())} | sizes
    # Each higher fidelity repeats some of these points.
    U, found = space.encode(_at_highest_fidelity(plan, max(sizes.values()))), []
    for level, n in sizes.items():
        U = U if n >= len(U) or n < 1 else represent(U, n, U[:0])
        found += [plan.point_at(u) | {space.fidelity[0]: level} for u in U[: max(n, 0)]]
    return found


def _at_highest_fidelity(plan: Setup, n: int) -> list[Point]:
    space, rng = plan.open_space, plan.rng(DESIGN)
    corners = np.array([[0.0], [1.0]]).repeat(space.dim, axis=1)
    if not 2 <= n <= _OPTIMISED:
        U = space.sample(n, rng) if plan.pool is None else _spread(plan, n, corners[:0])
    elif (own := plan.goal.initial_points(plan, n)) is not None:
        U = np.unique(space.admit(own), axis=0)
    elif plan.settings.candidates is not None:
        U = _spread(plan, n, corners[:0])
    elif space.constraints:
        U = space.admit(corners if plan.settings.corners else corners[:0])
        U = np.vstack([U, represent(_pool(plan, max(20 * n, 500)), n - len(U), U)])
    else:
        U = space.admit(maximin_lhd(n, space.dim, rng=rng, corners=plan.settings.corners))
        # Rounding to whole numbers and choices can merge points.
        U = _spread(plan, n, U[np.sort(np.unique(U, axis=0, return_index=True)[1])])
    return [plan.point_at(u) for u in balanced(plan, space, U, U[:0])]


def balanced(plan: Plan, space: Space, U: Array, earlier: Array) -> Array:
    """A design within `space` whose categories, with the `earlier` points', are evenly used."""
    listed = None if plan.settings.candidates is None else plan.pool_rows
    if listed is not None and space.held != plan.open_space.held:
        listed = listed[space.contains(plan.pool or [])]
    return balance(space, U, earlier, plan.rng(DESIGN, 2, len(earlier)), listed)


def _pool(plan: Setup, n: int) -> Array:
    """Every allowed point in a random order, if they can be listed, and else `n` of them."""
    rng = plan.rng(DESIGN, 1)
    return (
        plan.open_space.sample(n, rng)
        if plan.pool_rows is None
        else rng.permutation(plan.pool_rows)
    )


def _spread(plan: Setup, n: int, U: Array) -> Array:
    """Add the farthest of some allowed points, one at a time, until there are `n`."""
    if len(U) >= n:
        return U
    # Among few points the farthest is not always on the boundary.
    size = min(10 * n, 20_000)
    pool = _pool(plan, size)
    pool = pool[~is_among(pool, U)][: max(size, n)]
    gaps = distance_to(U, pool) if len(U) else np.full(len(pool), np.inf)
    rows = list(U)
    while len(rows) < n and len(pool) and gaps.max() > 0:
        rows.append(pool[gaps.argmax()])
        gaps = np.minimum(gaps, np.linalg.norm(pool - rows[-1], axis=1))
    return np.array(rows)
