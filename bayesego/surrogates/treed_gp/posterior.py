"""The posterior of a treed GP."""

from functools import cached_property
from typing import Any

import numpy as np

from bayesego._types import Array
from bayesego.surrogates.base import Posterior
from bayesego.surrogates.formula.expression import Axis, constant
from bayesego.surrogates.formula.mixture import Point
from bayesego.surrogates.gp.posterior import GPPosterior
from bayesego.surrogates.treed_gp.tree import AXIS, CUT, boxes, inside


class TreedGPPosterior(GPPosterior):
    """Given a draw, the leaves are independent. `samples` holds the trees one after another."""

    @cached_property
    def _first_leaf(self) -> Array:
        return np.concatenate([[0], self.samples["n_leaves"].cumsum()])

    @cached_property
    def _boxes(self) -> list[Array]:
        return boxes(self.samples["rules"], self.data.U.shape[1])

    def _leaves_of(self, draw: int) -> range:
        return range(self._first_leaf[draw], self._first_leaf[draw + 1])

    def _inside(self, leaf: int, U: Array) -> Array:
        return inside(self._boxes[leaf], np.ascontiguousarray(U))

    def _inside_formula(self, leaves: list[int], u: Point, axis: Axis) -> Any:
        ends, held = np.array([self._boxes[leaf] for leaf in leaves]).T, 1.0
        for own, (low, high) in zip(u, ends, strict=True):
            if np.isfinite([low, high]).any():
                held = held * (constant(low, axis) < own) * (own <= constant(high, axis))
        return held

    def _draw_of(self, leaf: int) -> int:
        return int(self._first_leaf.searchsorted(leaf, side="right")) - 1

    def _by_draw(self, values: Array) -> Array:
        """Summarise each draw by the geometric mean over its runs, since the leaves vary."""
        shares = self.samples["n_runs"] / len(self._sites)
        logs = shares * np.log(np.maximum(values.T, np.finfo(float).tiny))
        return super()._by_draw(np.exp(np.add.reduceat(logs.T, self._first_leaf[:-1])))

    def parameters(self) -> dict[str, Array]:
        """`n_leaves`, and the GP's parameters as geometric means over the runs."""
        return {"n_leaves": self.samples["n_leaves"], **super().parameters()}

    def splits(self) -> tuple[Array, Array]:
        rules = self.samples["rules"]
        internal = rules[rules[:, AXIS] >= 0]
        return internal[:, AXIS].astype(int), internal[:, CUT]

    def describe(self) -> str:
        opening, counts = Posterior.describe(self), self.samples["n_leaves"]
        if (counts > 1).mean() < 0.5:
            return f"{opening} Most draws have no split, so one GP serves everywhere."
        axes, cuts = self.splits()
        axis = np.bincount(axes).argmax()
        on_axis = cuts[axes == axis]
        bins = (20 * on_axis).astype(int)
        low, high = self.data.bounds[axis]
        place = low + (high - low) * np.median(on_axis[bins == np.bincount(bins).argmax()])
        return (
            f"{opening} It divides the inputs into {counts.mean():.1f} regions on average, "
            f"most often near {self.data.names[axis]} = {place:.3g}."
        )
