"""A formula as loops over arrays, independent of any language.

Each value is computed once, in the outermost loop that can hold it. It is stored in a temporary
array if several loops need it, or loops over other axes do. The loop over draws is therefore
outermost, and the temporaries grow only as the number of runs plus the number of draws.

A program has only doubles. Its arrays are flat, and are `x`, the outputs, tables and temporaries.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np

from bayesego.surrogates.formula.expression import REDUCTIONS, Axis, Expr, walk


class Entry(NamedTuple):
    """array[start + the sum of stride * index]. An index is a loop's, or a whole `Operand`."""

    array: str
    terms: tuple[tuple[int, "Axis | Operand"], ...] = ()
    start: int = 0


Operand: TypeAlias = float | str | Entry  # a str names a scalar


class Assign(NamedTuple):
    """target = op(*args), where op is elementwise or "copy". Only sums assign a scalar twice."""

    target: str | Entry
    op: str
    args: tuple[Operand, ...]


class Sort(NamedTuple):
    """Sort `size` adjacent entries in increasing order."""

    first: Entry
    size: int


@dataclass(eq=False)
class Loop:
    """The index of `axis` runs from 0 up to `stop`, a whole number."""

    axis: Axis
    stop: Operand
    body: list["Statement"] = field(default_factory=list)


Statement: TypeAlias = Assign | Sort | Loop
_Path: TypeAlias = tuple[Loop, ...]  # from the outermost loop in


class Program(NamedTuple):
    """It reads `x`, and writes output k to the array `y{k}`, in the order of the output's axes."""

    tables: dict[str, Expr]  # constants, whose `detail` is read in C order
    temporaries: dict[str, int]  # the size of each
    body: list[Statement]


_STEPS = {"sum": ("add", 0.0), "min": ("minimum", math.inf), "max": ("maximum", -math.inf)}
_STEPS["dot"] = _STEPS["sum"]


def lower(outputs: Sequence[Expr]) -> Program:
    """The program that computes these expressions."""
    return _Lowering(outputs).program


def _loops(axes: Sequence[Axis]) -> _Path:
    return tuple(Loop(axis, float(axis.size)) for axis in axes)


def _entry(array: str, axes: Sequence[Axis]) -> Entry:
    strides = [math.prod(axis.size for axis in axes[k + 1 :]) for k in range(len(axes))]
    return Entry(array, tuple(zip(strides, axes, strict=True)))


def _at(entry: Entry, axis: Axis, index: Operand) -> Entry:
    """The entry with another index in place of an axis."""
    stride = next(stride for stride, own in entry.terms if own == axis)
    others = tuple(term for term in entry.terms if term[1] != axis)
    if isinstance(index, float):
        return Entry(entry.array, others, entry.start + stride * int(index))
    return Entry(entry.array, (*others, (stride, index)), entry.start)


class _Lowering:
    def __init__(self, outputs: Sequence[Expr]) -> None:
        self.program = Program({}, {}, [])
        self._names = (f"v{k}" for k in itertools.count())
        self._values: dict[int, Operand] = {}
        self._stores: dict[object, list[Expr]] = defaultdict(list)
        for node in walk(outputs):
            if node.op == "store":
                self._stores[node.detail].append(node)
        nodes = walk(outputs, lambda node: [a for n in self._group(node) for a in n.args])
        # Nodes that are stored together are represented by the first of them.
        nodes = list({id(self._group(node)[0]): node for node in nodes}.values())
        self._uses: dict[int, list[_Path]] = defaultdict(list)
        writes = [_loops(node.axes) for node in outputs]
        for node, path in zip(outputs, writes, strict=True):
            self._uses[id(node)].append(path)
        places = [self._place(node) for node in reversed(nodes)]
        for node, place in zip(nodes, reversed(places), strict=True):
            self._emit(node, *place)
        for k, (node, path) in enumerate(zip(outputs, writes, strict=True)):
            target = _entry(f"y{k}", node.axes)
            self._body(path).append(Assign(target, "copy", (self._values[id(node)],)))
            self._close((), path)

    def _group(self, node: Expr) -> list[Expr]:
        return self._stores[node.detail] if node.op == "store" else [node]

    def _place(self, node: Expr) -> tuple[_Path, _Path, _Path]:
        """The loops that a node's users share, those that fill its array, and its reduction."""
        whole = node.detail if node.op in ("stack", "sort") else None
        free = [axis for axis in node.axes if axis != whole]
        paths = [path for each in self._group(node) for path in self._uses[id(each)]]
        home = _while(
            [loops[0] if len(set(loops)) == 1 else None for loops in zip(*paths, strict=False)],
            free,
        )
        rest = [axis for axis in free if axis not in [loop.axis for loop in home]]
        own = _loops([*rest, node.detail] if node.op == "sort" else rest)
        inner = _loops([node.detail] if node.op in REDUCTIONS else [])
        for each in self._group(node):
            for k, arg in enumerate(each.args):
                path = home + own + inner
                if node.op == "take" and k == 0:  # it must be stored along the whole indexed axis
                    path = _while(path, [axis for axis in arg.axes if axis != node.detail])
                self._uses[id(arg)].append(path)
        return home, own, inner

    def _emit(self, node: Expr, home: _Path, own: _Path, inner: _Path) -> None:
        if not node.args:
            self._values[id(node)] = self._given(node)
            return
        body, axes = self._body(home + own), [loop.axis for loop in own]
        for each in self._group(node):
            args = tuple(self._values[id(arg)] for arg in each.args)
            if node.op == "stack":
                value: Operand = self._temporary([*axes, node.detail])
                assert isinstance(value, Entry)
                for k, arg in enumerate(args):
                    body.append(Assign(_at(value, node.detail, float(k)), "copy", (arg,)))
            else:
                value = self._scalar(each, args, body, inner)
                if own:
                    body.append(Assign(entry := self._temporary(axes), "copy", (value,)))
                    value = entry
            self._values[id(each)] = value
        self._close(home, own)
        if node.op == "sort":
            first = _at(entry, node.detail, 0.0)
            self._body(home + own[:-1]).append(Sort(first, node.detail.size))

    def _scalar(
        self, node: Expr, args: tuple[Operand, ...], body: list[Statement], inner: _Path
    ) -> Operand:
        """Emit the node's value at a place where all its axes have loops."""
        name, op = next(self._names), node.op
        if op == "take":
            assert isinstance(args[0], Entry)
            op, args = "copy", (_at(args[0], node.detail, args[1]),)
        if not inner:
            body.append(Assign(name, "copy" if op in ("store", "sort") else op, args))
            return name
        (loop,), (step, start), term = inner, _STEPS[op], args[0]
        if op == "dot":
            loop.body.append(Assign(term := next(self._names), "multiply", args[:2]))
            loop.stop = args[2] if len(args) > 2 else loop.stop
        loop.body.append(Assign(name, step, (name, term)))
        body += [Assign(name, "copy", (start,)), loop]
        return name

    def _given(self, node: Expr) -> Operand:
        if node.op == "variable":
            return Entry("x", start=node.detail)
        if not node.axes:
            return float(np.asarray(node.detail))
        self.program.tables[name := f"c{len(self.program.tables)}"] = node
        return _entry(name, node.axes)

    def _temporary(self, axes: Sequence[Axis]) -> Entry:
        name = f"t{len(self.program.temporaries)}"
        self.program.temporaries[name] = math.prod(axis.size for axis in axes)
        return _entry(name, axes)

    def _body(self, path: _Path) -> list[Statement]:
        return path[-1].body if path else self.program.body

    def _close(self, home: _Path, loops: _Path) -> None:
        """Append finished loops to their parents, after everything that they depend on."""
        for k, loop in enumerate(loops):
            self._body(home + loops[:k]).append(loop)


def _while(loops: Sequence[Loop | None], axes: Sequence[Axis]) -> _Path:
    """The outer loops, as far as they run over these axes."""
    return tuple(itertools.takewhile(lambda loop: loop and loop.axis in axes, loops))  # type: ignore[arg-type]
