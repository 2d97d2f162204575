"""The keys that each table of a spec may hold, with the type of each."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from bayesego.errors import InputError, unknown


class Kind(NamedTuple):
    wording: str
    admits: Callable[[Any], bool]


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) < 1e308 and not math.isnan(value)


def _is_word(value: Any) -> bool:
    return isinstance(value, str) or _is_number(value)


def _list_of(admits: Callable[[Any], bool]) -> Callable[[Any], bool]:
    return lambda value: isinstance(value, list) and all(map(admits, value))


def _whole(low: int) -> Kind:
    return Kind(f"a whole number of at least {low}", lambda v: type(v) is int and v >= low)


_TEXT = Kind("text in quotes", lambda v: isinstance(v, str) and bool(v) and "\0" not in v)
_TEXTS = Kind('a list of texts, such as ["a", "b"]', _list_of(_TEXT.admits))
_FLAG = Kind("true or false", lambda v: isinstance(v, bool))
_NUMBER = Kind("a finite number", _is_number)
_SECONDS = Kind("a positive number of seconds", lambda v: _is_number(v) and v > 0)
_TABLE = Kind("a table", lambda v: isinstance(v, dict))
_POINTS = Kind(
    "the name of a file, or a list of points such as [{ a = 1.0, b = 2.0 }]",
    lambda v: _TEXT.admits(v) or (bool(v) and _list_of(_TABLE.admits)(v)),
)

# Passed to Campaign under the same names.
CAMPAIGN = {
    "surrogate": Kind("a name, a file or a table", lambda v: _TEXT.admits(v) or _TABLE.admits(v)),
    "n_init": _whole(0),
    "design": _POINTS,
    "corners": _FLAG,
    "noise": _FLAG,
    "constraints": _TEXTS,
    "candidates": _POINTS,
    "criterion": _TEXT,
    "search": _TEXT,
    "n_candidates": _whole(1),
    "warm_start": _FLAG,
}
# Passed to Campaign.run.
RUN = {
    "budget": _whole(1),
    "workers": _whole(1),
    "max_time": _SECONDS,
    "target": _NUMBER,
    "tolerance": Kind("a positive number", lambda v: _is_number(v) and v > 0),
    "patience": _whole(1),
}
TOP = {
    **RUN,
    "seed": _whole(0),
    **CAMPAIGN,
    "inputs": _TABLE,
    "simulator": _TABLE,
    "outputs": _TABLE,
    "goal": _TABLE,
}
SIMULATOR = {
    "command": Kind(
        'a list of arguments, such as ["ngspice", "-b", "filter.cir"] (no shell reads it)',
        _list_of(_is_word),
    ),
    "templates": _TEXTS,
    "files": _TEXTS,
    "stdin": _TEXT,
    "env": Kind(
        'a table of variables, such as { OMP_NUM_THREADS = "1" }',
        lambda v: (
            _TABLE.admits(v)
            and all(_TEXT.admits(key) and "=" not in key and _is_word(v[key]) for key in v)
        ),
    ),
    "timeout": _SECONDS,
    "ignore_exit_status": _FLAG,
    "failure": _TEXT,
}
OUTPUT = {
    "pattern": _TEXT,
    "file": _TEXT,
    "formula": _TEXT,
    "goal": Kind(
        '"minimize" or "maximize"', lambda v: v in ("minimize", "maximize", "minimise", "maximise")
    ),
    "low": _NUMBER,
    "high": _NUMBER,
}


def check_table(table: Any, kinds: Mapping[str, Kind]) -> None:
    """Refuse an unknown key or a value of the wrong type."""
    if not isinstance(table, dict):
        raise InputError(f"Expected a table with keys among {', '.join(kinds)}, not {table!r}.")
    for key, value in table.items():
        if key not in kinds:
            check_not_misplaced(key, value)
            raise unknown("key", key, kinds)
        if not kinds[key].admits(value):
            raise InputError(f"{key} must be {kinds[key].wording}, not {value!r}.")


def check_not_misplaced(key: str, value: Any) -> None:
    """In TOML, a line added at the end of the file belongs to the last table."""
    if key in TOP and not isinstance(value, dict) and TOP[key].admits(value):
        raise InputError(f"{key} belongs at the top of the spec. Move it above the first [table].")
    if key in SIMULATOR and not isinstance(value, dict) and SIMULATOR[key].admits(value):
        raise InputError(f"{key} belongs to the simulator. Move it under [simulator].")
