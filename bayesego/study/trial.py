"""One method's attempt at one replicate of a problem."""

import math
import os
import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayesego._types import Array
from bayesego.study.objectives import Objective, Outcome


class TrialOver(BaseException):
    """Ends an optimiser that asks for one run too many. No `except Exception` can swallow it."""


class Trial:
    """A problem as an outside optimiser sees it: a function to minimise on the unit cube.

    `X` and `y` hold the runs so far, starting with the initial design. `trial(x)` makes one more
    run and returns its value, which is NaN if the run failed or violated an output constraint.
    A call beyond the budget stops the optimiser.

    Attributes:
        dim: The number of coordinates. A categorical input is one-hot encoded.
        bounds: A pair (0, 1) for each coordinate.
        budget: The number of runs allowed, including the initial design.
        seed: A seed for the optimiser's own random numbers.
        noise: Whether a repeated run gives another value.
    """

    def __init__(
        self, objective: Objective, budget: int, seed: int, stop: Callable[..., Any] | None = None
    ) -> None:
        self.dim: int = objective.space.dim
        self.bounds = [(0.0, 1.0)] * self.dim
        self.budget = budget
        self.seed = seed
        self.noise: bool = objective.noise
        self._objective = objective
        self._stop = stop
        self._stopped = False
        self._outcomes: list[Outcome] = []
        self._seconds: list[float] = []
        self._improvements: list[float] = []
        self._clock = cpu_time()

    @property
    def X(self) -> Array:
        """The inputs of the runs so far, one run in each row."""
        return self._objective.space.encode([outcome.x for outcome in self._outcomes])

    @property
    def y(self) -> Array:
        """The values of the runs so far, negated if the problem is maximised."""
        return self._objective.sign * np.array([outcome.valid_y for outcome in self._outcomes])

    @property
    def improvement(self) -> Array:
        """The expected improvement with which each run was proposed; NaN where there was none."""
        return np.array(self._improvements)

    @property
    def remaining(self) -> int:
        """The number of runs left; 0 once the problem's stopping rule has fired."""
        return 0 if self._stopped else self.budget - len(self._outcomes)

    def __call__(self, x: ArrayLike) -> float:
        point = np.asarray(x, dtype=float).ravel()
        if point.size != self.dim or not (np.abs(point - 0.5) <= 0.5 + 1e-6).all():
            raise ValueError(
                f"A trial takes one point of the unit cube in {self.dim}-D, not {x!r}."
            )
        (inputs,) = self._objective.space.decode(point.clip(0, 1))
        return self._objective.sign * self._run(inputs).valid_y

    def _run(self, x: Mapping[str, Any], improvement: float | None = None) -> Outcome:
        if not self.remaining:
            raise TrialOver
        self._seconds.append(cpu_time() - self._clock)
        self._improvements.append(math.nan if improvement is None else improvement)
        self._outcomes.append(self._objective.evaluate(x))
        self._stopped = bool(self._stop and self._stop(self))
        self._restart_clock()
        return self._outcomes[-1]

    def _restart_clock(self) -> None:
        self._clock = cpu_time()


def cpu_time() -> float:
    """The CPU seconds used by this process and its finished children."""
    times = os.times()
    return time.process_time() + times.children_user + times.children_system
