"""Filling `{{name}}` and `{{name:format}}` into templates and arguments."""

import numbers
import re
from collections.abc import Mapping
from typing import Any

from bayesego.errors import InputError, unknown

_BRACES = re.compile(r"\{\{\{\{|\{\{([^{}\n]*)\}\}")
# Other text in double braces, such as the C array {{1, 2}}, is the program's own.
_NAME = re.compile(r"[^\W\d][\w .-]*")


def fill(text: str, values: Mapping[str, Any]) -> str:
    """Replace each placeholder by its value; `{{{{` stands for a literal `{{`."""

    def replace(match: re.Match[str]) -> str:
        if match[1] is None:
            return "{{"
        name, layout = _split(match[1], values)
        if name in values:
            return _format(name, values[name], layout)
        if _NAME.fullmatch(name):
            raise unknown("placeholder", name, values)
        return match[0]

    return _BRACES.sub(replace, text)


def names_in(text: str, values: Mapping[str, Any]) -> set[str]:
    """Return the names in `values` that the text uses as placeholders."""
    found = {_split(inside, values)[0] for inside in _BRACES.findall(text)}
    return found & values.keys()


def _split(inside: str, values: Mapping[str, Any]) -> tuple[str, str]:
    if inside.strip() in values:  # an input's own name may hold a colon
        return inside.strip(), ""
    name, _, layout = inside.partition(":")
    return name.strip(), layout.rstrip()


def _format(name: str, value: Any, layout: str) -> str:
    if isinstance(value, bool):
        value = str(value).lower()
    elif isinstance(value, numbers.Integral):
        value = int(value)
    elif isinstance(value, numbers.Real):
        value = float(value)  # prints the shortest text that reads back as the same number
    try:
        return format(value, layout)
    except ValueError:
        raise InputError(
            f"The format {layout!r} does not suit {name} = {value!r}. Use a Python format "
            "specification, such as .6g, 10.4f or 03d."
        ) from None
