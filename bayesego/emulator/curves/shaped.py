"""A curve with a known shape at every position.

The basis weights do not have that shape, so it is imposed on samples of the curves themselves.
"""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from bayesego._types import Array
from bayesego.emulator.curves.blocks import Linearised, Reduced
from bayesego.space import Space
from bayesego.surrogates.compose.grid import Grid, coefficients, rising
from bayesego.surrogates.compose.shape import Shape
from bayesego.surrogates.predictive import Predictive
from bayesego.surrogates.predictor import BLOCK_CELLS

SHAPED_SAMPLES = 64


@dataclasses.dataclass(frozen=True, eq=False)
class Shaped(Reduced):
    """`signs` has 1, -1 or 0 for each column of the unit cube, and `limits` the range's ends."""

    signs: Array
    limits: Array

    @classmethod
    def of(cls, block: Reduced, shape: Shape, space: Space) -> "Shaped":
        return cls(
            **_reduced_fields(block), signs=shape.signs(space), limits=np.array(shape.limits)
        )

    def around(self, block: Any) -> "Shaped":
        """The same shape imposed on another fit of the curve."""
        return dataclasses.replace(self, **_reduced_fields(block))

    def unconstrained(self) -> Reduced:
        return Reduced(**_reduced_fields(self))

    @property
    def grid(self) -> Grid:
        return Grid.around(self.runs, self.signs)

    def samples(self, U: Array, n: int, noise: bool = False) -> Array:
        return self._imposed(lambda V: Reduced.samples(self, V, n, noise), U, n)

    def paths(self, U: Array, n: int, rng: np.random.Generator) -> Iterator[Array]:
        def drawn(V: Array) -> Array:
            return np.array(list(Reduced.paths(self, V, n, rng)))

        return iter(self._imposed(drawn, U, n))

    def _imposed(self, sample: Callable[[Array], Array], U: Array, n: int) -> Array:
        """Impose the shape on `sample`, which returns an array of (n, point, output)."""
        if not self.signs.any():
            return sample(U).clip(*self.limits)
        grid, width = self.grid, n * len(self.columns)

        def tables_of(slices: Array) -> Array:
            V = grid.points(slices)
            values = np.moveaxis(sample(V), 0, 1).reshape(len(slices), *grid.shape, n, -1)
            return projected(values, grid.axes).reshape(len(slices), *grid.shape, width)

        values = grid.evaluate(tables_of, U, width).reshape(len(U), n, len(self.columns))
        return np.moveaxis(values, 1, 0).clip(*self.limits)

    def _pieces(self, U: Array, noise: bool) -> Iterator[Array]:
        size = max(4 * BLOCK_CELLS // (SHAPED_SAMPLES * len(self.columns)), 1)
        for start in range(0, max(len(U), 1), size):
            yield self.samples(U[start : start + size], SHAPED_SAMPLES, noise)

    def summary(self, U: Array, level: float | None, noise: bool) -> Array:
        tails = np.empty(0) if level is None else np.array([1 - level, 1 + level]) / 2
        parts = [
            [Y.mean(axis=0).clip(*self.limits), Y.std(axis=0), *_quantiles(Y, tails)]
            for Y in self._pieces(U, noise)
        ]
        return np.concatenate(parts, axis=1)

    def reduce(self, U: Array, summary: Callable[[Predictive], Array], noise: bool) -> Array:
        parts = [
            np.stack([summary(Predictive(own)) for own in np.moveaxis(Y, -1, 0)], axis=-1)
            for Y in self._pieces(U, noise)
        ]
        return np.concatenate(parts, axis=-2)

    def linearised(self, U: Array, probes: Array) -> Linearised:
        return super().linearised(U, probes)._replace(mean=self.mean(U) @ probes.T)

    def slope_sd(self, U: Array, columns: Array, read: Callable[[Array], Array]) -> Array:
        """Use the unconstrained curves, because `samples` are not independent between points."""
        return self.unconstrained().slope_sd(U, columns, read)


def projected(values: Any, axes: Any) -> Any:
    """The coefficients of rising splines, from the values at a grid's nodes."""
    return rising(coefficients(values, axes)[0], axes)


def _quantiles(Y: Array, tails: Array) -> Array:
    return np.quantile(Y, tails, axis=0, method="hazen")  # each sample stands for an equal share


def _reduced_fields(block: Reduced) -> dict[str, Any]:
    return {field.name: getattr(block, field.name) for field in dataclasses.fields(Reduced)}
