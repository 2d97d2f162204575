"""Uniform sampling of the region that satisfies the input constraints, however small it is."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from bayesego._types import Array
from bayesego.space.constraints import Constraint, Equalities
from bayesego.space.inputs import Integer, Real

_POPULATION = 1000
_SURVIVORS = 0.3  # the share of the population that each level keeps
_STALLS = 8  # levels without progress, after which the region is assumed to be empty
_ROUND = 20  # Metropolis steps between checks of the population's mixing
_ROUNDING = 1e-14  # a smaller violation counts as zero


def latin_hypercube(n: int, dim: int, rng: np.random.Generator) -> Array:
    """One point in each of n equal slices of every axis, anywhere in its cell."""
    points = rng.random((n, dim))
    for column in points.T:
        column += rng.permutation(n)
    points /= n
    return points


def sobol_sequence(n: int, dim: int, rng: np.random.Generator | int) -> Array:
    """The first `n` points of a scrambled Sobol sequence, clear of 0 and 1."""
    from scipy.stats import qmc

    return qmc.Sobol(dim, rng=rng).random_base2(max(n - 1, 0).bit_length())[:n] + 2.0**-31


class Subset:
    """A part of the unit cube, where some violations are all zero. Points are the columns of Z."""

    dim: int

    def violations(self, Z: Array) -> Array:
        """A row for each condition, with how far each point is from meeting it."""
        raise NotImplementedError

    def _snapped(self, Z: Array) -> Array:
        """The points whose differences make the steps of a walk."""
        return Z

    @property
    def volume(self) -> float:
        """The fraction of the cube in the subset, with a relative error of tens of percent."""
        return self._search[1]

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        """Return `n` members of the population, each after a further walk; none if it is empty."""
        population = self._search[0]
        if not population.size:
            return population
        Z = population[:, np.resize(rng.permutation(_POPULATION), n)]
        return self._walk(Z, population, _ROUNDING, 2 * _ROUND, rng)

    @cached_property
    def _search(self) -> tuple[Array, float]:
        """Find a well-mixed population and the volume by subset simulation (Au and Beck 2001).

        The seed is fixed so that the result can be cached without making one sample depend on those
        drawn before it.
        """
        rng, dim = np.random.default_rng(0), self.dim
        Z = latin_hypercube(_POPULATION, dim, rng).T
        level, stalls, volume = np.inf, 0, 1.0
        while level > _ROUNDING:
            violation, previous = self._violation(Z), level
            lower = violation[violation < level]  # integers tie, and the level must still fall
            if len(lower):
                level = max(min(np.quantile(violation, _SURVIVORS), lower.max()), _ROUNDING)
            stalls = stalls + 1 if level >= 0.999 * previous else 0
            if stalls > _STALLS:
                return Z[:, :0], 0.0
            kept = rng.permutation(np.flatnonzero(violation <= level))
            volume *= len(kept) / _POPULATION
            Z = self._mix(Z[:, np.resize(kept, _POPULATION)], level, 0.8, 1 + dim // 6, rng)
        return self._mix(Z, level, 0.1, min(10 + dim**2, 150), rng), volume

    def _mix(
        self, Z: Array, level: float, memory: float, rounds: int, rng: np.random.Generator
    ) -> Array:
        """Walk until no coordinate's correlation with its start exceeds `memory`."""
        start = Z - Z.mean(axis=1, keepdims=True)
        for _ in range(rounds):
            Z = self._walk(Z, Z, level, _ROUND, rng)
            if ((start * Z).mean(axis=1) < memory * start.std(axis=1) * Z.std(axis=1)).all():
                break
        return Z

    def _walk(
        self, Z: Array, others: Array, level: float, steps: int, rng: np.random.Generator
    ) -> Array:
        """Metropolis steps, uniform where the violation is at most `level`.

        Differences between `others` take the region's shape and size (ter Braak 2006). Every
        proposal is symmetric, and one that leaves the cube is refused, never clipped.
        """
        dim, n = Z.shape
        others = self._snapped(others)
        for step in range(steps):
            a, b = rng.integers(others.shape[1], size=(2, n))
            if step % 2:
                share = 1.0 if step % 10 == 9 else rng.uniform(0, min(4 / dim, 1), n)
                moved = Z + share * (others.take(a, axis=1) - others.take(b, axis=1))
            else:
                moved, (j, k), i = Z.copy(), rng.integers(dim, size=(2, n)), np.arange(n)
                if step % 20 == 8:  # this and the next cross gaps in the region
                    moved[j, i] = rng.random(n)
                elif step % 10 == 6:
                    moved[j, i], moved[k, i] = Z[k, i], Z[j, i]
                else:
                    moved[j, i] += rng.random(n) * (others[j, a] - others[j, b])
            Z = np.where(_inside(moved) & (self._violation(moved) <= level), moved, Z)
        return Z

    def _violation(self, Z: Array) -> Array:
        return (self.violations(Z) / self._scales).sum(axis=0)

    @cached_property
    def _scales(self) -> Array:
        """Each condition's median violation, used to make the conditions' units comparable."""
        Z = latin_hypercube(200, self.dim, np.random.default_rng(0)).T
        usual = [row[(row > 0) & (row < 1e100)] for row in self.violations(Z)]
        return np.array([[np.median(row) if len(row) else 1.0] for row in usual])


class FeasibleRegion(Subset):
    """The feasible values of the constrained inputs, as a subset of their own unit cube.

    Each value of an integer has an interval of its axis, so that uniform points give every feasible
    combination the right probability. Each equality is solved for one input, which leaves a region
    with a positive volume. Projecting onto the equality instead would concentrate points on the
    faces of the cube.
    """

    def __init__(
        self, inputs: Mapping[str, Real | Integer], constraints: Sequence[Constraint]
    ) -> None:
        self.inputs, self.dim = inputs, len(inputs)
        self._inequalities = [c for c in constraints if not c.is_equality]
        equalities = [c for c in constraints if c.is_equality]
        self.equalities = Equalities(equalities, inputs) if equalities else None

    def propose(self, Z: Array) -> Array:
        """Map uniform points to points that are also uniform, but more likely to be feasible."""
        if self.equalities is None or (blend := self.equalities.simplex) is None:
            return Z
        Z, rows = Z.copy(), [list(self.inputs).index(name) for name in self.equalities.names]
        shares = -np.log1p(-Z[rows])  # exponential numbers over their sum are uniform on a simplex
        corner, edges = blend
        Z[rows] = corner[:, None] + edges[:, None] * shares / shares.sum(axis=0)
        return Z

    def solve(self, Z: Array) -> tuple[Array, Array]:
        """Fill in the coordinates of the solved inputs, and return a mask of feasible points."""
        values, violations = self._evaluate(Z)
        allowed = ((violations / self._scales).sum(axis=0) <= _ROUNDING) & _inside(Z)
        Z = Z.copy()
        for j, (name, input_) in enumerate(self.inputs.items()):
            if self.equalities is not None and name in self.equalities.solved:
                Z[j] = input_.encode(np.clip(values[name], *input_.bounds))[:, 0]
        return Z, allowed

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        Z = super().draw(n, rng)
        return self.solve(Z)[0] if Z.size else Z

    def violations(self, Z: Array) -> Array:
        return self._evaluate(Z)[1]

    def _snapped(self, Z: Array) -> Array:
        Z = Z.copy()
        for j, input_ in enumerate(self.inputs.values()):
            if input_.n_values < np.inf:  # whole differences keep an equality whole
                Z[j] = input_.encode(input_.decode(Z[j, :, None]))[:, 0]
        return Z

    def _evaluate(self, Z: Array) -> tuple[dict[str, Array], Array]:
        """The inputs' values, and a row for each condition with how far it is from holding."""
        rows = dict(zip(self.inputs, Z, strict=True))
        with np.errstate(all="ignore"):
            values = {name: input_.value_at(rows[name]) for name, input_ in self.inputs.items()}
            violations = []
            for name, exact in self.equalities.solve(values).items() if self.equalities else ():
                input_ = self.inputs[name]
                whole = input_.n_values < np.inf
                values[name] = np.clip(input_.nearest(exact), *input_.bounds)
                violations.append(np.maximum(np.abs(exact - values[name]) - 1e-7 * whole, 0))
                if input_.log:  # its own coordinate is spare, and thins the points as 1 / value
                    violations.append(np.log(np.maximum(rows[name] * values[name] / input_.low, 1)))
            violations += [constraint.violation(values) for constraint in self._inequalities]
        return values, np.fmin(violations, 1e100)


def _inside(Z: Array) -> Array:
    return (Z.min(axis=0) >= 0) & (Z.max(axis=0) <= 1)
