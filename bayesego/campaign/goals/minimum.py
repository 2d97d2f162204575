"""The default goal: the least, or the greatest, response."""

import dataclasses
import math
from typing import TYPE_CHECKING

import numpy as np

from bayesego._types import Array
from bayesego.acquisition.basins import find_detour
from bayesego.acquisition.candidates import is_among
from bayesego.acquisition.criteria import build_score, improvement_power
from bayesego.acquisition.pending import Fantasies
from bayesego.acquisition.regret import regret_draws
from bayesego.campaign.goals.base import LEVEL, Goal, Summary, describe_point, no_result, rows_of
from bayesego.campaign.observations.as_made import counts_as_inside
from bayesego.campaign.run import Run
from bayesego.campaign.strategies.branch_and_bound import certify
from bayesego.campaign.strategies.local_refinement import Polishing
from bayesego.surrogates.posterior import Posterior

if TYPE_CHECKING:
    from bayesego.campaign.models.evidence import Evidence
    from bayesego.campaign.settings.plan import Plan
    from bayesego.campaign.strategies.step import Step

_STAND_INS = 20  # random points that guide a search when no run can


@dataclasses.dataclass(frozen=True)
class Minimum(Goal):
    has_best = True

    def check(self, plan: "Plan") -> None:
        """Every option suits a minimum."""

    def choose(self, step: "Step") -> tuple[Array, float | None]:
        evidence, criterion = step.evidence, step.plan.criterion
        detours = criterion == "ei" and step.plan.search.kind == "local" and not step.only_looking
        polishing = Polishing(step) if detours and Polishing.suits(step) else None
        if polishing and (choice := polishing.choice()):
            return choice
        (response,) = step.plan.responses
        order, values = evidence.ranked(response)
        # If all runs lie outside the bounds, any value better than their worst is progress.
        best = float(values[0] if len(values) else evidence.values(response).max())
        futures = Fantasies(evidence.posterior(response), step.pending, step.rng)
        anchors, space = evidence.U[order], evidence.space
        if space.held:
            # Runs at other values of the held inputs are the best guide to where to look.
            anchors = space.admit(evidence.U)
            if not len(anchors):  # at these values, a constraint forbids them all
                anchors = space.sample(_STAND_INS, step.rng)
            guesses = futures.posterior.mean(anchors)
            anchors = anchors[np.argsort(guesses, kind="stable")]
            own = counts_as_inside(space, [evidence.done[i] for i in order])
            if not space.fidelity or not own.any():
                best = float(min(values[own].min(initial=np.inf), guesses.min()))
            order, values = order[own], values[own]
        if polishing and not len(step.chosen):
            polishing.judge(futures.posterior)
        how = dataclasses.replace(step.plan.search, landmarks=futures.posterior.landmarks)

        def search(name: str, threshold: float) -> tuple[Array, float]:
            score = build_score(name, futures, threshold, step.rng)
            one_path = name == "thompson"
            apart = one_path or futures.is_local or name == "pi"
            return step.maximise(score, anchors, apart=apart, refine=not one_path, search=how)

        # Whatever the criterion, the stopping rule reads the largest EI.
        u, log_gain = search("ei", best)
        gain = math.exp(min(log_gain, 700.0))
        if how.kind == "exact":
            score = build_score("ei", futures, best, step.rng)
            return certify(step, futures.posterior, best, score, u, gain)
        if improvement_power(criterion) != 1:
            # Without a margin, the likeliest improvement is the tiniest step from the best run.
            u, _ = search(criterion, best - gain if criterion == "pi" else best)
        if detours and len(order):
            runs, guide = evidence.U[order], futures.posterior.linked()
            if space.fidelity:
                runs, values = _with_rough_runs(guide, runs, values, anchors)
            detour = find_detour(guide, runs, values, u, gain, step.region, step.rng)
            if detour is not None:
                other, merit = step.maximise(detour.score, detour.anchors, apart=True)
                u = other if merit > -np.inf or not space.fidelity else u
        return u, gain

    def regret_draws(self, step: "Step") -> Array:
        evidence, (response,) = step.evidence, step.plan.responses
        order, values = evidence.ranked(response)
        runs = evidence.U[order], float(values[0]), evidence.estimated
        posterior = evidence.posterior(response)
        return regret_draws(posterior, step.region, *runs, step.log_weight, step.rng)

    def best(self, evidence: "Evidence") -> Run | None:
        ((response, sign),) = evidence.plan.signs.items()
        order, values = evidence.ranked(response)
        if not len(order):
            return None
        run = evidence.done[order[0]]
        if not evidence.estimated:
            return run
        ends = evidence.posterior(response).interval(evidence.U[order[:1]], LEVEL)
        low, high = sorted(sign * float(end[0]) for end in ends)
        return dataclasses.replace(run, y=sign * float(values[0]), interval=(low, high))

    def summarise(self, evidence: "Evidence") -> Summary:
        if (run := self.best(evidence)) is None:
            return no_result(evidence)
        (response,) = evidence.plan.responses
        text = f"The best is run {run.id}, at {describe_point(run.x)}: {response} = {run.y:.6g}"
        values = {"id": run.id, "x": run.x, "y": run.y, "interval": run.interval}
        if run.interval is not None:
            low, high = run.interval
            text += (
                f", a posterior estimate because the response is noisy ({LEVEL:.0%} interval "
                f"{low:.6g} to {high:.6g}; that run gave {run.outputs[response]:.6g})"
            )
        return Summary(text + ".", rows_of([run], evidence), values)


def _with_rough_runs(
    posterior: Posterior, U: Array, values: Array, places: Array
) -> tuple[Array, Array]:
    """The top level's runs and its guesses at the other `places`, which may show other basins."""
    if not len(rough := places[~is_among(places, U)]):
        return U, values
    values = np.append(values, np.maximum(posterior.mean(rough), values[0]))
    order = np.argsort(values, kind="stable")
    return np.vstack([U, rough])[order], values[order]
