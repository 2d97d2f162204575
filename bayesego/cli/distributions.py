"""Reading `--vary NAME=HOW`. The text is parsed, never run."""

import re
from collections.abc import Sequence
from typing import Any

from scipy import stats

from bayesego.analysis.sampling import marginals
from bayesego.errors import InputError
from bayesego.space import Space
from bayesego.space.distributions import InputDistribution, split_texts
from bayesego.space.inputs import Choice
from bayesego.space.numerals import read_number
from bayesego.tables.names import find, match

_FORMS = "NAME=norm(MEAN, SD) or another SciPy distribution, NAME=LO:HI, NAME=A,B,C or NAME=VALUE"
_CALL = re.compile(r"(\w+)\s*\((.*)\)")


def read_distributions(texts: Sequence[str], space: Space) -> dict[str, Any]:
    """The distributions by input, as `bayesego.analysis.propagate` takes them."""
    found = {}
    for text in texts:
        # Both a name and a call may hold "=", so the longest name that fits is taken.
        named = [name for name in space.names if text.startswith(f"{name}=")]
        head = max(named, key=len, default=text.partition("=")[0])
        how = text[len(head) + 1 :].strip()
        if not how:
            raise InputError(f"Cannot read {text!r}. Write {_FORMS}.")
        name = find(head.strip(), space.names)
        if name in found:
            raise InputError(f"The distribution of {name!r} is given twice. Keep one.")
        if isinstance(space.inputs[name], Choice):
            found[name] = [label.strip() for label in how.split(",")]
        else:
            found[name] = _numeric(how, text)
    marginals(space, found)  # refuses what an input cannot take
    return found


def _numeric(how: str, whole: str) -> Any:
    if call := _CALL.fullmatch(how):
        return _scipy(call[1], call[2], whole)
    if how.count(":") == 1:
        return tuple(_number(end, whole) for end in how.split(":"))
    values = [_number(value, whole) for value in how.split(",")]
    return values if len(values) > 1 else values[0]


def _scipy(name: str, arguments: str, whole: str) -> Any:
    family = getattr(stats, {"normal": "norm"}.get(name.lower(), name.lower()), None)
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        raise InputError(
            f"In {whole!r}, {name!r} is not a distribution of scipy.stats. Try norm, lognorm, "
            "uniform, triang, beta or weibull_min."
        )
    pairs = [part.rpartition("=") for part in arguments.split(",") if part.strip()]
    plain = [_number(value, whole) for key, _, value in pairs if not key]
    named = {key.strip(): _number(value, whole) for key, _, value in pairs if key}
    try:
        return family(*plain, **named)
    except TypeError:
        wanted = ", ".join(filter(None, [family.shapes, "loc", "scale" * hasattr(family, "pdf")]))
        raise InputError(f"In {whole!r}, the arguments of {name} must be: {wanted}.") from None


def _number(text: str, whole: str) -> float:
    return read_number(text, whole, _FORMS)


def read_vary(texts: Sequence[str], space: Space) -> dict[str, str]:
    """Each distribution under its input's exact name, checked before any time is spent."""
    found = {}
    for typed, how in split_texts(texts, space.names):
        if (name := match(typed, space.names, "input") or typed) in found:
            raise InputError(f"The distribution of {name!r} is given twice. Keep one.")
        found[name] = how
    InputDistribution(space, found)
    return found
