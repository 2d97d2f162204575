"""The goal of learning the whole surface."""

import dataclasses

import numpy as np

from bayesego._types import Array
from bayesego.acquisition.search import Search
from bayesego.acquisition.variance import log_variance_reduction
from bayesego.campaign.goals.base import Goal, Summary, no_result
from bayesego.campaign.goals.environment import spread_of
from bayesego.campaign.goals.pictures import Field
from bayesego.campaign.models.evidence import Evidence
from bayesego.campaign.settings.streams import REPORT
from bayesego.campaign.strategies.iteration import Iteration
from bayesego.surrogates.base import Posterior

_TARGETS = 200  # points over which the variance is averaged in each iteration


@dataclasses.dataclass(frozen=True)
class Explore(Goal):
    """The goal of active learning: make the surrogate accurate over the whole space.

    Each run is placed where it most reduces the average posterior variance. The response may be a
    curve.

    Examples:
        >>> campaign = be.Campaign({"x": (0, 3)}, goal=be.Explore(), rng=0)
        >>> reason = campaign.run(lambda point: point["x"] ** 3, budget=8)
        >>> emulator = campaign.emulator()
    """

    takes_curves = True

    def choose(self, iteration: Iteration) -> tuple[Array, None]:
        evidence = iteration.evidence
        fits = _fits(evidence)
        # A few uniform targets could miss a small rough patch, so draw them in proportion to the
        # variance.
        points = spread_of(iteration.plan).sample(10 * _TARGETS, iteration.rng)
        sd = _sd(fits, points)
        if not sd.any():
            return iteration.fill_space(), None
        index = iteration.rng.choice(len(points), _TARGETS, p=sd**2 / (sd**2).sum())
        targets = points[index], sd[index] ** -2.0, iteration.pending
        scores = [log_variance_reduction(fit, *targets) for fit in fits]

        def score(U: Array) -> Array:
            return np.logaddexp.reduce([each(U) for each in scores])

        search = Search("lhd", iteration.plan.search.n_candidates or 300)
        return iteration.maximise(score, evidence.observations.U[:0], search=search)[0], None

    def picture(self, evidence: Evidence) -> Field:
        (response,) = evidence.plan.responses
        return Field(f"sd of {response}", evidence.models.posterior(response).sd)

    def summarise(self, evidence: Evidence) -> Summary:
        seen = evidence.observations
        if len(seen.done) < 2:
            return no_result(evidence)
        (response,) = evidence.plan.responses
        U = spread_of(evidence.plan).sample(2000, evidence.plan.rng(REPORT))
        if seen.is_curve(response):
            (block,) = evidence.models.emulator([response], False).blocks
            means, sds = block.summary(U := U[:200], None, False)
            sd, spread = np.sqrt((sds**2).mean(axis=1)), float(np.sqrt(means.var(axis=0).mean()))
        else:
            posterior = evidence.models.posterior(response)
            sd, spread = posterior.sd(U), float(posterior.mean(U).std())
        error = float(np.sqrt(np.mean(sd**2)))
        text = (
            f"After {len(seen.done)} runs, the expected root-mean-square error of the surrogate "
            f"is {error:.3g} in {response}. The standard deviation of {response} over the space "
            f"is {spread:.3g}."
        )
        distinct = np.unique(U, axis=0, return_index=True)[1]  # candidates may be drawn repeatedly
        worst = distinct[np.argsort(-sd[distinct])[:5]]
        pairs = zip(seen.space.decode(U[worst]), sd[worst].tolist(), strict=True)
        rows = [point | {f"sd of {response}": value} for point, value in pairs]
        return Summary(text, rows, {"rmse": error, "spread": spread})


def _fits(evidence: Evidence) -> list[Posterior]:
    """Return the response's posterior or, for a curve, the posteriors of its basis weights."""
    (response,) = evidence.plan.responses
    if evidence.observations.is_curve(response):
        return list(evidence.models.emulator([response], False).parts.values())
    return [evidence.models.posterior(response)]


def _sd(fits: list[Posterior], U: Array) -> Array:
    return np.hypot.reduce([fit.sd(U) for fit in fits])
