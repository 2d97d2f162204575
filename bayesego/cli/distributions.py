"""Reading `--vary NAME=HOW`, and the options that tie inputs together."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bayesego.cli import output
from bayesego.errors import InputError
from bayesego.space import Space
from bayesego.space.distribution_forms import split_texts
from bayesego.space.distributions import InputDistribution
from bayesego.space.numerals import read_number
from bayesego.tables.joint import Joint, observed_inputs
from bayesego.tables.names import find_all, match
from bayesego.tables.table import open_table


def read_vary(texts: Sequence[str], space: Space) -> dict[str, str]:
    """Each distribution under its input's exact name, checked before any time is spent."""
    found = {}
    for typed, how in split_texts(texts, space.names):
        if (name := match(typed, space.names, "input") or typed) in found:
            raise InputError(f"The distribution of {name!r} is given twice. Keep one.")
        found[name] = how
    InputDistribution(space, found)
    return found


def read_joint(
    texts: Sequence[str], pairs: Sequence[str], table: Path | None, space: Space
) -> dict[Any, Any]:
    """`read_vary`, with rank correlations such as "a,b=0.6", or with a table of observed inputs."""
    found: dict[Any, Any] = dict(read_vary(texts, space))
    if pairs and table:
        raise InputError("Give either --correlate or --vary-as, not both.")
    correlation = {}
    for text in pairs:
        names, _, value = text.rpartition("=")
        if len(pair := tuple(find_all(names, space.names))) != 2:
            raise InputError(f"Cannot read {text!r}. Write two inputs and a number, as in a,b=0.6.")
        if pair in correlation or pair[::-1] in correlation:
            raise InputError(f"The correlation of {' and '.join(pair)} is given twice. Keep one.")
        correlation[pair] = read_number(value, text, "A,B=R")
    if tied := tuple(dict.fromkeys(name for pair in correlation for name in pair)):
        found[tied] = Joint({name: found.pop(name, None) for name in tied}, correlation)
    if table is not None:
        seen = open_table(table)
        observed = observed_inputs(seen, space)
        found[tuple(observed)] = Joint.from_table(observed)
        for note in seen.notes:
            output.say(note)
    InputDistribution(space, found)
    return found
