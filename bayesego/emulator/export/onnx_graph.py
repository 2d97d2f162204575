"""A formula as ONNX operators on tensors of doubles.

A value's tensor has the points first, unless it is a constant, and then its axes in their order.
Only operators that ONNX Runtime implements for doubles are used.
"""

import itertools
import math
import string
from collections.abc import Sequence
from typing import Any

import numpy as np
from onnx import NodeProto, TensorProto, helper, numpy_helper

from bayesego.surrogates.formula.expression import Axis, Expr, walk

OPSET = 17
_POINTS = Axis(0, -1)
_DIRECT = {
    **{"add": "Add", "subtract": "Sub", "multiply": "Mul", "divide": "Div", "power": "Pow"},
    **{"minimum": "Min", "maximum": "Max", "absolute": "Abs"},
    **{name: name.title() for name in ("sqrt", "exp", "log", "floor", "sin", "tanh")},
}
_COMPARISONS = {"less": "Less", "less_equal": "LessOrEqual", "equal": "Equal"}


class Graph:
    """Operators in the order in which they run. Each method returns the name of its result."""

    def __init__(self, prefix: str) -> None:
        self.nodes: list[NodeProto] = []
        self.tables: list[TensorProto] = []
        self._names = (f"{prefix}{k}" for k in itertools.count())
        self._known: dict[Any, str] = {}

    def add(self, op: str, *args: Any, n_outputs: int = 1, **attributes: Any) -> str:
        """Append an operator. An argument that is not a string is stored as a constant."""
        inputs = [arg if isinstance(arg, str) else self.table(arg) for arg in args]
        outputs = list(itertools.islice(self._names, n_outputs))
        self.nodes.append(helper.make_node(op, inputs, outputs, **attributes))
        return outputs[0]

    def table(self, values: Any) -> str:
        array = np.asarray(values)
        array = array.astype(np.int64) if array.dtype.kind == "i" else array
        if (key := (array.dtype, array.shape, array.tobytes())) not in self._known:
            self._known[key] = next(self._names)
            self.tables.append(numpy_helper.from_array(array, self._known[key]))
        return self._known[key]


class Translation:
    """Adds to a graph the operators of some expressions, whose points are the rows of `x`."""

    def __init__(self, graph: Graph, x: str, outputs: Sequence[Expr]) -> None:
        self._graph, self._add, self._x = graph, graph.add, x
        self._n_points = graph.add("Shape", x, end=1)
        self._tensors: dict[int, str] = {}
        for node in walk(outputs):
            if node.op != "constant":
                self._tensors[id(node)] = self._translated(node)

    def whole(self, node: Expr, axes: Sequence[Axis]) -> str:
        """The tensor (point, *axes), repeated along whatever the node does not depend on."""
        sizes = np.array([axis.size for axis in axes], dtype=int)
        shape = self._add("Concat", self._n_points, sizes, axis=0) if axes else self._n_points
        return self._add("Expand", self._aligned(node, axes), shape)

    def _aligned(self, node: Expr, axes: Sequence[Axis]) -> str:
        """The node's tensor, with a dimension of 1 for each of the sorted axes that it lacks."""
        lacking = [k + 1 for k, axis in enumerate(axes) if axis not in node.axes]
        if node.op == "constant":
            return self._graph.table(np.expand_dims(node.detail, [0, *lacking]))
        tensor = self._tensors[id(node)]
        return self._add("Unsqueeze", tensor, lacking) if lacking else tensor

    def _translated(self, node: Expr) -> str:
        add, op, axis = self._add, node.op, node.detail
        if op == "variable":
            return add("Gather", self._x, node.detail, axis=1)
        first = node.args[0]
        match op:
            case "store":
                return self._tensors[id(first)]
            case "sum":
                return add("ReduceSum", self._tensors[id(first)], [_place(axis, first)], keepdims=0)
            case "min" | "max":
                axes = [_place(axis, first)]
                return add(f"Reduce{op.title()}", self._tensors[id(first)], axes=axes, keepdims=0)
            case "sort":
                tensor, place = self._tensors[id(first)], _place(axis, first)
                return add("TopK", tensor, [axis.size], n_outputs=2, axis=place, largest=0)
            case "stack":
                others = [each for each in node.axes if each != axis]
                place = _place(axis, node)
                rows = (add("Unsqueeze", self.whole(arg, others), [place]) for arg in node.args)
                return add("Concat", *rows, axis=place)
            case "dot":
                return self._dot(node)
            case "take":
                return self._take(node)
        return self._elementwise(node)

    def _elementwise(self, node: Expr) -> str:
        add, op = self._add, node.op
        if kept := self._nearly_neutral(node):
            return kept
        args = [self._aligned(arg, node.axes) for arg in node.args]
        if op in _DIRECT:
            return add(_DIRECT[op], *args)
        if op in _COMPARISONS:
            return add("Cast", add(_COMPARISONS[op], *args), to=TensorProto.DOUBLE)
        if op == "where":
            return add("Where", add("Cast", args[0], to=TensorProto.BOOL), *args[1:])
        if op == "expm1":  # it is 2 t / (1 - t) for t = tanh(x / 2), which keeps a small x's digits
            t = add("Tanh", add("Mul", *args, 0.5))
            small = add("Div", add("Add", t, t), add("Sub", 1.0, t))
            return add("Where", add("Less", *args, 1.0), small, add("Sub", add("Exp", *args), 1.0))
        cosine = add("Sin", add("Add", *args, math.pi / 2))
        return cosine if op == "cos" else add("Div", add("Sin", *args), cosine)

    def _nearly_neutral(self, node: Expr) -> str | None:
        """Arithmetic with a number such as 1e-60 or 1 + 1e-9, in a form that is not optimised away.

        ONNX Runtime drops an operator whose constant is neutral when rounded to single precision.
        """
        for k, arg in enumerate(node.args):
            if arg.op != "constant" or arg.detail.size > 1:
                continue
            value, other = arg.detail.item(), node.args[1 - k]
            if abs(value) < 1e-37 and (node.op == "add" or (node.op == "subtract" and k == 1)):
                term = value if node.op == "add" else -value
                return self._add("Sum", self._aligned(other, node.axes), term)
            if abs(value - 1) < 1e-6 and node.op in ("multiply", "divide"):
                operands: list[Any] = [self._aligned(other, node.axes)]
                operands.insert(k, 2 * value)
                factor = 2.0 if node.op == "divide" and k == 1 else 0.5
                return self._add("Mul", self._add(_DIRECT[node.op], *operands), factor)
        return None

    def _dot(self, node: Expr) -> str:
        letters = dict(
            zip([_POINTS, node.detail, *node.axes], string.ascii_lowercase, strict=False)
        )

        def subscripts(each: Expr) -> str:
            return "".join(map(letters.__getitem__, _dimensions(each)))

        a, b = node.args[:2]
        equation = f"{subscripts(a)},{subscripts(b)}->{subscripts(node)}"
        return self._add("Einsum", self._own(a), self._own(b), equation=equation)

    def _take(self, node: Expr) -> str:
        """Gather from the flattened tensor, at the sum of each axis's index times its stride."""
        add, (source, index) = self._add, node.args
        chosen = add("Cast", self._aligned(index, node.axes), to=TensorProto.INT64)
        flat, stride = np.zeros([1] * (1 + len(node.axes)), dtype=int), 1
        for axis in reversed(source.axes):
            if axis == node.detail:  # no index is out of range, even at a point that is not valid
                chosen = add("Mul", add("Clip", chosen, 0, axis.size - 1), stride)
            else:
                shape = [1, *(each.size if each == axis else 1 for each in node.axes)]
                flat = flat + stride * np.arange(axis.size).reshape(shape)
            stride *= axis.size
        places = add("Add", chosen, flat)
        if source.op != "constant":
            starts = add("Range", 0, add("Mul", add("Squeeze", self._n_points), stride), stride)
            places = add("Add", places, add("Reshape", starts, [-1] + [1] * len(node.axes)))
        return add("Gather", add("Reshape", self._own(source), [-1]), places)

    def _own(self, node: Expr) -> str:
        return self._graph.table(node.detail) if node.op == "constant" else self._tensors[id(node)]


def _dimensions(node: Expr) -> tuple[Axis, ...]:
    return node.axes if node.op == "constant" else (_POINTS, *node.axes)


def _place(axis: Axis, node: Expr) -> int:
    return _dimensions(node).index(axis)
