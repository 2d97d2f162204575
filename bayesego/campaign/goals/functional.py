"""The goal of minimising or maximising a function of a curve."""

import dataclasses
import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesego._types import Array
from bayesego.campaign.goals.minimum import Minimum
from bayesego.campaign.models.evidence import Evidence
from bayesego.campaign.models.fits import Models
from bayesego.errors import InputError, unknown
from bayesego.space import Point, Space
from bayesego.space.outputs import READINGS, as_curve
from bayesego.surrogates.base import Posterior

if TYPE_CHECKING:
    from bayesego.emulator import Emulator

_OWN = "your own function"  # stored in place of a callable


@dataclasses.dataclass(frozen=True)
class Functional(Minimum):
    """The goal of optimising a quantity computed from a curve, such as its peak.

    The surrogate models the whole curve, and the quantity's posterior is derived from that.

    Args:
        curve: The name of the output that holds the curve.
        of: The quantity to optimise: "max", "min", "range", "last", "integral", "mean", "argmax" or
            "argmin". It may also be a function of the positions and an array with curves along its
            last axis, such as `lambda t, y: y[..., 3]`.
        target: Optimise the root-mean-square distance from this curve, instead of `of`. Give an
            array, a pair (positions, values), or a file with those two columns.

    Examples:
        >>> goal = be.Functional("temperature", "max")
        >>> campaign = be.Campaign({"flow": (0.1, 2.0)}, goal=goal)
    """

    curve: str
    of: Any = None
    _: dataclasses.KW_ONLY
    target: Any = None

    is_optimisation = seeks_extremum = takes_gradients = False
    file_arguments = ("target",)

    def __post_init__(self) -> None:
        if (self.of is None) == (self.target is None):
            raise InputError('A functional needs a target curve or a function, such as of="max".')
        if isinstance(self.target, str | os.PathLike):
            from bayesego.tables import read_table

            object.__setattr__(self, "target", read_table(self.target).select_dtypes("number").T)
        if self.target is not None:
            positions, values = as_curve("target", self.target)
            if np.isnan(values).any():
                raise InputError(
                    "The target curve has gaps. Give it as (positions, values), without the "
                    "missing values."
                )
            target = values.tolist() if positions is None else [positions.tolist(), values.tolist()]
            object.__setattr__(self, "target", target)
        elif not callable(self.of) and self.of not in (*READINGS, _OWN):
            raise unknown("function of a curve", self.of, READINGS)

    def to_record(self) -> dict[str, Any]:
        return super().to_record() | ({"of": _OWN} if callable(self.of) else {})

    @property
    def names_responses(self) -> bool:
        return True

    def signs(self, response: str, maximize: bool) -> dict[str, int]:
        name = "distance" if self.of is None else self.of if self.of in list(READINGS) else "f"
        return {f"{name}({self.curve})": -1 if maximize else 1}

    def sources(self) -> list[str]:
        return [self.curve]

    def derivation(self) -> Any:
        return self.target

    def emulated(self, evidence: Evidence) -> list[str]:
        return [self.curve]

    def derive(self, x: Point, outputs: Mapping[str, Any], space: Space) -> float:
        if not isinstance(outputs.get(self.curve), tuple):
            raise InputError(
                f"The result lacks the curve {self.curve!r}. Give it as an array, or as "
                "(positions, values)."
            )
        positions, values = as_curve(self.curve, outputs[self.curve])
        positions = np.arange(float(len(values))) if positions is None else positions
        return float(self._apply(positions, values))

    def _apply(self, positions: Array, curves: Array) -> Array:
        if self.of == _OWN:
            raise InputError(
                "This campaign's function is not stored in its file. Pass the goal again."
            )
        if self.of is not None:
            return np.asarray(
                (self.of if callable(self.of) else READINGS[self.of])(positions, curves)
            )
        places, target = as_curve("target", self.target)
        if places is None and len(target) != len(positions):
            raise InputError(
                f"The target has {len(target)} values, and the curve has {len(positions)}. "
                "Give the target as (positions, values)."
            )
        if places is not None:
            if places[0] > positions[-1] or places[-1] < positions[0]:
                raise InputError(
                    f"The target's positions, {places[0]:g} to {places[-1]:g}, lie outside the "
                    f"curve, {positions[0]:g} to {positions[-1]:g}. Check their units."
                )
            at = np.interp(places, positions, np.arange(len(positions)))
            left = np.minimum(at.astype(int), len(positions) - 2)
            curves = curves[..., left] * (left + 1 - at) + curves[..., left + 1] * (at - left)
        return np.sqrt(((curves - target) ** 2).mean(axis=-1))

    def feature(self, emulator: "Emulator", sign: int) -> "Emulator":
        if sign > 0 and self.of in list(READINGS):  # by name, so that it can be saved
            return emulator.feature(self.of, self.curve)
        positions = emulator.table.curves[self.curve].positions
        return emulator.feature(lambda curves: sign * self._apply(positions, curves), self.curve)

    def posterior(self, models: Models, sign: int, careful: bool) -> Posterior:
        return self.feature(models.emulator([self.curve], careful), sign).posterior
