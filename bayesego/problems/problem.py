"""A test function with its bounds and its known minimum."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayesego._types import Array
from bayesego.errors import InputError


@dataclass(frozen=True, eq=False)
class Problem:
    """A test function. Call it with one point to get a number, or with rows to get an array.

    Args:
        name: The name by which `get` and a study's spec refer to it.
        formula: The function. It takes an array whose last axis holds the inputs.
        bounds: The lower and upper bound of each input.
        minimum: The lowest value within the bounds, or minus infinity if it is unbounded below.
        minimizers: One row for each point that attains the minimum. If a whole region attains
            it, one point of that region.
        tags: The properties of the function, from `TAGS`.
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
