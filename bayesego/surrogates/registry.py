"""Resolve any way of specifying a surrogate: an object, a name, a table or a model file."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bayesego.errors import InputError, unknown
from bayesego.surrogates.base import Surrogate
from bayesego.surrogates.records import DEFAULT, NAMES, from_record

__all__ = ["DEFAULT", "NAMES", "SurrogateLike", "from_record", "resolve"]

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
        from bayesego.surrogates.model_files import load_model  # its reader loads pandas

        return load_model(Path(name))
    kind = name.lower().replace("-", "_")
    if kind not in NAMES:
        raise unknown("surrogate", name, [*NAMES, "or the path of a .py or .toml model"])
    return from_record({"kind": kind})
