"""The summary of a campaign that estimates a failure probability."""

from typing import Any

import numpy as np

from bayesego._wording import count, listing, threshold
from bayesego.analysis.reliability.estimate import Estimate, estimate, unseen_bound
from bayesego.analysis.reliability.importance import importance
from bayesego.campaign.goals.base import Summary, no_result
from bayesego.campaign.goals.failure_model import FailureModel
from bayesego.campaign.goals.probabilities import Probability, both_figures
from bayesego.campaign.goals.scores import Scores
from bayesego.campaign.settings.streams import REPORT

_WIDE = 2.0  # the ratio of an interval's ends


def summarise(model: FailureModel, crash_fails: bool) -> Summary:
    evidence, scores, seen = model.evidence, model.scores, model.evidence.observations
    if len(seen.done) < 2 or not all(map(seen.can_fit, model.limits)):
        return no_result(evidence)
    rng, crashes = evidence.plan.rng(REPORT), model.crashes.diagnosis
    system = model.system(True, crash_fails)
    found = estimate(system, rng)
    main = other = _probability(model, found, crash_fails, rng)
    if n_crashes := int((crashes.regional | crashes.scattered).sum()):
        second = estimate(model.system(True, not crash_fails), rng)
        other = _probability(model, second, not crash_fails, rng)
    n_seen = _failures_seen(model, crash_fails)

    event = (" and " if model.parallel else " or ").join(
        f"{name} {threshold(above, below, 6)}" for name, (below, above) in model.limits.items()
    )
    event += ", or of a crash," * bool(n_crashes and crash_fails)
    caveat = ", unless failures lie between the runs" * main.is_bound
    text = f"The probability of {event} is {main}{caveat}."
    on_crashes, values = both_figures(main, other, crash_fails, crashes)

    names = scores.space.names
    shares = dict(
        zip(names, importance(system.thinned(4), found.boundary, rng).tolist(), strict=True)
    )
    rows = _regions(scores, found)
    if rows and n_seen:
        leading = sorted(names, key=lambda name: -shares[name])[:4]
        causes = listing(f"{name} ({shares[name]:.0%})" for name in leading if shares[name] >= 0.05)
        due = f", due most to {causes or 'many inputs alike'}" * (shares[names[0]] >= 0)
        text += f" Failures occur in {count(len(rows), 'region')}{due}."
    caveats = _caveats(model, main, crash_fails)
    values |= {"mean": found.mean, "failures_seen": n_seen, "importance": shares, "doubts": caveats}
    return Summary(" ".join([text, *on_crashes, *caveats]), rows, values)


def _failures_seen(model: FailureModel, crash_fails: bool) -> int:
    scattered = model.crashes.diagnosis.scattered.sum() * crash_fails
    return int(model.outcomes(crash_fails)[0].sum() + scattered)


def _probability(
    model: FailureModel, found: Estimate, crash_fails: bool, rng: np.random.Generator
) -> Probability:
    """The estimate or, if no run has failed, a bound."""
    if _failures_seen(model, crash_fails):
        return Probability(found.probability, found.interval)
    scores = model.scores
    Z = scores.of_runs(model.evidence.observations.U)[:, scores.is_scored]
    unseen = min(unseen_bound(Z, rng) / scores.spread.share, 1.0) if Z.size else 0.0
    high = max(found.interval[1], unseen)
    return Probability(min(found.probability, high), (0.0, high), is_bound=True)


def _caveats(model: FailureModel, found: Probability, crash_fails: bool) -> list[str]:
    runs, (low, high), caveats = model.evidence.observations, found.interval, []
    spans = listing(
        f"{n} from {runs.observed(n).min():.4g} to {runs.observed(n).max():.4g}"
        for n in model.limits
    )
    if found.is_bound:
        caveats.append(
            f"No failure has been seen in {count(len(runs.done), 'run')}, which gave {spans}. The "
            "result is therefore only a bound. Check the threshold and its direction, or allow "
            "more runs."
        )
    elif not model.outcomes(crash_fails)[1].any():
        caveats.append(
            f"Every run fails: they gave {spans}. The threshold may be on the wrong side. Check "
            "whether you meant `below` or `above`."
        )
    elif high > _WIDE * low:
        caveats.append("That interval is still wide. Allow more runs.")
    for name, outside in model.scores.outside.items():
        if outside > 0.05 * high:
            caveats.append(
                f"{name} is outside its range with probability {outside:.2g}, so that part of the "
                "estimate is extrapolated."
            )
    return caveats


def _regions(scores: Scores, found: Estimate) -> list[dict[str, Any]]:
    """Return each region's most probable failure point, share and reliability index."""
    space = scores.space
    points = space.decode(scores.unit(found.points)) if len(found.points) else []
    radii = np.linalg.norm(found.points, axis=1).tolist()
    labels = [name if name not in space.names else f"region's {name}" for name in ("share", "beta")]
    return [
        point | dict(zip(labels, pair, strict=True))
        for point, *pair in zip(points, found.shares.tolist(), radii, strict=True)
    ]
