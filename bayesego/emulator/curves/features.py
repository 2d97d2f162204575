"""A number that is read off a curve, such as its peak, with the posterior that follows."""

from collections.abc import Callable

import numpy as np

from bayesego._types import Array
from bayesego.emulator.curves.blocks import Block
from bayesego.emulator.curves.outputs import Outputs
from bayesego.errors import InputError
from bayesego.surrogates.base import Posterior
from bayesego.surrogates.data import Data
from bayesego.surrogates.predictive import Predictive
from bayesego.surrogates.predictor import BLOCK_CELLS

_DRAWS = 32
_SMOOTHING = 0.4  # the share of the sd that each draw keeps, so that there are tails to search


class FeaturePosterior(Posterior):
    """`feature` maps a block's outputs, along the last axis, to one number.

    `table` holds the outputs of the runs in `data`, for refitting.
    """

    def __init__(
        self,
        block: Block,
        feature: Callable[[Array], Array],
        data: Data,
        table: Outputs | None = None,
    ) -> None:
        super().__init__(block.fits[0].surrogate, data, {}, block.fits[0].seed)
        self.block, self.feature, self.table = block, feature, table

    @property
    def n_draws(self) -> int:
        return _DRAWS

    def with_data(self, data: Data) -> Posterior:
        return FeaturePosterior(self.block, self.feature, data, self.table)

    def save(self, path: object) -> None:
        raise InputError("This is read off an emulator of curves. Save that one.")

    def predict_unit(self, U: Array, noise: bool) -> Predictive:
        size = max(BLOCK_CELLS // (_DRAWS * len(self.block.columns)), 1)
        pieces = np.array_split(U, len(U) // size + 1)
        values = np.hstack([self.feature(self.block.samples(V, _DRAWS)) for V in pieces])
        mean, scale = values.mean(axis=0), _SMOOTHING * values.std(axis=0)
        loc = mean + np.sqrt(1 - _SMOOTHING**2) * (values - mean)
        return Predictive(loc, np.broadcast_to(scale + 1e-12 * np.ptp(self.data.y), loc.shape))

    def paths_unit(self, U: Array, index: Array, rng: np.random.Generator) -> Array:
        return np.array([self.feature(path) for path in self.block.paths(U, len(index), rng)])

    def describe(self) -> str:
        return f"It is read off the emulated curves, which have {len(self.block.columns)} values."
