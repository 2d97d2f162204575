"""A robust campaign's result, in words, as a table and for a figure."""

from typing import Any

import numpy as np

from bayesego._types import Array
from bayesego._wording import listing
from bayesego.analysis.chance.limits import CONFIDENCE, DEFAULT_RISK, Problem
from bayesego.analysis.chance.paths import Paths
from bayesego.analysis.chance.recommendation import Recommendation
from bayesego.campaign.goals.base import LEVEL, Summary, describe_point
from bayesego.campaign.goals.pictures import Profiles
from bayesego.campaign.run import Run

_PATHS, _DRAWS = 64, 12
_HEADINGS = {
    "limit": "limit",
    "risk": "allowed risk",
    "probability": "P(fails)",
    "low": "P low",
    "high": "P high",
    "active": "is active",
}


def summarise(
    found: Recommendation, best: Run | None, objective: str, over: str, defaults: list[str]
) -> Summary:
    """Build the summary, with a row for each constraint. `defaults` had no risk given."""
    sentences, design = [found.text()], {}
    values: dict[str, Any] = {"x": None, "y": None, "interval": None}
    if best is not None and best.interval is not None:
        low, high = best.interval
        sentences.insert(
            0,
            f"The recommended design is {describe_point(best.x)}. There the {objective} over "
            f"{over} is estimated at {best.y:.6g} ({LEVEL:.0%} interval {low:.6g} to {high:.6g}).",
        )
        design = best.x | {objective: best.y}
        values = {"x": best.x, "y": best.y, "interval": best.interval}
    limits = {row["limit"]: row for row in found.limits}
    if defaults := [name for name in defaults if limits[name]["risk"]]:
        sentences.append(
            f"No risk was given for {listing(defaults)}, so it is the default, {DEFAULT_RISK:g}."
        )
    if not all(row["risk"] for row in found.limits):
        sentences.append(
            "Everything that varies is a finite list of values, so the result does not allow for "
            "any other values."
        )
    values["limits"] = {
        name: {key: row[key] for key in ("risk", "probability", "confidence", "active")}
        | {"interval": (row["low"], row["high"])}
        for name, row in limits.items()
    }
    rows = [{heading: row[key] for key, heading in _HEADINGS.items()} for row in found.limits]
    rows = [design | row | design for row in rows] or [design]  # an input keeps its own column
    return Summary(" ".join(filter(None, sentences)), rows, values)


def profiles(
    problem: Problem, objective: str, sign: int, best: Run, rng: np.random.Generator
) -> Profiles:
    """Return the objective and the safety of designs around the recommended one."""
    paths, space = Paths(problem, _PATHS, rng, _DRAWS), problem.average.controls.space
    centre = space.encode([space.held | best.x])

    def along(name: str, values: Array) -> tuple[Array, Array]:
        designs = centre.repeat(len(values), axis=0)
        designs[:, space.columns[name]] = space.inputs[name].encode(values)
        margins = np.quantile(paths.screen(designs), 1 - CONFIDENCE, axis=1)
        return sign * paths.cost(designs), margins.min(axis=0, initial=0.0) < 0

    return Profiles(objective, {name: space.inputs[name] for name in best.x}, best, along)
