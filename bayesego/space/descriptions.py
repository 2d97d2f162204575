"""Conversion of the ways in which users and files describe an input into input objects."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesego.errors import InputError, unknown
from bayesego.space.fidelity import Fidelity
from bayesego.space.inputs import Choice, Input, Integer, Ordinal, Real

_KEYS = {
    "fidelity": ["fidelity"],
    "choices": ["choices", "costs", "when"],
    "values": ["values", "log", "when"],
    "low": ["low", "high", "log", "integer", "step", "when"],
}


def as_input(description: Any) -> Input:
    """Return the input described by an input object, a pair (low, high) or a spec's table."""
    if isinstance(description, Real | Integer | Choice):
        return description
    if isinstance(description, Mapping):
        return _from_table(dict(description))
    if isinstance(description, tuple | list | np.ndarray) and len(description) == 2:
        return Real(*description)
    raise InputError(f"Give a pair (low, high), Real, Integer or Choice, not {description!r}.")


def _from_table(table: dict[str, Any]) -> Input:
    kind = next((key for key in _KEYS if key in table), "low")
    for key in table.keys() - _KEYS[kind]:
        raise unknown("key", key, dict.fromkeys([*_KEYS[kind], "choices", "values", "fidelity"]))
    if kind == "fidelity":
        return Fidelity(table["fidelity"])
    if "costs" in table:
        if np.shape(table["costs"]) != (len(table["choices"]),):
            raise InputError("Give one cost for each choice.")
        return Fidelity(dict(zip(table["choices"], table["costs"], strict=True)))
    if kind != "low":
        return (Choice if kind == "choices" else Ordinal)(table.pop(kind), **table)
    if not {"low", "high"} <= table.keys():
        raise InputError("Give both low and high, or choices.")
    if not isinstance(integer := table.pop("integer", False), bool):
        raise InputError(f"integer must be true or false, not {integer!r}.")
    return (Integer if integer else Real)(**table)
