"""What a user says about an input, as in `--bounds r=1:1000:log`, joined with what runs show."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesego._types import Array
from bayesego.errors import InputError
from bayesego.space.inputs import Choice, Input, Integer, Real, as_input
from bayesego.space.numerals import read_number, read_numeral

Bounds = Sequence[str] | Mapping[str, Any] | None

_KINDS = {"int": Integer, "integer": Integer, "real": Real, "float": Real, "choice": Choice}
_FORMS = "NAME=LOW:HIGH, perhaps followed by :log, :int or :real, or NAME=A,B,C for categories"


@dataclass(frozen=True)
class Wish:
    """The part of an input that the user has fixed. The runs supply the rest."""

    kind: type[Input] | None = None
    low: float | None = None
    high: float | None = None
    log: bool = False
    choices: tuple[Any, ...] | None = None

    @property
    def is_numeric(self) -> bool:
        return self.kind is not Choice and self != Wish()

    def to_input(self, name: str, seen: Array | None = None) -> Input:
        """The input, given the values `seen`. Whole numbers alone make it an integer."""
        seen = np.empty(0) if seen is None else seen
        try:
            if self.kind is Choice:
                return Choice(self.choices or list(dict.fromkeys(seen.tolist())))
            return self._range(seen)
        except InputError as error:
            raise InputError(f"Input {name!r}: {error}") from None

    def _range(self, seen: Array) -> Input:
        if (self.low is None or self.high is None) and not len(seen):
            raise InputError("No run shows its range. Give it with --bounds NAME=LOW:HIGH.")
        low = float(seen.min()) if self.low is None else self.low
        high = float(seen.max()) if self.high is None else self.high
        if low == high and self.low is None and self.high is None:
            raise InputError(f"It is {low:g} in every run. Give its range with --bounds.")
        whole = len(seen) > 0 and not (np.append(seen, [float(low), float(high)]) % 1).any()
        # Floats that large are whole whatever they measure.
        kind = self.kind or (Integer if whole and max(-low, high) < 1e9 else Real)
        if kind is Integer and not (low % 1 or high % 1):
            return Integer(int(low), int(high), self.log)
        return (Integer if kind is Integer else Real)(low, high, self.log)


def read_wishes(bounds: Bounds) -> dict[str, Wish]:
    """Take texts such as "n=1:8:int", or a dict of inputs as `Campaign` takes it."""
    if isinstance(bounds, Mapping):
        return {name: _from_input(as_input(value)) for name, value in bounds.items()}
    wishes = {}
    for text in [bounds] if isinstance(bounds, str) else bounds or ():
        name, _, value = (part.strip() for part in text.rpartition("="))
        if not name or not value or ("=" in name and ":" in name):
            raise InputError(f"Cannot read the bounds {text!r}. Write {_FORMS}; one per --bounds.")
        if name in wishes:
            raise InputError(f"The bounds of {name!r} are given twice. Keep one.")
        wishes[name] = _from_text(value, text)
    return wishes


def describe_input(input_: Input) -> str:
    """An input's range in words."""
    if isinstance(input_, Choice):
        return "one of " + ", ".join(map(str, input_.values))
    kind = ", whole numbers" if isinstance(input_, Integer) else ""
    return f"{input_.low:.8g} to {input_.high:.8g}{kind}{', log scale' * input_.log}"


def _from_input(input_: Input) -> Wish:
    if isinstance(input_, Choice):
        return Wish(Choice, choices=tuple(input_.values))
    return Wish(type(input_), input_.low, input_.high, input_.log)


def _from_text(value: str, whole: str) -> Wish:
    parts = [part.strip() for part in value.split(":")]
    flags = []
    while parts and parts[-1].lower() in (*_KINDS, "log"):
        flags.append(parts.pop().lower())
    kinds = {_KINDS[flag] for flag in flags if flag != "log"}
    if len(parts) == 1 and "," in parts[0] and kinds <= {Choice} and "log" not in flags:
        choices = _choices(parts[0])
        if len(choices) == 2 and not kinds and not isinstance(choices[0], str):
            raise InputError(
                f"{whole!r} may be a range or two categories. Write LOW:HIGH, or end with :choice."
            )
        return Wish(Choice, choices=choices)
    if len(parts) not in (0, 2) or len(kinds) > 1 or (parts and Choice in kinds):
        raise InputError(f"Cannot read the bounds {whole!r}. Write {_FORMS}.")
    low, high = (read_number(part, whole, _FORMS) if part else None for part in parts or ("", ""))
    fractional = any("." in part or "," in part for part in parts)  # "0.0:1.0" asks for reals
    kind = kinds.pop() if kinds else Real if fractional else None
    return Wish(kind, low, high, "log" in flags)


def _choices(text: str) -> tuple[Any, ...]:
    labels = [label.strip() for label in text.split(",") if label.strip()]
    if not all((numeral := read_numeral(label)) and not numeral.unit for label in labels):
        return tuple(labels)
    values = (read_number(label, text, _FORMS) for label in labels)
    return tuple(value if value % 1 else int(value) for value in values)
