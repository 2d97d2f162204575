"""Sums of trees as a formula, with one step function per rule as in `forests.py`."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from bayesego._types import Array
from bayesego.surrogates.bart.trees import LEAF
from bayesego.surrogates.formula.expression import Axis, constant, dot, stack, take
from bayesego.surrogates.formula.mixture import Point

_Path = tuple[tuple[int, int, bool], ...]  # each rule's input and cut, and whether to go right


def sums_of_trees(forests: Sequence[Array], places: Point, axis: Axis) -> Any:
    """Each draw's sum of trees. A point goes right if its place exceeds the rule's cut."""
    inputs, found = Axis(len(places)), 0.0
    point, steps = stack(places, inputs), [_steps(nodes) for nodes in forests]
    # Rules are grouped by depth, so that the many shallow ones do not pay for the deep ones.
    for depth in sorted({len(path) for own in steps for path in own}):
        paths = [[path for path in own if len(path) == depth] for own in steps]
        step = Axis(max(map(len, paths)))
        jumps, rules = np.zeros((axis.size, step.size)), np.zeros((axis.size, step.size, depth, 3))
        for draw, own in enumerate(paths):
            jumps[draw, : len(own)] = [steps[draw][path] for path in own]
            rules[draw, : len(own)] = np.reshape(own, (len(own), depth, 3))
        taken: Any = 1.0
        for rule in rules.transpose(2, 3, 0, 1):
            which, cut, right = (constant(values, axis, step) for values in rule)
            above = take(point, inputs, which) > cut
            taken = taken * (above if right.is_always(1) else above == right)
        count = constant(list(map(len, paths)), axis)
        found = found + dot(constant(jumps, axis, step), taken, step, count)
    return found


def _steps(nodes: Array) -> dict[_Path, float]:
    """Map each path to the value that its points gain. Trees that share a path share one entry."""
    steps: dict[_Path, float] = defaultdict(float)
    rest: Iterator[Any] = iter(nodes.tolist())

    def leftmost(node: tuple[float, int, int], path: _Path) -> float:
        value, axis, cut = node
        if cut == LEAF:
            return value
        left, right = ((*path, (axis, cut, side)) for side in (False, True))
        value = leftmost(next(rest), left)
        steps[right] += leftmost(next(rest), right) - value
        return value

    steps[()] = sum(leftmost(root, ()) for root in rest)
    return steps
