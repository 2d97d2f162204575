"""The paper's transforms and its stopping rule, for study.toml."""

from collections.abc import Callable

import numpy as np

from bayesego import problems
from bayesego._types import Array
from bayesego.study import Trial


class Transformed:
    """ln y for a positive problem and -ln(-y) for a negative one. Both keep the order of y."""

    def __init__(self, rng: np.random.Generator | None, name: str) -> None:
        self.problem = problems.get(name)
        self.bounds = self.problem.bounds
        self.sign = np.sign(self.problem.minimum)
        self.minimum = self.forward(self.problem.minimum)

    def forward(self, y: float) -> float:
        return self.sign * np.log(self.sign * y)

    def __call__(self, x: Array) -> float:
        return self.forward(self.problem(x))


def runs_at_stop(y: Array, improvement: Array, logged: bool) -> float:
    """How many runs there were when the largest EI first fell under 1%; inf if it never did.

    improvement[k] is the EI with which run k + 1 was proposed, from the k runs before it.
    """
    tolerance = 0.01 if logged else 0.01 * np.abs(np.minimum.accumulate(y)[:-1])
    quiet = np.flatnonzero(improvement[1:] < tolerance)
    return quiet[0] + 1 if len(quiet) else np.inf


def relative_error(y: float, name: str, logged: bool) -> float:
    """On the original scale."""
    minimum = problems.get(name).minimum
    original = np.sign(minimum) * np.exp(np.sign(minimum) * y) if logged else y
    return (original - minimum) / abs(minimum)


def settled(name: str, logged: bool) -> Callable[[Trial], bool]:
    """A replicate runs on past the rule, and ends when it has also come within 1%."""

    def stop(trial: Trial) -> bool:
        y = trial.y
        is_close = relative_error(y.min(), name, logged) <= 0.01
        return is_close and runs_at_stop(y, trial.improvement, logged) < np.inf

    return stop


branin = settled("branin", logged=False)
goldstein_price = settled("goldstein_price", logged=True)
hartman3 = settled("hartman3", logged=False)
hartman6 = settled("hartman6", logged=True)
shekel10 = settled("shekel10", logged=True)
