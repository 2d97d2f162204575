"""Named inputs <-> the unit cube."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from bayesego._types import Array, Seed
from bayesego.errors import MAX_INPUTS, InputError, unknown
from bayesego.space.constraints import Constraint
from bayesego.space.inputs import Choice, Input, Integer, Real, as_input
from bayesego.space.sampling import FeasibleRegion, latin_hypercube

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
        numeric = tuple((n, i) for n, i in self.inputs.items() if not isinstance(i, Choice))
        parsed = [Constraint(text, list(dict(numeric))) for text in self.constraints]
        self._inequalities = [c for c in parsed if not c.is_equality]
        self._region = _feasible_region(numeric, tuple(self.constraints))
        self._equalities = self._region.equalities

    def to_record(self) -> dict[str, Any]:
        """The inputs as JSON values, in the form of a spec's `[inputs]`."""
        return {name: input_.to_record() for name, input_ in self.inputs.items()}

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

    def middle(self) -> Array:
        """The row with each input in the middle of its range, and the first of each choice."""
        return self._snap(np.full((1, self.dim), 0.5))[0]

    def settled(self, U: Array) -> Array:
        return U

    def obeys(self, U: Array) -> Array:
        """Which rows obey the constraints."""
        return self._obey(self._decode(U), _MEASURED)

    def sample(self, n: int, rng: Seed = None) -> Array:
        """`n` rows, uniform over what is allowed: without constraints, a Latin hypercube."""
        rng = np.random.default_rng(rng)
        U = self._allowed(latin_hypercube(n, self.dim, rng))
        for _ in range(10):
            if len(U) < n:
                U = np.vstack([U, self._allowed(rng.random((max(n, 200), self.dim)))])
        if len(U) < n:  # too small a region to be hit by chance
            Z = self._region.draw(max(n - len(U), 50), rng)
            more = latin_hypercube(Z.shape[1], self.dim, rng)
            more[:, self._constrained] = Z.T
            U = np.vstack([U, self.admit(more)])
        if n and not len(U):
            raise InputError(
                f"No point within the bounds obeys {' and '.join(self.constraints)}. "
                "Loosen a constraint or widen the bounds."
            )
        return np.resize(U, (n, self.dim))  # rounding may have put a few out

    @property
    def size(self) -> float:
        """The number of points, constraints aside; infinite with a real input."""
        return math.prod(
            float(v.stop - v.start if isinstance(v, range) else len(v)) if v else math.inf
            for v in self._levels()
        )

    @property
    def continuous(self) -> Array:
        """Which columns can take any value."""
        inputs = self.inputs.values()
        return np.repeat([isinstance(i, Real) for i in inputs], [i.width for i in inputs])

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

    @property
    def _constrained(self) -> list[int]:
        return [self.columns[name].start for name in self._region.inputs]

    def _allowed(self, U: Array) -> Array:
        """The allowed among uniform rows, which are then uniform too."""
        if self._equalities is not None:
            Z, allowed = self._region.solve(self._region.propose(U[:, self._constrained].T))
            U[:, self._constrained] = Z.T
            U = U[allowed]
        return self.admit(U)


@lru_cache(maxsize=16)  # a campaign builds its space often, and a thin region is dear to find
def _feasible_region(
    inputs: tuple[tuple[str, Real | Integer], ...], texts: tuple[str, ...]
) -> FeasibleRegion:
    constraints = [Constraint(text, list(dict(inputs))) for text in texts]
    used = {name for constraint in constraints for name in constraint.names}
    return FeasibleRegion({name: input_ for name, input_ in inputs if name in used}, constraints)


def _about(name: str, error: InputError) -> InputError:
    return InputError(f"Input {name!r}: {error}")
