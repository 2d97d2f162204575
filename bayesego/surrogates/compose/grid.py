"""Splines on a grid over the monotone inputs, which are monotone everywhere, not just at nodes.

A tensor product of B-splines is monotone if its coefficients are. The splines are quadratic, so
that they have a gradient.

A *table* of coefficients has one axis for each monotone input, along which the response must
increase. It is either an array, whose axes are integers, or a formula, whose axes are `Axis`
objects; the same code handles both. A *slice* is one setting of the other inputs.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from bayesego._types import Array
from bayesego.surrogates.formula.expression import Axis, constant, greatest, least, take, total
from bayesego.surrogates.predictor import BLOCK_CELLS

_SIZES = {1: (48, 256), 2: (16, 48), 3: (9, 16)}  # the fewest and the most nodes along an input
_MOST_IN_SLICES = 12  # for three monotone inputs among others, where each point needs its own grid
_BAND_SDS = 2.5  # the half-width, in standard deviations, of the band that `confined` uses


class Grid(NamedTuple):
    """`nodes` has a row for each of the `columns`, in the order in which the response rises."""

    columns: Array
    nodes: Array

    @classmethod
    def around(cls, runs: Array, signs: Array) -> "Grid":
        """A grid over the unit cube and a little beyond the runs, with more nodes for more runs."""
        (n, dim), columns = runs.shape, np.flatnonzero(signs)
        size = int(np.clip(4 * n ** (1 / dim) + 1, *_SIZES[len(columns)]))
        if len(columns) == 3 < dim:
            size = min(size, _MOST_IN_SLICES)
        low = np.minimum(runs[:, columns].min(axis=0) - 1.5 / n, 0.0)
        high = np.maximum(runs[:, columns].max(axis=0) + 1.5 / n, 1.0)
        nodes = low[:, None] + np.outer(high - low, (np.arange(size) - 0.5) / (size - 2))
        return cls(columns, np.where(signs[columns, None] > 0, nodes, nodes[:, ::-1]))

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.nodes.shape[1],) * len(self.columns)

    @property
    def axes(self) -> range:
        """The grid's axes in an array of tables, whose first axis runs over the slices."""
        return range(1, len(self.columns) + 1)

    def slices(self, U: Array) -> tuple[Array, Array]:
        """Return the distinct slices among the points, and the index of each point's slice."""
        rest = np.array(U)
        rest[:, self.columns] = 0.0
        return np.unique(rest, axis=0, return_inverse=True)

    def points(self, slices: Array) -> Array:
        """Every node of every slice, as rows."""
        points = np.repeat(slices[:, None], np.prod(self.shape), axis=1)
        points[..., self.columns] = list(itertools.product(*self.nodes))
        return points.reshape(-1, slices.shape[1])

    def traced(self, u: Sequence[Any]) -> tuple[list[Axis], list[Any]]:
        """For a formula: the grid's axes, and the coordinates of the nodes of u's slice."""
        axes, nodes = [Axis(size) for size in self.shape], list(u)
        for column, own, axis in zip(self.columns, self.nodes, axes, strict=True):
            nodes[column] = constant(own, axis)
        return axes, nodes

    def evaluate(self, tables_of: Callable[[Array], Array], U: Array, width: int) -> Array:
        """Evaluate the splines at U: (point, width).

        `tables_of` returns the tables of some slices.
        """
        slices, which = self.slices(U)
        size = max(BLOCK_CELLS // (int(np.prod(self.shape)) * width), 1)
        values = np.empty((len(U), width))
        for start in range(0, len(slices), size):
            rows = np.flatnonzero((start <= which) & (which < start + size))
            tables = tables_of(slices[start : start + size])
            values[rows] = self.at(tables, self.axes, U[rows].T[..., None], which[rows] - start)
        return values

    def at(self, tables: Any, axes: Sequence[Any], u: Any, which: Array | None = None) -> Any:
        """Evaluate the splines with these coefficients, where `u[j]` is coordinate j.

        For arrays, `which` gives each point's table. Beyond the grid, a spline continues with the
        mean slope of that face, because unequal slopes could break monotonicity along the other
        inputs.
        """
        last = self.nodes.shape[1] - 1
        rows = zip(self.columns, self.nodes, strict=True)
        places = [(u[j] - nodes[0]) / (nodes[1] - nodes[0]) for j, nodes in rows]
        inside = [np.clip(place, 0.5, last - 0.5) for place in places]

        def blend(nodes: list[Any]) -> Any:
            if len(nodes) == len(axes):
                return _entries(tables, axes, nodes, which)
            middle = np.minimum(np.floor(inside[len(nodes)] + 0.5), last - 1)
            below, at, above = (blend([*nodes, middle + step]) for step in (-1, 0, 1))
            t = inside[len(nodes)] - middle
            return at + (0.5 + t) ** 2 / 2 * (above - at) - (0.5 - t) ** 2 / 2 * (at - below)

        value = blend([])
        for axis, place, within in zip(axes, places, inside, strict=True):
            for end, beyond in ((0, np.minimum), (last - 1, np.maximum)):
                rise = _face(tables, axes, axis, end + 1) - _face(tables, axes, axis, end)
                value = value + beyond(place - within, 0.0) * _entries(rise, [], [], which)
        return value


def coefficients(values: Any, axes: Sequence[Any]) -> tuple[Any, Any]:
    """Return the coefficients of a spline through the nodes' values, and its approximate error.

    The coefficients are limited, so that the spline does not overshoot at a discontinuity.
    """
    missed: Any = 0.0
    for axis in axes:
        before, after = _differences(values, axis)
        room = np.minimum(abs(before), abs(after)) / 2
        change = np.clip((before - after) / 8, -room, room)
        values = values + change
        before, after = _differences(values, axis)
        missed = missed + (change + (after - before) / 8) ** 2
    return values, np.sqrt(missed)


def confined(tables: Any, centre: Any, spread: Any, axes: Sequence[Any]) -> Any:
    """Clip the tables between the running maximum of a lower bound and minimum of an upper bound.

    Otherwise `rising` would let a wide posterior far from the runs shift the fit at the runs.
    """
    low = _running(np.maximum, centre - _BAND_SDS * spread, axes, -1)
    high = _running(np.minimum, centre + _BAND_SDS * spread, axes, 1)
    return np.clip(tables, np.minimum(low, high), np.maximum(low, high))


def rising(tables: Any, axes: Sequence[Any]) -> Any:
    """Make tables increasing, by averaging their tightest increasing upper and lower bounds."""
    return (_running(np.maximum, tables, axes, -1) + _running(np.minimum, tables, axes, 1)) / 2


def _differences(table: Any, axis: Any) -> tuple[Any, Any]:
    """The backward and forward differences at each node. End nodes copy their neighbours'."""
    below, at, above = (_shifted(table, axis, step, margin=1) for step in (-1, 0, 1))
    return at - below, above - at


def _shifted(table: Any, axis: Any, step: int, margin: int = 0) -> Any:
    """The entry `step` nodes further on, after moving each node at least `margin` from the ends."""
    size = axis.size if isinstance(axis, Axis) else table.shape[axis]
    index = np.clip(np.arange(size).clip(margin, size - 1 - margin) + step, 0, size - 1)
    if isinstance(axis, Axis):
        return take(table, axis, constant(index, axis))
    return table.take(index, axis)


def _running(extreme: np.ufunc, table: Any, axes: Sequence[Any], side: int) -> Any:
    """The extreme over each node and all those before it (`side` -1) or after it (1)."""
    # A formula has no loop that carries a value. Along one long axis, use a scan that doubles its
    # reach at each stage. With several axes each is short, and the stages would overfill a C
    # program's stack.
    if isinstance(axes[0], Axis) and len(axes) == 1:
        for stage in range((axes[0].size - 1).bit_length()):
            table = extreme(table, _shifted(table, axes[0], side * 2**stage))
        return table
    if isinstance(axes[0], Axis):
        for axis in axes:
            other, nodes = Axis(axis.size), np.arange(axis.size)
            index = constant((nodes[:, None] + side * nodes).clip(0, nodes[-1]), axis, other)
            table = (greatest if extreme is np.maximum else least)(take(table, axis, index), other)
        return table
    table = table.copy()
    for axis in axes:  # `accumulate` takes several times as long
        for done, own in itertools.pairwise(np.moveaxis(table, axis, 0)[::-side]):
            extreme(own, done, out=own)
    return table


def _face(table: Any, axes: Sequence[Any], axis: Any, node: int) -> Any:
    """The mean of the entries at one node of an axis."""
    if not isinstance(axis, Axis):
        return np.moveaxis(table, axis, 1)[:, node].mean(axis=tuple(axes[:-1]))
    table = take(table, axis, node)
    for other in axes:
        table = total(table, other) / other.size
    return table


def _entries(table: Any, axes: Sequence[Any], nodes: Sequence[Any], which: Array | None) -> Any:
    if which is not None:
        return table[which, *(node.astype(int).ravel() for node in nodes)]
    for axis, node in zip(axes, nodes, strict=True):
        table = take(table, axis, node)
    return table
