"""Stored trees, and their sum at new points.

Trees are stored as one array of nodes in preorder, tree after tree and draw after draw. For
prediction, a tree is rewritten as the value of its leftmost leaf plus one step function per
splitting rule: the points that the rule sends right gain the difference between the leftmost leaves
of its two children. Each step function is one comparison and one masked addition on 64 points at a
time, whose sums stay in registers.

Most rules are roots, whose step functions depend on one input only. If an input has many of them,
they are summed once into a look-up table (a staircase) over its bins.
"""

import numpy as np

from bayesego._numerics.compiling import compiled
from bayesego._types import Array
from bayesego.surrogates.bart.bitsets import WORD, add_to_word, local_values, padded, word_below
from bayesego.surrogates.bart.trees import LEAF

KEPT = np.dtype([("value", "f8"), ("axis", "u2"), ("cut", "u2")], align=True)

# The points of a node at depth D are held in slot 2 D, or 2 D + 1 if it is a right child.
_STEP = np.dtype([("jump", "f8"), ("axis", "u2"), ("cut", "u2"), ("slot", "u4")])

_ROOTS_PER_LOOKUP = 8  # one table look-up takes about as long as this many rules
_MAX_HEIGHTS = 2**22


def as_nodes(axis: Array, cut: Array, value: Array) -> Array:
    """Join three plain arrays to one of KEPT."""
    nodes = np.zeros(len(cut), KEPT)
    nodes["axis"], nodes["cut"], nodes["value"] = axis, cut, value
    return nodes


def tree_sizes(cut: Array) -> Array:
    """The number of nodes in each tree. A tree ends where its leaves first outnumber its rules."""
    surplus = np.maximum.accumulate(np.cumsum(np.where(cut == LEAF, 1, -1)).clip(min=0))
    ends = np.flatnonzero(np.diff(surplus, prepend=0)) + 1
    return np.diff(ends, prepend=0)


class Forests:
    """One sum of trees per draw, given all their `nodes` and how many belong to each draw."""

    def __init__(self, nodes: Array, n_nodes: Array) -> None:
        self.steps = np.zeros(np.count_nonzero(nodes["cut"]), _STEP)
        self.first_step = np.zeros(len(n_nodes) + 1, np.int64)
        self.base = np.zeros(len(n_nodes))
        ends, stack = np.cumsum(n_nodes, dtype=np.int64), np.zeros(n_nodes.max() + 1)
        _write_steps(nodes, ends, self.steps, self.first_step, self.base, stack)
        self.n_slots = int(self.steps["slot"].max(initial=0)) + 4
        self.axes, self.staircases = self._gather_roots()

    def _gather_roots(self) -> tuple[Array, Array]:
        """Move the jumps of root rules into look-up tables, indexed by draw, input and bin."""
        steps, n_draws = self.steps, len(self.base)
        roots = steps["slot"] == 0
        n_bins = int(steps["cut"].max(initial=0)) + 1
        axes = np.flatnonzero(np.bincount(steps["axis"][roots]) >= _ROOTS_PER_LOOKUP * n_draws)
        axes = axes[: _MAX_HEIGHTS // (n_draws * n_bins)]
        moved = roots & np.isin(steps["axis"], axes)
        draw = np.repeat(np.arange(n_draws), np.diff(self.first_step))[moved]
        heights = np.zeros((n_draws, len(axes), n_bins))
        places = draw, np.searchsorted(axes, steps["axis"][moved]), steps["cut"][moved]
        np.add.at(heights, places, steps["jump"][moved])
        steps["jump"][moved] = 0.0
        # A root with a rule below it is kept, because it routes the points to that rule.
        kept = ~moved | ~np.roll(roots, -1)
        self.steps, self.first_step = steps[kept], np.append(0, np.cumsum(kept))[self.first_step]
        return axes, np.cumsum(heights, axis=2, out=heights)

    def __call__(self, bins: Array, shift: float, scale: float) -> Array:
        """shift + scale * (each draw's sum of trees) at `bins` (n, d): (n_draws, n)."""
        out = np.empty((len(self.base), len(bins)))
        slots = np.full(self.n_slots, ~np.uint64(0))
        columns = padded(bins.T, np.int16)
        stairs = np.minimum(columns[self.axes], self.staircases.shape[2] - 1).astype(np.uint16)
        forests = self.steps, self.first_step, self.base, self.staircases
        _sum_steps(*forests, columns, stairs, shift, scale, slots, out)
        return out


@compiled(_nrt=False, no_cfunc_wrapper=True)
def _write_steps(
    nodes: Array, ends: Array, steps: Array, first_step: Array, base: Array, stack: Array
) -> None:
    start = n_steps = 0
    for draw in range(len(ends)):
        # Forwards, the stack holds the slots of the nodes to come; a root's is 0.
        height = 0
        for v in range(start, ends[draw]):
            slot = int(stack[height - 1]) if height else 0
            height = max(height - 1, 0)
            if nodes[v].cut != LEAF:
                step = steps[n_steps]
                step.axis, step.cut, step.slot = nodes[v].axis, nodes[v].cut, slot
                stack[height], stack[height + 1] = (slot | 1) + 2, (slot | 1) + 1
                height += 2
                n_steps += 1
        first_step[draw + 1] = last = n_steps
        # Backwards, it holds the value of the leftmost leaf of each finished subtree.
        for v in range(ends[draw] - 1, start - 1, -1):
            if nodes[v].cut == LEAF:
                stack[height] = nodes[v].value
                height += 1
            else:
                height, last = height - 1, last - 1
                steps[last].jump = stack[height - 1] - stack[height]
                stack[height - 1] = stack[height]
        for tree in range(height):
            base[draw] += stack[tree]
        start = ends[draw]


@compiled(_nrt=False, no_cfunc_wrapper=True)
def _sum_steps(
    steps: Array,
    first_step: Array,
    base: Array,
    staircases: Array,
    bins: Array,
    stairs: Array,
    shift: float,
    scale: float,
    slots: Array,
    out: Array,
) -> None:
    sums = local_values()
    for draw in range(len(base)):
        own_steps = steps[first_step[draw] : first_step[draw + 1]]
        for word in range(bins.shape[1] // WORD):
            for i in range(WORD):
                sums[i] = base[draw]
            for s in range(len(own_steps)):
                step = own_steps[s]
                points = slots[step.slot]
                left = points & word_below(bins[step.axis], word, step.cut)
                slots[(step.slot | 1) + 1], slots[(step.slot | 1) + 2] = left, points ^ left
                if step.jump:
                    add_to_word(sums, points ^ left, step.jump)
            target = out[draw][word * WORD :]
            for i in range(min(WORD, len(target))):
                target[i] = sums[i]
        row = out[draw]
        for k in range(len(stairs)):
            heights, stair = staircases[draw, k], stairs[k]
            for i in range(len(row)):
                row[i] += heights[stair[i]]
        for i in range(len(row)):
            row[i] = shift + scale * row[i]
