"""A partition of the space into tiles with similar numbers of sites."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from bayesego._types import Array

_LOOKED_AT = 3  # neighbours searched, as a multiple of those needed around a tile


class Tiling:
    """Halve the sites X along their widest axis, until a tile has at most `core` of them."""

    def __init__(self, X: Array, core: int, around: int) -> None:
        self._X, self._tree, self._around = X, KDTree(X), min(around, len(X))
        self._cores, self._cuts = [np.arange(len(X))], list[tuple[Array, Array]]()
        while max(map(len, self._cores)) > core:
            halves, axes, places = [], [], []
            for rows in self._cores:
                axis, middle = int(X[rows].std(axis=0).argmax()), len(rows) // 2
                rows = rows[np.argsort(X[rows, axis], kind="stable")]
                halves += [rows[:middle], rows[middle:]]
                axes.append(axis)
                places.append(X[rows[middle - 1 : middle + 1], axis].mean())
            self._cores = halves
            self._cuts.append((np.array(axes), np.array(places)))
        self.tile_of = np.empty(len(X), dtype=int)
        for number, rows in enumerate(self._cores):
            self.tile_of[rows] = number

    def __len__(self) -> int:
        return len(self._cores)

    def around(self, number: int) -> Array:
        """A tile's own sites, and then the nearest others."""
        core = self._cores[number]
        low, high = self._X[core].min(axis=0), self._X[core].max(axis=0)
        count = min(_LOOKED_AT * self._around, len(self._X))
        near = self._tree.query((low + high) / 2, count)[1]
        near = near[self.tile_of[near] != number]
        gaps = ((self._X[near] - self._X[near].clip(low, high)) ** 2).sum(axis=1)
        return np.append(core, near[np.argsort(gaps, kind="stable")[: self._around - len(core)]])

    def holding(self, X: Array) -> Iterator[tuple[int, Array]]:
        """Each tile that holds any of the points, with their rows."""
        tiles, rows = np.zeros(len(X), dtype=int), np.arange(len(X))
        for axes, places in self._cuts:
            tiles = 2 * tiles + (X[rows, axes[tiles]] > places[tiles])
        order = np.argsort(tiles, kind="stable")
        numbers, starts = np.unique(tiles[order], return_index=True)
        return zip(numbers.tolist(), np.split(order, starts[1:]), strict=False)
