"""Output constraints, the risk allowed for each, and the design problem that they define."""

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
    """An output must be from `low` to `high`, except with the probability `risk`."""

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
        """The limit state. A response exactly on its lower bound is feasible."""
        below = None if self.low is None else float(np.nextafter(self.low, -np.inf))
        return LimitState(self.posterior, below, self.high)

    def slack(self, y: Array) -> Array:
        """The distance of each value inside the bounds, which is negative for a violation.

        A value exactly on a bound, as at an output's floor, counts as well inside it.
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
    """Validate a risk and convert it to floats. If `limits` are given, it must name only those."""
    if risk is not None and limits is not None:
        if not limits:
            raise InputError(
                "A risk is the probability of violating an output constraint, and there are no "
                "limits. Give some, such as limits={'stress': (None, 250)}."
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
            f"{value!r}. For a constraint that may be violated once in 1,000 cases, give 0.001."
        )
    return float(value)


def limits_for(
    posteriors: Mapping[str, Posterior],
    bounds: Mapping[str, Sequence[float | None]],
    risk: Risk,
    average: Average,
    edge: LimitState | None = None,
) -> dict[str, Limit]:
    """The limit on each output in `posteriors`.

    If no risk is given and the random inputs are finite lists, a limit must hold for all their
    values.

    Nothing is known to be feasible inside a region of crashes, so its `edge` is a limit too, with
    the smallest of the risks. If there are no other limits, a design must crash less than half the
    time.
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
