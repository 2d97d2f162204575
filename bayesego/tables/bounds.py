"""Combining what a user specifies about an input, as in `--bounds`, with what the runs show."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesego._types import Array
from bayesego._wording import argument
from bayesego.errors import InputError
from bayesego.space.descriptions import as_input
from bayesego.space.fidelity import Fidelity
from bayesego.space.inputs import Choice, Input, Integer, Ordinal, Real
from bayesego.space.numerals import read_number, read_numeral

Bounds = str | Sequence[str] | Mapping[str, Any] | None

_KINDS = {"int": Integer, "integer": Integer, "real": Real, "float": Real, "choice": Choice}
_FORMS = "NAME=LOW:HIGH, optionally followed by :log, :int or :real, or NAME=A,B,C for categories"


@dataclass(frozen=True)
class Override:
    """The properties of an input that the user specified. The rest are inferred from the runs."""

    kind: type[Input] | None = None
    low: float | None = None
    high: float | None = None
    log: bool = False
    choices: tuple[Any, ...] | None = None
    step: float | None = None
    values: tuple[Any, ...] | None = None  # of an ordinal
    costs: tuple[float, ...] | None = None  # of a fidelity's choices
    when: str | None = None

    @property
    def is_numeric(self) -> bool:
        return self.kind is not Choice and self != Override(when=self.when)

    def to_input(self, name: str, seen: Array | None = None) -> Input:
        """Build the input, given the values `seen`. If all are whole, it is an integer."""
        seen = np.empty(0) if seen is None else seen
        try:
            if self.choices and self.costs:
                return Fidelity(dict(zip(self.choices, self.costs, strict=True)))
            if self.kind is Choice:
                return Choice(self.choices or list(dict.fromkeys(seen.tolist())), when=self.when)
            if self.values:
                return Ordinal(self.values, self.log, when=self.when)
            return replace(self._range(seen), step=self.step, when=self.when)
        except InputError as error:
            raise InputError(f"Input {name!r}: {error}") from None

    def _range(self, seen: Array) -> Real | Integer:
        if (self.low is None or self.high is None) and not len(seen):
            remedy = argument("bounds", "NAME=LOW:HIGH")
            raise InputError(
                f"There are no runs from which to infer its range. Give it with {remedy}."
            )
        low = float(seen.min()) if self.low is None else self.low
        high = float(seen.max()) if self.high is None else self.high
        if low == high and self.low is None and self.high is None:
            raise InputError(
                f"It is {low:g} in every run. Give its range with {argument('bounds')}."
            )
        whole = len(seen) > 0 and not (np.append(seen, [float(low), float(high)]) % 1).any()
        # Floats that large are whole whatever they measure.
        kind = self.kind or (Integer if whole and max(-low, high) < 1e9 else Real)
        if kind is Integer and not (low % 1 or high % 1):
            return Integer(int(low), int(high), self.log)
        return (Integer if kind is Integer else Real)(low, high, self.log)


def read_overrides(bounds: Bounds) -> dict[str, Override]:
    """Parse strings such as "n=1:8:int", or a dict of inputs as `Campaign` accepts it."""
    if isinstance(bounds, Mapping):
        return {
            name: value if isinstance(value, Override) else _from_input(as_input(value))
            for name, value in bounds.items()
        }
    overrides = {}
    for text in [bounds] if isinstance(bounds, str) else bounds or ():
        name, _, value = (part.strip() for part in text.rpartition("="))
        if not name or not value or ("=" in name and ":" in name):
            raise InputError(f"Cannot read the bounds {text!r}. Write {_FORMS}, for one input.")
        if name in overrides:
            raise InputError(f"The bounds of {name!r} are given twice. Keep one.")
        overrides[name] = _from_text(value, text)
    return overrides


def with_conditions(overrides: dict[str, Override], texts: Sequence[str]) -> dict[str, Override]:
    """Add conditions, given as strings such as "depth=coated == 'yes'"."""
    for text in texts:
        name, _, rule = (part.strip() for part in text.partition("="))
        if not name or not rule or rule[0] == "=":
            raise InputError(f"Cannot read the condition {text!r}. Write NAME=RULE.")
        overrides = overrides | {name: replace(overrides.get(name, Override()), when=rule)}
    return overrides


def with_fidelity(overrides: dict[str, Override], text: str | None) -> dict[str, Override]:
    """Add a fidelity such as "mesh=coarse:0.1,fine:1". A level that cannot run costs "none"."""
    if text is None:
        return overrides
    form = "NAME=LEVEL:COST,LEVEL:COST"
    name, _, levels = text.rpartition("=")
    pairs = [level.rpartition(":")[::2] for level in levels.split(",")]
    if not name.strip() or len(pairs) < 2 or not all(level.strip() for level, _ in pairs):
        raise InputError(f"Cannot read the fidelity {text!r}. Write {form}.")
    costs = tuple(
        np.inf if cost.strip().lower() == "none" else read_number(cost, text, form)
        for _, cost in pairs
    )
    choices = _choices(",".join(level for level, _ in pairs))
    return overrides | {name.strip(): Override(Choice, choices=choices, costs=costs)}


def describe_input(input_: Input) -> str:
    """An input's range in words."""
    when = f", when {input_.when}" if input_.when else ""
    if isinstance(input_, Choice | Ordinal):
        return "one of " + ", ".join(map(str, input_.values)) + when
    kind = (
        f", in steps of {input_.step:g}"
        if input_.step
        else ", whole numbers" * isinstance(input_, Integer)
    )
    return f"{input_.low:.8g} to {input_.high:.8g}{kind}{', log scale' * input_.log}{when}"


def _from_input(input_: Input) -> Override:
    if isinstance(input_, Choice):
        return Override(
            Choice,
            choices=tuple(input_.values),
            costs=getattr(input_, "costs", None),
            when=input_.when,
        )
    rest: dict[str, Any] = {
        "step": input_.step,
        "values": getattr(input_, "values", None),
        "when": input_.when,
    }
    return Override(type(input_), input_.low, input_.high, input_.log, **rest)


def _from_text(value: str, whole: str) -> Override:
    parts = [part.strip() for part in value.split(":")]
    flags = []
    while parts and parts[-1].lower() in (*_KINDS, "log", "ordered"):
        flags.append(parts.pop().lower())
    if "ordered" in flags and len(parts) == 1:
        return Override(Real, log="log" in flags, values=_choices(parts[0]))
    if len(parts) == 3 and all(map(read_numeral, parts)):
        ends = _from_text(":".join([*parts[:2], *flags]), whole)
        step = read_number(parts[2], whole, _FORMS)
        return replace(ends, step=step, kind=ends.kind or (Real if step % 1 else None))
    kinds = {_KINDS[flag] for flag in flags if flag in _KINDS}
    if len(parts) == 1 and "," in parts[0] and kinds <= {Choice} and "log" not in flags:
        choices = _choices(parts[0])
        if len(choices) == 2 and not kinds and not isinstance(choices[0], str):
            raise InputError(
                f"{whole!r} may be a range or two categories. Write LOW:HIGH, or end with :choice."
            )
        return Override(Choice, choices=choices)
    if len(parts) not in (0, 2) or len(kinds) > 1 or (parts and Choice in kinds):
        raise InputError(f"Cannot read the bounds {whole!r}. Write {_FORMS}.")
    low, high = (read_number(part, whole, _FORMS) if part else None for part in parts or ("", ""))
    fractional = any("." in part or "," in part for part in parts)  # "0.0:1.0" asks for reals
    kind = kinds.pop() if kinds else Real if fractional else None
    return Override(kind, low, high, "log" in flags)


def _choices(text: str) -> tuple[Any, ...]:
    labels = [label.strip() for label in text.split(",") if label.strip()]
    if not all((numeral := read_numeral(label)) and not numeral.unit for label in labels):
        return tuple(labels)
    values = (read_number(label, text, _FORMS) for label in labels)
    return tuple(value if value % 1 else int(value) for value in values)
