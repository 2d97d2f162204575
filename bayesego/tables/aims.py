"""Which columns to optimise and to what end, from texts such as "lift:max" or "pH:7.4"."""

import re
from collections.abc import Mapping, Sequence

from bayesego._wording import argument, either
from bayesego.errors import InputError
from bayesego.tables.names import find, match

Aim = str | float  # "minimize", "maximize" or a wanted value
Responses = str | Sequence[str] | Mapping[str, Aim] | None

_AIM = re.compile(
    r"(.+?)\s*[:=]\s*(?:(max|min)(?:imi[sz]e)?|([+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?))",
    re.IGNORECASE,
)
_COMMA = re.compile(r",(?![^(\[]*[)\]])")


def likely_names(responses: Responses) -> list[str]:
    """The possible names of the first response. A comma or a colon may be part of a name."""
    texts = [part for text in _texts(responses)[:1] for part in (text, _COMMA.split(text)[0])]
    return [name for text in texts for name in dict.fromkeys([_split(text)[0], text])]


def read_aims(responses: Responses, maximize: bool, columns: Sequence[str]) -> dict[str, Aim]:
    """The aim of each column that is named."""
    stated: dict[str, Aim | None] = {}
    for text in _texts(responses):
        is_whole = match(text, columns) or match(_split(text)[0], columns)
        for part in [text] if is_whole else _COMMA.split(text):
            name, aim = (part, None) if match(part.strip(), columns) else _split(part)
            if not match(name.strip(), columns):
                _refuse_unreadable_aim(text, name, columns)
            if stated.setdefault(column := find(name.strip(), columns), aim) != aim:
                raise InputError(f"The response {column!r} is given twice. Keep one.")
    unstated = [name for name, aim in stated.items() if aim is None]
    flag, limit = argument("maximize", True), argument("limits", option="limit")
    if maximize and len(unstated) > 1:
        aims = [f"{name}:{'min' if k else 'max'}" for k, name in enumerate(unstated)]
        example = either(str(aims), " ".join(f"-r {aim}" for aim in aims))
        raise InputError(
            f"{flag} does not say which of {', '.join(unstated)} to maximise. Give each its "
            f"direction, as in {example}, or keep one response and bound the others with {limit}."
        )
    if maximize and not unstated and any(aim != "maximize" for aim in stated.values()):
        raise InputError(
            f"{flag} contradicts a response that is minimised or has a wanted value. Drop one."
        )
    default = "maximize" if maximize else "minimize"
    return {name: default if aim is None else aim for name, aim in stated.items()}


def _refuse_unreadable_aim(text: str, part: str, columns: Sequence[str]) -> None:
    """Such as "pH:neutral", or "pH:7,4", whose comma would start another response."""
    if part.strip().isdecimal() or match(re.split("[:=]", part)[0].strip(), columns):
        raise InputError(
            f"Cannot read the objective {text!r}. Write NAME:max, NAME:min, or NAME:VALUE for a "
            "wanted value, which is a plain number such as 1400 or 7.4."
        )


def _texts(responses: Responses) -> list[str]:
    if not isinstance(responses, Mapping):
        return [responses] if isinstance(responses, str) else list(map(str, responses or ()))
    for name, aim in responses.items():
        if not _AIM.fullmatch(f"{name}:{aim}"):
            raise InputError(
                f'{name!r} must be "maximize", "minimize" or a wanted value, not {aim!r}.'
            )
    return [f"{name}:{aim}" for name, aim in responses.items()]


def _split(text: str) -> tuple[str, Aim | None]:
    if not (found := _AIM.fullmatch(text := text.strip())):
        return text, None
    return found[1], f"{found[2].lower()}imize" if found[2] else float(found[3])
