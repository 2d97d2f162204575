"""Surrogates rebuilt from JSON values. A record never names a module to import."""

import dataclasses
from collections.abc import Mapping
from importlib import import_module
from typing import Any

from bayesego.errors import InputError, unknown
from bayesego.surrogates.base import KINDS, Surrogate, full_name
from bayesego.surrogates.model_code import recall
from bayesego.surrogates.transformed import with_transform

DEFAULT = "auto"
# The others need a user's model, or a surrogate to wrap.
NAMES = tuple(kind for kind in KINDS if kind not in ("pymc", "transformed", "fidelities"))


def from_record(record: Mapping[str, Any]) -> Surrogate:
    """Rebuild a surrogate from its `to_record()`, or from a TOML table of the same form.

    Any kind takes the key `transform`.
    """
    settings = dict(record)
    kind = str(settings.pop("kind", DEFAULT))
    if kind == "transformed":
        inner, transform = settings.pop("surrogate", None), settings.pop("transform", None)
        if not isinstance(inner, Mapping):
            raise InputError("Give the kind of the surrogate itself, and its transform beside it.")
        return with_transform(from_record({**inner, **settings}), transform)
    if kind == "fidelities":
        inner, own = (
            settings.pop("surrogate"),
            {key: settings.pop(key) for key in ("levels", "start")},
        )
        return _built_in(kind).from_settings({"surrogate": from_record(inner | settings), **own})
    cls = _users_own(kind) if ":" in kind else _built_in(kind)
    fields = [field.name for field in dataclasses.fields(cls)]
    transform = None if "transform" in fields else settings.pop("transform", None)
    try:
        return with_transform(cls.from_settings(settings), transform)
    except TypeError as error:
        for key in settings.keys() - fields:
            raise unknown(f"{kind} setting", key, fields) from None
        raise InputError(f"The settings of {kind} are wrong: {error}.") from None


def _built_in(kind: str) -> type[Surrogate]:
    if kind not in KINDS:
        raise unknown("kind of surrogate", kind, [*NAMES, "pymc"])
    module, name = KINDS[kind].split(".")
    return getattr(import_module(f"bayesego.surrogates.{module}"), name)


def _users_own(name: str) -> type[Surrogate]:
    """Find a class that the user has loaded before: opening a file must run no new code."""
    recall(name.partition(":")[0])
    classes = Surrogate.__subclasses__()
    for cls in classes:
        classes.extend(cls.__subclasses__())
    for cls in reversed(classes):
        if full_name(cls) == name:
            return cls
    raise InputError(
        f"The surrogate {name} is not part of bayesego. Import or define that class first, "
        "or name another surrogate."
    )
