"""The derivative of an emulator's mean in the user's units, and its uncertainty."""

import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesego._progress import progress
from bayesego._types import Array
from bayesego._wording import either, listing
from bayesego.emulator.curves.blocks import Block, Reduced, Single
from bayesego.emulator.features import FeaturePosterior
from bayesego.errors import InputError
from bayesego.space import Space
from bayesego.space.derivatives import unit_slopes
from bayesego.space.inputs import Choice
from bayesego.surrogates.base import Posterior, name_of
from bayesego.surrogates.differences import differentiate, slope_sd, why_no_derivative
from bayesego.surrogates.predictor import BLOCK_CELLS
from bayesego.tables.layout import rows_text

# A nearby discontinuity is reported if it adds this share to the point's steepest slope, or to the
# slope of a line across the whole range of the responses.
_NOTABLE_JUMP = 0.25
_MOST_DERIVATIVES = 1000  # in one block of work


def check_differentiable(fits: Iterable[Posterior]) -> None:
    """Refuse fits whose mean has no derivative, or one that is zero wherever it exists."""
    for fit in fits:
        if how := why_no_derivative(fit):
            remedy = either("surrogate='gp'", "--surrogate gp")
            raise InputError(
                f"{name_of(fit.surrogate)} predicts {how}, so its mean has no derivative. Fit a "
                f"smooth surrogate, such as with {remedy}."
            )


@dataclass(frozen=True, eq=False)
class Gradient:
    """Derivatives at validated `points`, coded as U. Results are (point, input, output)."""

    space: Space
    blocks: list[Block]
    points: pd.DataFrame
    U: Array

    def mean(self, y: Array) -> Array:
        """The derivative of the mean. It warns near discontinuities. `y` holds the outputs."""
        local, coarse = self._by_input(self._mean_slopes, 2)
        steepest = np.maximum(np.nanmax(np.abs(local), axis=1), np.nanmax(y, 0) - np.nanmin(y, 0))
        jumps = (np.abs(coarse - local) > _NOTABLE_JUMP * steepest[:, None]).any(axis=2)
        if jumps.any():
            warnings.warn(
                "The mean jumps or bends sharply along "
                f"{listing(np.array(self.space.names)[jumps.any(axis=0)])}, at or very near "
                f"{rows_text(self.points.index[jumps.any(axis=1)])}. It has no derivative across "
                "a discontinuity, so the gradient there is one-sided and does not include the "
                "jump.",
                stacklevel=3,
            )
        return local / self._per_unit

    def sd(self) -> Array:
        """The posterior sd of the derivative, which is zero for an inactive input."""
        (sd,) = self._by_input(self._slope_sds, 1)
        for name, is_inactive in self.space.idle(self.points).items():
            sd[is_inactive, self.space.names.index(name)] = 0.0
        if np.isinf(sd).any():
            warnings.warn(
                "The fitted kernel's sample paths are too rough to have a derivative, so the sd "
                "of the gradient is infinite. Use a Matérn or Gaussian kernel for a finite sd.",
                stacklevel=3,
            )
        return sd / self._per_unit

    def _mean_slopes(self, block: Block, U: Array, columns: Array) -> Array:
        return np.array(differentiate(lambda V: block.mean(self.space.settled(V)), U, columns))

    def _slope_sds(self, block: Block, U: Array, columns: Array) -> Array:
        fit = block.fits[0]
        if isinstance(fit, FeaturePosterior) and isinstance(fit.block, Reduced):
            return fit.block.slope_sd(U, columns, fit.read)[None, ..., None]
        if isinstance(block, Single):
            return slope_sd(fit, U, columns)[None, ..., None]
        return block.slope_sd(U, columns, lambda curves: curves)[None]

    def _by_input(self, slopes: Callable[[Block, Array, Array], Array], n_arrays: int) -> Array:
        """Gather the blocks' arrays of slopes in the unit cube. A category has NaN."""
        inputs = self.space.inputs.values()
        numeric = np.flatnonzero([not isinstance(each, Choice) for each in inputs])
        if not len(numeric):
            raise InputError("Every input is a category, so there is no gradient.")
        columns, n_outputs = self._starts[numeric], sum(len(b.columns) for b in self.blocks)
        found = np.full((n_arrays, len(self.U), len(inputs), n_outputs), np.nan)
        size = max(min(_MOST_DERIVATIVES, BLOCK_CELLS // n_outputs) // len(columns), 1)
        with progress("Differentiating", len(self.U)) as update:
            for start in range(0, len(self.U), size):
                rows = slice(start, start + size)
                for block in self.blocks:
                    own = slopes(block, self.U[rows], columns)
                    found[:, rows, numeric[:, None], block.columns] = own
                update(start + len(self.U[rows]))
        return found

    @property
    def _starts(self) -> Array:
        return np.array([columns.start for columns in self.space.columns.values()])

    @property
    def _per_unit(self) -> Array:
        """The change in each input for a unit change in its coded value."""
        ones = dict.fromkeys(self.space.names, np.ones(len(self.U)))
        found = unit_slopes(self.space, self.points, ones)
        return np.ones(1) if found is None else found[:, self._starts, None]
