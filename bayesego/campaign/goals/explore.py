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

_TARGETS = 200  # over which the variance is averaged at each step


@dataclasses.dataclass(frozen=True)
class Explore(Goal):
    """Place each run where it most reduces the posterior variance, averaged over the space.

    The response may be a curve.
    """

    takes_curves = True

    def choose(self, iteration: Iteration) -> tuple[Array, None]:
        evidence = iteration.evidence
        fits = _fits(evidence)
        # Few targets would miss a small rough patch, so they are drawn where the variance is.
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
            f"After {len(seen.done)} runs the model expects a root-mean-square error of "
            f"{error:.3g} in {response}, whose standard deviation over the space is {spread:.3g}."
        )
        worst = np.argsort(-sd)[:5]
        pairs = zip(seen.space.decode(U[worst]), sd[worst].tolist(), strict=True)
        rows = [point | {f"sd of {response}": value} for point, value in pairs]
        return Summary(text, rows, {"rmse": error, "spread": spread})


def _fits(evidence: Evidence) -> list[Posterior]:
    """That of the response or, for a curve, those of its weights, whose variances add up."""
    (response,) = evidence.plan.responses
    if evidence.observations.is_curve(response):
        return list(evidence.models.emulator([response], False).parts.values())
    return [evidence.models.posterior(response)]


def _sd(fits: list[Posterior], U: Array) -> Array:
    return np.hypot.reduce([fit.sd(U) for fit in fits])
