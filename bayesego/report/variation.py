"""Descriptions of the input distribution in a report, and of how much the runs cover it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesego._wording import count, listing, number, percent, span
from bayesego.emulator import Emulator
from bayesego.emulator.extrapolation import NOTABLE_SHARE
from bayesego.report.finding import named
from bayesego.space.distributions import InputDistribution
from bayesego.space.factors import Copula, Discrete, Factor


def steady_inputs(inputs: InputDistribution) -> dict[str, Any]:
    """The inputs that take one value: those that are held, and those that were given just one."""
    given = {
        factor.names[0]: factor.values[0][0]
        for factor in inputs.factors.values()
        if isinstance(factor, Discrete) and np.shape(factor.values) == (1, 1)
    }
    return inputs.held | given


def settings(values: Mapping[str, Any]) -> str:
    """'a = 1 and b = 2', for a finding."""
    return listing(f"{named(name)} = {number(value, 6)}" for name, value in values.items())


def how_they_vary(inputs: InputDistribution) -> str:
    """The words that follow "As the inputs vary" in a finding."""
    steady = steady_inputs(inputs)
    given = [name for name in inputs.given if name not in steady]
    if inputs.follows_list:
        text = "together as in the runs" if inputs.candidates is None else "among the candidates"
    else:
        text = "over their ranges"
    if given and set(inputs.varying) <= set(inputs.given):
        text = "with the given distributions"
    elif given:
        text += f" (except {listing(map(named, given))}, distributed as given)"
    text += ", within the constraints" * inputs.constrained
    return f"{text}, with {settings(steady)}" if steady else text


def varied_as(inputs: InputDistribution) -> dict[str, str]:
    """A few words on each input's distribution, before any constraints act on it."""
    found = {}
    for name, input_ in inputs.space.inputs.items():
        if inputs.follows_list:
            found[name] = "as in the runs" if inputs.candidates is None else "as in the candidates"
        else:
            found[name] = "log-uniform" if getattr(input_, "log", False) else "uniform"
    for factor in inputs.factors.values():
        for j, name in enumerate(factor.names):
            partners = listing(other for other in factor.names if other != name)
            own = _in_words(factor.parts[j] if isinstance(factor, Copula) else factor)
            found[name] = f"{own}, jointly with {partners}" if partners else own
    return found | {n: f"fixed at {number(v, 6)}" for n, v in steady_inputs(inputs).items()}


def held_out_runs(emulator: Emulator, level: Any, n: int) -> str:
    """'40 held-out runs', with their fidelity if there is one."""
    if emulator.space.fidelity is None:
        return count(n, "held-out run")
    name, fidelity = emulator.space.fidelity
    scarce = f" (too few have {fidelity.top})" * (level != fidelity.top)
    return f"{count(n, 'held-out run')} with {settings({name: level})}{scarce}"


def extrapolated(attrs: Mapping[Any, Any], what: str) -> str:
    """An extra sentence for a finding, if much of an analysis's result is extrapolated."""
    subjects = {"": what, "risk_": "the cases that cross the threshold"}
    notable = [key for key in subjects if attrs.get(f"{key}beyond_runs", 0) > NOTABLE_SHARE]
    shares = [f"{percent(round(attrs[f'{k}beyond_runs'], 9))} of {subjects[k]}" for k in notable]
    causes = "; ".join(dict.fromkeys(attrs[f"{key}beyond_cause"] for key in notable))
    return f" The model extrapolates for {' and '.join(shares)}: {causes}." if notable else ""


def _in_words(factor: Factor) -> str:
    if isinstance(factor, Discrete):
        if len(factor.values) > 4 or len(factor.names) > 1:
            return f"{len(factor.values):,} listed values"
        shares = factor.shares(factor.names[0])
        total = sum(shares.values())
        return ", ".join(f"{number(v, 6)} ({percent(w / total)})" for v, w in shares.items())
    assert not isinstance(factor, Copula)
    frozen, ends = factor.scipy, factor.quantile(np.array([0.0, 0.05, 0.95, 1.0]))
    family = getattr(getattr(frozen, "dist", None), "name", None)
    if family == "uniform":  # SciPy's second parameter is the width
        return f"uniform from {span(ends[0], ends[3])}"
    if family is None:
        return f"90% from {span(ends[1], ends[2])}"
    keywords = (f"{key}={number(value)}" for key, value in frozen.kwds.items())
    return f"{family}({', '.join([*map(number, frozen.args), *keywords])})"
