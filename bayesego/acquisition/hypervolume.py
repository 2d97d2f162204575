"""The volume that points dominate, and its expected gain. All objectives are minimised.

Both come from one partition of a box, by the scheme known as quick hypervolume: the point that
dominates most of the box is its pivot, and the rest of the box splits into one smaller box per
objective. With many objectives there are too many boxes to list. A weighted random sample of them
then stands for the rest, which leaves every sum over boxes unbiased.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from bayesego._types import Array

_VOLUME_PAIRS, _GAIN_PAIRS = 100_000, 15_000  # of a box and a point in it, at one depth
_GAIN_BOXES = 2000
_THRESHOLDS = 400  # in each objective, at which the expected improvement is computed


class Outcomes(NamedTuple):
    """One objective's possible `values`, a column for each candidate, and each row's weight."""

    values: Array
    weights: Array

    def mean(self) -> Array:
        return (self.weights * self.values).sum(axis=0)

    def sd(self) -> Array:
        return np.sqrt((self.weights * (self.values - self.mean()) ** 2).sum(axis=0))

    def improvements(self, thresholds: Array) -> Array:
        """E[max(t - y, 0)] for each of some rising thresholds and each candidate."""
        n, ranks = self.values.shape[1], np.searchsorted(thresholds, self.values)
        cells = (ranks * n + np.arange(n)).ravel()

        def by_rank(amounts: Array) -> Array:
            amounts = np.broadcast_to(amounts, ranks.shape).ravel()
            return np.bincount(cells, amounts, (len(thresholds) + 1) * n).reshape(-1, n)[:-1]

        # From one threshold to the next, it gains from the values between them and those below.
        rises = by_rank(self.weights * (thresholds.take(ranks, mode="clip") - self.values))
        rises[1:] += np.diff(thresholds)[:, None] * by_rank(self.weights).cumsum(axis=0)[:-1]
        return rises.cumsum(axis=0)


class Boxes(NamedTuple):
    """Disjoint boxes, a row each. `weights` are 1 unless the boxes are a sample."""

    lower: Array
    upper: Array
    weights: Array

    def take(self, index: Array) -> "Boxes":
        return Boxes(*(part[index] for part in self))

    def volumes(self) -> Array:
        return (self.upper - self.lower).prod(axis=1)


def non_dominated(Y: Array) -> Array:
    """The positions of the rows that no other row dominates, by rising first objective."""
    front: list[int] = []
    for i in np.lexsort(Y.T[::-1]):  # only an earlier row can dominate a later one
        if not (Y[front] <= Y[i]).all(axis=1).any():
            front.append(i)
    return np.array(front, dtype=int)


def hypervolume(Y: Array, reference: Array) -> tuple[float, bool]:
    """The volume below `reference` that the rows of Y dominate, and whether it is exact."""
    Y = Y[(reference > Y).all(axis=1)]
    if not len(Y):
        return 0.0, True
    whole = Boxes(Y.min(axis=0)[None], reference[None], np.ones(1))
    parts = _partition(Y, whole, _VOLUME_PAIRS, Boxes.volumes, np.random.default_rng(0))
    volume, exact = 0.0, True
    for dominated, _ in parts:
        volume += dominated.weights @ dominated.volumes()
        exact &= bool((dominated.weights == 1).all())
    return float(volume), exact


class ExpectedGain:
    """The expected hypervolume improvement over a front, for independent objectives.

    A point y gains prod_j max(u_j - max(l_j, y_j), 0) of an undominated box (l, u), and each
    factor has the expectation EI_j(u_j) - EI_j(l_j). Each objective is measured in units of its
    entry in `ranges`, so that the product neither overflows nor underflows.

    Args:
        front: The values to improve on, a row each.
        reference: Values beyond it count for nothing.
        pilots: Each objective's outcomes at some typical candidates. If boxes must be sampled,
            those in which these candidates gain most are the likeliest to be kept.
        rng: The source of that sample.
    """

    def __init__(
        self,
        front: Array,
        reference: Array,
        pilots: Sequence[Outcomes],
        rng: np.random.Generator,
    ) -> None:
        front, m = front[(front < reference).all(axis=1)], len(reference)
        self.ranges = reference - front.min(axis=0) if len(front) else np.ones(m)
        # Boxes are held as ranks among the thresholds, with 0 for minus infinity. Where there are
        # too many, a value is rounded down, so that repeating a run never seems to gain anything.
        self._thresholds, ranks = [], np.empty(front.shape)
        for j, end in enumerate(reference):
            values = np.unique(front[:, j])
            values = values[:: len(values) // _THRESHOLDS + 1]
            self._thresholds.append(np.append(values, end))
            ranks[:, j] = np.searchsorted(values, front[:, j], side="right")
        tables = self._tables(pilots)

        def importance(boxes: Boxes) -> Array:
            return np.linalg.norm(_gains(boxes, tables), axis=1)

        ends = np.array([list(map(len, self._thresholds))], dtype=float)
        whole = Boxes(np.zeros((1, m)), ends, np.ones(1))
        found = [free for _, free in _partition(ranks, whole, _GAIN_PAIRS, importance, rng)]
        boxes = Boxes(*map(np.concatenate, zip(*found or [whole], strict=True)))
        self._boxes = _sample(boxes, _GAIN_BOXES, importance, rng)[0]

    def __call__(self, outcomes: Sequence[Outcomes]) -> Array:
        """Each candidate's expected gain, given its outcomes in each objective."""
        return self._boxes.weights @ _gains(self._boxes, self._tables(outcomes))

    def _tables(self, outcomes: Sequence[Outcomes]) -> list[Array]:
        """For each objective, the expected improvement by rank and candidate."""
        parts = zip(outcomes, self._thresholds, self.ranges, strict=True)
        return [np.pad(own.improvements(ts) / size, ((1, 0), (0, 0))) for own, ts, size in parts]


def _gains(boxes: Boxes, tables: list[Array]) -> Array:
    """The expected gain of each candidate in each box: (box, candidate)."""
    gains = np.ones((len(boxes.weights), tables[0].shape[1]))
    for table, low, high in zip(tables, boxes.lower.T, boxes.upper.T, strict=True):
        gains *= table[high.astype(int)] - table[low.astype(int)]
    return gains


def _partition(
    points: Array,
    boxes: Boxes,
    most_pairs: int,
    importance: Callable[[Boxes], Array],
    rng: np.random.Generator,
) -> Iterator[tuple[Boxes, Boxes]]:
    """Split one box that holds all the points, and yield its dominated and undominated parts.

    All the boxes at one depth are split together. Row i of `points` is clipped to the box
    `owner[i]`, of which it dominates some part.
    """
    m, owner = points.shape[1], np.zeros(len(points), dtype=int)
    while len(points):
        order = np.lexsort((-(boxes.upper[owner] - points).prod(axis=1), owner))
        pivots = points[order[np.flatnonzero(np.diff(owner[order], prepend=-1))]]
        # Child j is better than the pivot in objective j, and no better in any earlier one.
        lower = np.where(np.tri(m, k=-1, dtype=bool), pivots[:, None], boxes.lower[:, None])
        upper = np.where(np.eye(m, dtype=bool), pivots[:, None], boxes.upper[:, None])
        children = Boxes(lower.reshape(-1, m), upper.reshape(-1, m), boxes.weights.repeat(m))
        rows, sides = np.nonzero(points < pivots[owner])
        owner = owner[rows] * m + sides
        counts = np.bincount(owner, minlength=len(children.weights))
        is_free = (counts == 0) & (pivots > boxes.lower).ravel()
        yield boxes._replace(lower=pivots), children.take(is_free)

        occupied = np.flatnonzero(counts)
        most = max(most_pairs * len(occupied) // max(len(owner), 1), m)
        boxes, kept = _sample(children.take(occupied), most, importance, rng)
        place = np.full(len(counts), -1)
        place[occupied[kept]] = np.arange(len(kept))
        rows, owner = rows[place[owner] >= 0], place[owner][place[owner] >= 0]
        points = np.maximum(points[rows], boxes.lower[owner])


def _sample(
    boxes: Boxes, most: int, importance: Callable[[Boxes], Array], rng: np.random.Generator
) -> tuple[Boxes, Array]:
    """At most `most` boxes, with their positions, by systematic sampling on their importance."""
    if len(boxes.weights) <= most:
        return boxes, np.arange(len(boxes.weights))
    sizes = boxes.weights * importance(boxes)
    sizes = sizes / (sizes.max() or 1.0) + 1e-100
    # The k largest are kept for certain, and the others share the remaining places.
    ordered = np.sort(sizes)
    rests = np.cumsum(ordered)[::-1][:most]
    chances = np.minimum(sizes * ((most - np.arange(most)) / rests).max(), 1.0)
    kept = np.flatnonzero(np.diff(np.floor(np.cumsum(chances) + rng.random()), prepend=0))
    sample = boxes.take(kept)
    return sample._replace(weights=sample.weights / chances[kept]), kept
