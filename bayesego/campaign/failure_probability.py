"""`failure_probability`: a whole study of reliability in one call."""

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
    """What `failure_probability` found. Print it for the findings.

    Attributes:
        probability: The posterior's median.
        interval: A 90% interval, with the sampler's error. If no failure was seen, 0 to a bound.
        probability_with_crashes: The probability if inputs that give no answer count as failures.
            It is `probability` unless `crash_fails` is False.
        probability_without_crashes: The probability if the response there is inferred instead.
        crashes: The number of runs that gave no answer, other than by a transient fault.
        failures_seen: The number of runs that failed.
        regions: The likeliest failure in each region, its `share` of the probability, and `beta`,
            its distance from the median inputs in standard deviations.
        importance: Each input's share in deciding between failure and safety. They sum to 1.
        nfev: The number of runs.
        message: Why it stopped, and the findings in words.
        campaign: The campaign, which can go on.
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
    """The probability that `g` passes a limit, when its inputs vary at random.

    Args:
        g: Takes a dict if `distributions` is one, and an array if it is a list. Returns a number,
            or one for each limit state.
        distributions: SciPy's distributions, by name or in a list; or a `Joint`.
        budget: The most runs in all. It stops sooner if the interval is narrow enough.
        **options: `below` or `above`, and the other arguments of `Failure`, of `Campaign` and of
            `Campaign.run`.
    """
    own = {field.name for field in dataclasses.fields(Failure)} & options.keys()
    # Whoever says so expects many crashes. Otherwise a streak is checked early, since an outage
    # would be counted as failures.
    if options.get("crash_fails"):
        options.setdefault("failure_streak", 20)
    goal = Failure(distributions, **{name: options.pop(name) for name in own})
    campaign, reason, _ = run_campaign(g, None, budget, options | {"goal": goal})
    summary, nan = campaign.summary(), float("nan")
    for doubt in summary.values.get("doubts", [summary.text]):
        warnings.warn(doubt, stacklevel=2)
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
