"""Outputs that are computed from other values, such as lift divided by drag."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from bayesego.errors import InputError, RunFailed
from bayesego.space.censoring import side_of
from bayesego.space.constraints import Constraint


class Formula:
    """Arithmetic on the named values, in the grammar of the constraints."""

    def __init__(self, text: str, names: Sequence[str]) -> None:
        try:
            self._above_zero = Constraint(f"({text}) >= 0", names)
        except InputError:
            raise InputError(
                f"Cannot read the formula {text!r}. Write arithmetic, such as 'a / b', on the "
                f"numeric inputs and the other outputs: {', '.join(names)}."
            ) from None
        self.text = text
        self.names = self._above_zero.names

    def evaluate(self, name: str, values: Mapping[str, Any]) -> float:
        for used in (used for used in self.names if side_of(values[used])):
            raise RunFailed(f"{name} = {self.text} is unknown, because {used} is {values[used]}")
        numbers: dict[str, Any] = {used: float(values[used]) for used in self.names}
        value = float(self._above_zero.gap(numbers))
        if not math.isfinite(value):
            raise RunFailed(f"{name} = {self.text} is {value}, not a finite number")
        return value
