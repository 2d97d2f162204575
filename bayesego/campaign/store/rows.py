"""Parsing and checking the stored rows of a campaign. An invalid row raises `Damaged`."""

import json
import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any, Literal

import msgspec

from bayesego.campaign.settings.stored import Settings, Value
from bayesego.space.censoring import as_bound


class Damaged(Exception):
    """Its message names the part of the file that cannot be read."""


_Row = tuple[
    int,
    str,
    float | str | None,  # a censored response is stored as its text
    Literal["pending", "done", "failed", "discarded"],
    str,
    str | None,
    Literal["design", "model", "user", "check"],
    float | None,
    float | None,
]


@contextmanager
def reading(part: str) -> Iterator[None]:
    """Report any parsing error within the block as damage to that `part` of the file."""
    try:
        yield
    except (ValueError, TypeError, LookupError, AttributeError, msgspec.MsgspecError) as error:
        raise Damaged(part) from error


def settings_in(text: str) -> Settings:
    with reading("its settings"):
        return Settings.from_json(text)


@lru_cache(maxsize=8)
def input_names(settings: str) -> frozenset[str]:
    return frozenset(settings_in(settings).inputs)


# Every iteration reads every run again. Callers get copies, so they cannot alter the cache.
@lru_cache(maxsize=8192)
def run_fields(row: tuple[Any, ...]) -> tuple[Any, ...]:
    """A row of the table of runs, with its JSON parsed."""
    with reading(f"run {row[0]}"):
        number, x, y, status, outputs, *rest = msgspec.convert(row, _Row)
        x, outputs = json.loads(x), json.loads(outputs)
        if isinstance(y, str) and (y := as_bound(y)) is None:
            raise ValueError
        msgspec.convert((x, outputs), tuple[dict[str, Value], dict[str, float]])
        if not all(map(math.isfinite, [y or 0.0, *outputs.values()])):
            raise ValueError
    return number, x, y, status, outputs, *rest


def history_entry(row: tuple[Any, ...]) -> dict[str, Any]:
    with reading("its history"):
        time, action, run, text, reason = msgspec.convert(
            row, tuple[str, str, int | None, str, str | None]
        )
        before = msgspec.convert(json.loads(text), dict[str, Any])
    return {"time": time, "action": action, "run": run, "before": before, "reason": reason}
