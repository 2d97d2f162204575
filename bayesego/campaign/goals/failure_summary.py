"""What a campaign has learnt of a probability of failure, in words and numbers."""

from typing import TYPE_CHECKING, Any

import numpy as np

from bayesego.analysis.reliability.estimate import estimate, unseen_bound
from bayesego.analysis.words import count, listing, threshold
from bayesego.campaign.goals.base import LEVEL, Summary, no_result
from bayesego.campaign.goals.scores import Scores
from bayesego.campaign.streams import REPORT

if TYPE_CHECKING:
    from bayesego.campaign.evidence import Evidence

_WIDE = 2.0  # the ratio of an interval's ends


def summarise(goal: Any, evidence: "Evidence", scores: Scores) -> Summary:
    if len(evidence.done) < 2:
        return no_result(evidence)
    system, rng, names = (
        goal.system_of(evidence, True),
        evidence.plan.rng(REPORT),
        evidence.space.names,
    )
    found, seen = estimate(system, rng), int(goal.failed(evidence).sum())
    (low, high), n_runs, doubts = found.interval, len(evidence.done), []
    limits = goal.limits(evidence.plan.record["response"])
    joiner = " and " if goal.system == "parallel" else " or "
    event = joiner.join(
        f"{name} {threshold(above, below, 6)}" for name, (below, above) in limits.items()
    )
    spans = listing(
        f"{n} from {evidence.observed(n).min():.4g} to {evidence.observed(n).max():.4g}"
        for n in limits
    )
    text = (
        f"The probability of {event} is {found.probability:.3g} ({LEVEL:.0%} interval {low:.3g} "
        f"to {high:.3g})."
    )
    if not seen:
        low, high = 0.0, max(high, unseen_bound(scores.of_runs(evidence.U), rng))
        text = (
            f"The probability of {event} is at most {high:.2g}, unless failures lie between the "
            "runs."
        )
        doubts.append(
            f"No failure has been seen in {count(n_runs, 'run')}, which gave {spans}. So that is "
            "only a bound. Check the threshold and its side, or allow more runs."
        )
    elif seen >= n_runs + len(evidence.rows("failed")) * bool(goal.crash_fails):
        doubts.append(
            f"Every run fails: they gave {spans}. The threshold may be on the wrong side. "
            "Check below against above."
        )
    elif high > _WIDE * low:
        doubts.append("That interval is still wide. Allow more runs.")
    if (crashes := len(evidence.rows("failed"))) and goal.crash_fails is None:
        doubts.append(
            f"{count(crashes, 'run')} crashed, and did not count as failures. If they are, the "
            "probability is too low. Say which, with crash_fails."
        )
    for name, outside in scores.outside.items():
        if outside > 0.05 * high:
            doubts.append(
                f"{name} lies beyond its range with probability {outside:.2g}; that part is "
                "extrapolated."
            )
    own = scores.spread.correlated(found.points)
    squares = found.shares @ (own**2 / ((own**2).sum(axis=1, keepdims=True) + 1e-300))
    importance = dict(zip(names, (squares / (squares.sum() or np.nan)).tolist(), strict=True))
    points = evidence.space.decode(scores.unit(found.points)) if len(own) else []
    radii = np.linalg.norm(found.points, axis=1).tolist()
    labels = [next(k for k in (n, f"region's {n}") if k not in names) for n in ("share", "beta")]
    rows = [
        point | dict(zip(labels, pair, strict=True))
        for point, *pair in zip(points, found.shares.tolist(), radii, strict=True)
    ]
    if rows and seen:
        leading = sorted(names, key=lambda name: -importance[name])[:4]
        shares = listing(
            f"{name} ({importance[name]:.0%})" for name in leading if importance[name] >= 0.05
        )
        text += (
            f" It fails in {count(len(rows), 'region')}, due most to "
            f"{shares or 'many inputs alike'}."
        )
    values = {
        "probability": min(found.probability, high),
        "interval": (low, high),
        "mean": found.mean,
    }
    values |= {"failures_seen": seen, "importance": importance, "doubts": doubts}
    return Summary(" ".join([text, *doubts]), rows, values)
