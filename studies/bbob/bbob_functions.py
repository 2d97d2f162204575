"""COCO's noiseless BBOB functions, through `ioh`."""

import ioh
import numpy as np

from bayesego._types import Array

FINAL_TARGET = 1e-8  # the regret at which COCO counts a function as solved


class Instance:
    """Function `number` in `dim` inputs. Replicates count from 0, and COCO's instances from 1.

    A method sees COCO's own values, whose minimum is not zero. The study stores `truth`.
    """

    minimum = 0.0

    def __init__(self, rng: np.random.Generator, replicate: int, number: int, dim: int) -> None:
        self._function = ioh.get_problem(number, replicate + 1, dim, ioh.ProblemClass.BBOB)
        self.bounds = [(-5.0, 5.0)] * dim

    def __call__(self, x: Array) -> float:
        return self._function(x)

    def truth(self, x: Array) -> float:
        """The regret, to four digits, which keeps the records short."""
        return max(float(f"{self(x) - self._function.optimum.y:.4g}"), FINAL_TARGET)
