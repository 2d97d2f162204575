"""Which columns to optimise and in which direction, from texts such as "lift:max"."""

import re
from collections.abc import Mapping, Sequence

from bayesego._wording import argument, either
from bayesego.errors import InputError
from bayesego.tables.names import find, match

Responses = str | Sequence[str] | Mapping[str, str] | None

_AIM = re.compile(r"(.+?)\s*:\s*(max|min)(?:imi[sz]e)?", re.IGNORECASE)
_COMMA = re.compile(r",(?![^(\[]*[)\]])")


def likely_names(responses: Responses) -> list[str]:
    """What the first response may be called. Only the table can tell if a comma is part of it."""
    texts = [part for text in _texts(responses)[:1] for part in (text, _COMMA.split(text)[0])]
    return [_split(text)[0] for text in texts]


def read_aims(responses: Responses, maximize: bool, columns: Sequence[str]) -> dict[str, str]:
    """For each column that is named, "maximize" or "minimize"."""
    stated: dict[str, str | None] = {}
    for text in _texts(responses):
        parts: list[tuple[str, str | None]] = [(text, None)]
        if not match(text, columns):
            is_one = match(_split(text)[0], columns)
            parts = list(map(_split, [text] if is_one else _COMMA.split(text)))
        for name, direction in parts:
            if stated.setdefault(column := find(name, columns), direction) != direction:
                raise InputError(f"The response {column!r} is given twice. Keep one.")
    unstated = [name for name, direction in stated.items() if direction is None]
    flag, limit = argument("maximize", True), argument("limits", option="limit")
    if maximize and len(unstated) > 1:
        aims = [f"{name}:{'min' if k else 'max'}" for k, name in enumerate(unstated)]
        example = either(str(aims), " ".join(f"-r {aim}" for aim in aims))
        raise InputError(
            f"{flag} does not say which of {', '.join(unstated)} to maximise. Give each its "
            f"direction, as in {example}, or keep one response and bound the others with {limit}."
        )
    if maximize and not unstated and "minimize" in stated.values():
        raise InputError(f"{flag} contradicts a response that is minimised. Drop one of them.")
    if len(stated) > 3:
        raise InputError(f"A trade-off takes two or three responses. Bound others with {limit}.")
    default = "maximize" if maximize else "minimize"
    return {name: direction or default for name, direction in stated.items()}


def _texts(responses: Responses) -> list[str]:
    if not isinstance(responses, Mapping):
        return [responses] if isinstance(responses, str) else list(map(str, responses or ()))
    for name, direction in responses.items():
        if not _AIM.fullmatch(f"{name}:{direction}"):
            raise InputError(f'{name!r} must be "maximize" or "minimize", not {direction!r}.')
    return [f"{name}:{direction}" for name, direction in responses.items()]


def _split(text: str) -> tuple[str, str | None]:
    found = _AIM.fullmatch(text := text.strip())
    return (found[1], f"{found[2].lower()}imize") if found else (text, None)
