"""Limits on outputs, the risk that each may be broken with, and the problem that they pose."""

import numbers
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayesego._types import Array
from bayesego.analysis.averaging import Average
from bayesego.analysis.reliability.system import LimitState
from bayesego.errors import InputError, unknown
from bayesego.surrogates.base import Posterior

# One number for every limit, or one for each of some by name.
Risk = float | Mapping[str, float] | None

DEFAULT_RISK, LEAST_RISK, MOST_RISK = 1e-3, 1e-6, 0.1
CONFIDENCE = 0.9  # the posterior probability with which a recommended design meets each risk
CRASHES = "crashes"  # the name of the limit that keeps a design out of a region of crashes


class Limit(NamedTuple):
    """An output may leave `low` to `high` with the probability `risk`. At 0 it never may."""

    posterior: Posterior
    low: float | None
    high: float | None
    risk: float

    @property
    def beta(self) -> float:
        """The required reliability index."""
        return float(-special.ndtri(self.risk or LEAST_RISK))

    @property
    def scale(self) -> float:
        """The output's standard deviation over the runs."""
        y = self.posterior.data.y
        return float(y.std() or abs(y[0]) or 1.0)

    @property
    def state(self) -> LimitState:
        """A response that sits on its lower limit keeps it."""
        below = None if self.low is None else float(np.nextafter(self.low, -np.inf))
        return LimitState(self.posterior, below, self.high)

    def slack(self, y: Array) -> Array:
        """How far each value lies within the limit. It is below zero where the limit is broken.

        A value exactly on the limit, as an output's floor may be, counts as well within it.
        """
        low, high = (
            -np.inf if self.low is None else self.low,
            np.inf if self.high is None else self.high,
        )
        slack = np.minimum(y - low, high - y)
        return np.where(slack == 0, self.scale, slack)


class Problem(NamedTuple):
    """Minimise the mean of `sign` times a response, within the limits' risks.

    A `statistic` replaces the mean. Its last axis runs through the points of `average`.
    Coded `candidates` are the only designs to consider, in place of any that its controls list.
    """

    average: Average
    posterior: Posterior
    sign: int
    limits: dict[str, Limit]
    statistic: Callable[[Array], Array] | None = None
    candidates: Array | None = None


def check_risk(risk: Any, limits: Collection[str] | None = None) -> Risk:
    """The risk as plain numbers. If the names of the `limits` are given, it must be for those."""
    if risk is not None and limits is not None:
        if not limits:
            raise InputError(
                "A risk is the probability of breaking a limit, and there are no limits. Give "
                "some, such as limits={'stress': (None, 250)}."
            )
        for name in risk.keys() - set(limits) if isinstance(risk, Mapping) else ():
            raise InputError(f"In the risk: {unknown('limit', name, limits)}")
    if isinstance(risk, Mapping):
        return {str(name): _probability(f"risk of {name!r}", each) for name, each in risk.items()}
    return None if risk is None else _probability("risk", risk)


def _probability(what: str, value: Any) -> float:
    if not (isinstance(value, numbers.Real) and LEAST_RISK <= float(value) <= MOST_RISK):
        raise InputError(
            f"The {what} must be a probability from {LEAST_RISK:g} to {MOST_RISK:g}, not "
            f"{value!r}. For a limit that may be broken once in 1,000, give 0.001."
        )
    return float(value)


def limits_for(
    posteriors: Mapping[str, Posterior],
    bounds: Mapping[str, Sequence[float | None]],
    risk: Risk,
    average: Average,
    edge: LimitState | None = None,
) -> dict[str, Limit]:
    """The limit on each output in `posteriors`. Without a risk, one holds in all of a finite list.

    Nothing is known to keep a limit beyond the `edge` of a region of crashes. So the edge is a
    limit too, at the least of the risks. Without any, a design must run more often than not.
    """
    risk, default = check_risk(risk, bounds), 0.0 if average.is_finite else DEFAULT_RISK
    risks = risk if isinstance(risk, Mapping) else dict.fromkeys(bounds, risk or default)
    limits = {
        name: Limit(posterior, bounds[name][0], bounds[name][1], risks.get(name, default))
        for name, posterior in posteriors.items()
    }
    if edge is not None:
        least = min((limit.risk for limit in limits.values()), default=0.5)
        limits[CRASHES + " (of runs)" * (CRASHES in limits)] = Limit(*edge, least)
    return limits
