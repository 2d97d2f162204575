"""Priors on positive quantities, in the form that users write and the form compiled code reads."""

import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from bayesego._numerics.compiling import compiled
from bayesego._settings import Finite, Positive, admits
from bayesego._types import Array
from bayesego.errors import InputError, unknown

# A fixed value, or a mixture of (family, first parameter, second parameter, weight).
Prior: TypeAlias = float | tuple[tuple[str, float, float, float], ...]
PriorLike: TypeAlias = float | Sequence[Any]

_PARAMETERS = {"gamma": "shape, rate", "lognormal": "median, sigma", "loguniform": "low, high"}
_GAMMA, _LOGNORMAL, _LOGUNIFORM, _FIXED = range(4)
# The columns of a compiled prior, which has a row for each component.
_FAMILY, _FIRST, _SECOND, _WEIGHT, _LOG_HEIGHT = range(5)


def parse_prior(name: str, given: Any) -> Prior:
    """Validate a prior, and convert it to a canonical form."""
    if admits(Finite, given):
        return float(given)
    if not isinstance(given, list | tuple) or not given:
        raise _malformed(name, given)
    parts = [_component(name, part) for part in ([given] if isinstance(given[0], str) else given)]
    total = math.fsum(part[3] for part in parts)
    total = 1.0 if math.isclose(total, 1.0) else total  # so that parsing twice changes nothing
    return tuple((family, x, y, weight / total) for family, x, y, weight in parts)


def _component(name: str, part: Any) -> tuple[str, float, float, float]:
    if not isinstance(part, list | tuple) or len(part) not in (3, 4):
        raise _malformed(name, part)
    family, first, second, weight = (*part, 1.0)[:4]
    if not isinstance(family, str) or family not in _PARAMETERS:
        raise unknown(f"family in {name}", family, _PARAMETERS)
    if not all(admits(Positive, value) for value in part[1:]):
        raise InputError(
            f"{name} has {list(part)!r}. Give positive numbers for {_PARAMETERS[family]} "
            "and any weight."
        )
    if family == "loguniform" and first >= second:
        raise InputError(f"{name} has {list(part)!r}. Give a low that is below the high.")
    return family, float(first), float(second), float(weight)


def _malformed(name: str, given: Any) -> InputError:
    forms = ", ".join(f'["{family}", {names}]' for family, names in _PARAMETERS.items())
    return InputError(f"{name} has {given!r}. Give a number, {forms}, or a list of those lists.")


def compile_priors(priors: Sequence[Prior]) -> Array:
    """Pack each prior as a table of mixture components, padded with components of zero weight."""
    width = max(len(prior) if isinstance(prior, tuple) else 1 for prior in priors)
    tables = np.zeros((len(priors), width, 5))
    for table, prior in zip(tables, priors, strict=True):
        if not isinstance(prior, tuple):
            table[0] = _FIXED, prior, 0.0, 1.0, 0.0
            continue
        for row, (name, first, second, weight) in enumerate(prior):
            family = list(_PARAMETERS).index(name)
            height = math.log(weight) + _log_normaliser(family, first, second)
            table[row] = family, first, second, weight, height
    return tables


def _log_normaliser(family: int, first: float, second: float) -> float:
    if family == _GAMMA:
        return first * math.log(second) - math.lgamma(first)
    if family == _LOGNORMAL:
        return -math.log(second * math.sqrt(2 * math.pi))
    return -math.log(math.log(second) - math.log(first))


@compiled
def is_fixed(prior: Array) -> bool:
    return prior[0, _FAMILY] == _FIXED


@compiled
def log_prior(prior: Array, u: float) -> float:
    """The log density of log u; for a fixed quantity, 0 at its value."""
    if is_fixed(prior):
        return 0.0 if u == prior[0, _FIRST] else -np.inf
    total = -np.inf
    if not 1e-200 < u < 1e200:
        return total
    for k in range(len(prior)):
        family, first, second = prior[k, _FAMILY], prior[k, _FIRST], prior[k, _SECOND]
        if prior[k, _WEIGHT] == 0 or (family == _LOGUNIFORM and not first <= u <= second):
            continue
        density = prior[k, _LOG_HEIGHT]
        if family == _GAMMA:
            density += first * math.log(u) - second * u
        elif family == _LOGNORMAL:
            standard = math.log(u / first) / second
            density -= standard * standard / 2
        total = np.logaddexp(total, density)
    return total


@compiled
def draw_prior(prior: Array, rng: np.random.Generator) -> float:
    k, left = 0, rng.random()
    while k + 1 < len(prior) and prior[k + 1, _WEIGHT] > 0 and left >= prior[k, _WEIGHT]:
        left -= prior[k, _WEIGHT]
        k += 1
    family, first, second = prior[k, _FAMILY], prior[k, _FIRST], prior[k, _SECOND]
    if family == _GAMMA:
        return rng.standard_gamma(first) / second
    if family == _LOGNORMAL:
        return first * math.exp(second * rng.standard_normal())
    if family == _LOGUNIFORM:
        return first * math.exp(math.log(second / first) * rng.random())
    return first
