"""Parsing and describing a response's known shape: its range and its monotonicity."""

import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bayesego._types import Array
from bayesego._wording import argument, either, listing
from bayesego.errors import InputError, unknown
from bayesego.space import Space
from bayesego.space.inputs import Choice

MOST_MONOTONE = 3
_SIGNS = {"increasing": 1, "decreasing": -1}


class Shape(NamedTuple):
    """The known shape of one output or curve, as JSON values.

    Attributes:
        monotone: "increasing" or "decreasing", for each input that has a known direction.
        low: The least that the response can be, or None.
        high: The greatest, or None.
    """

    monotone: dict[str, str]
    low: float | None = None
    high: float | None = None

    @property
    def is_bounded(self) -> bool:
        return (self.low, self.high) != (None, None)

    @property
    def limits(self) -> tuple[float, float]:
        low, high = self.low, self.high
        return -math.inf if low is None else low, math.inf if high is None else high

    def signs(self, space: Space) -> Array:
        """For each column of the unit cube, 1 if the response rises with it, -1, or 0."""
        signs = np.zeros(max(columns.stop for columns in space.columns.values()), dtype=int)
        for name, direction in self.monotone.items():
            signs[space.columns[name]] = _SIGNS[direction]
        return signs

    def negated(self) -> "Shape":
        """The shape of -y."""
        opposite = dict(zip(_SIGNS, reversed(_SIGNS), strict=True))
        low, high = (None if end is None else -end for end in (self.high, self.low))
        return Shape({name: opposite[own] for name, own in self.monotone.items()}, low, high)

    def range_in_words(self) -> str:
        if self.low is None or self.high is None:
            return f"at most {self.high:g}" if self.low is None else f"at least {self.low:g}"
        return f"between {self.low:g} and {self.high:g}"

    def in_words(self) -> str:
        """Such as "decreasing in T and at least 0"."""
        parts = [f"{direction} in {name}" for name, direction in self.monotone.items()]
        return listing([*parts, self.range_in_words()] if self.is_bounded else parts)


def read_shapes(
    monotone: Any,
    response_range: Any,
    space: Space,
    outputs: Sequence[str],
    responses: Sequence[str] | None = None,
) -> dict[str, Shape]:
    """Parse the shape of each output.

    A declaration that names no output applies to all `responses`.
    """
    responses = outputs if responses is None else responses
    monotone = _grouped(monotone, space.names)
    is_nested = isinstance(monotone, Mapping) and all(
        isinstance(each, Mapping) for each in monotone.values()
    )
    directions = {
        output: _directions(own, space)
        for output, own in _by_output(monotone, is_nested, outputs, responses).items()
    }
    is_nested = isinstance(response_range, Mapping)
    ranges = _by_output(response_range, is_nested, outputs, responses)
    found = {o: Shape(directions.get(o, {}), *_ends(ranges.get(o))) for o in directions | ranges}
    return {output: own for output, own in found.items() if own.monotone or own.is_bounded}


def _grouped(monotone: Any, inputs: Sequence[str]) -> Any:
    """Group directions with keys such as "lift:angle" by output.

    Either name may contain a colon.
    """
    if not isinstance(monotone, Mapping) or any(isinstance(v, Mapping) for v in monotone.values()):
        return monotone
    found: dict[str, dict[str, Any]] = {}
    for key, direction in monotone.items():
        parts = str(key).split(":")
        cut = next((k for k in range(len(parts)) if ":".join(parts[k:]).strip() in inputs), -1)
        output, name = (":".join(own).strip() for own in (parts[:cut], parts[cut:]))
        if found.setdefault(output, {}).setdefault(name, direction) != direction:
            raise InputError(f"{argument('monotone')} gives {name} two directions. Keep one.")
    if "" in found and len(found) > 1:
        raise InputError(f"Name the output for every input in {argument('monotone')}, or for none.")
    return monotone if "" in found else found


def _by_output(
    given: Any, is_nested: bool, outputs: Sequence[str], responses: Sequence[str]
) -> dict[str, Any]:
    if not is_nested:
        return {} if given is None else dict.fromkeys(responses, given)
    return _named(given, outputs, "output")


def _named(given: Mapping[Any, Any], names: Sequence[str], what: str) -> dict[str, Any]:
    # So that a campaign's iteration need not import the table reader.
    if given.keys() <= set(names):
        return dict(given)
    from bayesego.tables.names import find

    found = {find(str(name), names, what): value for name, value in given.items()}
    if len(found) < len(given):
        raise InputError(f"{listing(map(repr, given))} name one {what} twice. Keep one.")
    return found


def _directions(given: Any, space: Space) -> dict[str, str]:
    if not isinstance(given, Mapping) or any(isinstance(v, Mapping) for v in given.values()):
        raise InputError(
            'monotone must map inputs to directions, such as {"T": "decreasing"}, or map outputs '
            f"to such dicts, not {given!r}."
        )
    found = _named(given, space.names, "input")
    for name, direction in found.items():
        if not isinstance(direction, str) or direction not in _SIGNS:
            raise unknown(f"direction for {name}", direction, _SIGNS)
        if isinstance(space.inputs[name], Choice):
            raise InputError(
                f"{name!r} is a category, whose values have no order, so the response cannot be "
                f"{direction} in it. Give it as a number, or drop it from {argument('monotone')}."
            )
        if switched := [other for other, rule in space.conditions.items() if name in rule.names]:
            raise InputError(
                f"{name!r} decides whether {switched[0]!r} matters, so it cannot be varied alone. "
                f"Leave it out of {argument('monotone')}."
            )
    if len(found) > MOST_MONOTONE:
        raise InputError(
            f"{len(found)} monotone inputs are over the limit of {MOST_MONOTONE}. Keep those that "
            "matter most."
        )
    return found


def _ends(given: Any) -> tuple[float | None, float | None]:
    ends = [None, None] if given is None else given
    is_pair = isinstance(ends, list | tuple | np.ndarray) and len(ends) == 2
    if not is_pair or not all(isinstance(end, numbers.Real | None) and end == end for end in ends):
        raise InputError(
            f"response_range must be (low, high), with None for an open end, not {given!r}."
        )
    low, high = Shape({}, *ends).limits
    if low >= high:
        name = either("response_range", "--response-range")
        raise InputError(f"{name} needs its low end below its high end, not {low:g} and {high:g}.")
    return None if low == -math.inf else float(low), None if high == math.inf else float(high)
