"""Surrogates by name, by file and as JSON."""

import dataclasses
import os
from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

from bayesego.errors import InputError, unknown
from bayesego.surrogates.base import Surrogate
from bayesego.surrogates.transformed import Transformed, with_transform

DEFAULT = "auto"

_CLASSES = {
    "auto": "auto.Auto",
    "bart": "bart.BART",
    "gp": "gp.GP",
    "treed_gp": "treed_gp.TreedGP",
    "kriging": "kriging.Kriging",
    "bartpy": "bartpy_bridge.BartPy",
    "pymc": "pymc_bridge.PyMCSurrogate",
}
NAMES = tuple(name for name in _CLASSES if name != "pymc")  # that one needs a user's model

SurrogateLike = str | os.PathLike[str] | Mapping[str, Any] | Surrogate | None


def resolve(surrogate: SurrogateLike) -> Surrogate:
    """Turn a name, a model file, a table with a `kind`, or None (the default) into a surrogate."""
    if isinstance(surrogate, Surrogate):
        return surrogate
    if isinstance(surrogate, Mapping):
        return from_record(surrogate)
    if isinstance(surrogate, type) and issubclass(surrogate, Surrogate):
        raise InputError(f"surrogate is a class. Pass an object: {surrogate.__name__}().")
    name = DEFAULT if surrogate is None else str(surrogate)
    if Path(name).suffix.lower() in (".py", ".toml"):
        from bayesego.surrogates.model_files import load_model

        return load_model(Path(name))
    kind = name.lower().replace("-", "_")
    if kind not in NAMES:
        raise unknown("surrogate", name, [*NAMES, "or the path of a .py or .toml model"])
    return _built_in(kind)()


def to_record(surrogate: Surrogate) -> dict[str, Any]:
    """The surrogate as JSON values: its `kind` and its settings."""
    if isinstance(surrogate, Transformed):
        inner = to_record(surrogate.surrogate)
        return {"kind": "transformed", "transform": surrogate.transform, "surrogate": inner}
    cls = type(surrogate)
    for kind, place in _CLASSES.items():
        module, name = place.split(".")
        if cls.__name__ == name and cls.__module__.startswith(f"bayesego.surrogates.{module}"):
            return {"kind": kind, **surrogate.settings()}
    return {"kind": _full_name(cls), **surrogate.settings()}


def from_record(record: Mapping[str, Any]) -> Surrogate:
    """Rebuild a surrogate from `to_record`, or from a TOML table of the same form."""
    settings = dict(record)
    kind = str(settings.pop("kind", DEFAULT))
    if kind == "transformed":
        inner = from_record(settings.pop("surrogate", {}))
        return with_transform(inner, settings.pop("transform", None)).replace(**settings)
    cls = _users_own(kind) if ":" in kind else _built_in(kind)
    if "transform" in settings and "transform" not in cls.__dataclass_fields__:
        transform = settings.pop("transform")
        return with_transform(from_record({"kind": kind, **settings}), transform)
    try:
        return cls.from_settings(settings)
    except TypeError as error:
        fields = [field.name for field in dataclasses.fields(cls)]
        for key in settings.keys() - fields:
            raise unknown(f"{kind} setting", key, fields) from None
        raise InputError(f"The settings of {kind} are wrong: {error}.") from None


def _built_in(kind: str) -> type[Surrogate]:
    if kind not in _CLASSES:
        raise unknown("kind of surrogate", kind, _CLASSES)
    module, name = _CLASSES[kind].split(".")
    return getattr(import_module(f"bayesego.surrogates.{module}"), name)


def _users_own(full_name: str) -> type[Surrogate]:
    """Find a class that the user has loaded before: opening a file must run no new code."""
    from bayesego.surrogates.model_code import recall

    recall(full_name.partition(":")[0])
    classes = Surrogate.__subclasses__()
    for cls in classes:
        classes.extend(cls.__subclasses__())
    for cls in reversed(classes):
        if _full_name(cls) == full_name:
            return cls
    raise InputError(
        f"The surrogate {full_name} is not part of bayesego. Import or define that class first, "
        "or name another surrogate."
    )


def _full_name(cls: type) -> str:
    return f"{cls.__module__}:{cls.__qualname__}"
