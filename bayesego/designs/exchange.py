"""Annealing a Latin hypercube by exchanging two entries of a column (Morris and Mitchell 1995).

The energy is a sum over pairs of points of 1 / separation**power. The separation is the sum
(maximin) or the product (MaxPro) of the squared differences. An exchange alters only the pairs
that hold one of its two points, so judging it takes O(n) whatever the dimension.
"""

from typing import NamedTuple

import numpy as np

from bayesego._numerics.compiling import compiled
from bayesego._numerics.elementary import INNER
from bayesego._types import Array

_VECTORISE = {"reassoc", "contract"}
_STAGES = 40
_TYPICAL_GAP = np.exp(-1.5)  # the geometric mean of |u - v| for uniform u and v


class Layout(NamedTuple):
    """A design under annealing. The points that may move come first."""

    columns: Array  # (dim, n)
    holder: Array  # (dim, n_free): the point at each rank of each column
    rank: Array  # (dim, n_free): the inverse of `holder`
    separation: Array  # (n, n); infinite for the pairs that do not count
    energy: Array  # (n,): the sum of each point's pairs


class Criterion(NamedTuple):
    """The power is 2**squarings, so that a pair's energy needs no call of `pow`."""

    product: bool
    squarings: int


def anneal(
    start: Array,
    rng: np.random.Generator,
    *,
    fixed: Array | None = None,
    product: bool = False,
    symmetric: bool = False,
) -> Array:
    """Permute each column of `start` to spread its points apart, and away from `fixed` ones."""
    n_free, dim = start.shape
    if n_free < 2 or dim < 2:
        return start
    points = start if fixed is None else np.vstack([start, fixed])
    holder = np.ascontiguousarray(np.argsort(start.T, axis=1))
    columns = np.ascontiguousarray(points.T) / _TYPICAL_GAP  # keeps long products near 1
    n = len(points)
    layout = Layout(columns, holder, np.argsort(holder, axis=1), np.empty((n, n)), np.empty(n))
    _separate(layout, product)

    best, best_rank = -np.inf, layout.rank.copy()
    n_moves = _n_moves(n_free, n, dim) // _STAGES
    for criterion, temperature in _schedule(start.size, product):
        _stage(layout, criterion, temperature, symmetric, rng.random((n_moves, 5)))
        merit = -(1 / layout.separation).sum() if product else layout.separation.min()
        if merit >= best:
            best, best_rank = merit, layout.rank.copy()
    return np.take_along_axis(np.sort(start, axis=0), best_rank.T, axis=0)


def _n_moves(n_free: int, n: int, dim: int) -> int:
    """Try each entry some hundreds of times, but let no design take more than a few seconds."""
    return min(max(300 * n_free * dim, 1000 * min(n_free, 40)), 10**9 // n)


def _schedule(size: int, product: bool) -> list[tuple[Criterion, float]]:
    """Cool down. A low power spreads all the points; a high one then parts the closest pair."""
    if product:
        return [(Criterion(True, 0), t) for t in np.geomspace(1.5, 0.02, _STAGES)]
    hottest = 0.1 + 5000 / size**2  # in a small design, one exchange is a large step
    stages = enumerate(np.geomspace(hottest, 0.005, _STAGES))
    return [(Criterion(False, 3 + 3 * stage // _STAGES), t) for stage, t in stages]


@compiled
def _separate(layout: Layout, product: bool) -> None:
    dim, n = layout.columns.shape
    n_free = layout.rank.shape[1]
    for a in range(n):
        row = layout.separation[a]
        for k in range(n):
            row[k] = 1.0 if product else 0.0
        for j in range(dim):
            for k in range(n):
                gap = (layout.columns[j, a] - layout.columns[j, k]) ** 2
                row[k] = row[k] * gap if product else row[k] + gap
        for k in range(n):
            if k == a or min(a, k) >= n_free:
                row[k] = np.inf


@compiled(fastmath=_VECTORISE, **INNER)
def _pair_energy(separation: float, unit: float, squarings: int) -> float:
    energy = unit / separation
    for i in range(5):  # a fixed count unrolls, which lets the caller's loop vectorise
        energy = energy * energy if i < squarings else energy
    return energy


@compiled(fastmath=_VECTORISE, **INNER)
def _moved(separation: float, old_gap: float, new_gap: float, product: bool) -> float:
    return separation * new_gap / old_gap if product else separation + (new_gap - old_gap)


@compiled(fastmath=_VECTORISE, **INNER)
def _change(layout: Layout, criterion: Criterion, unit: float, j: int, a: int, b: int) -> float:
    """How the energy would change if points a and b exchanged their entries in column j."""
    x, separation = layout.columns, layout.separation
    product, squarings = criterion
    after = 0.0
    for k in range(x.shape[1]):
        gap_a, gap_b = (x[j, a] - x[j, k]) ** 2, (x[j, b] - x[j, k]) ** 2
        from_a = _pair_energy(_moved(separation[a, k], gap_a, gap_b, product), unit, squarings)
        from_b = _pair_energy(_moved(separation[b, k], gap_b, gap_a, product), unit, squarings)
        after += from_a + from_b if (k != a) & (k != b) else 0.0
    between = _pair_energy(separation[a, b], unit, squarings)
    return after + 2 * between - layout.energy[a] - layout.energy[b]


@compiled(fastmath=_VECTORISE, **INNER)
def _exchange(layout: Layout, criterion: Criterion, unit: float, j: int, a: int, b: int) -> None:
    x, separation, rank = layout.columns, layout.separation, layout.rank
    product, squarings = criterion
    for mover, other in ((a, b), (b, a)):
        total = 0.0
        for k in range(x.shape[1]):
            old = new = separation[mover, k]
            if k != a and k != b:
                new = _moved(
                    old, (x[j, mover] - x[j, k]) ** 2, (x[j, other] - x[j, k]) ** 2, product
                )
            pair = _pair_energy(new, unit, squarings)
            layout.energy[k] += pair - _pair_energy(old, unit, squarings)
            separation[mover, k] = separation[k, mover] = new
            total += pair
        layout.energy[mover] = total
    x[j, a], x[j, b] = x[j, b], x[j, a]
    rank[j, a], rank[j, b] = rank[j, b], rank[j, a]
    layout.holder[j, rank[j, a]], layout.holder[j, rank[j, b]] = a, b


@compiled(fastmath=_VECTORISE, **INNER)
def _refresh(layout: Layout, criterion: Criterion) -> tuple[float, float]:
    """Recompute the energies in units of the closest pair's. Return that unit and their total."""
    n = len(layout.energy)
    unit, total = np.inf, 0.0
    for a in range(n):
        for k in range(a):
            unit = min(unit, layout.separation[a, k])
    for a in range(n):
        energy = 0.0
        for k in range(n):
            energy += _pair_energy(layout.separation[a, k], unit, criterion.squarings)
        layout.energy[a] = energy
        total += energy / 2
    return unit, total


@compiled
def _stage(
    layout: Layout, criterion: Criterion, temperature: float, symmetric: bool, uniforms: Array
) -> None:
    """Make one Metropolis move per row of `uniforms`."""
    dim, n_free = layout.rank.shape
    last = n_free - 1
    unit, total = _refresh(layout, criterion)
    for move in range(len(uniforms)):
        if total < 1e-4:  # by now the running sums are mostly rounding error
            unit, total = _refresh(layout, criterion)
        j = int(uniforms[move, 0] * dim)
        # Move the more crowded of two points, and mostly by a few ranks.
        a, rival = int(uniforms[move, 1] * n_free), int(uniforms[move, 2] * n_free)
        a = a if layout.energy[a] > layout.energy[rival] else rival
        step = 2 * uniforms[move, 3] - 1
        rank_a = layout.rank[j, a]
        rank_b = rank_a + int(step**3 * last / 2) + (1 if step > 0 else -1)
        if not 0 <= rank_b <= last or (symmetric and last in (2 * rank_a, 2 * rank_b)):
            continue
        b = layout.holder[j, rank_b]
        allowed = -np.log(uniforms[move, 4]) * temperature * total / n_free
        change = _change(layout, criterion, unit, j, a, b)
        if symmetric and rank_a + rank_b != last:
            if not change < 2 * allowed:  # the mirrored exchange would change about as much
                continue
            _exchange(layout, criterion, unit, j, a, b)
            total += change
            a, b = layout.holder[j, last - rank_a], layout.holder[j, last - rank_b]
            change = _change(layout, criterion, unit, j, a, b)
        elif not change < allowed:
            continue
        _exchange(layout, criterion, unit, j, a, b)
        total += change
