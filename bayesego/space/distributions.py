"""The joint distribution of the inputs, from which every goal and analysis draws its points."""

import copy
import itertools
import math
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import special

from bayesego._types import Array, Seed
from bayesego.errors import InputError, unknown
from bayesego.space.conditioning import Allowed, Constraints, Values
from bayesego.space.distribution_forms import Distributions, read_factors
from bayesego.space.factors import Copula, Discrete, Factor, Marginal
from bayesego.space.fidelity import Fidelity
from bayesego.space.inputs import Choice, Real
from bayesego.space.joint import Dependence
from bayesego.space.sampling import sobol_sequence
from bayesego.space.space import Point, Space
from bayesego.space.tolerances import Tolerances, clash, read_tolerances

_LEAST_REDRAWN = 0.02  # the share of allowed draws below which drawing again is too slow
_MARGINAL_DRAWS = 2**13


class InputDistribution:
    """The distribution of all the inputs of a space, conditioned on its constraints.

    A fixed input keeps its value, and any other follows its given distribution. If it has none, a
    fidelity is set to its highest level, and any other input follows the candidates or the runs, or
    else is uniform on its scale. An inactive input takes its `resting_value`.

    Args:
        space: The inputs, with their constraints and the values that are held.
        distributions: How some of the inputs vary.
        defaults: Distributions for the inputs that `distributions` leaves out.
        candidates: The only designs that can be made, if they are listed.
        runs: Coded runs whose inputs depend on each other. A sample keeps to their combinations.
        tolerances: The errors of some inputs as built. Samples are of nominal values, and
            `scatter` gives the errors.

    Attributes:
        space: The space, holding the fixed inputs and the highest fidelity.
        factors: The given distributions that are in force, by label.
        given: The inputs that those describe.
        dependent: Those among them that were given jointly with others.
        marginals: Each input's distribution taken alone, before conditioning, in the space's order.
        correlation: That of the inputs' normal scores. Rows given jointly do not show in it.
        candidates: The coded candidates that agree with the held values; None without a list.
        follows_list: Whether some inputs take their values from the candidates or the runs.
        constrained: Whether the constraints can forbid a draw.
        tolerances: The `Tolerance` of each input that has one.
    """

    def __init__(
        self,
        space: Space,
        distributions: Distributions = None,
        *,
        defaults: Distributions = None,
        candidates: Sequence[Point] = (),
        runs: Array | None = None,
        tolerances: Tolerances = None,
    ) -> None:
        self.factors = _without(space.held, _read(distributions, space), space)
        stated = [*space.held, *_names(self.factors.values())]
        self.factors = _without(stated, _read(defaults, space), space) | self.factors
        owners = {name: factor for factor in self.factors.values() for name in factor.names}
        self.given = list(owners)
        self.tolerances = read_tolerances(tolerances, space)
        for name in self.tolerances.keys() & owners.keys():
            raise clash(name)
        top = {name: level for name, level in space.at_top().held.items() if name not in owners}
        self.space = space = space.holding(top | space.held)
        self.marginals = {
            name: owners[name].marginal(name, input_) if name in owners else _unstated(space, name)
            for name, input_ in space.inputs.items()
        }

        self.correlation = np.eye(len(space.names))
        for factor in (f for f in self.factors.values() if isinstance(f, Copula)):
            places = [space.names.index(name) for name in factor.names]
            self.correlation[np.ix_(places, places)] = factor.normal_correlation
        self._root = np.linalg.cholesky(self.correlation)
        tied = np.compress(np.count_nonzero(self.correlation, axis=0) > 1, space.names).tolist()
        rows = [f for f in self.factors.values() if isinstance(f, Discrete) and len(f.names) > 1]
        self.dependent = _names(rows) + tied

        self.candidates = _matching(space, candidates) if len(candidates) else None
        self._rows = [(factor, _columns(factor, space)) for factor in rows]
        unstated = [name for name in self.varying if name not in owners]
        listed = runs if self.candidates is None else self.candidates
        self.follows_list = bool(unstated) and listed is not None
        if unstated and listed is not None:
            self._follow(space.values_at(listed), unstated)

        self.constrained = bool(space.constraints)
        free = [name for name in self.varying if name not in _names(f for f, _ in self._rows)]
        free = [name for name in free if not _is_one_value(owners.get(name))]
        solvable = [[n for n in free if n not in owners], [n for n in free if n not in tied], free]
        self._constraints = Constraints(space, self.marginals, solvable, tied)

    def _follow(self, listed: Values, names: list[str]) -> None:
        """Let these inputs take their values together, from a row of `listed`."""
        columns = {name: listed[name] for name in names}
        rows = [list(row) for row in zip(*columns.values(), strict=True)]
        self._rows.append((Discrete(names, rows, [1.0] * len(rows)), columns))
        if self.candidates is not None:
            self.marginals |= self._where_active(listed, names)

    @property
    def held(self) -> Point:
        """The inputs with only one value: the fixed inputs, and the fidelity."""
        return self.space.held

    @property
    def varying(self) -> list[str]:
        """The inputs that are not held."""
        return [name for name in self.space.names if name not in self.held]

    @property
    def has_rows(self) -> bool:
        """Whether some inputs take their values together from a list."""
        return bool(self._rows)

    @property
    def record(self) -> dict[str, Any]:
        """The given distributions as JSON values."""
        return {label: factor.to_record() for label, factor in self.factors.items()}

    def scatter(self, environment: Collection[str]) -> "InputDistribution":
        """The distribution of all that is random once a design is chosen.

        Its inputs are those of the environment, coded as here, and then the error of each
        tolerance, whose code is the error itself. Only constraints within the environment apply.
        """
        space = self.space
        others = [name for name in space.names if name not in environment]
        inputs = space.part(environment).inputs if environment else {}
        own = [text for text in space.constraints if _involves_only(text, environment, space)]
        factors = self.factors | {", ".join(rows.names): rows for rows, _ in self._rows}
        factors = _without(others, factors, space)
        factors |= {name: tolerance.error for name, tolerance in self.tolerances.items()}
        inner = Space(inputs | dict.fromkeys(self.tolerances, Real(0.0, 1.0)), own)
        held = {name: value for name, value in self.held.items() if name in environment}
        record = {label: factor.to_record() for label, factor in factors.items()}
        return InputDistribution(inner.holding(held), record)

    def listed(self, most: int) -> tuple[Array, Array] | None:
        """Every allowed point, coded, with its probability; None if there are over `most`."""
        factors = list(self.factors.values())
        for name in self.varying:
            if name not in self.given and self.space.inputs[name].n_values <= most:
                values = [[value] for value in self.space.inputs[name].listed()]
                factors.append(Discrete([name], values, [1.0] * len(values)))
        lists = [factor for factor in factors if isinstance(factor, Discrete)]
        sizes = [len(factor.weights) for factor in lists]
        if len(_names(lists)) < len(self.varying) or (size := math.prod(sizes)) > most:
            return None
        U, weights = self.sample(1, 0).repeat(size, axis=0), np.ones(size)
        for factor, index in zip(lists, np.indices(sizes).reshape(-1, size), strict=True):
            factor.place(U, self.space, index)
            weights *= np.array(factor.weights)[index]
        allowed = self.space.obeys(U) if self.constrained else np.ones(size, dtype=bool)
        return U[allowed], weights[allowed] / weights[allowed].sum()

    # Draws that satisfy the constraints.

    def sample(self, n: int, rng: Seed = None) -> Array:
        """`n` quasi-random coded points."""
        return self.encode(self._probabilities(n, rng))

    def sample_scores(self, n: int, rng: Seed = None) -> Array:
        """Return `n` quasi-random points as rows of normal scores, for `at_scores`."""
        return special.ndtri(self._probabilities(n, rng))

    def sample_values(self, n: int, rng: Seed = None) -> Values:
        """Return `n` quasi-random points as a column for each input, even an inactive one."""
        return self._values(self._probabilities(n, rng))

    @property
    def share(self) -> float:
        """The probability that the constraints hold, before conditioning on them."""
        if self.constrained and not self._allowed.share:
            raise self._impossible()
        return self._allowed.share if self.constrained else 1.0

    def _probabilities(self, n: int, rng: Seed) -> Array:
        rng = np.random.default_rng(rng)
        if not self.constrained:
            return sobol_sequence(n, len(self.marginals), rng)
        if len(found := self._allowed.sample(n, rng)) < n:
            raise self._impossible()
        return found

    @cached_property
    def _allowed(self) -> Allowed:
        return Allowed(len(self.marginals), self._violations)

    def _violations(self, probabilities: Array) -> Array:
        return self._constraints.violations(self._values(probabilities), probabilities)

    def _impossible(self) -> InputError:
        causes = [f"{name} = {value}" for name, value in self.held.items()]
        causes += [f"the distribution of {label}" for label in self.factors]
        return InputError(
            f"No draw of the inputs satisfies {' and '.join(self.space.constraints)}"
            f"{', with ' * bool(causes)}{' and '.join(causes)}. Change a distribution or a fixed "
            "value, or loosen a constraint."
        )

    # Draws before conditioning. Those that `allows` accepts have the conditioned distribution.

    def encode(self, probabilities: Array) -> Array:
        """Coded points, from a column of independent uniform numbers for each input."""
        return self._coded(self._values(probabilities))

    def at_scores(self, Z: Array) -> Array:
        """Coded points, from a column of independent standard normal numbers for each input."""
        return self.at_own_scores(self.correlated(Z))

    def correlated(self, Z: Array) -> Array:
        """Each input's own normal score, from independent ones."""
        return Z @ self._root.T

    def at_own_scores(self, scores: Array) -> Array:
        """Coded points, from each input's own normal score."""
        return self._coded(self._values_at(scores))

    def allows(self, Z: Array) -> Array:
        """Which rows for `at_scores` give points that satisfy the constraints."""
        if not self.constrained:
            return np.ones(len(Z), dtype=bool)
        values = self._values_at(self.correlated(Z))
        return np.asarray(~self._constraints.violations(values, special.ndtr(Z)).any(axis=0))

    def obeys(self, U: Array) -> Array:
        """Which coded points satisfy the inequalities. They may lie beyond the bounds."""
        kept = self.space.kept(self.space.values_at(U)) if self.constrained else []
        return np.asarray(np.all([np.ones(len(U), dtype=bool), *kept], axis=0))

    def _values(self, probabilities: Array) -> Values:
        if np.count_nonzero(self._root) > len(self._root):
            return self._values_at(self.correlated(special.ndtri(probabilities)))
        pairs = zip(self.marginals.items(), probabilities.T, strict=True)
        return self._completed({name: m.quantile(p) for (name, m), p in pairs}, probabilities)

    def _values_at(self, scores: Array) -> Values:
        pairs = zip(self.marginals.items(), scores.T, strict=True)
        values = {name: marginal.at_scores(z) for (name, marginal), z in pairs}
        return self._completed(values, special.ndtr(scores) if self._rows else scores)

    def _completed(self, values: Values, probabilities: Array) -> Values:
        """With the listed rows put in, and the equalities solved."""
        for factor, columns in self._rows:
            index = factor.rank(probabilities[:, self.space.names.index(factor.names[0])])
            values |= {name: column[index] for name, column in columns.items()}
        return self._constraints.solved(values) if self.constrained else values

    def _coded(self, values: Values) -> Array:
        return self.space.encode_columns(self.space.at_rest(values))

    # For analyses that change some inputs of a point and keep the others.

    @property
    def coupling(self) -> list[str]:
        """The constraints that tie varying inputs to each other."""
        if not self.constrained:
            return []
        space, varying = self.space, set(self.varying)

        def ties(names: Collection[str]) -> bool:
            """Whether a constraint couples inputs. It is waived where any of them is inactive."""
            own, deciding = varying & set(names), varying & self._deciding(names)
            is_mixed = bool(deciding and own - space.conditions.keys())
            return is_mixed or len(own) > 1 or len(deciding) > 1

        alone = [each.text for each in space.inequalities if not ties(each.names)]
        return [text for text in space.constraints if text not in alone]

    def _deciding(self, names: Collection[str]) -> set[str]:
        """The inputs that decide whether these are active."""
        found: set[str] = set()
        for name, rule in reversed(self.space.conditions.items()):
            found |= set(rule.names) if name in {*names, *found} else set()
        return found

    @property
    def can_redraw(self) -> bool:
        """Whether some inputs of a point can be redrawn until it satisfies the constraints."""
        if not self.constrained:
            return True
        return self.space.equalities is None and self.share >= _LEAST_REDRAWN

    @cached_property
    def conditioned_marginals(self) -> dict[str, Marginal]:
        """`marginals` after conditioning. Those of constrained inputs come from a sample."""
        if not self.constrained:
            return self.marginals
        space, values = self.space, self.sample_values(_MARGINAL_DRAWS, 0)
        named = space.constrained_names | set(self.dependent)
        return self.marginals | self._where_active(values, named | self._deciding(named))

    def _where_active(self, values: Values, names: Iterable[str]) -> dict[str, Marginal]:
        """The distribution of each of these inputs over the rows in which it is active."""
        inactive, found = self.space.idle(values), {}
        for name in names:
            rows = ~inactive[name] if name in inactive and not inactive[name].all() else slice(None)
            counts = Counter(values[name][rows].tolist())
            found[name] = Marginal.weighted(self.space.inputs[name], counts)
        return found

    @cached_property
    def separated(self) -> Self:
        """The distribution with independent inputs, as main effects and Sobol' indices require.

        Constraints that couple inputs stay in force if `can_redraw` is true. Any others act only
        through the marginals, which is exact for a constraint on a single input.
        """
        other = copy.copy(self)
        for cached in ("_allowed", "conditioned_marginals"):
            vars(other).pop(cached, None)
        other.correlation = other._root = np.eye(len(self.marginals))
        other._rows, other.dependent = [], []
        if not (self.coupling and self.can_redraw):
            other.marginals, other.constrained = self.conditioned_marginals, False
        return other


def names_in(distributions: Distributions, space: Space) -> list[str]:
    """The inputs that these distributions describe."""
    return _names(_read(distributions, space).values())


def _read(distributions: Distributions, space: Space) -> dict[str, Factor]:
    factors = read_factors(distributions, space.inputs)
    for name in set(_names(factors.values())) - space.inputs.keys():
        raise unknown("input", name, space.names)
    return factors


def _names(factors: Iterable[Factor]) -> list[str]:
    return [name for factor in factors for name in factor.names]


def _without(names: Collection[str], factors: dict[str, Factor], space: Space) -> dict[str, Factor]:
    """The distributions of the other inputs, which keep their dependence on each other."""
    rest: dict[str, Factor] = {}
    for label, factor in factors.items():
        places = [j for j, name in enumerate(factor.names) if name not in names]
        kept = [factor.names[j] for j in places]
        if kept == factor.names:
            rest[label] = factor
        elif kept and isinstance(factor, Discrete):
            values = [[row[j] for j in places] for row in factor.values]
            rest[", ".join(kept)] = Discrete(kept, values, factor.weights)
        elif kept and isinstance(factor, Copula):
            parts = {factor.names[j]: factor.parts[j].to_record() for j in places}
            correlation = factor.joint.correlation[np.ix_(places, places)]
            rest |= _read(Dependence(parts, correlation) if len(kept) > 1 else parts, space)
    return rest


def _involves_only(constraint: str, names: Collection[str], space: Space) -> bool:
    with suppress(InputError):
        return bool(space.part(names, [constraint]))
    return False


def _is_one_value(factor: Factor | None) -> bool:
    return isinstance(factor, Discrete) and len(factor.values) == 1


def _unstated(space: Space, name: str) -> Marginal:
    input_, held = space.inputs[name], space.held
    return Marginal.weighted(input_, {held[name]: 1.0}) if name in held else Marginal.over(input_)


def _columns(factor: Discrete, space: Space) -> Values:
    return {
        name: np.array(values, object if isinstance(space.inputs[name], Choice) else float)
        for name, values in zip(factor.names, zip(*factor.values, strict=True), strict=True)
    }


def _matching(space: Space, candidates: Sequence[Point]) -> Array:
    """Encode the candidates that have the fixed values. If none does, impose those on all."""
    level = {name: v for name, v in space.held.items() if isinstance(space.inputs[name], Fidelity)}
    points = [point | level for point in space.check_all(candidates)]
    matching = list(itertools.compress(points, space.contains(points)))
    return space.encode(matching or [point | space.held for point in points])
