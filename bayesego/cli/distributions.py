"""Reading the options that say how inputs vary, and what outputs must keep to."""

import re
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

from bayesego.cli import output
from bayesego.errors import InputError
from bayesego.space import Space
from bayesego.space.distribution_forms import split_texts
from bayesego.space.distributions import InputDistribution
from bayesego.space.numerals import read_number
from bayesego.space.tolerances import tolerances_record
from bayesego.tables.joint import Joint, observed_inputs
from bayesego.tables.names import find_all, match
from bayesego.tables.table import open_table

Limits = dict[str, tuple[float | None, float | None]]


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


def read_limits(texts: Sequence[str]) -> Limits:
    """Read "cm=-0.1:0.2", "cm>=-0.1" or "stress<250"."""
    forms = "NAME=LOW:HIGH, NAME<=HIGH or NAME>=LOW"
    limits: Limits = {}
    for text in texts:
        if found := re.fullmatch(r"(.+)=([^:]*):([^:]*)", text):
            name, low, high = found.groups()
        elif found := re.fullmatch(r"([^<>]+)(?:>=?([^<>]+)|<=?([^<>]+))", text):
            name, low, high = found.groups("")
        else:
            raise InputError(f"Cannot read the limit {text!r}. Write {forms}.")
        old_low, old_high = limits.get(name.strip(), (None, None))
        limits[name.strip()] = (
            read_number(low, text, forms) if low.strip() else old_low,
            read_number(high, text, forms) if high.strip() else old_high,
        )
    return limits


def read_tolerances(texts: Sequence[str], space: Space) -> dict[str, Any]:
    """Each tolerance under its input's exact name, checked before any time is spent."""
    pairs = split_texts(texts, space.names)
    found = {match(typed, space.names, "input") or typed: how for typed, how in pairs}
    if len(found) < len(texts):
        raise InputError("An input's tolerance is given twice. Keep one.")
    InputDistribution(space, tolerances=found)
    return tolerances_record(found)


def read_risk(texts: Sequence[str], limits: Collection[str]) -> float | dict[str, float] | None:
    """Read "0.001", "0.1%" or "stress=1e-4". A bare number is for the limits that are not named."""
    pairs = [(name.strip(), number) for name, _, number in (t.rpartition("=") for t in texts)]
    risks = {name: read_number(number, number, "P or NAME=P") for name, number in pairs}
    if len(risks) < len(texts):
        raise InputError("A risk is given twice. Keep one.")
    common = risks.pop("", None)
    if not risks:
        return common
    return risks if common is None else dict.fromkeys(limits, common) | risks
