"""The default goal: the least, or the greatest, response."""

import dataclasses

from bayesego._types import Array
from bayesego.acquisition.regret import regret_draws
from bayesego.campaign.goals.base import LEVEL, Goal, Summary, describe_point, no_result, rows_of
from bayesego.campaign.models.evidence import Evidence
from bayesego.campaign.run import Run
from bayesego.campaign.settings.plan import Plan
from bayesego.campaign.strategies.branch_and_bound import with_certificate
from bayesego.campaign.strategies.improvement import maximise_acquisition
from bayesego.campaign.strategies.iteration import Choice, Iteration
from bayesego.campaign.strategies.local_refinement import with_local_refinement
from bayesego.campaign.strategies.restarts import with_restarts
from bayesego.space.censoring import Bound


@dataclasses.dataclass(frozen=True)
class Minimum(Goal):
    has_best = has_regret = ranks_runs = is_optimisation = seeks_extremum = True

    def check(self, plan: Plan) -> None:
        """Every option suits a minimum."""

    def choose(self, iteration: Iteration) -> Choice:
        settings = iteration.plan.settings
        if settings.search == "exact":
            return with_certificate(iteration)
        # Any other criterion or search is the textbook method, with nothing added.
        if (settings.criterion, settings.search) != ("ei", "local") or iteration.only_looking:
            return maximise_acquisition(iteration).choice
        return with_local_refinement(iteration, otherwise=with_restarts)

    def regret_draws(self, iteration: Iteration) -> Array:
        models, (response,) = iteration.models, iteration.plan.responses
        order, values = models.ranked(response)
        runs = iteration.observations.U[order], float(values[0]), models.estimated
        posterior = models.posterior(response)
        return regret_draws(posterior, iteration.region, *runs, iteration.log_weight, iteration.rng)

    def best(self, evidence: Evidence) -> Run | None:
        ((response, sign),) = evidence.plan.signs.items()
        seen, models = evidence.observations, evidence.models
        order, values = models.ranked(response)
        if not len(order):
            return None
        if not models.estimated:  # a bound counts as itself, and the model only breaks ties
            return seen.done[order[seen.observed(response)[order].argmin()]]
        run = seen.done[order[0]]
        ends = models.posterior(response).interval(seen.U[order[:1]], LEVEL)
        low, high = sorted(sign * float(end[0]) for end in ends)
        return dataclasses.replace(run, y=sign * float(values[0]), interval=(low, high))

    def summarise(self, evidence: Evidence) -> Summary:
        (response,) = evidence.plan.responses
        if (run := self.best(evidence)) is None:
            if not evidence.models.eligible.any():
                return no_result(evidence)
            return Summary(
                f"No run can be named best yet, because every feasible result of {response} is "
                "censored on the poor side."
            )
        equals = "" if isinstance(run.y, Bound) else "= "
        text = (
            f"The best is run {run.id}, at {describe_point(run.x)}: {response} {equals}{run.y:.6g}"
        )
        values = {"id": run.id, "x": run.x, "y": run.y, "interval": run.interval}
        if run.interval is not None:
            (low, high), gave = run.interval, evidence.observations.runs[run.id - 1].y
            text += (
                f", a posterior estimate because the response is noisy ({LEVEL:.0%} interval "
                f"{low:.6g} to {high:.6g}; that run gave {gave:.6g})"
            )
        elif isinstance(run.y, Bound):
            text += ", a censored result, so its exact value is unknown"
        return Summary(text + ".", rows_of([run], evidence), values)
