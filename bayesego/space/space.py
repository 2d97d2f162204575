"""Named inputs <-> the unit cube."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Self

import numpy as np

from bayesego._types import Array, Seed
from bayesego.errors import MAX_INPUTS, InputError, unknown
from bayesego.space.constraints import Constraint, Equalities
from bayesego.space.inputs import Choice, Input, Integer, Real, as_input

Point = dict[str, Any]

# An equality's slack, as a share of its inputs' ranges: for proposals, and for users' own runs,
# whose measured shares seldom sum exactly.
_EXACT, _MEASURED = 1e-9, 1e-2


class Space:
    """The inputs of a simulator, and the constraints among them.

    `inputs` maps names to inputs; a plain list is named x1, x2, ... and sets `is_vector`.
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
        bounds = {n: (i.low, i.high) for n, i in self.inputs.items() if not isinstance(i, Choice)}
        parsed = [Constraint(text, list(bounds)) for text in self.constraints]
        self._inequalities = [c for c in parsed if not c.is_equality]
        equalities = [c for c in parsed if c.is_equality]
        self._equalities = Equalities(equalities, bounds) if equalities else None

    def to_record(self) -> dict[str, Any]:
        """The inputs as JSON values, in the form of a spec's `[inputs]`."""
        return {name: input_.to_record() for name, input_ in self.inputs.items()}

    @classmethod
    def from_record(cls, record: Mapping[str, Any], constraints: Sequence[str] = ()) -> Self:
        return cls(record, constraints)

    def check(self, point: Any) -> Point:
        """A user's point, by name or in order, as a dict of plain values. It may be off bounds."""
        if not hasattr(point, "keys"):
            values = list(point) if np.iterable(point) and not isinstance(point, str) else [point]
            if len(values) != len(self.names):
                raise InputError(f"A point needs a value for each of {self.names}, not {point!r}.")
            point = dict(zip(self.names, values, strict=True))
        for name in set(point.keys()) - set(self.names):
            raise unknown("input", name, self.names)
        checked = {}
        for name, input_ in self.inputs.items():
            try:
                if name not in point:
                    raise InputError("Its value is missing. Give every input.")
                checked[name] = input_.check(point[name])
            except InputError as error:
                raise _about(name, error) from None
        return checked

    def check_all(self, points: Any) -> list[Point]:
        """Check a DataFrame, whose other columns are ignored, or a list of points."""
        if hasattr(points, "columns"):
            for name in set(self.names) - set(points.columns):
                raise unknown("column", name, map(str, points.columns))
            points = points[self.names].to_dict("records")
        return [self.check(point) for point in points]

    def encode(self, points: Any) -> Array:
        """Points as rows in the unit cube."""
        return self._encode(self._by_name(self.check_all(points)))

    def decode(self, U: Array) -> list[Point]:
        """Rows of the unit cube as points within the bounds."""
        values = self._decode(np.atleast_2d(U))
        plain = [map(self.inputs[name].plain, column) for name, column in values.items()]
        return [dict(zip(self.names, row, strict=True)) for row in zip(*plain, strict=True)]

    def contains(self, points: Sequence[Point]) -> Array:
        """Which checked points lie within the bounds and obey the constraints."""
        inside = [all(i.contains(p[name]) for name, i in self.inputs.items()) for p in points]
        return np.array(inside, dtype=bool) & self._obey(self._by_name(points), _MEASURED)

    def admit(self, U: Array) -> Array:
        """Move rows to near values that the inputs can take, and drop those still forbidden."""
        U = self._snap(U)
        return U[self._obey(self._decode(U), _EXACT)] if self.constraints else U

    def sample(self, n: int, rng: Seed = None) -> Array:
        """`n` random allowed rows: a Latin hypercube, as far as the constraints leave one."""
        from bayesego.designs import random_lhd

        rng = np.random.default_rng(rng)
        U = self.admit(random_lhd(n, self.dim, rng=rng))
        for _ in range(10):
            if len(U) < n:
                U = np.vstack([U, self.admit(rng.random((max(n, 200), self.dim)))])
        if len(U) < n:
            U = self._spread(U if len(U) else self._find_allowed(rng), n, rng)
        return U[:n]

    @property
    def size(self) -> float:
        """The number of points, constraints aside; infinite with a real input."""
        return math.prod(math.inf if v is None else len(v) for v in self._levels())

    def grid(self) -> list[Point]:
        """Every allowed point of a finite space."""
        rows = itertools.product(*self._levels())
        points = [dict(zip(self.names, row, strict=True)) for row in rows]
        return list(itertools.compress(points, self._obey(self._by_name(points), _EXACT)))

    def _levels(self) -> Iterator[Any]:
        for input_ in self.inputs.values():
            if isinstance(input_, Integer):
                yield range(int(input_.low), int(input_.high) + 1)
            else:
                yield input_.values if isinstance(input_, Choice) else None

    def _by_name(self, points: Sequence[Point]) -> dict[str, Array]:
        return {
            name: np.array([p[name] for p in points], object if isinstance(i, Choice) else float)
            for name, i in self.inputs.items()
        }

    def _encode(self, values: Mapping[str, Array]) -> Array:
        return np.hstack([input_.encode(values[name]) for name, input_ in self.inputs.items()])

    def _decode(self, U: Array) -> dict[str, Array]:
        return {name: i.decode(U[:, self.columns[name]]) for name, i in self.inputs.items()}

    def _obey(self, values: Mapping[str, Array], tolerance: float) -> Array:
        obeyed = np.ones(len(values[self.names[0]]), dtype=bool)
        for constraint in self._inequalities:
            obeyed &= constraint.holds(values)
        if self._equalities is not None:
            obeyed &= self._equalities.hold(values, tolerance)
        return obeyed

    def _snap(self, U: Array) -> Array:
        U = np.clip(U, 0.0, 1.0)
        discrete = [name for name, i in self.inputs.items() if not isinstance(i, Real)]
        if self._equalities is not None:
            values = self._decode(U)
            values |= self._equalities.project(values)
            whole = [name for name in self._equalities.names if name in discrete]
            if whole:  # the real inputs take up what rounding leaves over
                values |= {name: np.rint(values[name]) for name in whole}
                values |= self._equalities.project(values, fixed=whole)
            U = np.clip(self._encode(values), 0.0, 1.0)
        for name in discrete:
            input_, columns = self.inputs[name], self.columns[name]
            U[:, columns] = input_.encode(input_.decode(U[:, columns]))
        return U

    def _find_allowed(self, rng: np.random.Generator) -> Array:
        """Evolve random points towards a region too small to be hit by chance."""
        U = rng.random((400, self.dim))
        for _ in range(200):
            U = self._snap(U)
            if len(allowed := self.admit(U)):
                return allowed
            values = self._decode(U)
            excess = np.zeros(len(U)) + sum(c.violation(values) for c in self._inequalities)
            elite = U[np.argsort(excess)[:40]]
            U = np.vstack([elite, _mix(elite, 360, rng)])
        raise InputError(
            f"No point within the bounds obeys {' and '.join(self.constraints)}. "
            "Loosen a constraint or widen the bounds."
        )

    def _spread(self, U: Array, n: int, rng: np.random.Generator) -> Array:
        """Let a few allowed points wander until they fill their region."""
        U = U[np.arange(max(n, 50)) % len(U)]
        for _ in range(30):
            moved = self._snap(_mix(U, len(U), rng))
            U = np.where(self._obey(self._decode(moved), _EXACT)[:, None], moved, U)
        return U


def _mix(U: Array, n: int, rng: np.random.Generator) -> Array:
    """Steps along differences of rows, which adapt to the region's shape, with some jitter."""
    a, b = rng.integers(len(U), size=(2, n))
    jitter = 10 ** rng.uniform(-5, -0.5, (n, 1)) * rng.standard_normal((n, U.shape[1]))
    return U[np.arange(n) % len(U)] + rng.random((n, 1)) * (U[a] - U[b]) + jitter


def _about(name: str, error: InputError) -> InputError:
    return InputError(f"Input {name!r}: {error}")
