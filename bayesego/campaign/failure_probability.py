"""`failure_probability`: a reliability analysis in one call."""

import dataclasses
import warnings
from collections.abc import Callable
from typing import Any

import pandas as pd

from bayesego.campaign.campaign import Campaign
from bayesego.campaign.goals.failure import Failure
from bayesego.campaign.minimize import run_campaign


@dataclasses.dataclass(frozen=True, eq=False)
class FailureResult:
    """The result of `failure_probability`. Print it for a summary in words.

    Attributes:
        probability: The posterior median of the failure probability.
        interval: A 90% credible interval, which includes the Monte Carlo error. If no run failed,
            it extends from 0 to an upper bound.
        probability_with_crashes: The probability if points at which the simulator crashes count as
            failures. It equals `probability` unless `crash_fails` is False.
        probability_without_crashes: The probability if the response at those points is inferred
            from the other runs instead.
        crashes: The number of runs that returned no result, not counting transient faults.
        failures_seen: The number of runs that were in the failure region.
        regions: One row for each failure region, with its most probable point, its `share` of the
            probability, and its reliability index `beta`. That is the distance of the point from
            the medians of the inputs, in standard deviations.
        importance: Each input's share in deciding whether the system fails. The shares sum to 1.
        nfev: The number of runs.
        message: The reason for stopping, and the result in words.
        campaign: The campaign, which you can continue.
    """

    probability: float
    interval: tuple[float, float]
    probability_with_crashes: float
    probability_without_crashes: float
    crashes: int
    failures_seen: int
    regions: pd.DataFrame
    importance: pd.Series
    nfev: int
    message: str
    campaign: Campaign

    def __repr__(self) -> str:
        return self.message


def failure_probability(
    g: Callable[[Any], Any], distributions: Any, *, budget: int = 200, **options: Any
) -> FailureResult:
    """Estimate the probability that `g` crosses a threshold when its inputs vary at random.

    The runs are chosen adaptively, so even a very small probability needs only a few of them.

    Args:
        g: The limit-state function. It takes a dict if `distributions` is a dict, and an array if
            it is a list. It returns a number, or one number for each limit state.
        distributions: The inputs' SciPy distributions, as a dict by name or as a list; or a `Joint`
            for dependent inputs.
        budget: The maximum number of runs. The campaign stops earlier if the credible interval
            becomes narrow enough.
        **options: The threshold, as `below` or `above`, and any other argument of `Failure`,
            `Campaign` or `Campaign.run`.

    Returns:
        A result with the `probability`, its 90% `interval`, the failure `regions`, the `importance`
        of each input, the number of runs `nfev`, and the `campaign`.

    Examples:
        >>> import bayesego as be
        >>> from scipy import stats
        >>> inputs = {"strength": stats.norm(5, 1), "load": stats.norm(1, 1)}
        >>> result = be.failure_probability(
        ...     lambda x: x["strength"] - x["load"], inputs, below=0, budget=20, rng=0
        ... )
        >>> round(result.probability, 3)
        0.002
    """
    own = {field.name for field in dataclasses.fields(Failure)} & options.keys()
    # A user who passes crash_fails=True expects many crashes. Otherwise, consecutive failures are
    # checked early, since an outage would be counted as failures of the design.
    if options.get("crash_fails"):
        options.setdefault("failure_streak", 20)
    goal = Failure(distributions, **{name: options.pop(name) for name in own})
    campaign, reason, _ = run_campaign(g, None, budget, options | {"goal": goal})
    summary, nan = campaign.summary(), float("nan")
    for caveat in summary.values.get("doubts", [summary.text]):
        warnings.warn(caveat, stacklevel=2)
    return FailureResult(
        summary.values.get("probability", nan),
        summary.values.get("interval", (0.0, 1.0)),
        summary.values.get("probability_with_crashes", nan),
        summary.values.get("probability_without_crashes", nan),
        summary.values.get("crashes", 0),
        summary.values.get("failures_seen", 0),
        summary.table,
        pd.Series(summary.values.get("importance", {}), dtype=float),
        len(campaign.runs),
        f"{reason} {summary.text}",
        campaign,
    )
