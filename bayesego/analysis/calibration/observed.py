"""Measurements as a list of values, each with its output, its settings and its position."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from bayesego.emulator.curves.outputs import Outputs
from bayesego.errors import InputError
from bayesego.tables.names import match, stem
from bayesego.tables.standard_errors import looks_like_error


class Simulated(NamedTuple):
    """The names of a simulator's outputs, which determine how measured columns are read."""

    scalars: list[str]
    curves: list[str]

    @classmethod
    def of_outputs(cls, outputs: Outputs) -> Self:
        scalars = np.compress(np.isnan(outputs.positions), outputs.names).tolist()
        return cls(scalars, list(outputs.curves))

    @classmethod
    def of_results(cls, results: Mapping[str, Any]) -> Self:
        """Build from runs' outputs by name. Their standard errors do not count as outputs."""
        names = [name for name in results if not looks_like_error(name, list(results))]
        scalars = [name for name in names if isinstance(results[name], float)]
        return cls(scalars, [name for name in names if isinstance(results[name], tuple)])

    def has(self, name: str) -> bool:
        return name in self.scalars or bool(match(name, self.scalars + self.curves, "output"))


@dataclasses.dataclass(frozen=True)
class Observed:
    """The measurements, as lists with one entry for each value.

    All fields are JSON values, with None for unknown. An array that came without positions has its
    indices in `places`. It is either a curve on the runs' grid or a set of replicates, and only the
    emulator can tell which. `axis` names a table's column of positions. `guessed_error` names a
    column that was assumed to hold errors because of its name. `unused` says which values were left
    out, and `notes` how the rest were read.

    A table that is read before any run is known also has `alternatives`, keyed by
    `alternative_name`. They are its interpretations if the error column turns out to be an output,
    or if the simulator returns no curve.
    """

    outputs: list[str]
    values: list[float]
    positions: list[float | None]
    places: list[int | None]
    errors: list[float | None]
    settings: dict[str, list[Any]]
    covariance: list[list[float]] | None = None
    axis: str | None = None
    is_table: bool = False
    guessed_error: str | None = None
    unused: list[str] = dataclasses.field(default_factory=list)
    notes: list[str] = dataclasses.field(default_factory=list)
    alternatives: dict[str, dict[str, Any]] = dataclasses.field(default_factory=dict)

    def alternative_name(self, simulated: Simulated) -> str:
        is_output = self.guessed_error is not None and simulated.has(self.guessed_error)
        lacks_curve = self.axis is not None and not simulated.curves
        return ", ".join(["no error column"] * is_output + ["no curve"] * lacks_curve)

    def given(self, simulated: Simulated) -> "Observed":
        """The interpretation that agrees with the simulator's outputs."""
        other = self.alternatives.get(self.alternative_name(simulated))
        return self if other is None else Observed(**other)


def refuse_other_unit(name: str, known: list[str]) -> None:
    for other in known:
        if stem(other) == stem(name) and name.endswith((")", "]")) and other.endswith((")", "]")):
            raise InputError(
                f"The units do not match: the observed data have {name!r}, and the runs have "
                f"{other!r}. Convert the measurements, and name the column as the runs do."
            )
