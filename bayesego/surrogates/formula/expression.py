"""Formulas in index notation: an expression is one number for each value of its named axes.

Operands are broadcast by the identity of their axes, so nothing is ever reshaped. Every number is
a double, and truth is 0 or 1. Python's operators, NumPy's ufuncs, `np.where` and `np.clip` work on
expressions, so code that was written for arrays can be traced. Constants are folded at once.

    op                      args                detail
    constant                                    an array, with a dimension for each axis
    variable                                    its place in the point x
    one of `ELEMENTWISE`    the operands
    sum, min, max           a                   the axis that is reduced
    dot                     a, b, maybe stop    the same; terms from `stop` on are known to be zero
    take                    a, index            the axis of a that is indexed
    stack                   the entries         the new axis
    sort                    a                   the axis along which it rises
    store                   a                   what `together` shares; the value is that of a
"""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from bayesego._types import Array

_MOST_EVALUATED = 2**20  # the most numbers in one array, unless a single point needs more
ELEMENTWISE = (
    *("add", "subtract", "multiply", "divide", "power", "minimum", "maximum"),
    *("less", "less_equal", "equal", "where"),
    *("absolute", "sqrt", "exp", "expm1", "log", "floor", "sin", "cos", "tan", "tanh"),
)
REDUCTIONS = ("sum", "min", "max", "dot")
# NumPy's annotations do not know that its functions take any object with `__array_ufunc__`.
_Operators: Any = NDArrayOperatorsMixin
_DERIVED: dict[str, Callable[..., Any]] = {
    "negative": lambda a: -1.0 * a,
    "positive": lambda a: a,
    "square": lambda a: a * a,
    "fabs": np.absolute,
    "ceil": lambda a: -np.floor(-a),
    "log10": lambda a: np.log(a) / np.log(10),
    "log1p": lambda a: np.where(1 + a == 1, a, np.log(1 + a) * a / ((1 + a) - 1)),
    "greater": lambda a, b: b < a,
    "greater_equal": lambda a, b: b <= a,
    "not_equal": lambda a, b: 1 - (a == b),
    "isnan": lambda a: a != a,
    "isfinite": lambda a: abs(a) < np.inf,
    **dict.fromkeys(("invert", "logical_not"), lambda a: 1 - a),
    **dict.fromkeys(("bitwise_and", "logical_and"), np.multiply),
    **dict.fromkeys(("bitwise_or", "logical_or"), np.maximum),
}


@dataclass(frozen=True, order=True)
class Axis:
    """An index that runs from 0 to `size`. Axes sort in the order in which they were made."""

    size: int = field(compare=False)
    number: int = field(default_factory=itertools.count().__next__)


@dataclass(frozen=True, eq=False, repr=False)
class Expr(_Operators):
    """One operation. `==` builds another expression, so collections must be keyed by `id`."""

    op: str
    args: tuple["Expr", ...]
    axes: tuple[Axis, ...]
    detail: Any = None

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Any, **options: Any) -> Any:
        """Trace a ufunc.

        An `out` argument, as in `a += b`, is ignored: expressions are immutable.
        """
        if method != "__call__":
            return NotImplemented
        operands, name = [lift(arg) for arg in args], ufunc.__name__
        if name in ELEMENTWISE:
            return _simplified(name, *operands) if len(operands) == 2 else _node(name, operands)
        if all(each.op == "constant" for each in operands) and "bitwise" not in name != "invert":
            return _node(name, operands, ufunc)
        return _DERIVED[name](*operands) if name in _DERIVED else NotImplemented

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function is np.clip:
            return np.minimum(np.maximum(args[0], args[1]), args[2])
        if function is not np.where:
            return NotImplemented
        test, yes, no = map(lift, args)
        if test.op == "constant" and (test.detail.all() or not test.detail.any()):
            return yes if test.detail.all() else no
        return _node("where", [test, yes, no])

    def __bool__(self) -> bool:
        raise TypeError("A formula cannot branch. Use np.where.")

    def is_always(self, value: float) -> bool:
        return self.op == "constant" and bool((self.detail == value).all())


def constant(values: Any, *axes: Axis) -> Expr:
    """An array, with an axis for each of its dimensions."""
    array = np.broadcast_to(np.asarray(values, dtype=float), [axis.size for axis in axes])
    order = sorted(range(len(axes)), key=axes.__getitem__)
    return Expr("constant", (), tuple(sorted(axes)), array.transpose(order))


def variable(place: int) -> Expr:
    return Expr("variable", (), (), place)


def lift(value: Any) -> Expr:
    """Return an expression unchanged, or wrap a number as a constant."""
    return value if isinstance(value, Expr) else constant(np.asarray(value).item())


def total(a: Any, axis: Axis) -> Expr:
    return _node("sum", [a], axis) if axis in lift(a).axes else lift(a * axis.size)


def least(a: Any, axis: Axis) -> Expr:
    return _node("min", [a], axis) if axis in lift(a).axes else lift(a)


def greatest(a: Any, axis: Axis) -> Expr:
    return _node("max", [a], axis) if axis in lift(a).axes else lift(a)


def dot(a: Any, b: Any, axis: Axis, stop: Expr | None = None) -> Expr:
    """The sum of a * b. A constant `stop` says that the terms from that index on are zero."""
    a, b = lift(a), lift(b)
    if axis not in a.axes or axis not in b.axes or a.is_always(0) or b.is_always(0):
        return total(a * b, axis)
    return _node("dot", [a, b] if stop is None else [a, b, stop], axis)


def take(a: Expr, axis: Axis, index: Any) -> Expr:
    """The entries of `a` at integer indices, which must lie within the axis."""
    return _node("take", [a, index], axis) if axis in a.axes else a


def stack(entries: Sequence[Any], axis: Axis) -> Expr:
    return _node("stack", entries, axis)


def sort(a: Expr, axis: Axis) -> Expr:
    return _node("sort", [a], axis)


def together(*values: Any) -> list[Expr]:
    """Mark values to be computed in one loop, so that a program need not store what they share."""
    shared = object()
    axes = {axis for value in values for axis in lift(value).axes}
    return [
        _node("store", [a], shared) if a.args and set(a.axes) == axes else a
        for a in map(lift, values)
    ]


def walk(
    outputs: Iterable[Expr], needs: Callable[[Expr], Sequence[Expr]] = lambda node: node.args
) -> list[Expr]:
    """Every node that the outputs depend on, in topological order."""
    found: dict[int, Expr] = {}
    waiting = [(node, False) for node in outputs][::-1]
    while waiting:
        node, is_ready = waiting.pop()
        if is_ready:
            found[id(node)] = node
        elif id(node) not in found:
            waiting += [(node, True), *((arg, False) for arg in reversed(needs(node)))]
    return list(found.values())


def evaluate(outputs: Sequence[Expr], X: Array) -> list[Array]:
    """Each output at the rows of X, by NumPy: (points, *its axes)."""
    nodes = walk(outputs)
    if len(X) > 1:
        sizes = (math.prod(axis.size for axis in e.axes) for e in nodes if e.op != "constant")
        if len(X) > (step := max(_MOST_EVALUATED // max(sizes, default=1), 1)):
            parts = (_evaluated(outputs, nodes, X[k : k + step]) for k in range(0, len(X), step))
            return [np.concatenate(own) for own in zip(*parts, strict=True)]
    return _evaluated(outputs, nodes, X)


def _evaluated(outputs: Sequence[Expr], nodes: Sequence[Expr], X: Array) -> list[Array]:
    points = Axis(len(X), -1)
    uses = Counter(id(arg) for node in nodes for arg in node.args) + Counter(map(id, outputs))
    values: dict[int, Expr] = {}
    for node in nodes:
        if node.op == "variable":
            values[id(node)] = constant(X[:, node.detail], points)
        else:
            args = [values[id(arg)] for arg in node.args]
            values[id(node)] = _node(node.op, args, node.detail) if args else node
        for arg in node.args:
            uses[id(arg)] -= 1
            if not uses[id(arg)]:
                del values[id(arg)]
    return [array_of(values[id(node)], points, *node.axes) for node in outputs]


def array_of(value: Expr, *axes: Axis) -> Array:
    """A constant as an array with these dimensions."""
    order = sorted(axes)
    whole = np.broadcast_to(_aligned(value, order), [axis.size for axis in order])
    return whole.transpose([order.index(axis) for axis in axes])


def _simplified(op: str, a: Expr, b: Expr) -> Expr:
    """Drop operations with no effect, so that a component that no draw has costs nothing."""
    if op == "multiply" and (a.is_always(0) or b.is_always(0)):
        return constant(0.0)
    if op == "power" and b.is_always(2):
        return a * a
    neutral = {"add": 0, "subtract": 0, "multiply": 1, "divide": 1, "power": 1}.get(op, np.nan)
    if b.is_always(neutral):
        return a
    return b if op in ("add", "multiply") and a.is_always(neutral) else _node(op, [a, b])


def _node(op: str, operands: Sequence[Any], detail: Any = None) -> Expr:
    args = tuple(map(lift, operands))
    own = [set(arg.axes) for arg in args]
    if op == "take":
        own[0].remove(detail)
    every = set().union(*own) | ({detail} if op == "stack" else set())
    axes = tuple(sorted(every - {detail} if op in REDUCTIONS else every))
    if any(arg.op != "constant" for arg in args):
        return Expr(op, args, axes, detail)
    with np.errstate(all="ignore"):
        return constant(_computed(op, args, axes, detail), *axes)


def _aligned(value: Expr, axes: Sequence[Axis]) -> Array:
    """A constant's array, with a dimension of 1 for each of the sorted axes that it lacks."""
    return value.detail[(..., *(slice(None) if axis in value.axes else None for axis in axes))]


def _computed(op: str, args: Sequence[Expr], axes: tuple[Axis, ...], detail: Any) -> Array:
    first = args[0]
    if op == "store":
        return first.detail
    if op == "dot":
        label = [*axes, detail].index
        a, b = ([each.detail, list(map(label, each.axes))] for each in args[:2])
        return np.einsum(*a, *b, [label(x) for x in axes if x in first.axes + args[1].axes],
                         optimize=True)  # fmt: skip
    if op in (*REDUCTIONS, "sort"):
        return getattr(np, op)(first.detail, axis=first.axes.index(detail))
    if op == "stack":
        others = [axis for axis in axes if axis != detail]
        return np.stack([array_of(arg, *others) for arg in args], axis=axes.index(detail))
    if op == "take":
        places = [args[1] if x == detail else constant(range(x.size), x) for x in first.axes]
        return first.detail[tuple(_aligned(each, axes).astype(int) for each in places)]
    return (detail or getattr(np, op))(*(_aligned(arg, axes) for arg in args))
