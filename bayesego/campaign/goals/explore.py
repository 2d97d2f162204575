"""The goal of learning the whole surface."""

import dataclasses
from typing import TYPE_CHECKING

import numpy as np

from bayesego._types import Array
from bayesego.acquisition.search import Search
from bayesego.acquisition.variance import log_variance_reduction
from bayesego.campaign.goals.base import Goal, Summary, no_result
from bayesego.campaign.streams import REPORT

if TYPE_CHECKING:
    from bayesego.campaign.evidence import Evidence
    from bayesego.campaign.step import Step

_TARGETS = 200  # over which the variance is averaged at each step


@dataclasses.dataclass(frozen=True)
class Explore(Goal):
    """Place each run where it most reduces the posterior variance, averaged over the space."""

    def choose(self, step: "Step") -> tuple[Array, None]:
        evidence = step.evidence
        posterior = evidence.posterior(step.plan.responses[0])
        # Few targets would miss a small rough patch, so they are drawn where the variance is.
        points = evidence.space.sample(10 * _TARGETS, step.rng)
        sd = posterior.sd(points)
        if not sd.any():
            return step.fill_space(), None
        index = step.rng.choice(len(points), _TARGETS, p=sd**2 / (sd**2).sum())
        score = log_variance_reduction(posterior, points[index], sd[index] ** -2.0, step.pending)
        search = Search("lhd", step.plan.search.n_candidates or 300)
        return step.maximise(score, evidence.U[:0], search=search)[0], None

    def summarise(self, evidence: "Evidence") -> Summary:
        if len(evidence.done) < 2:
            return no_result(evidence)
        (response,) = evidence.plan.responses
        posterior = evidence.posterior(response)
        U = evidence.space.sample(2000, evidence.plan.rng(REPORT))
        sd, spread = posterior.sd(U), float(posterior.mean(U).std())
        error = float(np.sqrt(np.mean(sd**2)))
        text = (
            f"After {len(evidence.done)} runs the model expects a root-mean-square error of "
            f"{error:.3g} in {response}, whose standard deviation over the space is {spread:.3g}."
        )
        worst = np.argsort(-sd)[:5]
        pairs = zip(evidence.space.decode(U[worst]), sd[worst].tolist(), strict=True)
        rows = [point | {f"sd of {response}": value} for point, value in pairs]
        return Summary(text, rows, {"rmse": error, "spread": spread})
