"""Constraints on inputs, written as text such as `a + 2 * b <= 1`, which is never run as code."""

import ast
import copy
import math
import operator
import re
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np

from bayesego._types import Array
from bayesego.errors import InputError, unknown
from bayesego.space.inputs import Integer, Real

Columns = Mapping[str, Array]
_Term = Callable[[Columns], Any]

_ARITHMETIC: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_COMPARISONS: dict[type, Callable[..., Any]] = {
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.NotEq: operator.ne,
}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    name: getattr(np, name) for name in ("abs", "sqrt", "exp", "log", "log10", "sin", "cos", "tan")
}
_EXTREMES = {"min": np.minimum, "max": np.maximum}


class Constraint:
    """A comparison of arithmetic expressions of numeric inputs. Backticks quote a name."""

    def __init__(self, text: str, names: Sequence[str]) -> None:
        if not isinstance(text, str):
            raise InputError(f"A constraint must be a string such as 'a + b <= 1', not {text!r}.")
        self.text = text
        self.names: list[str] = []
        self._known = names
        self._quoted: dict[str, str] = {}
        try:
            # Replace ^ before parsing, since Python's ^ has a lower precedence than +.
            source = re.sub(r"`([^`]*)`", self._alias, text).replace("^", "**")
            tree = ast.parse(re.sub(r"(?<![<>=!])=(?!=)", "==", source).strip(), mode="eval").body
            if not isinstance(tree, ast.Compare):
                raise SyntaxError
            self._sides = [self._term(side) for side in (tree.left, *tree.comparators)]
            self.is_equality = [type(op) for op in tree.ops] == [ast.Eq]
            self._tests = [] if self.is_equality else [_COMPARISONS[type(op)] for op in tree.ops]
        except InputError as error:
            raise InputError(f"In the constraint {text!r}: {error}") from None
        except (SyntaxError, KeyError, RecursionError, OverflowError, MemoryError, ValueError):
            raise InputError(
                f"Cannot read the constraint {text!r}. Write a comparison such as 'a + 2*b <= 1' "
                "or 'a + b == 100'. Put backticks around names that contain spaces or punctuation."
            ) from None
        if not self.names:
            raise InputError(f"The constraint {text!r} names no input. Correct or remove it.")

    def __reduce__(self) -> tuple[Any, ...]:
        return Constraint, (self.text, self._known)

    def _alias(self, match: re.Match[str]) -> str:
        alias = f"_quoted_{len(self._quoted)}"
        self._quoted[alias] = match[1]
        return alias

    def _term(self, node: ast.expr) -> _Term:
        match node:
            case ast.Constant(value=int() | float() as value):
                number = float(value)
                return lambda columns: number
            case ast.Name(id=alias):
                name = self._quoted.get(alias, alias)
                if name not in self._known:
                    raise unknown("numeric input", name, self._known)
                if name not in self.names:
                    self.names.append(name)
                return lambda columns: columns[name]
            case ast.BinOp(left=left, op=op, right=right):
                return self._call(_ARITHMETIC[type(op)], [left, right])
            case ast.UnaryOp(op=sign, operand=operand):
                return self._call(_ARITHMETIC[type(sign)], [operand])
            case ast.Call(func=ast.Name(id=function), args=[argument], keywords=[]):
                return self._call(_FUNCTIONS[function], [argument])
            case ast.Call(func=ast.Name(id=function), args=[_, *_] as arguments, keywords=[]):
                extreme = _EXTREMES[function]
                return self._call(lambda *values: reduce(extreme, values), arguments)
        raise SyntaxError

    def _call(self, function: Callable[..., Any], arguments: Sequence[ast.expr]) -> _Term:
        terms = [self._term(argument) for argument in arguments]
        return lambda columns: function(*(term(columns) for term in terms))

    def holds(self, columns: Columns) -> Array:
        """Where the constraint holds. `<=`, `>=` and `==` allow for rounding errors."""
        with np.errstate(all="ignore"):
            sides = [side(columns) for side in self._sides]
            if self.is_equality:
                return _is_close(sides[0], sides[1], 1e-12)
            pairs = zip(self._tests, pairwise(sides), strict=True)
            held = (test(a, b) | (test(0, 0) & _is_close(a, b, 1e-15)) for test, (a, b) in pairs)
            return reduce(np.logical_and, held)

    def gap(self, columns: Columns) -> Array:
        """The left side minus the right side."""
        with np.errstate(all="ignore"):
            return self._sides[0](columns) - self._sides[1](columns)

    def slacks(self, columns: Columns) -> list[Array]:
        """The margin of each comparison in an inequality; negative where it is violated."""
        with np.errstate(all="ignore"):
            pairs = zip(self._tests, pairwise(side(columns) for side in self._sides), strict=True)
            return [np.where(test(a, b), 1, -1) * np.abs(a - b) for test, (a, b) in pairs]

    def violation(self, columns: Columns) -> Array:
        """How far an inequality is from holding; NaN where it is undefined."""
        total: Any = 0.0
        sides = pairwise(side(columns) for side in self._sides)
        for test, (a, b) in zip(self._tests, sides, strict=True):
            tie = 0.0 if test(0, 0) else a == b  # which breaks a strict inequality
            total = total + np.where(test(a, b), 0.0, np.abs(a - b) + tie)
        return total


def _is_close(a: Any, b: Any, tolerance: float) -> Any:
    """Like `np.isclose`, but using only operations that an exported formula supports."""
    return (a == b) | (np.abs(a - b) <= tolerance * np.abs(b)) & np.isfinite(b)


class Equalities:
    """Linear equalities A v = b on the values v of some inputs, such as shares that sum to 100.

    `solved` names as many inputs as the equalities determine from the others.
    """

    def __init__(
        self, constraints: Sequence[Constraint], inputs: Mapping[str, Real | Integer]
    ) -> None:
        self.names = list(dict.fromkeys(name for c in constraints for name in c.names))
        self.low, self.high = np.array([inputs[name].bounds for name in self.names]).T
        span = self.high - self.low
        steps = np.vstack([np.zeros(len(span)), np.eye(len(span))])
        probes = np.random.default_rng(0).random((8, len(span)))
        columns = dict(
            zip(self.names, (self.low + np.vstack([steps, probes]) * span).T, strict=True)
        )
        gaps = np.array([constraint.gap(columns) for constraint in constraints])
        rises = gaps[:, 1 : len(steps)] - gaps[:, :1]
        sizes = np.abs(rises).max(axis=1, keepdims=True)
        errors = np.abs(gaps[:, len(steps) :] - gaps[:, :1] - rises @ probes.T)
        for constraint, linear in zip(
            constraints, (errors < 1e-9 * sizes).all(axis=1), strict=True
        ):
            if not linear:
                raise InputError(
                    f"The equality {constraint.text!r} is not linear in its inputs. "
                    "Solve it for one of them in your simulator, and drop that input."
                )
        # Scaling the inputs to [0, 1] and normalising the rows makes the tolerances dimensionless.
        self._A, self._b = rises / sizes, -gaps[:, 0] / sizes[:, 0]
        self._solve_for(self._best_first([inputs[name] for name in self.names]))
        plain = all(
            inputs[name].n_values == math.inf and not inputs[name].log for name in self.names
        )
        self.simplex = self._simplex() if plain and len(constraints) == 1 else None

    def _simplex(self) -> tuple[Array, Array] | None:
        """The corner and edges of a simplex around the solutions, if smaller than the cube."""
        (a,), (b,) = self._A, self._b
        corner = min((a < 0) * 1.0, (a > 0) * 1.0, key=lambda corner: abs(b - a @ corner))
        with np.errstate(all="ignore"):
            edges = (b - a @ corner) / a
            volume = np.log(np.abs(np.delete(edges, self._pivots))).sum() - math.lgamma(len(a))
        return (corner, edges) if np.isfinite(edges).all() and -np.inf < volume < 0 else None

    def _best_first(self, inputs: Sequence[Real | Integer]) -> list[str]:
        """Rank the inputs to solve for: wide continuous ones, then integers likely to be whole."""
        room = np.abs(self._A).max(axis=0)
        whole = np.array([input_.n_values < math.inf for input_ in inputs])
        coefficients = np.log(room / (self.high - self.low) + 1e-300).round(6) * whole
        order = np.lexsort([-room, np.array([i.log for i in inputs]), coefficients, whole])
        return [self.names[j] for j in order]

    def _solve_for(self, names: Sequence[str]) -> None:
        self.best_first, self._pivots = list(names), list[int]()
        for j in map(self.names.index, names):
            if np.linalg.matrix_rank(self._A[:, [*self._pivots, j]], tol=1e-9) > len(self._pivots):
                self._pivots.append(j)
        self.solved = [self.names[j] for j in self._pivots]
        self._inverse = np.linalg.pinv(self._A[:, self._pivots])

    def solving_for(self, names: Sequence[str]) -> "Equalities":
        """The same equalities, solved for the first of these inputs that they determine."""
        other = copy.copy(self)
        other._solve_for(names)
        return other

    def solve(self, columns: Columns) -> dict[str, Array]:
        """Compute the `solved` inputs from the others. The values may be outside the bounds."""
        F, j = self._fractions(columns), self._pivots
        F[:, j] = 0
        F[:, j] = (self._b - F @ self._A.T) @ self._inverse.T
        values = (self.low + F * (self.high - self.low))[:, j]
        return dict(zip(self.solved, values.T, strict=True))

    def _fractions(self, columns: Columns) -> Array:
        values = np.column_stack([columns[name] for name in self.names])
        return (values - self.low) / (self.high - self.low)

    def hold(self, columns: Columns, tolerance: float) -> Array:
        """Where every equality holds to within `tolerance`, a fraction of its inputs' ranges."""
        ends = zip(self.names, self.low, self.high, strict=True)
        fractions = [(columns[name] - low) / (high - low) for name, low, high in ends]
        sums = (sum(map(operator.mul, fractions, row)) for row in self._A)
        misses = map(operator.sub, sums, self._b)
        return reduce(np.logical_and, (np.abs(miss) <= tolerance for miss in misses))

    def gaps(self, columns: Columns) -> Array:
        """The residual of each equality, as a fraction of its inputs' ranges, one per column."""
        return self._fractions(columns) @ self._A.T - self._b

    def project(self, columns: Columns, fixed: Sequence[str] = ()) -> dict[str, Array]:
        """Move to a near solution within the bounds; a value that reaches its bound stays there."""
        F = self._fractions(columns)
        free = np.tile([name not in fixed for name in self.names], (len(F), 1))
        for _ in self.names:
            A = self._A * free[:, None, :]
            gram = A @ self._A.T + 1e-14 * np.eye(len(self._b))
            pull = np.linalg.solve(gram, (self._b - F @ self._A.T)[..., None])
            F = F + (pull * A).sum(axis=1)
            inside = (F >= 0) & (F <= 1)
            F, free = np.clip(F, 0, 1), free & inside
            if inside.all():
                break
        return dict(zip(self.names, (self.low + F * (self.high - self.low)).T, strict=True))
