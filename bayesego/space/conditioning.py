"""Conditioning a distribution over inputs on the constraints among them."""

from collections.abc import Callable, Collection, Mapping
from functools import cached_property

import numpy as np
from scipy import special

from bayesego._types import Array
from bayesego.space.constraints import Constraint
from bayesego.space.factors import Marginal
from bayesego.space.sampling import Subset, sobol_sequence
from bayesego.space.space import EXACT, MEASURED, Space

Values = dict[str, Array]

_BATCH, _MOST_PROPOSALS = 2**14, 2**21
_ENOUGH_HITS, _FEWEST_HITS = 2**13, 200  # for a precise probability, and for a usable one
_FINE = 2**15
_LEAST_VIOLATION = 1e-9


class Constraints:
    """Measures how far draws of the inputs are from satisfying a space's constraints.

    A draw of continuous inputs never satisfies an equality exactly. Each equality is therefore
    solved for one input, and the draw is accepted with a probability proportional to that input's
    density at the solution. The test uses the uniform number that the solved input no longer needs.

    Args:
        space: The inputs and their constraints.
        marginals: The distribution of each input.
        solvable: Groups of the inputs that an equality may be solved for, the best first.
        correlated: The inputs whose density is not their marginal's. Only their support counts.
    """

    def __init__(
        self,
        space: Space,
        marginals: Mapping[str, Marginal],
        solvable: list[list[str]],
        correlated: Collection[str],
    ) -> None:
        self._space, self._equalities, self._densities = space, space.equalities, {}
        if (equalities := space.equalities) is None:
            return
        order = [name for group in solvable for name in equalities.best_first if name in group]
        self._equalities = equalities.solving_for(order)
        for name in self._equalities.solved:
            self._densities[name] = _Density(marginals[name], name not in correlated)
        # Values that the user listed may have been measured, and then seldom sum exactly.
        self._slack = 10 * EXACT if self._densities else MEASURED

    def solved(self, values: Values) -> Values:
        """The draws with the equalities solved, within the support of each solved input."""
        if self._equalities is None:
            return values
        exact = self._equalities.solve(values)
        return values | {name: self._densities[name].nearest(exact[name]) for name in exact}

    def violations(self, values: Values, probabilities: Array) -> Array:
        """A row for each condition on solved draws, which is 0 exactly where it is met."""
        rows = self.of_inequalities(values)
        if self._equalities is not None:
            missed = np.abs(self._equalities.gaps(values)).max(axis=1)
            rows.append(np.maximum(missed - self._slack, 0))
        for name, density in self._densities.items():
            spare = probabilities[:, self._space.names.index(name)]
            rows.append(np.log(np.maximum(spare / density.relative(values[name]), 1)))
        return np.fmin(rows, 1e100)

    def of_inequalities(self, values: Values) -> list[Array]:
        """Return the rows for the inequalities. A logical rule's violation is either 0 or 1."""
        with np.errstate(all="ignore"):
            sizes = [
                each.violation(values) if isinstance(each, Constraint) else 1.0
                for each in self._space.inequalities
            ]
            pairs = zip(self._space.kept(values), sizes, strict=True)
            return [np.where(kept, 0, np.maximum(size, _LEAST_VIOLATION)) for kept, size in pairs]


class _Density:
    """An input's density, or its probability mass if it is discrete, relative to the maximum."""

    def __init__(self, marginal: Marginal, weighs: bool) -> None:
        values, counts = np.unique(
            marginal.quantile((np.arange(_FINE) + 0.5) / _FINE), return_counts=True
        )
        self._is_discrete = len(values) < _FINE / 2
        if self._is_discrete:
            # Equal probabilities can differ by one count.
            self._values, relative = values, np.minimum((counts + 1) / counts.max(), 1)
        else:
            scores = np.linspace(-6, 6, 1201)
            self._values, first = np.unique(marginal.at_scores(scores), return_index=True)
            density = np.gradient(special.ndtr(scores[first]), self._values)
            # A density without a bound, as some beta distributions have, is cut off.
            relative = density / density[np.abs(scores[first]) < 3].max()
        self._relative = np.clip(relative, 1e-300, 1) if weighs else np.ones(len(relative))

    def nearest(self, values: Array) -> Array:
        known = self._values
        if self._is_discrete:
            return known[np.searchsorted((known[1:] + known[:-1]) / 2, values)]
        return np.clip(values, known[0], known[-1])

    def relative(self, values: Array) -> Array:
        return np.interp(values, self._values, self._relative)


class Allowed(Subset):
    """The uniform numbers that give allowed draws. `violations_at` takes them as rows."""

    def __init__(self, dim: int, violations_at: Callable[[Array], Array]) -> None:
        self.dim, self._violations_at = dim, violations_at

    def violations(self, Z: Array) -> Array:
        return self._violations_at(Z.T.clip(1e-16, 1 - 1e-16))

    @cached_property
    def share(self) -> float:
        """The probability that the constraints hold: by counting, or else subset simulation."""
        found, tried = self._by_rejection(_ENOUGH_HITS, _FEWEST_HITS, np.random.default_rng(0))
        return (
            len(found) / tried if len(found) >= _FEWEST_HITS else self.volume or len(found) / tried
        )

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        """`n` rows; none if nothing is allowed. They are quasi-random unless the share is tiny."""
        found = self._by_rejection(n, n, rng)[0]
        if len(found) < n:
            walked = self.draw(n - len(found), rng).T.clip(1e-16, 1 - 1e-16)
            found = np.vstack([found, self._among(walked)]) if len(walked) else found
        return np.resize(found, (n, self.dim)) if len(found) else found

    def _by_rejection(self, n: int, at_least: int, rng: np.random.Generator) -> tuple[Array, int]:
        """Return about `n` feasible rows and the number tried; stop if `at_least` is hopeless."""
        found, n_found, tried, size = [], 0, 0, min(2 ** (4 * n).bit_length(), _BATCH)
        while n_found < n and tried < max(_MOST_PROPOSALS, 4 * n):
            found.append(self._among(sobol_sequence(size, self.dim, rng)))
            n_found, tried, size = n_found + len(found[-1]), tried + size, _BATCH
            if tried >= 8 * _BATCH and n_found * _MOST_PROPOSALS < min(at_least, _BATCH) * tried:
                break
        return np.vstack([np.empty((0, self.dim)), *found]), tried

    def _among(self, probabilities: Array) -> Array:
        return probabilities[~self._violations_at(probabilities).any(axis=0)]
