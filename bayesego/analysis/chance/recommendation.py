"""The best design that is known to be safe, with its probabilities of failure."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from bayesego._numerics.blas import blas_threads_for
from bayesego._types import Array
from bayesego._wording import estimate, listing
from bayesego.analysis.chance.descent import AIM
from bayesego.analysis.chance.limits import CONFIDENCE, Problem
from bayesego.analysis.chance.paths import Paths
from bayesego.analysis.chance.search import Found, Search
from bayesego.analysis.chance.tails import FAR, Tail
from bayesego.analysis.monte_carlo import error_of_points
from bayesego.analysis.scores import TAILS
from bayesego.sampling.particles import resample
from bayesego.space import Point

# The search uses few paths and points, and its margins are then corrected with many.
_SEARCHED = {"n_paths": 32, "n_draws": 8}
_CHECKED = {"n_paths": 200, "n_draws": 40}
_SEARCHED_POINTS, CHECKED_POINTS = 256, 2048
_SCREENED, _STARTS, _CORRECTIONS = 1024, 3, 6
SAMPLING_ERROR = 0.008  # the error of a checked margin, which the design must have to spare
NEAR = 0.02  # in any one coded input: designs so close share their samples
_HOPELESS = 0.5  # a shortfall in margin, by both estimates, that no correction can make up
_ACTIVE = 0.15  # a limit is active if its margin is below this


@dataclass(frozen=True, eq=False)
class Recommendation:
    """The recommended design.

    If no design is known to be safe, `x` is None, and the other fields describe the safest one.

    Attributes:
        found: The coded design, with the margins that hold with 90% posterior probability.
        x: The nominal design.
        y: The posterior mean of the objective.
        interval: The objective's 90% interval.
        objective: The mean and interval as text.
        limits: A dict for each `limit`, with its allowed `risk`; the posterior median of the
            `probability` of violating it, with the 90% interval `low` to `high`; the `confidence`
            that the risk is met; and whether it is `active`.
        failures: Coded points, as built, that are typical violations of the active limits.
        others: The coded designs of any other local optima.
    """

    found: Found
    x: Point | None
    y: float
    interval: tuple[float, float]
    objective: str
    limits: list[dict[str, Any]]
    failures: Array
    others: tuple[Array, ...] = ()

    def text(self) -> str:
        """Describe the probabilities of failure in sentences."""
        if self.x is None:
            unmet = [_in_words(row) for row in self.limits if row["active"]]
            return (
                f"No design is known to be safe with {CONFIDENCE:.0%} posterior probability, so "
                f"none is recommended. At the design that comes closest, {'; '.join(unmet)}. Make "
                "more runs, or relax an output constraint, an allowed risk or the bounds."
            )
        if not self.limits:
            return ""
        active = [row["limit"] for row in self.limits if row["active"]]
        which = f"The constraint on {active[0]} is" if len(active) == 1 else "No constraint is"
        which = f"The constraints on {listing(active, 12)} are" if len(active) > 1 else which
        slight = [row for row in self.limits if _is_slight(row)]
        parts = [_in_words(row) for row in self.limits if not _is_slight(row)]
        if slight:
            names, most = [row["limit"] for row in slight], max(row["high"] for row in slight)
            verb = "violates its limit" if len(names) == 1 else "each violate their limit"
            parts.append(f"{listing(names, 12)} {verb} with probability under {most:.2g}")
        return (
            f"With {CONFIDENCE:.0%} posterior probability, the design meets each allowed risk: "
            f"{'; '.join(parts)}. {which} active."
        )


def _is_slight(row: dict[str, Any]) -> bool:
    return bool(0 < row["high"] < row["risk"] / 100)


def _in_words(row: dict[str, Any]) -> str:
    name, risk = row["limit"], row["risk"]
    if not risk:
        return (
            f"{name} always stays within its limit, with posterior probability "
            f"{row['confidence']:.0%}"
        )
    middle, low, high = row["probability"], row["low"], row["high"]
    figure = f"{middle:.3g}" + f" (90% interval {low:.3g} to {high:.3g})" * (low < high)
    return f"{name} violates its limit with probability {figure}, where {risk:.3g} is allowed"


def recommend(
    problem: Problem, rng: np.random.Generator, starts: Array | None = None
) -> Recommendation:
    """The best design that meets each risk with 90% posterior probability."""
    with blas_threads_for(len(problem.posterior.data.y)):
        search = Search(
            Paths(problem, rng=rng, **_SEARCHED), rng, n_points=_SEARCHED_POINTS, n_steps=20
        )
        paths = Paths(problem, rng=rng, **_CHECKED)
        first, *others = search.optima(starts, _SCREENED, _STARTS)
        best = _corrected(search, paths, first.design)
        for other in others:  # after its correction, the first may no longer be the best
            is_apart = np.abs(other.design - first.design).max() > NEAR
            if (is_apart or not best.is_safe) and other.is_safe and other.rank < best.rank:
                best = min(best, _corrected(search, paths, other.design), key=lambda f: f.rank)
        apart = [f.design for f in (first, *others) if np.abs(f.design - best.design).max() > NEAR]
        result = replace(describe(paths, best), others=tuple(apart))
        if not any(row["active"] for row in result.limits):
            for row, blocks in zip(result.limits, search.blocking(best), strict=True):
                row["active"] = bool(blocks)
        return result


def _corrected(search: Search, paths: Paths, design: Array) -> Found:
    """The optimum near a design on the many `paths`, found by correcting the search's margins."""
    judge, checked = Search(paths, search.rng, n_points=CHECKED_POINTS), list[Found]()
    judge.offsets[:] = -SAMPLING_ERROR * (paths.average.listed is None)
    anchor, tails, coarse = np.full_like(design, np.inf), list[Tail](), list[Tail]()
    scatter = paths.average.cross(design[None]).std(axis=0)
    reach = np.where(scatter > 1e-12, np.minimum(scatter, NEAR), NEAR)
    for count in range(_CORRECTIONS):
        if (np.abs(design - anchor) > reach).any():
            anchor, seed = design, int(search.rng.integers(2**63))
            tails = paths.tails(design, CHECKED_POINTS, seed, thorough=True)
            coarse = [tail.thinned(_SEARCHED_POINTS) for tail in tails]
        checked.append(judge.assess(design, tails))
        if search.listed is not None:
            break
        search.offsets[:] = 0.0
        rough = search.assess(design, coarse).margins
        if count and np.maximum(checked[-1].margins, rough).min(initial=0.0) < -_HOPELESS:
            break
        binding = np.minimum(checked[-1].margins, rough) < 3 * AIM
        if count and checked[-1].is_safe and (checked[-1].margins[binding] < 4 * AIM * count).all():
            break
        # Each further correction leaves more room, so that one of them is safe.
        search.offsets[:] = checked[-1].margins - rough - AIM * (2.0**count - 1) / 2
        design = search.local(design, 0.02, coarse).design
    best = min(checked, key=lambda each: each.rank)
    return best if best.is_safe else judge.bisect_to_safety(best, search.fallbacks)


def describe(paths: Paths, found: Found) -> Recommendation:
    """The objective and the probabilities of failure at a design."""
    problem, design = paths.problem, found.design[None]
    average, rows, failures = problem.average, [], [design[:0]]
    margins = paths.margins(design, found.tails)[..., 0]
    for k, (name, limit) in enumerate(problem.limits.items()):
        tail = found.tails[k]
        U = average.cross(design, tail.points)
        failing = (paths.slack(k, U) < 0) * tail.weights
        if found.margins[k] < _ACTIVE and failing.any():
            failures.append(U[resample(failing.sum(axis=0), 64, np.random.default_rng(0))])
        middle, low, high = _probability(failing, tail.Z is not None)
        if tail.Z is not None:  # the sample cannot resolve a probability far below the risk
            high = max(high, special.ndtr(-limit.beta - FAR))
        row = {"limit": name, "risk": limit.risk, "probability": middle, "low": low, "high": high}
        row["confidence"] = float((margins[k] >= 0).mean())
        rows.append(row | {"active": bool(found.margins[k] < _ACTIVE)})
    values = problem.sign * paths.cost(design)[:, 0]
    low, high = np.quantile(values, TAILS).tolist()
    x = average.controls.space.decode(design)[0]
    x = {name: value for name, value in x.items() if name not in average.names}
    y = float(values.mean())
    resolution = 1e-3 * min(abs(y), problem.posterior.data.y.std())
    return Recommendation(
        found,
        x if found.is_safe else None,
        y,
        (low, high),
        estimate(y, low, high, resolution=resolution),
        rows,
        np.vstack(failures),
    )


def _probability(failing: Array, is_sampled: bool) -> list[float]:
    """The median and the interval, from the weight of each failing point on each path."""
    totals, n = failing.sum(axis=1), failing.shape[1]
    spread = totals
    if is_sampled and totals.any():
        error = error_of_points(lambda rows: n * failing[:, rows].mean(axis=1), n) / totals.mean()
        levels = (np.random.default_rng(0).permutation(len(totals)) + 0.5) / len(totals)
        spread = totals * np.exp(error * special.ndtri(levels))
    return np.clip([np.median(totals), *np.quantile(spread, TAILS)], 0, 1).tolist()
