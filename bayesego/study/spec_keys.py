"""The keys that each table of a study's spec may hold."""

from collections.abc import Mapping
from typing import Any

from bayesego.campaign import spec_keys as campaign
from bayesego.campaign.spec_keys import Kind
from bayesego.errors import InputError, unknown
from bayesego.study.methods import SEARCH_KEYS

COLUMNS = ("x", "y", "improvement")
DESIGNS = ("random", "maximin")

_COUNT, _WHOLE, _NUMBER = (campaign.TOP[key] for key in ("budget", "seed", "target"))
_TEXT, _TEXTS, _FLAG = (campaign.TOP[key] for key in ("search", "constraints", "noise"))
_TABLE = campaign.TOP["inputs"]
_TABLES = Kind("tables, or a list of names", lambda v: _TABLE.admits(v) or _TEXTS.admits(v))
_ANY = Kind("anything", lambda v: True)

_SHARED = {"replicates": _COUNT, "budget": _COUNT, "n_init": _COUNT, "corners": _FLAG}
TOP = {
    "title": _TEXT,
    "seed": _WHOLE,
    **_SHARED,
    "keep_runs": Kind(
        f"true, false or a list of some of {', '.join(COLUMNS)}",
        lambda v: _FLAG.admits(v) or (_TEXTS.admits(v) and set(v) <= set(COLUMNS)),
    ),
    "problems": _TABLES,
    "methods": _TABLES,
}

# Each kind of problem or method, with the keys that not every kind takes.
_OF_FUNCTIONS = ("bounds", "inputs", "constraints", "maximize", "options")
PROBLEM_KINDS = {
    "builtin": ("bounds", "constraints", "maximize"),
    "function": _OF_FUNCTIONS,
    "factory": _OF_FUNCTIONS,
    "simulator": (),
}
METHOD_KINDS = {"surrogate": SEARCH_KEYS, "design": ("every",), "optimizer": ("options",)}

PROBLEM = {
    **dict.fromkeys([*PROBLEM_KINDS, "label", "group", "stop"], _TEXT),
    **_SHARED,
    "bounds": Kind("a list of pairs, such as [[0, 1], [-5, 5]]", lambda v: isinstance(v, list)),
    "inputs": _TABLE,
    "constraints": _TEXTS,
    "options": _TABLE,
    "maximize": _FLAG,
    "noise": _FLAG,
    **dict.fromkeys(["minimum", "maximum", "target"], _NUMBER),
    "target_regret": campaign.TOP["tolerance"],
    "revision": _ANY,
}
METHOD = {
    **{key: campaign.TOP[key] for key in ("surrogate", *SEARCH_KEYS)},
    "design": Kind('"random" or "maximin"', lambda v: v in DESIGNS),
    "every": _COUNT,
    "optimizer": _TEXT,
    "options": _TABLE,
    "replicates": _COUNT,
    "revision": _ANY,
    "label": _TEXT,
    "problems": _TEXTS,
    "on": _TABLE,
}
OVERRIDES = [key for key in METHOD if key not in ("label", "problems", "on")]


def check(table: Any, kinds: Mapping[str, Kind]) -> None:
    """Refuse an unknown key or a value of the wrong type."""
    if not isinstance(table, dict):
        raise InputError(f"Expected a table with keys among {', '.join(kinds)}, not {table!r}.")
    for key, value in table.items():
        if key in kinds and not kinds[key].admits(value):
            raise InputError(f"{key} must be {kinds[key].wording}, not {value!r}.")
        if key not in kinds and key in TOP:
            raise InputError(f"{key} belongs at the top of the spec, above the first [table].")
        if key not in kinds:
            raise unknown("key", key, kinds)


def kind_of(table: Mapping[str, Any], kinds: Mapping[str, tuple[str, ...]]) -> str:
    """Which of `kinds` the table is, the first by default. Keys of other kinds are refused."""
    kind, *others = [kind for kind in kinds if kind in table] or [next(iter(kinds))]
    foreign = {key for own in kinds.values() for key in own} - set(kinds[kind])
    for key in [*others, *(key for key in table if key in foreign)]:
        raise InputError(
            f"{key} does not go with {kind}. Give one of {', '.join(kinds)} and only its own keys."
        )
    return kind
