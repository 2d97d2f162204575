"""Designs over named inputs: their units, whole numbers, categories and constraints."""

from collections.abc import Sequence

import numpy as np

from bayesego._types import Array
from bayesego.designs.augmenting import represent, spread
from bayesego.designs.hypercubes import check_size
from bayesego.space import Point, Space
from bayesego.space.inputs import Choice, Integer

CONSTRAINED_KINDS = ("maximin", "uniform", "random")

_POOL = 4000


class Axes:
    """A space with one axis per input, on which a category's values take equal stretches."""

    def __init__(self, space: Space) -> None:
        self._choices = {n: i.values for n, i in space.inputs.items() if isinstance(i, Choice)}
        ordinals = {n: Integer(0, max(len(values) - 1, 1)) for n, values in self._choices.items()}
        # Rules and conditions name the categories, so only `space` can apply them.
        parts = {name: space.part([name]).inputs[name] for name in space.names}
        self.space, self._box = space, Space(parts | ordinals)

    def encode(self, points: Sequence[Point]) -> Array:
        """Points as rows of the unit cube."""
        choices = self._choices.items()
        return self._box.encode([p | {n: v.index(p[n]) for n, v in choices} for p in points])

    def decode(self, U: Array) -> list[Point]:
        """Rows of the unit cube as points."""
        choices = self._choices.items()
        points = [p | {n: v[p[n] % len(v)] for n, v in choices} for p in self._box.decode(U)]
        return self.space.decode(self.space.encode(points)) if self.space.conditions else points

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        """`n` rows that are uniform over the allowed points."""
        U = self.space.sample(n, rng)
        return self.encode(self.space.decode(U)) if self._choices else U

    def fill(self, kind: str, n: int, fixed: Array, rng: np.random.Generator) -> Array:
        """`n` points that satisfy the constraints, of one of the `CONSTRAINED_KINDS`."""
        if kind == "random":
            return self.sample(n, rng)
        check_size(len(fixed) + n, self._box.dim, optimised=True)
        pool = self.sample(max(_POOL, 2 * n), rng)
        # In more dimensions, points that are far apart would all be on the boundary.
        few = np.linalg.matrix_rank(pool - pool[0], tol=1e-6) <= min(3, np.log2(n))
        if kind == "maximin" and (few or len(fixed)):
            return spread(pool[:n], pool, fixed)
        return np.resize(represent(pool, n, fixed), (n, self._box.dim))

    def repair(self, U: Array, fixed: Array, rng: np.random.Generator) -> Array:
        """Keep a design if its points are distinct after rounding, or else spread new ones."""
        allowed = self.encode(self.decode(U))
        distinct = len(np.unique(np.vstack([allowed, fixed]), axis=0))
        if distinct == len(U) + len(np.unique(fixed, axis=0)):
            return allowed
        pool = self.sample(max(_POOL, 2 * len(U)), rng)
        return spread(np.vstack([allowed, pool])[: len(U)], pool, fixed)
