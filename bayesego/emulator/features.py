"""A feature, which is a number computed from a curve such as its peak, and its posterior."""

import copy
import os
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np

from bayesego._types import Array
from bayesego.emulator import storage
from bayesego.emulator.curves.blocks import Block
from bayesego.emulator.dataset import Outputs
from bayesego.errors import InputError, unknown
from bayesego.space.outputs import READINGS
from bayesego.surrogates.base import Posterior
from bayesego.surrogates.data import Data
from bayesego.surrogates.predictive import Predictive
from bayesego.surrogates.predictor import BLOCK_CELLS
from bayesego.tables.names import find

# One output's place in a block, a name in `READINGS`, or a function of curves along the last axis.
Reading = int | str | Callable[[Array], Array]

DRAWS = 32
_SMOOTHING = 0.4  # the share of the sd given to each draw, so that the mixture has tails


def read_off(reading: Reading, positions: Array, Y: Array) -> Array:
    if isinstance(reading, int):
        return Y[..., reading]
    return READINGS[reading](positions, Y) if isinstance(reading, str) else reading(Y)


class FeaturePosterior(Posterior):
    """The posterior of a number computed from a block's outputs.

    `table` holds the outputs of the runs in `data`, for refitting. `kept` indexes the draws in use.
    """

    def __init__(
        self,
        block: Block,
        table: Outputs,
        data: Data,
        reading: Reading,
        kept: Sequence[int] = range(DRAWS),
    ) -> None:
        super().__init__(block.fits[0].surrogate, data, {}, block.fits[0].seed)
        self.block, self.table, self.reading, self.kept = block, table, reading, list(kept)

    @property
    def n_draws(self) -> int:
        return len(self.kept)

    def predict_unit(self, U: Array, noise: bool) -> Predictive:
        size = max(BLOCK_CELLS // (DRAWS * len(self.block.columns)), 1)
        pieces = np.array_split(U, len(U) // size + 1)
        values = np.hstack([self.read(self.block.samples(V, DRAWS, noise)) for V in pieces])
        mean, scale = values.mean(axis=0), _SMOOTHING * values.std(axis=0)
        loc = mean + np.sqrt(1 - _SMOOTHING**2) * (values[self.kept] - mean)
        return Predictive(loc, np.broadcast_to(scale + 1e-12 * np.ptp(self.data.y), loc.shape))

    def paths_unit(self, U: Array, index: Array, rng: np.random.Generator) -> Array:
        return np.array([self.read(path) for path in self.block.paths(U, len(index), rng)])

    def take(self, index: Array) -> Self:
        return self._changed(kept=np.take(self.kept, index).tolist())

    def with_data(self, data: Data) -> Self:
        return self._changed(data=data)

    def describe(self) -> str:
        return (
            f"It is computed from the emulated curves, which have {len(self.block.columns)} values."
        )

    def stored(self) -> storage.Stored:
        if callable(self.reading):
            raise InputError(
                "This feature is computed by a Python function, and a saved fit holds no code. "
                "Save the emulator of the whole curve, or give the feature by name: "
                f"{', '.join(READINGS)}."
            )
        options = {"reading": self.reading, "kept": self.kept}
        return storage.Stored(self.data, self.table, [self.block], self.metadata, options)

    def save(self, path: str | os.PathLike[str]) -> None:
        storage.write(path, self.stored())

    def __getstate__(self) -> dict[str, Any]:
        return vars(self)

    def read(self, Y: Array) -> Array:
        """Compute the feature of the curves along the last axis."""
        return read_off(self.reading, self.table.positions[self.block.columns], Y)

    def _changed(self, **changes: Any) -> Self:
        other = copy.copy(self)
        vars(other).update(changes, metadata=dict(self.metadata))
        return other


def lone_posterior(stored: storage.Stored) -> Posterior:
    """The posterior stored in a file that has one output."""
    (block,) = stored.blocks
    if stored.feature:
        posterior: Posterior = FeaturePosterior(block, stored.table, stored.data, **stored.feature)
    else:
        posterior = block.fits[0].with_data(stored.data)
    posterior.metadata = stored.metadata
    return posterior


def feature_names(
    function: Callable[[Array], Array] | str, curve: str | None, curves: list[str], output: str
) -> tuple[str, str]:
    """The name of the selected curve, and a name for its feature, such as "max(velocity)"."""
    if not curves:
        raise InputError(
            f"A feature is computed from a curve, and the emulator of {output} has none. Emulate "
            "all the curve's columns, with their positions."
        )
    if curve is None and len(curves) > 1:
        raise InputError(f"Name the curve. This emulator has: {', '.join(curves)}.")
    if isinstance(function, str) and function not in READINGS:
        raise unknown("function of a curve", function, READINGS)
    name = curves[0] if curve is None else find(curve, curves, "curve")
    label = function if isinstance(function, str) else getattr(function, "__name__", "")
    label = label.replace("<lambda>", "") or "feature"
    return name, f"{label}({name})"
