"""Adding points to a design, and spreading points over a region that is not a cube."""

import numpy as np
from numpy.typing import ArrayLike

from bayesego._types import Array, Seed
from bayesego.designs import variance
from bayesego.designs.hypercubes import check_size, random_lhd
from bayesego.designs.measures import as_design
from bayesego.errors import InputError, unknown

KINDS = ("maximin", "maxpro", "latin", "imspe", "mmspe")

_POOL = 4000
_PASSES = 4


def augment(
    design: ArrayLike,
    n: int,
    *,
    kind: str = "maximin",
    lengthscale: ArrayLike | None = None,
    rng: Seed = None,
) -> Array:
    """Choose points to add to an existing design.

    Args:
        design: The existing points, in the unit cube. They are not moved.
        n: The number of points to add.
        kind: "maximin", "maxpro", "imspe" or "mmspe" optimises that measure over the old and new
            points together. "latin" uses only the slices of each axis that are still empty.
        lengthscale: The kernel's length scales, as for `imspe`.
        rng: A seed or a NumPy generator.

    Returns:
        An array with the n new points as rows.
    """
    from bayesego.designs.exchange import anneal

    if kind not in KINDS:
        raise unknown("way to add points", kind, KINDS)
    if lengthscale is not None and kind not in variance.POWERS:
        raise InputError(f"A {kind} design has no lengthscale. Leave it out.")
    fixed = as_design(design)
    dim = fixed.shape[1]
    check_size(n, dim)
    check_size(len(fixed) + n, dim, optimised=True)
    if kind in variance.POWERS:
        variance.check_points(len(fixed) + n)
    generator = np.random.default_rng(rng)
    product = kind == "maxpro"
    start = np.column_stack([generator.permutation(_empty_slices(x, n)) for x in fixed.T])
    points = anneal(start, generator, fixed=fixed, product=product)
    if kind != "latin":
        points = spread(points, random_lhd(_POOL, dim, rng=generator), fixed, product=product)
    if kind in variance.POWERS:
        points = variance.descend(kind, points, fixed, lengthscale, generator)
    return points


def spread(start: Array, pool: Array, fixed: Array, *, product: bool = False) -> Array:
    """Swap each point for the member of `pool` that is farthest from the rest, while that helps.

    With `product`, the distance is MaxPro's: the product of the differences.
    """
    places = np.vstack([start, pool])
    chosen = np.arange(len(start))
    to_fixed = np.full(len(places), np.inf)
    for point in fixed:
        to_fixed = np.minimum(to_fixed, _distance(places, point, product))
    distances = np.array([*(_distance(places, point, product) for point in start), to_fixed])
    nearest = distances.argmin(axis=0)
    for _ in range(_PASSES):
        before = chosen.copy()
        for i in range(len(start)):
            distances[i] = np.inf
            orphans = np.flatnonzero(nearest == i)
            nearest[orphans] = distances[:, orphans].argmin(axis=0)
            room = distances[nearest, np.arange(len(places))]
            if room.max() > room[chosen[i]]:
                chosen[i] = room.argmax()
            distances[i] = _distance(places, places[chosen[i]], product)
            nearest[distances[i] < room] = i
        if (chosen == before).all():
            break
    return places[chosen]


def represent(pool: Array, n: int, fixed: Array) -> Array:
    """Up to `n` different members of `pool` that, with `fixed`, are distributed most like it.

    They are support points (Mak and Joseph 2018): each in turn moves to where the energy distance
    is least. Keeping points far apart instead would leave the inside of a thin region empty.
    """
    from scipy.spatial.distance import cdist

    places = pool[np.sort(np.unique(pool, axis=0, return_index=True)[1])]
    blocks = np.array_split(places, 1 + len(places) // 1000)
    to_pool = np.concatenate([cdist(block, pool[:_POOL]).mean(axis=1) for block in blocks])
    to_fixed = cdist(places, fixed)
    to_others, free = to_fixed.sum(axis=1), (to_fixed > 0).all(axis=1)
    n, chosen = min(n, int(free.sum())), list[int]()
    for _ in range(_PASSES * n):
        if len(chosen) == n:
            free[chosen[0]] = True
            to_others -= cdist(places, places[[chosen.pop(0)]])[:, 0]
        energy = to_pool - to_others / (len(fixed) + len(chosen) + 1)
        chosen.append(int(np.where(free, energy, np.inf).argmin()))
        free[chosen[-1]] = False
        to_others += cdist(places, places[chosen[-1:]])[:, 0]
    return places[chosen]


def _distance(places: Array, point: Array, product: bool) -> Array:
    gaps = np.abs(places - point)
    return gaps.prod(axis=1) if product else np.einsum("ij,ij->i", gaps, gaps)


def _empty_slices(column: Array, n: int) -> Array:
    """The midpoints of the n slices, of len(column) + n, that lie farthest from its values."""
    total = len(column) + n
    empty = np.setdiff1d(np.arange(total), np.floor(column * total - 1e-9 * (column == 1)))
    midpoints = (empty + 0.5) / total
    room = np.abs(midpoints[:, None] - column).min(axis=1, initial=np.inf)
    chosen = []
    for _ in range(n):
        chosen.append(midpoints[room.argmax()])
        room = np.minimum(room, np.abs(midpoints - chosen[-1]))
    return np.array(chosen)
