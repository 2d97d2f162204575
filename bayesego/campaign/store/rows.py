"""The stored rows of a campaign as checked values. A row that makes no sense raises `Damaged`."""

import json
import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Annotated, Any, Literal

import msgspec

_Value = str | int | float | bool
_Table = dict[str, Any]
_Natural = Annotated[int, msgspec.Meta(ge=0)]


class Damaged(Exception):
    """Its message names the part of the file that cannot be read."""


class _Declared(msgspec.Struct, forbid_unknown_fields=True):
    fixed: dict[str, _Value] | None = None
    limits: _Table | None = None
    objectives: dict[str, Literal[-1, 1]] = {}
    added: list[str] = []


class _Settings(msgspec.Struct, kw_only=True):
    inputs: dict[str, _Table]
    constraints: list[str]
    is_vector: bool
    goal: _Table
    limits: dict[str, tuple[float | None, float | None]]
    seed: _Natural
    candidates: list[_Table] | None
    design: list[_Table] | None
    n_init: _Natural
    surrogate: _Table | None
    maximize: bool
    noise: bool
    corners: bool
    warm_start: bool
    response: str
    criterion: str
    search: str
    n_candidates: int | None
    error: dict[str, str | float] = {}
    fixed: dict[str, _Value] = {}
    was: dict[str, _Value] = {}
    declared: _Declared = msgspec.field(default_factory=_Declared)


_Row = tuple[
    int,
    str,
    float | None,
    Literal["pending", "done", "failed", "discarded"],
    str,
    str | None,
    Literal["design", "model", "user", "check"],
    float | None,
    float | None,
]


@contextmanager
def reading(part: str) -> Iterator[None]:
    """Any error in making sense of what is stored is damage to that `part` of the file."""
    try:
        yield
    except (ValueError, TypeError, LookupError, AttributeError, msgspec.MsgspecError) as error:
        raise Damaged(part) from error


def settings_in(text: str) -> dict[str, Any]:
    with reading("its settings"):
        record = json.loads(text)
        known = msgspec.convert(record, _Settings)
        msgspec.convert([known.goal["kind"], (known.surrogate or {"kind": ""})["kind"]], list[str])
        if not {*known.fixed, *known.was} <= known.inputs.keys():
            raise KeyError
        if not {*known.declared.added} <= known.was.keys():
            raise KeyError
    return record


@lru_cache(maxsize=8)
def input_names(settings: str) -> frozenset[str]:
    return frozenset(settings_in(settings)["inputs"])


# Every step reads every run again. Callers get copies, so they cannot spoil the cache.
@lru_cache(maxsize=8192)
def run_fields(row: tuple[Any, ...]) -> tuple[Any, ...]:
    """A row of the table of runs, with its JSON parsed."""
    with reading(f"run {row[0]}"):
        number, x, y, status, outputs, *rest = msgspec.convert(row, _Row)
        x, outputs = json.loads(x), json.loads(outputs)
        msgspec.convert((x, outputs), tuple[dict[str, _Value], dict[str, float]])
        if not all(map(math.isfinite, [y or 0.0, *outputs.values()])):
            raise ValueError
    return number, x, y, status, outputs, *rest


def history_entry(row: tuple[Any, ...]) -> dict[str, Any]:
    with reading("its history"):
        time, action, run, text, reason = msgspec.convert(
            row, tuple[str, str, int | None, str, str | None]
        )
        before = msgspec.convert(json.loads(text), _Table)
    return {"time": time, "action": action, "run": run, "before": before, "reason": reason}
