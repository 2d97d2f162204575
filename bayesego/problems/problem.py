"""A function with its bounds and what is known of its optimum."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayesego._types import Array
from bayesego.errors import InputError


@dataclass(frozen=True, eq=False)
class Problem:
    """A test function. Call it with one point for a number, or with rows for an array.

    Args:
        name: What `get` and a study's spec call it.
        formula: The function, of points along the last axis.
        bounds: The lower and upper bound of each input.
        minimum: The least value within the bounds; minus infinity if it falls without limit.
        minimizers: A row for each point at the minimum. Of a whole region there, it gives one.
        tags: Words for its character, from `TAGS`.
    """

    name: str
    formula: Callable[[Array], Array] = field(repr=False)
    bounds: list[tuple[float, float]]
    minimum: float
    minimizers: Array = field(repr=False)
    tags: tuple[str, ...] = ()

    @property
    def dim(self) -> int:
        """The number of inputs."""
        return len(self.bounds)

    def __call__(self, x: ArrayLike) -> Any:
        points = np.atleast_1d(np.asarray(x, dtype=float))
        if points.shape[-1] != self.dim:
            raise InputError(
                f"{self.name} takes a point of length {self.dim}, or rows of that length, "
                f"not an array of shape {points.shape}."
            )
        values = self.formula(points)
        return float(values) if points.ndim == 1 else values
