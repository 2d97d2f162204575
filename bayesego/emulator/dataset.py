"""The runs that a surrogate is fitted to, whether they come from a table, arrays or a campaign."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bayesego._types import Array
from bayesego.space import Space
from bayesego.space.outputs import filled, replicates_differ
from bayesego.surrogates.compose.shape import Shape, read_shapes

if TYPE_CHECKING:
    import pandas as pd


class Curve(NamedTuple):
    columns: Array
    positions: Array  # rising
    is_named: bool = True  # False if its name is only the common stem of its columns' names


class Outputs(NamedTuple):
    """`Y` has a row for each run and a column for each name, with NaN where a value is missing."""

    names: list[str]
    Y: Array
    curves: dict[str, Curve]

    @classmethod
    def of_one(cls, name: str, y: Array) -> "Outputs":
        return cls([name], y[:, None], {})

    @property
    def positions(self) -> Array:
        """The position of each column along its curve, or NaN if it is not on a curve."""
        found = np.full(len(self.names), np.nan)
        for curve in self.curves.values():
            found[curve.columns] = curve.positions
        return found

    @property
    def groups(self) -> list[str]:
        """For each column, its curve's name or else its own."""
        found = np.array(self.names, dtype=object)
        for name, curve in self.curves.items():
            found[curve.columns] = name
        return found.tolist()


@dataclasses.dataclass(frozen=True, eq=False)
class Dataset:
    """Runs that are ready to be fitted. `Dataset.of` makes one from runs as they were reported.

    Attributes:
        space: The inputs.
        U: The runs in the unit cube.
        outputs: Their outputs. Each run has at least one value.
        errors: The known standard errors, shaped like `outputs.Y`, with 0 for an exact value.
        slopes: The derivatives of a single output with respect to `U`, with NaN where unknown.
        noisy: Whether repeating a run gives another value.
        noise_is_inferred: Whether the noise is known only from standard errors or replicates. An
            output that has neither is then taken to be free of noise.
        runs: The runs in the user's units, with an index that names them. Without them, the unit
            cube serves as the units.
        failed: The inputs of the runs that failed, in the user's units.
        several: Whether the outputs are a list, even if it has only one.
        source: The file that the runs came from.
        notes: Notes for the user on how the runs were read.
        units: The units that a table states for its columns, other than in their names.
        description: The rows, columns and bounds that were read, in words.
        reading: The options that further runs are to be read with, as JSON values.
        shapes: The known shape of each output or curve that has one.
        censored: An array shaped like `outputs.Y`, with 1 where the true result is above the value,
            -1 where it is below, and 0 where the value is exact. None if every value is exact.
    """

    space: Space
    U: Array
    outputs: Outputs
    errors: Array | None = None
    slopes: Array | None = None
    noisy: bool = False
    runs: "pd.DataFrame | None" = None
    failed: "pd.DataFrame | None" = None
    several: bool = False
    source: str = ""
    notes: Sequence[str] = ()
    description: str = ""
    noise_is_inferred: bool = False
    units: dict[str, str] = dataclasses.field(default_factory=dict)
    reading: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    shapes: Mapping[str, Shape] = dataclasses.field(default_factory=dict)
    censored: Array | None = None

    @classmethod
    def of(
        cls,
        space: Space,
        U: Array,
        outputs: Outputs,
        status: Array,
        *,
        errors: Array | None = None,
        slopes: Array | None = None,
        noise: bool = False,
        runs: "pd.DataFrame | None" = None,
        **labels: Any,
    ) -> "Dataset":
        """Apply the rules for failures, missing errors and noise.

        A run's `status` is "done"; "partial", if it failed but its values count; "failed", if they
        do not, as with a penalty; or "pending". An error that was not stated is NaN, and becomes
        typical of that output's others. The runs are noisy if `noise` says so, if any has an
        error, or if two with the same inputs differ.
        """
        failed = None if runs is None else runs[np.isin(status, ["failed", "partial"])]
        counted = np.isin(status, ["done", "partial"]) & np.isfinite(outputs.Y).any(axis=1)
        given = cls(space, U, outputs, errors, slopes, runs=runs, failed=failed, **labels)
        kept = given.subset(counted)
        errors = None if kept.errors is None else _completed(kept.errors, kept.outputs.Y)
        differ = replicates_differ(kept.U, kept.outputs.Y, kept.censored)
        noisy = noise or errors is not None or differ
        return dataclasses.replace(kept, errors=errors, noisy=noisy, noise_is_inferred=not noise)

    @property
    def response(self) -> str:
        """The name of the only output."""
        (name,) = self.outputs.names
        return name

    @property
    def y(self) -> Array:
        """The values of the only output."""
        return self.outputs.Y.squeeze(axis=1)

    @property
    def error(self) -> Array | None:
        """The known standard errors of `y`."""
        return None if self.errors is None else self.errors.squeeze(axis=1)

    @property
    def sides(self) -> Array:
        """The side on which each `y` is censored, or 0 for an exact one."""
        return (
            np.zeros(len(self.U), int) if self.censored is None else self.censored.squeeze(axis=1)
        )

    def subset(self, rows: Array) -> "Dataset":
        """Some of the runs. They stay `noisy` even if the replicates are left out."""
        parts = self.errors, self.slopes, self.censored
        errors, slopes, censored = (None if part is None else part[rows] for part in parts)
        return dataclasses.replace(
            self,
            U=self.U[rows],
            outputs=self.outputs._replace(Y=self.outputs.Y[rows]),
            errors=errors,
            censored=censored if censored is not None and censored.any() else None,
            slopes=slopes if slopes is not None and np.isfinite(slopes).any() else None,
            runs=None if self.runs is None else self.runs.iloc[rows],
        )

    def surface(self, name: str, U: Array, y: Array, error: Array | None = None) -> "Dataset":
        """The dataset of one output, or of a weight on a basis, with inputs in the unit cube."""
        errors, outputs = None if error is None else error[:, None], Outputs.of_one(name, y)
        censored = None
        if self.censored is not None and name in self.censored_outputs:
            j = self.outputs.names.index(name)
            censored = self.censored[~np.isnan(self.outputs.Y[:, j]), j, None]
        shows_noise = error is not None or replicates_differ(U, outputs.Y, censored)
        noisy = self.noisy and (shows_noise or not self.noise_is_inferred)
        return Dataset(
            self.space, U, outputs, errors, noisy=noisy, shapes=self.shapes, censored=censored
        )

    @property
    def censored_outputs(self) -> list[str]:
        """The names of the outputs that have any censored result."""
        if self.censored is None:
            return []
        return [self.outputs.names[j] for j in np.flatnonzero(self.censored.any(axis=0))]

    def with_shapes(self, monotone: Any, response_range: Any) -> "Dataset":
        """The same runs with a known shape, given by the arguments of `emulate` of these names."""
        outputs = list(dict.fromkeys(self.outputs.groups))
        shapes = read_shapes(monotone, response_range, self.space, outputs)
        return dataclasses.replace(self, shapes={**self.shapes, **shapes})

    def allowing_noise(self, noise: bool) -> "Dataset":
        """The same runs, noisy if they were or if `noise` says so."""
        return dataclasses.replace(self, noisy=True, noise_is_inferred=False) if noise else self


def _completed(stated: Array, Y: Array) -> Array | None:
    """The errors with their gaps filled, or None if every value is exact."""
    errors, measured = np.zeros_like(Y), ~np.isnan(Y)
    for j in np.flatnonzero(((stated > 0) & measured).any(axis=0)):
        errors[measured[:, j], j] = filled(stated[measured[:, j], j])
    return errors if errors.any() else None
