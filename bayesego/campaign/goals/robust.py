"""The goal of the best controls in an uncertain environment.

Williams, Santner and Notz (2000), Statistica Sinica 10, 1133-1152.
"""

import dataclasses
from functools import partial
from typing import Any

import numpy as np

from bayesego._settings import Finite, Fraction, check_fields
from bayesego._types import Array
from bayesego.acquisition.candidates import is_among
from bayesego.campaign.goals.base import LEVEL, Goal, Summary, describe_point, no_result
from bayesego.campaign.goals.environment import Environment, implied_inputs
from bayesego.campaign.goals.objective import Objective
from bayesego.campaign.goals.pictures import Profiles
from bayesego.campaign.models.evidence import Evidence
from bayesego.campaign.run import Run
from bayesego.campaign.settings.plan import Plan
from bayesego.campaign.settings.streams import REPORT
from bayesego.campaign.strategies.step import Step
from bayesego.errors import Exhausted, InputError
from bayesego.space import Space
from bayesego.space.distribution_forms import distributions_record


@dataclasses.dataclass(frozen=True)
class Robust(Goal):
    """Optimise the mean response over an uncertain environment, at one run a step.

    Args:
        environment: Distributions by input name, such as `(values, weights)` or one of SciPy's.
            The other inputs are the controls.
        quantile: Optimise this quantile over the environment in place of the mean.
        k: Worsen the mean by this many standard deviations over the environment.
    """

    environment: Any
    _: dataclasses.KW_ONLY
    quantile: Fraction | None = None
    k: Finite = 0.0

    has_best = True
    distributions_argument = "environment"

    def __post_init__(self) -> None:
        check_fields(self)
        if self.k and self.quantile is not None:
            raise InputError("Give a quantile or k, not both.")
        if not self.environment:
            raise InputError("The environment is empty. Give at least one input's distribution.")
        object.__setattr__(self, "_given", self.environment)
        object.__setattr__(self, "environment", distributions_record(self.environment, {}))

    def bind(self, space: Space) -> "Robust":
        given = vars(self)["_given"]
        return dataclasses.replace(self, environment=distributions_record(given, space.inputs))

    def complete(self, space: Space) -> Space:
        implied = implied_inputs(self.environment)
        missing = {name: input_ for name, input_ in implied.items() if name not in space.inputs}
        if space.is_vector or not missing:
            return space
        return Space(space.inputs | missing, space.constraints)

    def input_distributions(self) -> dict[str, Any]:
        return dict(self.environment)

    def check(self, plan: Plan) -> None:
        super().check(plan)
        Environment(plan, plan.open_space)
        if plan.settings.candidates is not None:
            raise InputError("A robust goal runs any control in any environment. Drop candidates.")

    def choose(self, step: Step) -> tuple[Array, float]:
        """Choose the controls by EI on the objective, then the environment that says most about it.

        The objective is never observed, so the best so far is random too, and is taken per path.
        """
        objective = Objective(step.evidence, self.quantile, self.k)
        environment, rng = objective.environment, step.rng
        finalists, log_weights, incumbents = objective.shortlist(step)
        U = environment.cross(np.vstack([finalists, incumbents]))
        paths = environment.by_control(objective.paths(U, step.pending, rng))
        values = objective.of(paths)
        best = values[:, len(finalists) :].min(axis=1, keepdims=True)
        gains = np.maximum(best - values[:, : len(finalists)], 0).mean(axis=0) * np.exp(log_weights)
        for i in np.argsort(-gains, kind="stable"):
            rows = environment.cross(finalists[[i]])
            if (new := np.flatnonzero(~is_among(rows, step.region.taken))).size:
                lesson = objective.lessons(rows[new], paths[:, i, new], values[:, i])
                lesson *= np.exp(step.log_success(rows[new])) + 1e-9
                return rows[new[lesson.argmax()]], float(gains.max())
        raise Exhausted("Every allowed design has been run.")

    def best(self, evidence: Evidence) -> Run | None:
        """The recommended controls, with the objective's estimate. It is no run, so its id is 0."""
        if len(evidence.observations.done) < 2:
            return None
        objective, rng = Objective(evidence, self.quantile, self.k), evidence.plan.rng(REPORT)
        if (controls := objective.optimum(rng)) is None:
            return None
        values = objective.draws(controls, rng)[:, 0]
        low, high = np.quantile(values, [(1 - LEVEL) / 2, (1 + LEVEL) / 2]).tolist()
        x = objective.environment.controls.decode(controls)[0]
        return Run(0, x, float(values.mean()), "done", interval=(low, high), origin="model")

    def picture(self, evidence: Evidence) -> Profiles | None:
        if (best := self.best(evidence)) is None:
            return None
        objective = Objective(evidence, self.quantile, self.k)
        draws = partial(objective.draws, rng=np.random.default_rng(0))
        return Profiles(self._describe(evidence), objective.environment.controls, best, draws)

    def _describe(self, evidence: Evidence) -> str:
        """The objective in words."""
        ((response, sign),) = evidence.plan.signs.items()
        if self.quantile is not None:
            return f"{self.quantile:g} quantile of {response}"
        penalty = f" {'+' if sign * self.k > 0 else '-'} {abs(self.k):g} sd" if self.k else ""
        return f"mean{penalty} of {response}"

    def summarise(self, evidence: Evidence) -> Summary:
        if (run := self.best(evidence)) is None or run.interval is None:
            return no_result(evidence)
        name, (low, high) = self._describe(evidence), run.interval
        text = (
            f"The recommended controls are {describe_point(run.x)}. There the {name} over the "
            f"environment is estimated at {run.y:.6g} "
            f"({LEVEL:.0%} interval {low:.6g} to {high:.6g})."
        )
        values = {"x": run.x, "y": run.y, "interval": run.interval}
        return Summary(text, [run.x | {name: run.y}], values)
