"""Parsing of the options for input distributions, tolerances and output constraints."""

import re
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from bayesego.cli import output
from bayesego.errors import InputError
from bayesego.space import Space
from bayesego.space.distribution_forms import split_texts
from bayesego.space.distributions import InputDistribution
from bayesego.space.numerals import read_number
from bayesego.space.outputs import checked_limits
from bayesego.tables.joint import Joint, observed_inputs
from bayesego.tables.names import find_all, match
from bayesego.tables.table import open_table

Limits = dict[str, tuple[float | None, float | None]]


def read_vary(texts: Sequence[str], space: Space) -> dict[str, str]:
    """Return each distribution under its input's exact name, validated before any fitting."""
    found = _by_name(split_texts(texts, space.names), space.names, "distribution")
    InputDistribution(space, found)
    return found


def read_joint(
    texts: Sequence[str], pairs: Sequence[str], table: Path | None, space: Space
) -> dict[Any, Any]:
    """Like `read_vary`, but add rank correlations ("a,b=0.6") or a table of observed inputs."""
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


class DesignOptions(NamedTuple):
    """`--tolerance`, `--limit` and `--risk`. A risk without a name applies to all the rest."""

    tolerances: Sequence[str]
    limits: Limits
    risks: Sequence[str]

    def arguments(self, space: Space, outputs: list[str], own: Collection[str]) -> dict[str, Any]:
        """Return validated arguments for `analyze`. `own` names the fit's constrained outputs."""
        from bayesego.analysis.chance.limits import check_risk

        tolerances = _by_name(split_texts(self.tolerances, space.names), space.names, "tolerance")
        InputDistribution(space, tolerances=tolerances)
        limits = checked_limits(_by_name(self.limits.items(), outputs, "limit"))
        limited, pairs = [*own, *limits], (text.rpartition("=")[::2] for text in self.risks)
        typed = _by_name(((name.strip(), p) for name, p in pairs), limited, "risk")
        risks: Any = {name: read_number(p, p, "P or NAME=P") for name, p in typed.items()}
        if (common := risks.pop("", None)) is not None:
            risks = dict.fromkeys(limited, common) | risks if risks else common
        risk = check_risk(risks if self.risks else None, limited)
        return {"tolerances": tolerances, "limits": limits, "risk": risk}


def _by_name(pairs: Iterable[tuple[str, Any]], names: Sequence[str], what: str) -> dict[str, Any]:
    """Return a dict of the values, with each name as typed replaced by the name that it matches."""
    found = {}
    for typed, value in pairs:
        if (name := match(typed, list(dict.fromkeys(names)), "name") or typed) in found:
            raise InputError(f"The {what}{f' of {name!r}' * bool(name)} is given twice. Keep one.")
        found[name] = value
    return found
