"""The random inputs of a design problem, and the weighted points that average over them."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Self, cast

import numpy as np

from bayesego._types import Array
from bayesego._wording import listing
from bayesego.errors import InputError, unknown
from bayesego.space import Space
from bayesego.space.distributions import InputDistribution
from bayesego.space.factors import Discrete
from bayesego.space.inputs import Real
from bayesego.space.tolerances import clash

_SAMPLE = 2**14
_MOST_LISTED = 2**16  # a longer list of environments is sampled
# The most columns for which 64 points can match the means of all products, and of all squares.
_PRODUCTS, _SQUARES = 6, 16


class Average:
    """A mean over the environment and the manufacturing errors, or over one point if none.

    Args:
        spread: The distribution of the inputs.
        names: The inputs in the environment. By default they are those with a distribution,
            provided that the other inputs can be chosen independently of them.
        rng: The generator for sampling the environment.
        n_points: The largest number of points in the mean. A quantile needs many more than the
            default.

    Attributes:
        controls: The distribution of the design variables, for a search. The environment is held at
            an arbitrary value in it.
        scatter: The joint distribution of the environment and the errors; None if there are none.
        dim: The number of random inputs.
        listed: Every coded point of `scatter` with its probability, if there are few enough.
        is_finite: Whether every random input has a finite list of values.
        points: The few coded points that represent `scatter` in a mean.
        weights: The points' weights in the mean. They sum to 1, and some may be negative.
        shares: The probability that each point represents.
    """

    def __init__(
        self,
        spread: InputDistribution,
        names: Sequence[str] | None,
        rng: np.random.Generator,
        n_points: int = 64,
    ) -> None:
        space = spread.space
        if names is None:
            names = [] if _obstacle(spread, spread.given) else spread.given
        names = [names] if isinstance(names, str) else list(names)
        for name in set(names) - space.inputs.keys():
            raise unknown("input", name, space.names)
        if names and (obstacle := _obstacle(spread, names)):
            raise InputError(
                f"Cannot average over {listing(names)}: {obstacle}. Name fewer inputs."
            )
        for name in spread.tolerances.keys() & set(names):
            raise clash(name)
        self.names, self.controls, self.tolerances = names, spread, spread.tolerances
        self._space = space
        self.dim = len(names) + len(self.tolerances)
        self.scatter = scatter = spread.scatter(names) if self.dim else None
        ordered = [name for name in space.names if name in names]
        self._columns = np.r_[np.empty(0, int), *(space.columns[name] for name in ordered)]
        self.listed = scatter.listed(_MOST_LISTED) if scatter else (np.empty((1, 0)), np.ones(1))
        self.points: Array
        self.shares: Array
        self.is_finite = self.listed is not None or _are_lists(scatter)
        if self.listed and len(self.listed[0]) <= n_points:
            self.points, self.shares = self.listed
            self.weights = self.shares
        elif scatter:
            sample = scatter.sample(_SAMPLE, rng)
            self.points, self.shares, self.weights = _condensed(sample, n_points)
        if names:
            values = spread.sample_values(1, rng)
            held = {name: space.inputs[name].plain(values[name][0]) for name in names}
            controls, decided = space.holding(held), _conditional(space, names)
            controls.conditions = {n: r for n, r in space.conditions.items() if n not in decided}
            self.controls = InputDistribution(controls)

    def scaled(self, name: str, factor: float) -> Self:
        """A copy in which one manufacturing error is multiplied by a factor."""
        other = copy.copy(self)
        other.tolerances = self.tolerances | {name: replace(self.tolerances[name], factor=factor)}
        return other

    def nominal(self) -> Self:
        """A copy without randomness: every error is zero, and the environment is at its medians."""
        other = copy.copy(self)
        below, above = self.coded(np.outer([-1e-9, 1e-9], np.ones(self.dim)))
        is_real = self.scatter.space.continuous if self.scatter else False
        other.points, other.is_finite = np.where(is_real, (below + above) / 2, below)[None], True
        other.points[:, len(self._columns) :] = 0.0
        other.weights = other.shares = np.ones(1)
        other.listed = other.points, other.shares
        return other

    def built(self, designs: Array, points: Array) -> Array:
        """Apply one point of `scatter` to each coded design: its environment and its errors."""
        space, U, n = self._space, designs.copy(), len(self._columns)
        U[:, self._columns] = points[:, :n]
        for (name, tolerance), errors in zip(self.tolerances.items(), points.T[n:], strict=True):
            input_, columns = cast(Real, space.inputs[name]), space.columns[name]
            nominal = input_.number_at(U[:, columns.start])
            U[:, columns] = input_.encode(tolerance.built(input_, nominal, errors))
        return space.settled(U)

    def cross(self, designs: Array, points: Array | None = None) -> Array:
        """Each design at every given point of `scatter`; by default, at the points of the mean."""
        points = self.points if points is None else points
        return self.built(designs.repeat(len(points), axis=0), np.tile(points, (len(designs), 1)))

    def coded(self, Z: Array) -> Array:
        """Points of `scatter`, from rows of `dim` independent standard normal numbers."""
        return self.scatter.at_scores(Z) if self.scatter else Z

    def at(self, designs: Array, Z: Array) -> Array:
        """Each design at every row of the standard normal scores Z."""
        return self.cross(designs, self.coded(Z))

    def by_row(self, values: Array) -> Array:
        """Values at `cross(U)`, with the last axis split into (row, environment)."""
        return values.reshape(*values.shape[:-1], -1, len(self.weights))


def _obstacle(spread: InputDistribution, names: Sequence[str]) -> str | None:
    """Why the other inputs cannot be chosen independently of these, or None if they can."""
    space, environment = spread.space, set(names)
    if not (controls := set(spread.varying) - environment):
        return "no input would be left to choose"
    if spread.candidates is not None:
        return "the candidates list whole designs"
    groups = [set(each.names) for each in [*space.inequalities, space.equalities] if each]
    if any(group & environment and group & controls for group in groups):
        return "a constraint links them to the other inputs"
    return None


def _conditional(space: Space, names: Sequence[str]) -> set[str]:
    """The design variables that are active in only some environments. They are always chosen."""
    rules = space.conditions.items()
    return {name for name, rule in rules if name not in names and set(rule.names) & set(names)}


def _are_lists(scatter: InputDistribution | None) -> bool:
    factors = (
        scatter.factors.values() if scatter and {*scatter.varying} <= {*scatter.given} else [None]
    )
    return all(isinstance(factor, Discrete) for factor in factors)


def _condensed(sample: Array, n: int) -> tuple[Array, Array, Array]:
    """Choose `n` rows, with their probabilities and weights that match the sample's moments."""
    points, counts = np.unique(sample, axis=0, return_counts=True)
    if len(points) <= n:
        return points, counts / len(sample), counts / len(sample)
    size = np.abs(sample).max(axis=0) + 1e-200
    terms = (sample - sample.mean(axis=0)) / np.maximum(sample.std(axis=0), 1e-9 * size)
    terms = np.column_stack([np.ones(len(sample)), terms])
    if sample.shape[1] <= _PRODUCTS:
        terms = np.einsum("pi,pj->pij", terms, terms).reshape(len(sample), -1)
    elif sample.shape[1] <= _SQUARES:
        terms = np.hstack([terms, terms**2])
    shares, few = np.full(n, 1 / n), terms[:n].T
    weights = shares + np.linalg.lstsq(few, terms.mean(axis=0) - few @ shares, rcond=1e-6)[0]
    return sample[:n], shares, weights / weights.sum()
