"""Reading `--vary NAME=HOW`."""

from collections.abc import Sequence

from bayesego.errors import InputError
from bayesego.space import Space
from bayesego.space.distributions import InputDistribution, split_texts
from bayesego.tables.names import match


def read_vary(texts: Sequence[str], space: Space) -> dict[str, str]:
    """Each distribution under its input's exact name, checked before any time is spent."""
    found = {}
    for typed, how in split_texts(texts, space.names):
        if (name := match(typed, space.names, "input") or typed) in found:
            raise InputError(f"The distribution of {name!r} is given twice. Keep one.")
        found[name] = how
    InputDistribution(space, found)
    return found
