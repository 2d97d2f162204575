"""Rebuild surrogates from JSON values. A record can never name a module to import."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from bayesego.errors import InputError, unknown
from bayesego.surrogates.base import KINDS, Surrogate, full_name
from bayesego.surrogates.compose.transformed import with_transform
from bayesego.surrogates.compose.wrapper import Wrapper
from bayesego.surrogates.model_code import recall

DEFAULT = "auto"
# The other kinds need a user's model or a surrogate to wrap, or are parts of the default.
NAMES = ("auto", "bart", "gp", "treed_gp", "kriging", "bartpy")


def from_record(record: Mapping[str, Any]) -> Surrogate:
    """Rebuild a surrogate from its `to_record()`, or from a TOML table of the same form.

    Any kind takes the key `transform`, and a wrapper takes the settings of the surrogate in it.
    """
    settings = dict(record)
    kind = str(settings.pop("kind", DEFAULT))
    cls = _users_own(kind) if ":" in kind else _built_in(kind)
    fields = [field.name for field in dataclasses.fields(cls)]
    transform = None if "transform" in fields else settings.pop("transform", None)
    if issubclass(cls, Wrapper):
        if not isinstance(inner := settings.pop("surrogate", None), Mapping):
            raise InputError(
                f'{kind} wraps a surrogate. Give one, as surrogate = {{ kind = "gp" }}.'
            )
        passed_on = {key: settings.pop(key) for key in settings.keys() - fields}
        settings["surrogate"] = {"kind": DEFAULT, **inner, **passed_on}
    if cls in KINDS:
        settings = {name: _with_surrogates(value) for name, value in settings.items()}
    try:
        return with_transform(cls.from_settings(settings), transform)
    except TypeError as error:
        for key in settings.keys() - fields:
            raise unknown(f"{kind} setting", key, fields) from None
        raise InputError(f"The settings of {kind} are wrong: {error}.") from None


def _with_surrogates(value: Any) -> Any:
    """Rebuild any surrogate records inside a setting."""
    if isinstance(value, Mapping) and "kind" in value:
        return from_record(value)
    if isinstance(value, list | tuple) and any(isinstance(item, Mapping) for item in value):
        return tuple(map(_with_surrogates, value))
    return value


def _built_in(kind: str) -> type[Surrogate]:
    """Import only the module of this kind, because most of them load compiled code."""
    match kind:
        case "auto":
            from bayesego.surrogates.auto import Auto

            return Auto
        case "adaptive_gp":
            from bayesego.surrogates.adaptive.surrogate import AdaptiveGP

            return AdaptiveGP
        case "boxes":
            from bayesego.surrogates.boxes.surrogate import SumOfBoxes

            return SumOfBoxes
        case "hurdle":
            from bayesego.surrogates.compose.hurdle import Hurdle

            return Hurdle
        case "stack":
            from bayesego.surrogates.compose.stack import Stack

            return Stack
        case "bart":
            from bayesego.surrogates.bart import BART

            return BART
        case "gp":
            from bayesego.surrogates.gp import GP

            return GP
        case "treed_gp":
            from bayesego.surrogates.treed_gp import TreedGP

            return TreedGP
        case "kriging":
            from bayesego.surrogates.kriging import Kriging

            return Kriging
        case "bartpy":
            from bayesego.surrogates.bartpy_bridge import BartPy

            return BartPy
        case "pymc":
            from bayesego.surrogates.pymc_bridge import PyMCSurrogate

            return PyMCSurrogate
        case "transformed":
            from bayesego.surrogates.compose.transformed import Transformed

            return Transformed
        case "gradients":
            from bayesego.surrogates.compose.gradients import Gradients

            return Gradients
        case "censored":
            from bayesego.surrogates.censoring.wrapper import Censored

            return Censored
        case "bounded":
            from bayesego.surrogates.compose.bounded import Bounded

            return Bounded
        case "monotone":
            from bayesego.surrogates.compose.monotone import Monotone

            return Monotone
        case "fidelities":
            from bayesego.surrogates.compose.fidelities import Fidelities

            return Fidelities
    raise unknown("kind of surrogate", kind, [*NAMES, "pymc"])


def _users_own(name: str) -> type[Surrogate]:
    """Find a class that the user has already loaded, as opening a file must run no new code."""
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
