"""The inputs that a design cannot choose, and the weighted points that average over them."""

from collections.abc import Sequence

import numpy as np

from bayesego._types import Array
from bayesego._wording import listing
from bayesego.errors import InputError, unknown
from bayesego.space.distributions import InputDistribution

_POINTS, _SAMPLE = 64, 2**14
_QUADRATIC = 6  # the most columns whose second moments so few points can match


class Average:
    """A mean over the environment. Without such inputs, it is over one point and changes nothing.

    Args:
        spread: How the inputs vary.
        names: The environment. By default it is the inputs that have a distribution, if the others
            can be chosen apart from them.
        rng: For the sample of the environment.

    Attributes:
        controls: The inputs for a search, with the environment held at an arbitrary value.
        weights: Those of the points. They sum to 1, and some may be negative.
        shares: The probability that each point stands for.
    """

    def __init__(
        self, spread: InputDistribution, names: Sequence[str] | None, rng: np.random.Generator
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
        self.names, self.controls = names, spread
        self._columns, self._points = np.empty(0, int), np.empty((1, 0))
        self.weights = self.shares = np.ones(1)
        if names:
            values = spread.sample_values(_SAMPLE, rng)
            held = {name: space.inputs[name].plain(values[name][0]) for name in names}
            self.controls = InputDistribution(space.holding(held))
            self._columns = np.r_[*(space.columns[name] for name in names)]
            sample = space.encode_columns(values)[:, self._columns]
            self._points, self.shares, self.weights = _condensed(sample)

    def cross(self, U: Array) -> Array:
        """Each row in every environment."""
        crossed = U.repeat(len(self.weights), axis=0)
        crossed[:, self._columns] = np.tile(self._points, (len(U), 1))
        return self.controls.space.settled(crossed)

    def by_row(self, values: Array) -> Array:
        """Values at `cross(U)`, with the last axis split into (row, environment)."""
        return values.reshape(*values.shape[:-1], -1, len(self.weights))


def _obstacle(spread: InputDistribution, names: Sequence[str]) -> str | None:
    """Why the other inputs cannot be chosen apart from these."""
    space, environment = spread.space, set(names)
    if not (controls := set(spread.varying) - environment):
        return "no input would be left to choose"
    if spread.candidates is not None:
        return "the candidates list whole designs"
    groups = [set(each.names) for each in [*space.inequalities, space.equalities] if each]
    groups += [{name, *rule.names} for name, rule in space.conditions.items() if name in controls]
    if any(group & environment and group & controls for group in groups):
        return "a constraint or a condition ties the other inputs to that choice"
    return None


def _condensed(sample: Array) -> tuple[Array, Array, Array]:
    """A few of the rows, their probabilities, and weights that also match the sample's moments."""
    points, counts = np.unique(sample, axis=0, return_counts=True)
    if len(points) <= _POINTS:
        return points, counts / len(sample), counts / len(sample)
    terms = (sample - sample.mean(axis=0)) / np.maximum(sample.std(axis=0), 1e-9)
    terms = np.column_stack([np.ones(len(sample)), terms])
    if sample.shape[1] <= _QUADRATIC:
        terms = np.einsum("pi,pj->pij", terms, terms).reshape(len(sample), -1)
    shares, few = np.full(_POINTS, 1 / _POINTS), terms[:_POINTS].T
    weights = shares + np.linalg.lstsq(few, terms.mean(axis=0) - few @ shares, rcond=1e-6)[0]
    return sample[:_POINTS], shares, weights / weights.sum()
