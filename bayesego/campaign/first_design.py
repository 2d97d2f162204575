"""The runs that come before any model."""

import numpy as np

from bayesego._types import Array
from bayesego.acquisition.candidates import distance_to, is_among
from bayesego.campaign.evidence import DESIGN
from bayesego.campaign.plan import Plan
from bayesego.space import Point

# The maximin search costs more than n^2; beyond this a random hypercube fills space as well.
_OPTIMISED = 1000


def first_design(plan: Plan) -> list[Point]:
    """The user's own design, or `n_init` allowed points that are spread out."""
    if plan.record["design"] is not None:
        return plan.space.check_all(plan.record["design"])
    from bayesego.designs import maximin_lhd

    space, n, rng = plan.space, plan.n_init, plan.rng(DESIGN)
    if not 2 <= n <= _OPTIMISED:
        U = space.sample(n, rng) if plan.pool is None else _spread(plan, np.empty((0, space.dim)))
    elif space.constraints or plan.record["candidates"] is not None:
        corners = np.array([[0.0], [1.0]]).repeat(space.dim, axis=1)
        wanted = plan.record["corners"] and plan.pool is None
        U = _spread(plan, space.admit(corners if wanted else corners[:0]))
    else:
        U = space.admit(maximin_lhd(n, space.dim, rng=rng, corners=plan.record["corners"]))
        # Rounding to whole numbers and choices can merge points.
        U = _spread(plan, U[np.sort(np.unique(U, axis=0, return_index=True)[1])])
    return [plan.point_at(u) for u in U]


def _spread(plan: Plan, U: Array) -> Array:
    """Add the farthest of some allowed points, one at a time, until there are `n_init`."""
    if len(U) >= plan.n_init:
        return U
    rng = plan.rng(DESIGN, 1)
    # Among few points the farthest is not always on the boundary.
    n = min(10 * plan.n_init, 20_000)
    pool = plan.space.sample(n, rng) if plan.pool_rows is None else rng.permutation(plan.pool_rows)
    pool = pool[~is_among(pool, U)][: max(n, plan.n_init)]
    gaps = distance_to(U, pool) if len(U) else np.full(len(pool), np.inf)
    rows = list(U)
    while len(rows) < plan.n_init and len(pool) and gaps.max() > 0:
        rows.append(pool[gaps.argmax()])
        gaps = np.minimum(gaps, np.linalg.norm(pool - rows[-1], axis=1))
    return np.array(rows)
