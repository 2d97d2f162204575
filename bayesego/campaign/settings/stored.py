"""A campaign's checked settings, and the JSON in which its file holds them."""

import json
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import msgspec
from msgspec import field

from bayesego._settings import Table, Whole
from bayesego.campaign.settings.options import Method, StepModel
from bayesego.surrogates.compose.shape import Shape

Value = str | int | float | bool
Limits = dict[str, Annotated[list[float | None], msgspec.Meta(min_length=2, max_length=2)]]

_OMITTED_IF_EMPTY = (
    "error",
    "fixed",
    "was",
    "labels",
    "keep_penalties",
    "monotone",
    "response_range",
)


class Declaration(msgspec.Struct, kw_only=True, frozen=True, forbid_unknown_fields=True):
    """What a script or spec last gave to `Campaign`. Edits such as `fix` make the settings differ.

    Attributes:
        fixed: None if it was left out, which differs from an empty dict; so too `limits`.
        objectives: The sign of each, or None if they are still the campaign's.
        added: The inputs that were added by `add_input` and not declared.
    """

    fixed: dict[str, Value] | None = None
    limits: Limits | None = None
    objectives: dict[str, Literal[-1, 1]] | None = None
    added: list[str] = []


class Settings(Method, kw_only=True, frozen=True):
    """Every option in force, as JSON values. Files of earlier releases lack those with a default.

    Attributes:
        is_vector: Whether the inputs were given without names.
        surrogate: Its record; None in memory, where its settings need not suit JSON.
        was: For each input that was added, its value in the earlier runs.
        labels: The names of the candidates.
        monotone: By output, as is `response_range`.
    """

    inputs: dict[str, Table]
    constraints: list[str]
    is_vector: bool
    goal: Table
    response: str
    maximize: bool
    limits: Limits
    noise: bool
    surrogate: Table | None
    seed: Whole
    n_init: Whole
    design: list[Table] | None
    candidates: list[Table] | None
    declared: Declaration
    step_model: StepModel = "simplified"
    keep_penalties: bool = False
    error: dict[str, str | float] = field(default_factory=dict)
    fixed: dict[str, Value] = field(default_factory=dict)
    was: dict[str, Value] = field(default_factory=dict)
    labels: Table | None = None
    monotone: dict[str, dict[str, Literal["increasing", "decreasing"]]] = field(
        default_factory=dict
    )
    response_range: Limits = field(default_factory=dict)

    @classmethod
    def from_json(cls, text: str) -> Self:
        """Read a file's settings, of any version. Raises `ValueError` and the like if damaged."""
        record = json.loads(text)
        unedited = _unedited(record.get("fixed"), record["limits"])
        settings = msgspec.convert(
            record | {"declared": unedited | record.get("declared", {})}, cls
        )
        for part in (settings.goal, settings.surrogate or {"kind": ""}):
            msgspec.convert(part["kind"], str)
        monotone = {name for own in settings.monotone.values() for name in own}
        if not {*settings.fixed, *settings.was, *monotone} <= settings.inputs.keys():
            raise ValueError("A value is given for an unknown input.")
        if not {*settings.declared.added} <= settings.was.keys():
            raise ValueError("An added input has no earlier value.")
        return settings

    @property
    def shapes(self) -> dict[str, Shape]:
        """The known shape of each output that has one."""
        return {
            name: Shape({**self.monotone.get(name, {})}, *self.response_range.get(name, ()))
            for name in {**self.monotone, **self.response_range}
        }

    def in_force(self) -> dict[str, Any]:
        """The options by name, without the declaration."""
        return {
            name: value
            for name, value in msgspec.structs.asdict(self).items()
            if name != "declared" and (value or name not in _OMITTED_IF_EMPTY)
        }

    def to_record(self) -> dict[str, Any]:
        """What a file holds: the options, and the declaration where it differs from them."""
        unedited = _unedited(self.fixed, self.limits)
        declared = msgspec.structs.asdict(self.declared)
        differences = {name: value for name, value in declared.items() if value != unedited[name]}
        return self.in_force() | ({"declared": differences} if differences else {})


def _unedited(fixed: Mapping[str, Any] | None, limits: Mapping[str, Any]) -> dict[str, Any]:
    return {"fixed": fixed or None, "limits": limits or None, "objectives": None, "added": []}
