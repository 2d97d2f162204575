"""The priors with a user's changes applied: validated, tabulated and packed for the sampler."""

import json
import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Annotated, Any

import numpy as np
from msgspec import Meta
from scipy import special

from bayesego._settings import check
from bayesego._types import Array
from bayesego.errors import InputError, unknown
from bayesego.surrogates.adaptive.decoding import Prior
from bayesego.surrogates.adaptive.distributions import SCORES, Distribution, from_json, to_json
from bayesego.surrogates.adaptive.layout import FEATURES, size, slots, slots_of
from bayesego.surrogates.adaptive.parts import Part, default_parts

Changes = Mapping[str, Mapping[str, Any]]  # part -> "chance" or a parameter -> JSON values

_Probability = Annotated[float, Meta(ge=0, le=1, description="a probability, from 0 to 1")]
# With two inputs every part is possible, and the valid keys do not depend on the dimension.
_PARTS = default_parts(2, noise=False)
LOW_TAIL = "low_tail"  # not a part: it names the lower half of the warp's prior
OPTIONAL = (*(name for name, part in _PARTS.items() if part.chance is not None), LOW_TAIL)
# A model stores the Matérn order as its coefficient of h^2, and `steps.rate` as a length scale.
_STORED_AS = {("rough", "matern52"): ("matern52", 1 / 3), ("steps", "rate"): ("length", -1.0)}


def check_changes(priors: Any, without: Collection[str]) -> dict[str, dict[str, Any]]:
    """Validate a user's priors, and return them as JSON values."""
    example = '{"steps": {"chance": 0.5}}'
    if not isinstance(priors, Mapping):
        raise InputError(f"priors must be a table of parts, such as {example}, not {priors!r}.")
    checked: dict[str, dict[str, Any]] = {}
    for name, changes in priors.items():
        if name not in _PARTS:
            raise unknown("part", name, _PARTS)
        if not isinstance(changes, Mapping):
            keys = ", ".join(_keys(_PARTS[name]))
            raise InputError(
                f"priors.{name} must be a table with keys among {keys}, not {changes!r}."
            )
        if name in without:
            raise InputError(f"{name} is named in both priors and without. Remove it from one.")
        for key, given in changes.items():
            if key not in _keys(_PARTS[name]):
                raise unknown(f"parameter of {name}", key, _keys(_PARTS[name]))
            try:
                checked.setdefault(name, {})[key] = value = to_json(given)
                _change(name, _PARTS[name], key, value)
            except InputError as error:
                raise InputError(f"priors.{name}.{key}: {error}") from None
    return checked


def _keys(part: Part) -> list[str]:
    return [*(() if part.chance is None else ("chance",)), *part.parameters]


def _change(name: str, part: Part, key: str, value: Any) -> Part:
    default = _PARTS[name].parameters.get(key)
    if isinstance(default, Distribution):
        zero = key != part.gate and default.chance < 1
        value = from_json(value, positive=default.log, zero=zero)
    else:
        check("It", value, _Probability)
    if key != "chance":
        return replace(part, parameters={**part.parameters, key: value})
    # Chains start with no features and all inputs active, and scores are tabulated only up to 4.
    highest = 1 if part.gate else 0.99
    if value and not 0.001 <= value <= highest:
        raise InputError(f"It must be 0, or from 0.001 to {highest}, not {value!r}.")
    return replace(part, chance=value)


def changed_parts(
    dim: int, noise: bool, without: Collection[str], changes: Changes
) -> dict[str, Part]:
    parts = default_parts(dim, noise, LOW_TAIL not in without)
    absent = {name: {"chance": 0.0} for name in without if name != LOW_TAIL}
    for name, own in {**changes, **absent}.items():
        for key, value in own.items():
            parts[name] = _change(name, parts[name], key, value)
    return parts


class PriorTable(dict[str, dict[str, Any]]):
    """`table[part][parameter]` is a probability, or a distribution with a `ppf`."""

    @classmethod
    def of(cls, parts: Mapping[str, Part]) -> "PriorTable":
        table = cls()
        for name, part in parts.items():
            table[name] = {} if part.chance is None else {"chance": float(part.chance)}
            table[name] |= _with_gate(part, 1.0)
        return table

    def __repr__(self) -> str:
        rows = [["part", "parameter", "prior", "5%", "median", "95%"]]
        for name, priors in self.items():
            labels = [f"{name} (each of {len(FEATURES[name])})" if name in FEATURES else name]
            for key, prior in priors.items():
                if isinstance(prior, Distribution):
                    cells = [prior.name, *(f"{q:.3g}" for q in prior.ppf([0.05, 0.5, 0.95]))]
                else:
                    cells = [f"{prior:.3g}", "", "", ""]
                rows.append([labels.pop() if labels else "", key, *cells])
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _with_gate(part: Part, chance: float) -> dict[str, Distribution | float]:
    """The priors of the part's parameters, if the part is present with probability `chance`."""
    return {
        key: prior.with_chance(chance)
        if key == part.gate and isinstance(prior, Distribution)
        else prior
        for key, prior in part.parameters.items()
    }


def build_prior(
    dim: int, noise: bool, without: tuple[str, ...] = (), changes: Changes | None = None
) -> Prior:
    """The prior of `dim` inputs, as compiled code reads it."""
    return _build_prior(dim, noise, without, json.dumps(changes or {}))


@lru_cache(maxsize=16)
def _build_prior(dim: int, noise: bool, without: tuple[str, ...], changes_json: str) -> Prior:
    changes = json.loads(changes_json)
    parts, scores = changed_parts(dim, noise, without, changes), SCORES if changes else SCORES[::32]
    prior = Prior(
        knots=np.zeros((size(dim), len(scores))),
        is_log=np.zeros(size(dim), dtype=bool),
        cutoff=np.full(size(dim), -np.inf),
        log_active=_log_active(dim, parts["selection"].chance or 0.0),
        additive_only=float(parts["additive_only"].chance or 0.0),
        limits=np.zeros((2, size(dim))),
        zeros=np.zeros((2, size(dim))),
        log_odds=np.zeros(size(dim)),
    )
    # Its two roles share half of the scores.
    prior.log_odds[slots(dim).inputs.active] = -math.log(2)
    for name, part in parts.items():
        chance = part.chance or 0.0
        switch = {"on": chance} if name in FEATURES else {}
        for key, distribution in {**switch, **_with_gate(part, chance), **part.placement}.items():
            if not isinstance(distribution, Distribution):
                distribution = Distribution({0: 1.0}, cutoff=-special.ndtri(distribution))
            slot, factor = _STORED_AS.get((name, key), (key, 1.0))
            k = slots_of(name, slot, dim)
            prior.knots[k] = factor * distribution.knots(scores)
            prior.is_log[k], prior.cutoff[k] = distribution.log, distribution.cutoff
            prior.log_odds[k] = _log_odds(distribution)
    return _with_limits(prior)


def _log_odds(distribution: Distribution) -> float:
    """The log prior odds that a parameter is nonzero.

    Laplace's method integrates over its values.
    """
    is_switch = len(distribution.points) == 1
    present = special.ndtr(-distribution.cutoff) if is_switch else distribution.chance
    return math.log((present if is_switch else 1) / (1 - present)) if 0 < present < 1 else 0.0


def _with_limits(prior: Prior) -> Prior:
    """Fill in the prior's `limits` and `zeros` from its knots."""
    changes, scores = np.diff(prior.knots) != 0, np.linspace(-4.0, 4.0, prior.knots.shape[1])
    low = np.maximum(scores[changes.argmax(axis=1)], prior.cutoff)
    high = scores[-1 - changes[:, ::-1].argmax(axis=1)]
    varies, is_zero = changes.any(axis=1), prior.knots == 0
    zeros = scores[[is_zero.argmax(axis=1), -1 - is_zero[:, ::-1].argmax(axis=1)]]
    return prior._replace(
        limits=np.where(varies, [low, high], [[-np.inf], [np.inf]]),
        zeros=np.where(varies & ~prior.is_log & (is_zero.sum(axis=1) > 1), zeros, 0.0),
    )


def _log_active(dim: int, chance: float) -> Array:
    """The log prior, up to a constant, of any one set of 0, 1, ..., dim active inputs."""
    of_count = np.full(dim + 1, 1.0 if chance else 0.0)
    of_all = (dim - 1) * (1 - chance) / chance if chance and dim > 1 else 3.0
    of_count[[0, dim]] = 0.0, of_all
    with np.errstate(divide="ignore"):
        return np.log(of_count / special.comb(dim, np.arange(dim + 1)))


def allow_for_ties(prior: Prior, u: Array) -> Prior:
    """Limit the warp where runs tie at an extreme of u, as ties reward an ever steeper warp.

    The warp's singularity is kept at least as far from the tied value as the next value is.
    """
    knots, warp = prior.knots.copy(), slots(len(prior.log_active) - 1).warp
    for sign, gaps in ((1, u), (-1, 1 - u)):
        if np.count_nonzero(gaps == 0) > 2 and gaps.any():
            steepest = math.log1p(1 / gaps[gaps > 0].min())
            knots[warp] = sign * np.minimum(sign * knots[warp], steepest)
    return _with_limits(prior._replace(knots=knots))
