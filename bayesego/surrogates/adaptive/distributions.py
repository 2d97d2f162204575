"""The prior of one hyperparameter, in the form that users write and the form the sampler reads."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaincinv, ndtr, ndtri

from bayesego._settings import Finite, Fraction, Positive, admits
from bayesego._types import Array
from bayesego.errors import InputError, unknown

# The normal scores at which a prior is tabulated. The default priors have kinks only at every 32nd.
SCORES = np.linspace(-4.0, 4.0, 513)
# Beyond these, the covariance or the warp would overflow.
_LARGEST, _LARGEST_LOG = 1e30, 30.0

# Each family's parameters, and its value at the normal score z.
_FAMILIES: dict[str, tuple[str, Callable[..., Array]]] = {
    "normal": ("mean, sd > 0", lambda z, mean, sd: mean + sd * z),
    "lognormal": ("median > 0, sigma > 0", lambda z, median, sigma: median * np.exp(sigma * z)),
    "uniform": ("low, high > low", lambda z, low, high: low + (high - low) * ndtr(z)),
    "loguniform": ("low > 0, high > low", lambda z, low, high: low * (high / low) ** ndtr(z)),
    "gamma": ("shape > 0, rate > 0", lambda z, shape, rate: gammaincinv(shape, ndtr(z)) / rate),
}
_QUANTILES = '["quantiles", [probability, value], [probability, value], ...]'


@dataclass(frozen=True, repr=False)
class Distribution:
    """A distribution given as an increasing function of a standard normal score.

    The function interpolates `points` linearly, is exponentiated if `log` is set, and is 0 below
    `cutoff`.
    """

    points: Mapping[float, float]
    log: bool = False
    cutoff: float = -math.inf
    name: str = "piecewise"

    def knots(self, scores: Array) -> Array:
        return np.interp(np.clip(scores, -4, 4), list(self.points), list(self.points.values()))

    def ppf(self, probability: ArrayLike) -> Array:
        """The quantiles, as in `scipy.stats`."""
        scores = ndtri(probability)
        values = np.exp(self.knots(scores)) if self.log else self.knots(scores).round(12) + 0.0
        return np.where(scores < self.cutoff + 1e-9, 0.0, values)[()]

    def _zero_range(self) -> tuple[float, float]:
        """P(X < 0) and P(X <= 0)."""
        if self.log:
            return 0.0, ndtr(self.cutoff)
        values, ends = self.knots(SCORES), np.concatenate([[-np.inf], SCORES[1:-1], [np.inf]])
        if (zeros := ends[values == 0]).size:
            return ndtr(zeros[0]), ndtr(zeros[-1])
        crossing = ndtr(np.interp(0.0, values, SCORES, left=-np.inf, right=np.inf))
        return crossing, crossing

    @property
    def chance(self) -> float:
        """The probability of a value other than 0."""
        low, high = self._zero_range()
        return float(1 - (high - low))

    def with_chance(self, chance: float) -> "Distribution":
        """The same distribution of nonzero values, with a total probability of `chance`."""
        if math.isclose(chance, self.chance):
            return self
        if not chance:
            return constant(0.0)
        low, high = self._zero_range()
        start = low * chance / self.chance
        stop, p = start + 1 - chance, ndtr(SCORES)
        values = self.knots(ndtri(np.interp(p, [0, start, stop, 1], [0, low, high, 1])))
        if not self.log:
            values[(start < p) & (p < stop)] = 0.0
        cutoff = -ndtri(chance) if self.log else -math.inf
        return replace(self, points=dict(zip(SCORES, values, strict=True)), cutoff=cutoff)

    def __repr__(self) -> str:
        low, median, high = self.ppf([0.05, 0.5, 0.95])
        return f"<{self.name}: median {median:.3g}, 90% from {low:.3g} to {high:.3g}>"


def constant(value: float) -> Distribution:
    return Distribution({0: value}, name="fixed")


def normal(sd: float) -> Distribution:
    return Distribution({-4: -4 * sd, 4: 4 * sd}, name=f"normal(0, {sd:g})")


def lognormal(median: float, sigma: float) -> Distribution:
    ends = {-4.0: math.log(median) - 4 * sigma, 4.0: math.log(median) + 4 * sigma}
    return Distribution(ends, log=True, name=f"lognormal({median:.3g}, {sigma:g})")


def to_json(given: Any) -> Any:
    """Convert a user's prior to JSON values. A SciPy distribution becomes a list of quantiles."""
    if hasattr(given, "ppf"):
        levels = ndtr(SCORES[::16])
        try:
            given = ["quantiles", *np.column_stack([levels, given.ppf(levels)])]
        except (TypeError, ValueError):
            raise InputError("Give the distribution a number for each parameter.") from None
    if isinstance(given, list | tuple) or (isinstance(given, np.ndarray) and given.ndim):
        return [to_json(item) for item in given]
    return float(given) if admits(Finite, given) else given


@np.errstate(over="ignore", invalid="ignore")
def from_json(given: Any, *, positive: bool, zero: bool) -> Distribution:
    """Parse a prior. The parameter is `positive` or a log ratio, and may be 0 only if `zero`."""
    if admits(Finite, given):
        name, scores, values = "fixed", np.zeros(1), np.array([given])
    elif not (isinstance(given, list) and given and isinstance(given[0], str)):
        forms = ", ".join(f'["{family}", {row[0]}]' for family, row in _FAMILIES.items())
        raise InputError(f"{given!r} is not a prior. Give a number, {forms} or {_QUANTILES}.")
    elif given[0] == "quantiles":
        name, scores, values = "piecewise", *_quantiles(given[1:])
    else:
        name, scores, values = _family(*given)
    if (positive and values[0] < 0) or not (zero or (values[0] if positive else values.any())):
        rule = "cannot be negative" if zero else "must be positive" if positive else "cannot be 0"
        raise InputError(
            f"The parameter {rule}, and this prior reaches {values[0]:.3g}. "
            "Give another prior, or set the part's chance to 0 to leave it out."
        )
    if not values.any():
        return constant(0.0)
    distribution = _through(scores, values, positive, name)
    largest = _LARGEST if positive else _LARGEST_LOG
    if not (np.abs(distribution.ppf(ndtr([-4, 4]))) <= largest).all():
        raise InputError(f"This prior allows magnitudes over {largest:g}. Give a narrower one.")
    return distribution


def _through(scores: Array, values: Array, log: bool, name: str) -> Distribution:
    """The distribution with these quantiles, extended by normal or lognormal tails."""
    cutoff = -math.inf
    if log:
        cutoff = scores[values == 0].max(initial=cutoff)
        scores, values = scores[values != 0], np.log(values[values != 0])
    points = dict(zip(scores, values, strict=True))
    for end, inner, far in ((0, 1, -40.0), (-1, -2, 40.0)) if len(scores) > 1 else ():
        slope = (values[end] - values[inner]) / (scores[end] - scores[inner])
        points[far] = values[end] + slope * (far - scores[end])
    return Distribution(dict(sorted(points.items())), log, cutoff, name)


def _family(family: str, *parameters: Any) -> tuple[str, Array, Array]:
    if family not in _FAMILIES:
        raise unknown("family", family, [*_FAMILIES, "quantiles"])
    names, value_at = _FAMILIES[family]
    kind: Any = Finite if family in ("normal", "uniform") else Positive
    if admits(tuple[kind, kind], parameters):
        values = value_at(SCORES, *parameters)
        if values[0] < values[-1]:
            # A lower tail can underflow to 0.
            values = np.maximum(values, 1 / _LARGEST) if values[0] >= 0 else values
            return f"{family}({parameters[0]:.3g}, {parameters[1]:.3g})", SCORES, values
    raise InputError(f'Write ["{family}", {names}], not {[family, *parameters]}.')


def _quantiles(pairs: list[Any]) -> tuple[Array, Array]:
    if len(pairs) > 1 and admits(list[tuple[Fraction, Finite]], pairs):
        levels, values = np.array(pairs).T
        if (np.diff(levels) > 0).all() and (np.diff(values) >= 0).all():
            return ndtri(levels), values
    raise InputError(
        f"Write {_QUANTILES}, with increasing probabilities between 0 and 1, "
        "and finite values that do not decrease."
    )
