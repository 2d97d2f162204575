"""The posterior of a sum of boxes, in which each draw is a set of boxes plus a GP."""

from functools import cached_property
from typing import Any

import numpy as np

from bayesego._types import Array
from bayesego.surrogates.adaptive.posterior import VISIBLE, AdaptivePosterior
from bayesego.surrogates.boxes.formula import sums_of_boxes
from bayesego.surrogates.boxes.shapes import KEYS, Boxes
from bayesego.surrogates.description import CONSENSUS
from bayesego.surrogates.formula.expression import Axis
from bayesego.surrogates.formula.mixture import Point
from bayesego.surrogates.fronts import detect_fronts
from bayesego.surrogates.predictive import Predictive


class BoxesPosterior(AdaptivePosterior):
    @cached_property
    def boxes(self) -> Boxes:
        """The boxes of all chains, with the draws on the first axis."""
        return Boxes(*(np.concatenate(self.samples[key]) for key in KEYS))

    def _offset(self, draw: int, U: Array) -> Array:
        return self.boxes.take(draw).at(U - 0.5)

    def _offset_formula(self, draws: Array, u: Point, axis: Axis) -> Any:
        return sums_of_boxes(self.boxes.take(draws), [own - 0.5 for own in u], axis)

    def leave_one_out(self) -> Predictive:
        each_run = super().leave_one_out()
        for draw, loc in enumerate(each_run.loc):
            loc += self.boxes.take(draw).change_if_left_out(self.data.U - 0.5)
        return each_run

    def _state_of(self, rows: Array) -> dict[str, Array]:
        """Heights are in the units of y, since the next fit's runs may have another range."""
        boxes = self.boxes.take(rows)
        boxes = boxes._replace(heights=boxes.heights * self.warp.spread)
        return super()._state_of(rows) | dict(zip(KEYS, boxes, strict=True))

    def parameters(self) -> dict[str, Array]:
        return super().parameters() | {"n_boxes": self._counts.reshape(self.n_chains, -1)}

    def splits(self) -> tuple[Array, Array]:
        both = zip(super().splits(), self.boxes.axis_cuts(), strict=True)
        axes, cuts = map(np.concatenate, both)
        return axes, cuts

    def findings(self, jumps: list[str]) -> list[str]:
        """Report boxes only if the runs also show a jump, as boxes can imitate a steep slope."""
        found, counts = super().findings(jumps), self._counts
        if np.mean(counts > 0) <= CONSENSUS or not (jumps or self._has_sharp_face()):
            return found
        count = round(np.median(counts[counts > 0]))
        return [f"jumps at the edges of about {count} box{'es' * (count > 1)}", *found]

    @cached_property
    def _counts(self) -> Array:
        """The number of boxes in each draw that are high enough to report."""
        least = VISIBLE * (self.data.y / self.warp.spread).var()
        return (self.boxes.heights**2 > least).sum(axis=1, dtype=float)

    def _has_sharp_face(self) -> bool:
        """Whether the runs show a discontinuity at some face of the most important box."""
        U, y = self.data.U, self.data.y
        boxes = self.boxes.take(np.flatnonzero(self._counts)[-1])
        box = boxes.take((boxes.heights**2 * boxes.hold(U - 0.5).var(axis=1)).argmax())
        within = box.normals[box.faces] @ (U - 0.5).T > box.offsets[box.faces, None]
        subsets = (np.delete(within, face, axis=0).all(axis=0) for face in range(len(within)))
        return any(detect_fronts(U[rows], y[rows]) for rows in subsets)
