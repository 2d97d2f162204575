"""Gaps, which are regions that contain no run and are too large to be empty by chance.

If n runs were uniformly distributed, a region with the share v of the volume would be empty with
probability (1 - v)^n. A region is a gap if that probability stays small after allowing for the
number of regions of its kind (a scan statistic: Glaz, Naus and Wallenstein 2001). Each gap is
defined by only the few inputs that bound it, so that other inputs cannot hide it.

Points are given as *positions*, with a column for each input. A position is a number scaled so that
the runs span 0 to 1, the index of a category, or NaN where the input is inactive. `holds` also
accepts a single point, whose entries may be formulas.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from bayesego._types import Array

# Every design leaves a rim unexplored, so this share of an input's range beyond its runs is
# allowed.
RIM = 0.05

_CUTS = 12  # the bands into which an input's range is divided
_MOST_SEARCHED = 1000  # runs; a gap that they suggest is checked against all
_MOST_INFLUENTIAL = 8
_MOST_INPUTS, _BEAM, _MOST_CANDIDATES = 4, 1200, 400
_LEAST_VOLUME = 0.004
# A model interpolates well across a narrow slot or a small pocket, such as those in projections of
# a Sobol sequence. These are a gap's minimum width, and its minimum volume by number of numeric
# inputs.
_LEAST_WIDTH, _LEAST_EXTENTS = 0.27, (0.0, 0.05, 0.05, 0.11, 0.11)
# Minus the log probability that a uniform design has a gap of one kind. Then the penalties for the
# freedom to place one face of a box, and to bound it in a third or fourth input.
_SIGNIFICANCE, _PER_FACE, _PER_FURTHER_INPUT = 3.5, 1.8, 2.0
# A combination of categories has no faces to place, and no nearby run to interpolate from.
_CATEGORY_SIGNIFICANCE = 2.0
_LEAST_EXPECTED = 2.0  # runs expected in a gap, from the inputs' marginal distributions
_LEAST_ADDED = 3.0  # runs that a further gap would have held outside the earlier ones
_CROWD = 2  # runs that count in full among close neighbours


class Side(NamedTuple):
    """low < position < high, for one input."""

    input: int
    low: float
    high: float
    is_category: bool = False

    def holds(self, positions: Array, rim: float = 0.0) -> Array:
        values = positions.T[self.input]
        rim = min(rim, (self.high - self.low) / 4)
        return (self.low + rim < values) & (values < self.high - rim)

    @property
    def n_faces(self) -> int:
        return 0 if self.is_category else math.isfinite(self.low) + math.isfinite(self.high)


@dataclass(frozen=True)
class Box:
    """An empty corner, hole or combination of categories."""

    sides: tuple[Side, ...]

    @property
    def inputs(self) -> tuple[int, ...]:
        return tuple(side.input for side in self.sides)

    def holds(self, positions: Array, rim: float = 0.0) -> Array:
        return reduce(np.logical_and, (side.holds(positions, rim) for side in self.sides))

    def needed(self, n_runs: float) -> float:
        """The value that minus the log probability of being empty must exceed, for a gap."""
        faces = sum(side.n_faces for side in self.sides)
        level = _SIGNIFICANCE + _PER_FACE * faces if faces else _CATEGORY_SIGNIFICANCE
        return level + _PER_FURTHER_INPUT * max(len(self.sides) - 2, 0)


@dataclass(frozen=True, eq=False)
class Slope:
    """The far side of a plane, where `positions[:, inputs] @ normal` exceeds that of every run."""

    inputs: tuple[int, ...]
    normal: Array
    edge: float
    tail: float  # where the runs thin out gradually, new ones will fall this far beyond the edge

    def holds(self, positions: Array, rim: float = 0.0) -> Array:
        margin = max(rim, self.tail) if rim else 1e-9
        return positions[..., self.inputs] @ self.normal > self.edge + margin

    def needed(self, n_runs: float) -> float:
        k = len(self.inputs)
        # A plane in k inputs can be tilted to rest on any k runs.
        tilts = 2 * _PER_FACE if k == 2 else k * math.log(math.e * max(n_runs, k) / k) + k
        return _SIGNIFICANCE + tilts


Gap = Box | Slope


@dataclass(frozen=True, eq=False)
class GapSearch:
    """The gaps among some runs."""

    runs: Array  # distinct, and in a random order
    n_runs: int  # replicates included
    even: Array  # points from a uniform reference design
    matters: Array  # whether the response clearly depends on each input
    is_category: Array
    is_continuous: Array  # neither a category nor the levels of a grid
    _counts: dict[tuple[int, ...], float] = field(default_factory=dict)

    def gaps(self) -> list[Gap]:
        """The gaps, largest first. Each one adds to the region that the earlier ones cover."""
        found: list[Gap] = []
        uncovered = np.ones(len(self.even), dtype=bool)
        empty: list[Gap] = [*self._boxes(), *self._slopes()]
        candidates = [(gap, gap.holds(self.even)) for gap in empty]
        candidates.sort(key=lambda each: -self._excess(each[0], _share(each[1])))
        for gap, inside in candidates:
            if not found and self._excess(gap, _share(inside)) <= 0:
                break  # the rest are smaller still
            new = _share(inside[uncovered]) if found else _share(inside)
            if new < _LEAST_VOLUME or (
                found and new * len(self._some) < _LEAST_ADDED and not self._is_categorical(gap)
            ):
                continue
            # A real gap makes any overlapping region look empty too, even one in other inputs.
            extends = any(set(gap.inputs) == set(other.inputs) for other in found)
            volume = _share(inside) if extends else new
            if self._is_significant(gap, volume) and not gap.holds(self.runs).any():
                found.append(gap)
                uncovered &= ~inside
        return found

    @property
    def _some(self) -> Array:
        return self.runs[:_MOST_SEARCHED]

    def _is_categorical(self, gap: Gap) -> bool:
        return all(self.is_category[j] for j in gap.inputs)

    def _excess(self, gap: Gap, volume: float, declustered: bool = False) -> float:
        """How far an empty region exceeds the threshold for a gap, in minus log probability."""
        n: float = self._effective_count(gap.inputs) if declustered else len(self._some)
        n = self.n_runs if self._is_categorical(gap) else n
        surprise = -n * math.log(max(1 - volume, 1 / len(self.even)))
        return surprise - gap.needed(n) - self._log_choices(gap.inputs)

    def _log_choices(self, inputs: tuple[int, ...]) -> float:
        """The log of the number of such sets of inputs, counted among the influential if it can."""
        kinds = (kind for kind in (self.is_category, self.matters) if all(kind[j] for j in inputs))
        among = next(map(np.count_nonzero, kinds), len(self.matters))
        return math.log(math.comb(int(among), len(inputs)))

    def _is_significant(self, gap: Gap, volume: float) -> bool:
        if isinstance(gap, Box) and len(gap.sides) > 1 and not self._is_categorical(gap):
            share = math.prod(_share(side.holds(self._some)) for side in gap.sides)
            if self._is_explained_by_marginals(gap.inputs, share):
                return False
        return self._excess(gap, volume) > 0 and self._excess(gap, volume, declustered=True) > 0

    def _is_explained_by_marginals(self, inputs: tuple[int, ...], share: float) -> bool:
        """Whether independent inputs, each distributed as in the runs, seldom reach a region."""
        return len(self._some) * share < _LEAST_EXPECTED + self._log_choices(inputs)

    def _effective_count(self, inputs: tuple[int, ...]) -> float:
        """The effective number of runs. A cluster, such as an optimiser leaves, counts as a few."""
        columns = tuple(j for j in sorted(inputs) if self.is_continuous[j])
        columns = columns or tuple(range(self.runs.shape[1]))
        if columns not in self._counts:
            points = self._some[:, columns]
            points = points[~np.isnan(points).all(axis=1)]
            tree = KDTree(np.nan_to_num(points, nan=-1.0))
            spacing = np.sort(tree.query(tree.data, k=2)[0][:, 1])[-3:][0]
            crowds = tree.query_ball_point(tree.data, spacing / 2, return_length=True)
            self._counts[columns] = len(self._some) * np.minimum(_CROWD / crowds, 1.0).mean()
        return self._counts[columns]

    def _sides(self) -> Iterator[Side]:
        for j, column in enumerate(self.runs.T):
            values = np.unique(column[~np.isnan(column)])
            if len(values) < 2:
                continue
            if self.is_category[j]:
                yield from (Side(j, value - 0.5, value + 0.5, True) for value in values)
                continue
            shares = np.arange(1, _CUTS) / _CUTS
            cuts = shares if self.is_continuous[j] else np.quantile(values, shares)
            above = np.unique(np.searchsorted(values, cuts).clip(1, len(values) - 1))
            for low, high in itertools.product(
                [-math.inf, *values[above - 1]], [*values[above], math.inf]
            ):
                if high - low > _LEAST_WIDTH and (low, high) != (-math.inf, math.inf):
                    yield Side(j, low, high)

    def _boxes(self) -> list[Box]:
        """A beam search, which adds a side at a time to the boxes that most lack runs."""
        measured = [(side, _share(side.holds(self.even))) for side in self._sides()]
        sides = [side for side, share in measured if share > _LEAST_VOLUME]
        if not sides:
            return []
        n, dim = self._some.shape
        within = np.array([side.holds(self._some) for side in sides], dtype=np.float32)
        shares = np.array([share for _, share in measured if share > _LEAST_VOLUME], np.float32)
        prices = np.array([_PER_FACE * side.n_faces for side in sides], dtype=np.float32)
        owners, own_shares = np.array([side.input for side in sides]), within.mean(axis=1)
        numeric_shares = np.where(prices > 0, shares, 1)
        beam, found = np.empty((1, 0), dtype=int), []
        for size in range(1, (largest := min(dim, _MOST_INPUTS)) + 1):
            counts = within[beam].prod(axis=1) @ within.T
            volumes = np.outer(shares[beam].prod(axis=1), shares)
            scores = _deficit(counts, volumes, n) - prices[beam].sum(axis=1)[:, None] - prices
            is_new = (owners[beam][:, :, None] != owners).all(axis=1)
            scores[~is_new | (volumes < _LEAST_VOLUME)] = -np.inf
            expected = n * np.outer(own_shares[beam].prod(axis=1), own_shares)
            telling = (size == 1) | (expected >= _LEAST_EXPECTED) | (prices == 0)
            extents = np.outer(numeric_shares[beam].prod(axis=1), numeric_shares)
            n_numeric = (prices[beam] > 0).sum(axis=1)[:, None] + (prices > 0)
            telling &= extents >= np.take(_LEAST_EXTENTS, n_numeric)
            ranks = np.where(n_numeric, scores, scores + n)  # categories need less, so come first
            empty = np.where((counts == 0) & telling & (scores > 0), ranks, -np.inf)
            found += [
                Box(tuple(sides[k] for k in row)) for row in _best(beam, empty, _MOST_CANDIDATES)
            ]
            if size < largest:
                beam = _best(beam, np.where(counts > 0, scores, -np.inf), _BEAM)
        return found

    def _slopes(self) -> Iterator[Slope]:
        usable = np.flatnonzero(~self.is_category & ~np.isnan(self.runs).any(axis=0))
        usable = usable[np.ptp(self.runs[:, usable], axis=0) > 0]
        n, rng = len(self._some), np.random.default_rng(0)
        shuffled = np.column_stack([rng.choice(column, len(self.even)) for column in self.runs.T])
        for inputs, normals in self._directions(usable):
            heights = self._some[:, inputs] @ normals
            volumes = (self.even[:512, inputs] @ normals > heights.max(axis=0) + 1e-9).mean(axis=0)
            for normal in normals.T[n * -np.log1p(-0.999 * volumes) > 2 * _SIGNIFICANCE]:
                top = np.sort(self.runs[:, inputs] @ normal)[-4:]
                tail, further = top[-1] - top[0], shuffled[:, inputs] @ normal - top[-1]
                if self._is_explained_by_marginals(inputs, float(np.mean(further > 0))):
                    tail = max(tail, further.max())
                yield Slope(inputs, normal, top[-1], tail)

    def _directions(self, usable: Array) -> Iterator[tuple[tuple[int, ...], Array]]:
        """Sets of inputs, with unit normals as columns along which the runs may stop short."""
        angles = np.array([k * np.pi / 16 for k in range(32) if k % 8])
        for pair in itertools.combinations(usable.tolist(), 2):
            yield pair, np.array([np.cos(angles), np.sin(angles)])
        if len(usable) < 3:
            return
        # Runs are thin across a band or a blend, and shifted away from a corner that is cut off.
        runs, even = self._some[:, usable], self.even[:, usable]
        thinnest = np.linalg.eigh(np.cov(runs.T))[1].T[:4]
        shift = even.mean(axis=0) - runs.mean(axis=0)
        for direction in [shift, *thinnest]:
            order = np.argsort(-np.abs(direction))
            for k in range(3, np.count_nonzero(direction) + 1):
                part = direction[order[:k]]
                own = np.linalg.eigh(np.cov(runs[:, order[:k]].T))[1][:, 0]
                normals = np.column_stack([part, np.sign(part), own])
                normals /= np.linalg.norm(normals, axis=0)
                yield tuple(usable[order[:k]].tolist()), np.hstack([normals, -normals])


def _share(chosen: Array) -> float:
    return int(np.count_nonzero(chosen)) / max(len(chosen), 1)


def _deficit(counts: Array, volumes: Array, n: int) -> Array:
    """The binomial log likelihood ratio for a shortage of runs in a volume, or 0 if none."""
    volumes = volumes.clip(1e-6, 1 - 1e-6)
    seen = np.minimum(counts / n, volumes).clip(1e-12)
    return n * (seen * np.log(seen / volumes) + (1 - seen) * np.log((1 - seen) / (1 - volumes)))


def _best(beam: Array, scores: Array, most: int) -> Array:
    """The boxes with the highest finite scores, each a row of `beam` with one more side."""
    flat = scores.ravel()
    kept = np.flatnonzero(np.isfinite(flat))
    if len(kept) > 2 * most:  # most boxes are reached in more than one order
        kept = kept[np.argpartition(-flat[kept], 2 * most)[: 2 * most]]
    rows, sides = np.unravel_index(kept, scores.shape)
    boxes = np.sort(np.column_stack([beam[rows], sides]), axis=1)
    boxes = boxes[np.lexsort(boxes.T[::-1])]  # far faster than np.unique along an axis
    return boxes[np.diff(boxes, axis=0, prepend=-1).any(axis=1)]


def influential(positions: Array, y: Array, is_category: Array) -> Array:
    """The inputs that forward selection by BIC takes into an additive model of the ranks of y."""
    n, chosen = len(y), np.zeros(len(is_category), dtype=bool)
    terms = [
        x[:, None] == np.unique(x)[1:] if categorical else np.column_stack([x, x**2])
        for x, categorical in zip(np.nan_to_num(positions.T, nan=0.5), is_category, strict=True)
    ]
    ranks = np.unique(y, return_inverse=True)[1]

    def criterion(used: Array) -> float:
        basis = np.hstack([np.ones((n, 1)), *itertools.compress(terms, used)])
        squares = np.mean((ranks - basis @ np.linalg.lstsq(basis, ranks)[0]) ** 2)
        price = math.log(n) + math.log(len(used))
        return n * math.log(squares + 1e-3 * ranks.var() + 1e-12) + price * basis.shape[1]

    # Among dependent inputs, one may explain little until another is taken in too.
    path = [chosen]
    for _ in range(min(_MOST_INFLUENTIAL, n // 6, len(chosen))):
        path.append(min(path[-1] | np.eye(len(chosen), dtype=bool)[~path[-1]], key=criterion))
    return min(path, key=criterion)
