"""Optuna's distributions as a campaign's inputs, and their values in both directions.

Optuna allows ranges and steps that a campaign refuses, such as every 63-bit integer. So a campaign
sees only a value's position: its index among the allowed values, or its share of the range.
Values are in Optuna's internal form, in which a category is its index.
"""

import math
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

from optuna.distributions import CategoricalDistribution, IntDistribution

from bayesego.errors import MAX_INPUTS
from bayesego.space import Choice, Integer, Real
from bayesego.space.inputs import Input

_MOST_STEPS = 10**9  # a range with more is searched as if it were continuous
_NEIGHBOURS = 1000


def as_inputs(distributions: Mapping[str, Any]) -> dict[str, Input]:
    """The inputs that stand for the distributions."""
    inputs = {name: _as_input(distribution) for name, distribution in distributions.items()}
    # A category takes a column for each value. If those are too many, it is searched by index.
    for name in sorted(inputs, key=lambda name: -inputs[name].width):
        if inputs[name].width > 1 and sum(each.width for each in inputs.values()) > MAX_INPUTS:
            inputs[name] = Integer(0, inputs[name].width - 1)
    return inputs


def _as_input(distribution: Any) -> Input:
    if isinstance(distribution, CategoricalDistribution):
        return Choice(list(range(len(distribution.choices))))
    if not _is_counted(distribution):
        return Real(0.0, 1.0)
    first = _first_index(distribution)
    return Integer(first, first + _n_steps(distribution), distribution.log)


def to_input(distribution: Any, value: float) -> float:
    """The input's value for a trial's, which may lie outside today's range."""
    if isinstance(distribution, CategoricalDistribution):
        return value
    if _is_counted(distribution):
        return _first_index(distribution) + round((value - distribution.low) / distribution.step)
    low, high, at = (_scaled(distribution, v) for v in (distribution.low, distribution.high, value))
    return float((at - low) / (high - low))


def from_input(distribution: Any, position: float) -> float:
    """The value for a position, which the distribution accepts if any float near it does."""
    if isinstance(distribution, CategoricalDistribution):
        return float(position)
    low, high = Decimal(str(distribution.low)), Decimal(str(distribution.high))
    if _is_counted(distribution):
        index = int(position) - _first_index(distribution)
    else:
        start, end = (_scaled(distribution, v) for v in (distribution.low, distribution.high))
        scaled = start + Decimal(str(position)) * (end - start)
        value = min(max(scaled.exp() if distribution.log else scaled, low), high)
        if distribution.step is None:
            return float(value)
        index = round((value - low) / Decimal(str(distribution.step)))
    # Optuna checks a value as a float, and draws at random if rounding has moved it off a step.
    step = Decimal(str(distribution.step))
    stride = max(int(Decimal(math.ulp(float(low + index * step))) / step), 1)
    offsets = sorted(range(-_NEIGHBOURS, _NEIGHBOURS), key=abs)
    nearby = (float(low + (index + k * stride) * step) for k in offsets)
    return next(filter(distribution._contains, nearby), float(low + index * step))


def _n_steps(distribution: Any) -> int:
    low, high, step = (Decimal(str(getattr(distribution, n))) for n in ("low", "high", "step"))
    return round((high - low) / step)


def _first_index(distribution: Any) -> int:
    """On a log scale, which Optuna allows only with a step of 1, an integer is its own index."""
    return distribution.low if isinstance(distribution, IntDistribution) and distribution.log else 0


def _is_counted(distribution: Any) -> bool:
    if distribution.step is None:
        return False
    return _first_index(distribution) + _n_steps(distribution) <= _MOST_STEPS


def _scaled(distribution: Any, value: float) -> Decimal:
    """Decimals hold a range that overflows a float, or is narrow for its size."""
    exact = Decimal(str(value))
    return exact.ln() if distribution.log else exact
