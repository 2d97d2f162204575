"""Candidates where constraints meet, found by sequential quadratic programming on the surrogates.

A constrained optimum usually lies where several constraints are active. The points that are both
feasible and better than the best run then form a sliver, which random candidates almost never hit.
So the surrogates' own constrained problem is solved with gradients. Its solutions are only
candidates: the acquisition function still decides among them and all the others.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import optimize

from bayesego._types import Array
from bayesego.space import Choice, Space
from bayesego.surrogates.base import Posterior

# Each solution keeps so many posterior standard deviations inside every output constraint, and is
# allowed so many iterations. Each starts from the one before.
_SCHEDULE = ((1.0, 12), (0.0, 4))
# Candidates lie at these fractions of the way from the start, or from one solution, to another.
_ALONG = np.array([-3.0, -2.0, -1.2, -0.6, -0.2, 0.0, 0.2, 0.4, 0.6, 0.8, 1.0, 1.5])[:, None]
_DIFFERENCE = 1e-5  # smaller ones would be lost in the rounding of a GP's predictions
_CLEARANCE = 1e-9  # keeps a solution inside its constraints despite the solver's tolerance


class Limit(NamedTuple):
    """An output must be below `value` if `side` is 1, and above it if `side` is -1."""

    posterior: Posterior
    value: float
    side: int

    def slack(self, U: Array) -> tuple[Array, Array]:
        """The mean and standard deviation of the room that is left, on the scale of the fit."""
        predictive = self.posterior.predict_unit(U, False)
        room = self.side * (predictive.to_latent(self.value) - predictive.loc)
        mean, scale = room.mean(axis=0), 0.0 if predictive.scale is None else predictive.scale
        return mean, np.sqrt(((room - mean) ** 2 + scale**2).mean(axis=0))


@dataclass(frozen=True)
class SurrogateProblem:
    """Minimise the posterior means of `objectives`, within `limits` and the space's constraints.

    Several objectives are lowered together, each by the same distance along its own gradient.
    """

    objectives: Sequence[Posterior]
    limits: Sequence[Limit]
    space: Space

    def candidates(self, start: Array, rng: np.random.Generator) -> Array:
        """Points about the solution that is nearest to `start`. Its categories are kept."""
        starts, spacing = [start := np.clip(start, 0, 1)], _spacing(self.space)
        with np.errstate(all="ignore"):
            if spacing.any():  # solve as if whole numbers could vary freely, and round at random
                relaxed = _Solver(self, start, self.space.continuous | (spacing > 0)).path()[-1]
                noise = spacing * rng.uniform(-0.5, 0.5, (8, len(start)))
                starts += list(self.space.admit(relaxed + noise)[:1])
            paths = [_Solver(self, each, self.space.continuous).path() for each in starts]
        pairs = [pair for path in paths for pair in pairwise(path)]
        U = np.vstack([*starts, *(one + _ALONG * (other - one) for one, other in pairs)])
        return U[np.isfinite(U).all(axis=1)]


def _spacing(space: Space) -> Array:
    """The mean gap between the values of each discrete numeric input, and 0 for other columns."""
    gaps = np.zeros(space.dim)
    for name, input_ in space.inputs.items():
        if not isinstance(input_, Choice) and name not in space.held:
            gaps[space.columns[name]] = 1 / input_.n_values
    return gaps


class _Solver:
    """SLSQP in the variables (v, t): the free columns, and the gain in every objective.

    Each function is divided by the length of its gradient at the start, so that it is a distance in
    the unit cube, whatever its units.
    """

    def __init__(self, problem: SurrogateProblem, start: Array, free: Array) -> None:
        self._problem, self._start, self._free = problem, start, free
        self._stencil = _DIFFERENCE * np.vstack([np.zeros(len(start)), np.eye(len(start))[free]])
        self._memory: dict[bytes, tuple[Array, Array]] = {}

    def path(self) -> list[Array]:
        """The start, followed by the solution for each margin of safety."""
        x, found = np.append(self._start[self._free], 0.0), [self._start]
        if not self._free.any():
            return found
        values, slopes = self._linearised(x)
        lengths = np.linalg.norm(slopes[:, 0], axis=1)
        # A flat function, such as a tree's, gives no direction.
        useful = np.isfinite(values).all(axis=1) & np.isfinite(lengths) & (lengths > 0)
        index, gaps = np.arange(len(values)), self._problem.space.equality_gaps(self._start[None])
        is_objective = index < len(self._problem.objectives)
        is_equality = index >= len(values) - len(gaps)
        if not (useful & is_objective).any():
            return found
        origins = np.where(is_objective, values[:, 0], _CLEARANCE * lengths * ~is_equality)

        def constraint(kind: str, rows: Array, margin: float) -> dict[str, object]:
            weights, gain, unit = np.array([1.0, -margin]), is_objective[rows], lengths[rows]
            return {
                "type": kind,
                "fun": lambda x: (
                    (self._linearised(x)[0] @ weights - origins)[rows] / unit - gain * x[-1]
                ),
                "jac": lambda x: np.c_[
                    weights @ self._linearised(x)[1][rows] / unit[:, None], -1.0 * gain
                ],
            }

        kinds = {"ineq": useful & ~is_equality, "eq": useful & is_equality}
        for margin, n_iterations in _SCHEDULE:
            x = optimize.minimize(
                lambda x: (-x[-1], -np.eye(len(x))[-1]),
                x,
                jac=True,
                method="SLSQP",
                bounds=[(0, 1)] * (len(x) - 1) + [(None, None)],
                constraints=[
                    constraint(k, rows, margin) for k, rows in kinds.items() if rows.any()
                ],
                options={"maxiter": n_iterations, "ftol": 1e-7},
            ).x
            found.append(self._point(x))
        return found

    def _point(self, x: Array) -> Array:
        u = self._start.copy()
        u[self._free] = x[:-1]
        return u

    def _linearised(self, x: Array) -> tuple[Array, Array]:
        """The mean and standard deviation of each function, and their finite-difference slopes.

        The functions are minus the objectives, the slack of each inequality, and the equalities.
        """
        if (key := x[:-1].tobytes()) not in self._memory:
            problem, U = self._problem, self._point(x) + self._stencil
            means = [-each.predict_unit(U, False).loc.mean(axis=0) for each in problem.objectives]
            known = [*problem.space.slacks(U), *problem.space.equality_gaps(U)]
            certain = np.zeros(len(U))
            table = np.array(
                [(mean, certain) for mean in means]
                + [limit.slack(U) for limit in problem.limits]
                + [(row, certain) for row in known]
            )
            self._memory[key] = table[..., 0], (table[..., 1:] - table[..., :1]) / _DIFFERENCE
        return self._memory[key]
