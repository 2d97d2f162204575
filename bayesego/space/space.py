"""The search space: named inputs, their constraints, and the map to and from the unit cube."""

import copy
import itertools
import math
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np

from bayesego._types import Array, Seed
from bayesego.errors import MAX_INPUTS, InputError, unknown
from bayesego.space.constraints import Constraint
from bayesego.space.descriptions import as_input
from bayesego.space.fidelity import Fidelity
from bayesego.space.inputs import Choice, Input, Integer, Real, plain_value, resting_value
from bayesego.space.rules import Rule, conditions_of, is_rule
from bayesego.space.sampling import FeasibleRegion, latin_hypercube

Point = dict[str, Any]

# The tolerance of an equality constraint, as a fraction of its inputs' ranges. EXACT applies to
# proposals, and MEASURED to the user's own runs, whose measured amounts seldom sum exactly.
EXACT, MEASURED = 1e-9, 1e-2


class Space:
    """The inputs of a simulator, and the constraints on them.

    Args:
        inputs: A dict that maps names to inputs. In a plain list, the inputs are named x1, x2 and
            so on, and `is_vector` is true.
        constraints: Input constraints, such as "a + b <= 1".
    """

    def __init__(self, inputs: Any, constraints: Sequence[str] | str = ()) -> None:
        self.is_vector = not isinstance(inputs, Mapping)
        if self.is_vector:
            if hasattr(inputs, "lb"):  # SciPy's Bounds
                inputs = zip(inputs.lb, inputs.ub, strict=True)
            if isinstance(inputs, str) or not np.iterable(inputs):
                raise InputError("Give the inputs as a list of (low, high), or a dict by name.")
            inputs = {f"x{j + 1}": description for j, description in enumerate(inputs)}
        if not inputs:
            raise InputError("There are no inputs. Give at least one, with its bounds.")
        self.inputs: dict[str, Input] = {}
        self.columns: dict[str, slice] = {}
        self.dim = 0
        for name, description in inputs.items():
            if not isinstance(name, str) or not name:
                raise InputError(f"An input's name must be text, not {name!r}.")
            try:
                self.inputs[name] = as_input(description)
            except InputError as error:
                raise _about(name, error) from None
            self.columns[name] = slice(self.dim, self.dim + self.inputs[name].width)
            self.dim = self.columns[name].stop
        if self.dim > MAX_INPUTS:
            raise InputError(
                f"There are {self.dim} inputs (a choice counts once per value), over the limit "
                f"of {MAX_INPUTS}. Use fewer."
            )
        self.names = list(self.inputs)
        self.constraints = [constraints] if isinstance(constraints, str) else list(constraints)
        self.held: Point = {}  # the inputs that can take only one value for now
        self.conditions, self.fidelity = conditions_of(self.inputs), _fidelity_among(self.inputs)
        rules = [Rule(text, self.inputs) for text in self.constraints if is_rule(text, self.inputs)]
        texts = tuple(text for text in self.constraints if not is_rule(text, self.inputs))
        numeric = tuple((n, i) for n, i in self.inputs.items() if not isinstance(i, Choice))
        parsed = [Constraint(text, list(dict(numeric))) for text in texts]
        self.inequalities: list[Constraint | Rule] = [
            *(c for c in parsed if not c.is_equality),
            *rules,
        ]
        self._region = _feasible_region(numeric, texts)
        self.equalities = self._region.equalities
        for name in self.conditions.keys() & set(self.equalities.names if self.equalities else ()):
            raise InputError(
                f"{name!r} is a conditional input, so it cannot be in an equality constraint. "
                "Remove either its condition or the equality."
            )

    def part(self, names: Collection[str], constraints: Sequence[str] = ()) -> "Space":
        """Return a space of some inputs, dropping any condition or fidelity that needs the rest."""
        inputs = {name: input_ for name, input_ in self.inputs.items() if name in names}
        for name, input_ in inputs.items():
            if name in self.conditions and not set(self.conditions[name].names) <= set(inputs):
                inputs[name] = copy.copy(input_)
                object.__setattr__(inputs[name], "when", None)
            elif isinstance(input_, Fidelity) and len(inputs) == 1:
                inputs[name] = Choice(input_.values)
        return Space(inputs, constraints)

    def holding(self, values: Mapping[str, Any]) -> "Space":
        """Return a copy with the same encoding, and some inputs fixed at these checked values."""
        other = copy.copy(self)
        other.held = self.held | dict(values)
        return other

    def at_top(self) -> "Space":
        """Return the space with its fidelity, if it has one, fixed at the highest level."""
        return self.holding({self.fidelity[0]: self.fidelity[1].top}) if self.fidelity else self

    def to_record(self) -> dict[str, Any]:
        """The inputs as JSON values, in the form of a spec's `[inputs]`."""
        return {name: input_.to_record() for name, input_ in self.inputs.items()}

    def check(self, point: Any) -> Point:
        """Validate a point given by name or in order, and return a dict. Bounds are not checked."""
        if not hasattr(point, "keys"):
            values = list(point) if np.iterable(point) and not isinstance(point, str) else [point]
            if len(values) != len(self.names):
                raise InputError(f"A point needs a value for each of {self.names}, not {point!r}.")
            point = dict(zip(self.names, values, strict=True))
        for name in set(point.keys()) - set(self.names):
            raise unknown("input", name, self.names)
        checked, gaps = {}, {}
        for name, input_ in self.inputs.items():
            try:
                if input_.when is not None and (name not in point or is_gap(point[name])):
                    checked[name], gaps[name] = resting_value(input_), np.array([True])
                elif name not in point:
                    raise InputError("Its value is missing. Give every input.")
                else:
                    checked[name] = input_.check(point[name])
            except InputError as error:
                raise _about(name, error) from None
        if gaps:
            self.at_rest(self._by_name([checked]), gaps)
        return checked

    def check_some(self, values: Any, what: str, within: bool = False) -> Point:
        """Validate the values of some inputs. With `within`, their bounds are checked too."""
        if not isinstance(values, Mapping):
            raise InputError(f"{what} must give values by input name, not {values!r}.")
        checked = {}
        for name, value in values.items():
            if name not in self.inputs:
                raise unknown("input", name, self.names)
            try:
                checked[name] = self.inputs[name].check(value)
                if within and not self.inputs[name].contains(checked[name]):
                    raise InputError(
                        f"It cannot take the {what} value {value!r}. Widen its bounds."
                    )
            except InputError as error:
                raise _about(name, error) from None
        return checked

    def check_all(self, points: Any) -> list[Point]:
        """Check a DataFrame, whose other columns are ignored, or a list of points."""
        if hasattr(points, "columns"):
            for name in set(self.names) - set(points.columns) - self.conditions.keys():
                raise unknown("column", name, map(str, points.columns))
            points = points[[name for name in self.names if name in points]].to_dict("records")
        return [self.check(point) for point in points]

    def encode(self, points: Any) -> Array:
        """Points as rows in the unit cube."""
        return self._encode(self.check_all(points))

    def encode_stored(self, points: Sequence[Point]) -> Array:
        """Encode points that are already checked. They are checked again only if that fails."""
        with suppress(KeyError, ValueError, OverflowError), np.errstate(all="ignore"):
            if np.isfinite(U := self._encode(points)).all():
                return U
        return self.encode(points)

    def decode(self, U: Array) -> list[Point]:
        """Rows of the unit cube as points within the bounds."""
        values = self._decode(np.atleast_2d(U))
        plain = [map(self.inputs[name].plain, column) for name, column in values.items()]
        return [dict(zip(self.names, row, strict=True)) for row in zip(*plain, strict=True)]

    def contains(self, points: Sequence[Point]) -> Array:
        """Which of these checked points are within the bounds and satisfy the constraints."""
        values, inside = self._by_name(points), np.ones(len(points), dtype=bool)
        idle = self.idle(values)
        for name, input_ in self.inputs.items():
            if name in self.held:
                allowed: Any = [p[name] == self.held[name] for p in points]
            elif isinstance(input_, Real) and input_.n_values == math.inf:
                allowed = values[name] == np.clip(values[name], *input_.bounds)
            else:
                allowed = [input_.contains(p[name]) for p in points]
            inside &= np.array(allowed, dtype=bool) | idle.get(name, False)
        return inside & self._obey(values, MEASURED)

    def admit(self, U: Array) -> Array:
        """Round rows to values that the inputs can take, and drop those that are infeasible."""
        U = self._snap(U)
        return U[self._obey(self._decode(U), EXACT)] if self.constraints else U

    def middle(self) -> Array:
        """The row with each input in the middle of its range, and the first of each choice."""
        return self.at_top()._snap(np.full((1, self.dim), 0.5))[0]

    def settled(self, U: Array) -> Array:
        """Set inactive inputs to their `resting_value`, so that equivalent runs encode equally."""
        U = U.copy() if self.conditions else U
        for name, idle in self.idle(self._decode(U)).items() if self.conditions else ():
            U[idle, self.columns[name]] = self.inputs[name].encode(
                [resting_value(self.inputs[name])]
            )
        return U

    def idle(self, values: Mapping[str, Any]) -> dict[str, Array]:
        """For each conditional input, return a mask of the rows in which it is inactive."""
        live = (
            {
                n: np.array(values[n], object if isinstance(self.inputs[n], Choice) else float)
                for n in self.names
            }
            if self.conditions
            else {}
        )
        found = {}
        for name, rule in self.conditions.items():
            found[name] = ~rule.holds(live)
            live[name][found[name]] = None
        return found

    def at_rest(
        self, values: Mapping[str, Any], gaps: Mapping[str, Array] | None = None
    ) -> dict[str, Any]:
        """Fill in `resting_value` where an input is inactive. `gaps` are allowed only there."""
        columns = {name: values[name] for name in self.names}
        for name, idle in self.idle(values).items():
            if gaps and (gaps.get(name, False) & ~idle).any():
                raise _about(
                    name,
                    InputError(f"Its value is missing where {self.inputs[name].when}. Give it."),
                )
            kind = object if isinstance(self.inputs[name], Choice) else None
            columns[name] = np.where(
                idle, np.array(resting_value(self.inputs[name]), kind), columns[name]
            )
        return columns

    def obeys(self, U: Array) -> Array:
        """Which rows obey the constraints."""
        return self._obey(self._decode(U), MEASURED)

    def kept(self, values: Mapping[str, Array]) -> list[Array]:
        """Where each of `inequalities` holds. One on an inactive input is waived."""
        idle = self.idle(values) if self.inequalities else {}
        return [
            np.any([each.holds(values), *(idle[n] for n in each.names if n in idle)], axis=0)
            for each in self.inequalities
        ]

    def slacks(self, U: Array) -> Array:
        """By how much each row meets each inequality, with a row of the result for each inequality.

        A rule's slack is +1 or -1. Inputs are not rounded, so that the slacks have gradients.
        """
        if not self.inequalities:
            return np.empty((0, len(U)))
        values, rows = self._unrounded(U), list[Array]()
        for each, kept in zip(self.inequalities, self.kept(values), strict=True):
            slacks = each.slacks(values) if isinstance(each, Constraint) else [2.0 * kept - 1]
            rows += [np.where(kept, np.abs(slack), slack) for slack in slacks]
        return np.nan_to_num(rows, nan=-1.0, posinf=1.0, neginf=-1.0)

    def equality_gaps(self, U: Array) -> Array:
        """By how much each row misses each equality, laid out as `slacks` is."""
        if self.equalities is None:
            return np.empty((0, len(U)))
        return self.equalities.gaps(self._unrounded(U)).T

    def _unrounded(self, U: Array) -> dict[str, Array]:
        return {
            name: input_.decode(U[:, columns])
            if isinstance(input_ := self.inputs[name], Choice)
            else input_.number_at(U[:, columns.start])
            for name, columns in self.columns.items()
        }

    def values_at(self, U: Array) -> dict[str, Array]:
        """A column of values for each input. Unlike `decode`, it keeps those beyond the bounds."""
        columns = {name: U[:, each] for name, each in self.columns.items()}
        return {
            n: i.decode(columns[n]) if isinstance(i, Choice) else i.value_at(columns[n][:, 0])
            for n, i in self.inputs.items()
        }

    def sample(self, n: int, rng: Seed = None) -> Array:
        """Sample `n` feasible rows uniformly. Without constraints, they form a Latin hypercube."""
        rng = np.random.default_rng(rng)
        U = self._allowed(latin_hypercube(n, self.dim, rng))
        for _ in range(10):
            if len(U) < n:
                U = np.vstack([U, self._allowed(rng.random((max(n, 200), self.dim)))])
        for _ in range(
            0 if len(U) or not self.constraints else 10
        ):  # a logical rule gives no distance to feasibility, so try many more random points
            if not len(U) and (self.held or any(isinstance(c, Rule) for c in self.inequalities)):
                U = self._allowed(rng.random((20_000, self.dim)))
        if len(U) < n and self._region.inputs:  # the region is too small for rejection sampling
            Z = self._region.draw(max(n - len(U), 50), rng)
            more = latin_hypercube(Z.shape[1], self.dim, rng)
            more[:, self._constrained] = Z.T
            U = np.vstack([U, self.admit(more)])
        if n and not len(U):
            held = (f", with {name} = {value}" for name, value in self.held.items())
            raise InputError(
                "No point within the bounds satisfies "
                f"{' and '.join(self.constraints)}{''.join(held)}. Loosen a constraint or widen "
                "the bounds."
            )
        return np.resize(U, (n, self.dim))  # rounding may have made a few rows infeasible

    @property
    def constrained_names(self) -> set[str]:
        """The inputs that the constraints name."""
        named = {name for each in self.inequalities for name in each.names}
        return named | set(self.equalities.names if self.equalities else ())

    @property
    def size(self) -> float:
        """The number of points, ignoring the constraints; infinite if any input is continuous."""
        return math.prod(1 if n in self.held else i.n_values for n, i in self.inputs.items())

    @property
    def continuous(self) -> Array:
        """Which columns can take any value."""
        inputs = self.inputs.items()
        return np.repeat(
            [i.n_values == math.inf and n not in self.held for n, i in inputs],
            [i.width for _, i in inputs],
        )

    def grid(self) -> list[Point]:
        """Every allowed point of a finite space."""
        rows: Any = itertools.product(
            *([self.held[n]] if n in self.held else i.listed() for n, i in self.inputs.items())
        )
        if self.conditions:
            columns = self.at_rest(
                self._by_name([dict(zip(self.names, row, strict=True)) for row in rows])
            )
            plain = [map(self.inputs[name].plain, column) for name, column in columns.items()]
            rows = dict.fromkeys(zip(*plain, strict=True))
        points = [dict(zip(self.names, row, strict=True)) for row in rows]
        return list(itertools.compress(points, self._obey(self._by_name(points), EXACT)))

    def _by_name(self, points: Sequence[Point]) -> dict[str, Array]:
        return {
            name: np.array([p[name] for p in points], object if isinstance(i, Choice) else float)
            for name, i in self.inputs.items()
        }

    def _encode(self, points: Sequence[Point]) -> Array:
        return self.encode_columns(self.at_rest(self._by_name(points)))

    def encode_columns(self, values: Mapping[str, Array]) -> Array:
        """Checked values, in a column for each input, as rows in the unit cube."""
        return np.hstack([input_.encode(values[name]) for name, input_ in self.inputs.items()])

    def _decode(self, U: Array) -> dict[str, Array]:
        return {name: i.decode(U[:, self.columns[name]]) for name, i in self.inputs.items()}

    def _obey(self, values: Mapping[str, Array], tolerance: float) -> Array:
        obeyed = np.ones(len(values[self.names[0]]), dtype=bool)
        for kept in self.kept(values):
            obeyed &= kept
        if self.equalities is not None:
            obeyed &= self.equalities.hold(values, tolerance)
        return obeyed

    def _snap(self, U: Array) -> Array:
        U = np.clip(U, 0.0, 1.0)
        for name, value in self.held.items():
            U[:, self.columns[name]] = self.inputs[name].encode([value])
        discrete = [name for name, i in self.inputs.items() if i.n_values < math.inf]
        if self.equalities is not None:
            values = self._decode(U)
            values |= self.equalities.project(values, fixed=list(self.held))
            whole = [name for name in self.equalities.names if name in discrete]
            if whole:  # the continuous inputs absorb the rounding error
                values |= {name: self._region.inputs[name].nearest(values[name]) for name in whole}
                values |= self.equalities.project(values, fixed=[*whole, *self.held])
            U = np.clip(self.encode_columns(values), 0.0, 1.0)
        for name in discrete:
            input_, columns = self.inputs[name], self.columns[name]
            U[:, columns] = input_.encode(input_.decode(U[:, columns]))
        return self.settled(U)

    @property
    def _constrained(self) -> list[int]:
        return [self.columns[name].start for name in self._region.inputs]

    def _allowed(self, U: Array) -> Array:
        """Keep the feasible rows of a uniform sample, which are uniform on the feasible region."""
        if self.equalities is not None:
            Z, allowed = self._region.solve(self._region.propose(U[:, self._constrained].T))
            U[:, self._constrained] = Z.T
            U = U[allowed]
        return self.admit(U)


@lru_cache(maxsize=16)  # a campaign often rebuilds its space, and a thin region is slow to find
def _feasible_region(
    inputs: tuple[tuple[str, Real | Integer], ...], texts: tuple[str, ...]
) -> FeasibleRegion:
    constraints = [Constraint(text, list(dict(inputs))) for text in texts]
    used = {name for constraint in constraints for name in constraint.names}
    return FeasibleRegion({name: input_ for name, input_ in inputs if name in used}, constraints)


def _fidelity_among(inputs: Mapping[str, Input]) -> tuple[str, Fidelity] | None:
    found = [(name, input_) for name, input_ in inputs.items() if isinstance(input_, Fidelity)]
    if len(found) > 1 or (found and len(inputs) == 1):
        raise InputError(
            "A space can have only one fidelity, and needs at least one other input. To combine "
            "several fidelity settings, list their combinations as its levels."
        )
    return found[0] if found else None


def is_gap(value: Any) -> bool:
    return (value := plain_value(value)) is None or value != value or value == ""


def _about(name: str, error: InputError) -> InputError:
    return InputError(f"Input {name!r}: {error}")
