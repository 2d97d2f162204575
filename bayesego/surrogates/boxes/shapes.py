"""Boxes as plain arrays, and their values at points. Points are centred."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bayesego._types import Array

ABSENT = -np.inf  # the offset of a slot that holds no face
_MOST_FACES = 16


class Boxes(NamedTuple):
    """Box b adds `heights[b]` wherever x . normals[b, f] > offsets[b, f] for all its faces f.

    A box with one face is a single discontinuity, and a box with none is absent. The arrays of a
    single box lack the first axis.
    """

    normals: Array
    offsets: Array
    heights: Array

    @classmethod
    def blank(cls, count: int, dim: int) -> "Boxes":
        shape = count, min(2 * dim + 2, _MOST_FACES)
        return cls(np.zeros((*shape, dim)), np.full(shape, ABSENT), np.zeros(count))

    def take(self, index: Any) -> "Boxes":
        return Boxes(*(np.array(values[index]) for values in self))

    def join(self, other: "Boxes") -> "Boxes":
        return Boxes(*(np.concatenate(pair) for pair in zip(self, other, strict=True)))

    @property
    def faces(self) -> Array:
        """A mask of the slots that hold a face."""
        return self.offsets > ABSENT

    def hold(self, X: Array) -> Array:
        """(box, point): 1 inside and 0 outside."""
        held = np.zeros((len(self.heights), len(X)))
        for row, normals, offsets, used in zip(held, *self[:2], self.faces, strict=True):
            if used.any():
                row[:] = (normals[used] @ X.T > offsets[used, None]).all(axis=0)
        return held

    def at(self, X: Array) -> Array:
        # A matrix product would round differently from one batch of points to another.
        return (self.heights[:, None] * self.hold(X)).sum(axis=0)

    def distances(self, X: Array) -> Array:
        """The approximate distance from each point to the nearest edge."""
        least = np.full(len(X), np.inf)
        for normals, offsets, used in zip(*self[:2], self.faces, strict=True):
            depths = (normals[used] @ X.T - offsets[used, None]).min(axis=0, initial=np.inf)
            least = np.minimum(least, np.abs(depths))
        return least

    def change_if_left_out(self, X: Array) -> Array:
        """The change in `at` for each run, if that run were left out when placing the faces.

        A face can lie anywhere in the gap between two runs. Without one of them, it keeps its
        relative position in the wider gap, and so may move past that run.
        """
        change = np.zeros(len(X))
        for normals, offsets, height, used in zip(*self, self.faces, strict=True):
            above = normals[used] @ X.T - offsets[used, None]
            for f, own in enumerate(above):
                rows = np.flatnonzero((np.delete(above, f, axis=0) > 0).all(axis=0))
                rows = rows[np.argsort(np.abs(own[rows]))]
                inner, outer = rows[own[rows] > 0], rows[own[rows] <= 0]
                for near, far, jump in ((inner, outer, -height), (outer, inner, height)):
                    if len(near) > 1 and len(far):
                        first, second, other = np.abs(own[[near[0], near[1], far[0]]])
                        change[near[0]] += jump * (other * (other + second) > (other + first) ** 2)
        return change

    def axis_cuts(self) -> tuple[Array, Array]:
        """The input and the position in the unit cube of each axis-aligned face."""
        chosen = self.faces & (np.count_nonzero(self.normals, axis=-1) == 1)
        normals = self.normals[chosen]
        return np.abs(normals).argmax(axis=1), 0.5 + self.offsets[chosen] * normals.sum(axis=1)


KEYS = tuple(f"boxes.{name}" for name in Boxes._fields)  # of `samples`


def to_samples(chains: Sequence[Sequence[Boxes | None]], dim: int) -> dict[str, Array]:
    """Stack the boxes by chain and draw, padded to the same number of boxes."""
    counts = [len(boxes.heights) for chain in chains for boxes in chain if boxes]
    blank = Boxes.blank(max(counts, default=0), dim)
    stored = [np.array([[values] * len(chains[0])] * len(chains)) for values in blank]
    for c, chain in enumerate(chains):
        for k, boxes in enumerate(chain):
            for target, values in zip(stored, boxes or (), strict=False):
                target[c, k, : len(values)] = values
    return dict(zip(KEYS, stored, strict=True))
