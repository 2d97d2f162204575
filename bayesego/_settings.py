"""Validation of settings and spec keys against their type annotations, using msgspec.

Each annotated type carries a description for error messages, so a setting's rule is written only
once, in its annotation.
"""

import dataclasses
import numbers
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin, get_type_hints

import msgspec
from msgspec import Meta

from bayesego.errors import InputError, unknown

HUGE = 1e308  # a bound that excludes infinity

Count = Annotated[int, Meta(ge=1, description="a whole number of at least 1")]
Whole = Annotated[int, Meta(ge=0, description="a whole number of at least 0")]
Finite = Annotated[float, Meta(gt=-HUGE, lt=HUGE, description="a finite number")]
Positive = Annotated[float, Meta(gt=0, lt=HUGE, description="a positive number")]
NonNegative = Annotated[float, Meta(ge=0, lt=HUGE, description="a number of at least 0")]
Fraction = Annotated[float, Meta(gt=0, lt=1, description="a number between 0 and 1")]
Text = Annotated[str, Meta(pattern=r"\A[^\x00]+\Z", description="text in quotes")]
Texts = Annotated[list[Text], Meta(description='a list of strings, such as ["a", "b"]')]
Table = Annotated[dict[str, Any], Meta(description="a table")]

Keys = Mapping[str, Any]  # each key's type


def check(name: str, value: Any, kind: Any) -> None:
    """Raise an `InputError` if `value` is not of the type `kind`."""
    if admits(kind, value):
        return
    if get_origin(kind) is Literal:
        raise unknown(name, value, get_args(kind))
    raise InputError(f"{name} must be {_description(kind)}, not {value!r}.")


def check_fields(settings: Any) -> None:
    """Check each field of a dataclass that is a `bool`, a `Literal` or an `Annotated` type."""
    for name, kind in _described_fields(type(settings)).items():  # type: ignore[arg-type]
        check(name, getattr(settings, name), kind)


@cache
def _described_fields(dataclass: type) -> Keys:
    kinds = get_type_hints(dataclass, include_extras=True)
    return {
        f.name: kinds[f.name] for f in dataclasses.fields(dataclass) if _description(kinds[f.name])
    }


def check_table(table: Any, keys: Keys, elsewhere: Mapping[str, Keys] | None = None) -> None:
    """Raise an `InputError` for an unknown key, or for a value of the wrong type.

    In TOML, a line added at the end of a file belongs to its last table, so keys are easily
    misplaced. `elsewhere` maps the ending of the message "KEY belongs ..." to the keys of another
    table, for which that message is given.
    """
    if not isinstance(table, dict):
        raise InputError(f"Expected a table with keys among {', '.join(keys)}, not {table!r}.")
    for key, value in table.items():
        if key not in keys:
            check_not_misplaced(key, value, elsewhere or {})
            raise unknown("key", key, keys)
        check(key, value, keys[key])


def check_not_misplaced(key: str, value: Any, elsewhere: Mapping[str, Keys]) -> None:
    for place, keys in elsewhere.items():
        if key in keys and not isinstance(value, dict) and admits(keys[key], value):
            raise InputError(f"{key} belongs {place}")


@contextmanager
def within(place: str) -> Iterator[None]:
    """Prefix the message of any `InputError` raised in the block with `place`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def admits(kind: Any, value: Any) -> bool:
    try:
        msgspec.convert(_plain(value), kind)
    except (msgspec.ValidationError, OverflowError):
        return False
    return True


def _plain(value: Any) -> Any:
    """Convert NumPy scalars and arrays to Python numbers and lists."""
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    exotic = isinstance(value, numbers.Real) and not isinstance(value, int)
    return float(value) if exotic else value


def _description(kind: Any) -> str:
    origin, parts = get_origin(kind), get_args(kind)
    if origin is Annotated:
        return parts[-1].description
    if origin is Literal:
        return " or ".join(f'"{choice}"' for choice in parts)
    if origin in (Union, UnionType):
        words = [_description(part) for part in parts if part is not NoneType]
        return ", or ".join(words) if all(words) else ""
    return "true or false" if kind is bool else ""
