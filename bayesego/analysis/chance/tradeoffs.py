"""The cost of reliability: the optimum at other risks, without scatter or with less of it."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesego._numerics.blas import blas_threads_for
from bayesego.analysis.chance.limits import LEAST_RISK, MOST_RISK, Problem
from bayesego.analysis.chance.paths import Paths
from bayesego.analysis.chance.recommendation import CHECKED_POINTS, Recommendation, describe
from bayesego.analysis.chance.search import Found, Search

TIGHTER = 0.5  # the factor by which each tolerance is tightened
_PATHS, _DRAWS, _POINTS = 24, 6, 512
_RISKS = 10.0 ** np.arange(-1, -7, -1)


class Tradeoffs(NamedTuple):
    """The results of optimising the design again, each time with the same random numbers.

    Attributes:
        by_risk: The `objective` at each `risk` of the strictest limit, or NaN if no design is known
            to be safe. The other limits' risks are scaled in proportion.
        nominal: The optimum without random variation, with its mean and its probabilities of
            failure under that variation.
        by_tolerance: For each input, the `objective` with its tolerance halved and the resulting
            `gain`, largest first. The gain is infinite if no design was safe before.
    """

    by_risk: pd.DataFrame
    nominal: Recommendation | None
    by_tolerance: pd.DataFrame


def tradeoffs(problem: Problem, best: Recommendation, rng: np.random.Generator) -> Tradeoffs:
    seed, average = int(rng.integers(2**63)), problem.average

    def solve(changed: Problem, start: Found, confidence: float = 0.9) -> Found:
        own = np.random.default_rng(seed)
        search = Search(Paths(changed, _PATHS, own, _DRAWS), own, confidence, _POINTS)
        starts = np.vstack([start.design, *best.others[:1]])
        found = search.optima(starts, 128, int(search.listed is not None))[0]
        return found if found.is_safe else search.optima(found.design, 128, 1)[0]

    with blas_threads_for(len(problem.posterior.data.y)):
        here = solve(problem, best.found)
        # These fast searches share one bias, which is measured at the recommended design.
        error = here.cost - best.found.cost if here.is_safe and best.found.is_safe else 0.0

        def objective(found: Found) -> float:
            return problem.sign * (found.cost - error) if found.is_safe else np.nan

        own = min(limit.risk for limit in problem.limits.values())
        by_risk = {own: objective(here)} if own else {}
        for side in (_RISKS[1.5 * own < _RISKS][::-1], _RISKS[own / 1.5 > _RISKS]) if own else ():
            found = here
            for risk in side:
                if found.is_safe or risk > own:
                    found = solve(_with_risks(problem, risk / own), found)
                by_risk[risk] = objective(found)

        rows = []
        for name in average.tolerances:
            found = solve(problem._replace(average=average.scaled(name, TIGHTER)), here)
            gain = (here.cost - found.cost if here.is_safe else np.inf) if found.is_safe else 0.0
            rows.append((name, objective(found), max(gain, 0.0)))

        exact = {name: limit._replace(risk=0.0) for name, limit in problem.limits.items()}
        plain = solve(problem._replace(average=average.nominal(), limits=exact), here, 0.5)
        paths = Paths(problem, 4 * _PATHS, rng, 4 * _DRAWS)
        tails = paths.tails(plain.design, CHECKED_POINTS, rng, thorough=True)
        nominal = describe(paths, plain._replace(tails=tails)) if plain.is_safe else None
    by_tolerance = pd.DataFrame(rows, columns=["input", "objective", "gain"])
    return Tradeoffs(
        pd.DataFrame(sorted(by_risk.items()), columns=["risk", "objective"]),
        nominal,
        by_tolerance.sort_values("gain", ascending=False, kind="stable", ignore_index=True),
    )


def _with_risks(problem: Problem, factor: float) -> Problem:
    limits = {
        name: limit._replace(risk=float(np.clip(factor * limit.risk, LEAST_RISK, MOST_RISK)))
        for name, limit in problem.limits.items()
    }
    return problem._replace(limits=limits)
