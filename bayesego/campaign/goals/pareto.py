"""The goal of finding the best trade-offs among several outputs, or of reaching a wanted value."""

import dataclasses
import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from bayesego._settings import Finite, check
from bayesego._types import Array
from bayesego.acquisition.hypervolume import hypervolume, non_dominated
from bayesego.campaign.goals.base import LEVEL, Goal, Summary, describe_point, no_result, rows_of
from bayesego.campaign.goals.objectives import Objective
from bayesego.campaign.goals.pareto_search import choose_nearest, choose_trade_off, reference_point
from bayesego.campaign.goals.pictures import Front
from bayesego.campaign.models.evidence import Evidence
from bayesego.campaign.run import Run
from bayesego.campaign.settings.plan import Plan
from bayesego.campaign.strategies.iteration import Choice, Iteration
from bayesego.errors import InputError, unknown

MAX_OBJECTIVES = 8


@dataclasses.dataclass(frozen=True)
class Pareto(Goal):
    """Multi-objective optimisation, by expected hypervolume improvement.

    Args:
        objectives: Up to eight outputs by name, each with "minimize", "maximize" or a number. A
            number is a wanted value, which the output should be as near as possible; it may be the
            only objective. A list of names minimises each of them.
        reference: The worst value of interest for some or all of the objectives. For one with a
            wanted value, outputs as far away on the other side are of no interest either.
    """

    objectives: Any
    _: dataclasses.KW_ONLY
    reference: Any = None

    ranks_runs = names_directions = is_optimisation = True

    def __post_init__(self) -> None:
        objectives = self.objectives
        if isinstance(objectives, list | tuple):
            objectives = dict.fromkeys(objectives, "minimize")
        named = isinstance(objectives, Mapping) and all(isinstance(n, str) for n in objectives)
        if not named or not objectives:
            raise InputError(
                "Pareto needs its objectives by name, such as "
                f"{{'lift': 'maximize', 'drag': 'minimize'}}, not {self.objectives!r}."
            )
        if len(objectives) > MAX_OBJECTIVES:
            raise InputError(
                f"There are {len(objectives)} objectives, and the limit is {MAX_OBJECTIVES}. "
                "Turn the less important ones into output constraints."
            )
        object.__setattr__(self, "objectives", {n: aim_of(n, a) for n, a in objectives.items()})
        if len(objectives) == 1 and not self.wanted_values():
            raise InputError(
                "Pareto needs at least two objectives, or one with a wanted value. To minimise or "
                "maximise one output, leave out the goal and name that output as the response."
            )
        reference = {} if self.reference is None else self.reference
        if not isinstance(reference, Mapping):
            if np.shape(reference) != (len(objectives),):
                raise InputError("reference needs one number for each objective, or names.")
            reference = dict(zip(objectives, reference, strict=True))
        for name, value in reference.items():
            if name not in objectives:
                raise unknown("objective", name, objectives)
            check(f"The reference of {name!r}", value, Finite)
            if value == self.objectives[name]:
                raise InputError(
                    f"The reference of {name!r} is its wanted value. Give the farthest value that "
                    "is still of interest."
                )
        object.__setattr__(self, "reference", {n: float(v) for n, v in reference.items()})
        object.__setattr__(self, "has_best", len(objectives) == 1)

    @property
    def names_responses(self) -> bool:
        return True

    def signs(self, response: str, maximize: bool) -> dict[str, int]:
        return {name: -1 if aim == "maximize" else 1 for name, aim in self.objectives.items()}

    def wanted_values(self) -> dict[str, float]:
        return {name: aim for name, aim in self.objectives.items() if not isinstance(aim, str)}

    def check(self, plan: Plan) -> None:
        super().check(plan)
        if plan.settings.maximize:
            raise InputError(
                "Each objective has its own direction. Give it there, not in maximize."
            )

    def sets_aside(self, plan: Plan, output: str, side: int, least: float, y: Array) -> bool | None:
        """Outlying results are no penalties if the wanted value is among them."""
        wanted = self.wanted_values().get(output)
        return None if wanted is None else side * wanted < least

    def choose(self, iteration: Iteration) -> Choice:
        evidence = iteration.evidence
        if not evidence.models.eligible.any():
            return iteration.fill_space(), None
        members = self.picture(evidence).members
        objectives = self._objectives(evidence, members)
        if self.has_best:
            return choose_nearest(iteration, objectives[0], members)
        return choose_trade_off(iteration, objectives, members, self._stated(evidence)), None

    def picture(self, evidence: Evidence) -> Front:
        objectives, index = self._objectives(evidence), np.flatnonzero(evidence.models.eligible)
        losses = np.column_stack([each.values for each in objectives])
        if self.has_best and not (censored := objectives[0].censored[index]).all():
            index = index[~censored]
        return Front(losses, index[non_dominated(losses[index])])

    def best(self, evidence: Evidence) -> Run | None:
        if not self.has_best or not evidence.models.eligible.any():
            return None
        seen, models, (name,) = evidence.observations, evidence.models, self.objectives
        (place,) = self.picture(evidence).members
        if not models.estimated:
            return seen.done[place]
        low, high = models.posterior(name).interval(seen.U[[place]], LEVEL)
        estimate, interval = float(models.values(name)[place]), (float(low[0]), float(high[0]))
        return dataclasses.replace(seen.done[place], y=estimate, interval=interval)

    def summarise(self, evidence: Evidence) -> Summary:
        done, models = evidence.observations.done, evidence.models
        if not models.eligible.any():
            return no_result(evidence)
        if (run := self.best(evidence)) is not None:
            return self._nearest(run, evidence)
        losses, members = self.picture(evidence)
        signs, wanted = evidence.plan.signs, self.wanted_values()
        runs = [done[i] for i in members]
        if models.estimated:
            means = np.column_stack([s * models.values(n)[members] for n, s in signs.items()])
            runs = [
                dataclasses.replace(run, outputs=run.outputs | dict(zip(signs, row, strict=True)))
                for run, row in zip(runs, means.tolist(), strict=True)
            ]
        front, objectives = losses[members], self._objectives(evidence)
        reference = reference_point(front, objectives, self._stated(evidence))
        corner = {
            name: self.reference.get(name, wanted.get(name, 0.0) + sign * loss)
            for (name, sign), loss in zip(signs.items(), reference.tolist(), strict=True)
        }
        volume, exact = hypervolume(front, reference)
        text = (
            f"The Pareto set holds {len(runs)} of {len(done)} runs. Its hypervolume is "
            f"{f'{volume:.6g}' if exact else f'about {volume:.3g}'}, measured from "
            f"{describe_point(corner)}."
        )
        for name, value in wanted.items():
            text += f" The objective for {name} is its distance from {value:g}."
        if models.estimated:
            text += " The objectives are noisy, so the set's values are posterior estimates."
        elif any(each.censored[members].any() for each in objectives):
            text += " Where a result is only a bound, the surrogate's estimate takes its place."
        values = {"ids": [run.id for run in runs], "hypervolume": volume, "reference": corner}
        return Summary(text, rows_of(runs, evidence), values)

    def _nearest(self, run: Run, evidence: Evidence) -> Summary:
        ((name, wanted),) = self.objectives.items()
        text = (
            f"The nearest to {name} = {wanted:g} is run {run.id}, at {describe_point(run.x)}: "
            f"{name} = {run.y:.6g}"
        )
        if run.interval is not None:
            low, high = run.interval
            text += f", estimated from noisy runs ({LEVEL:.0%} interval {low:.6g} to {high:.6g})"
        values = {"id": run.id, "x": run.x, "y": run.y, "interval": run.interval}
        return Summary(text + ".", rows_of([run], evidence), values | {"wanted": wanted})

    def _objectives(self, evidence: Evidence, members: Array | None = None) -> list[Objective]:
        models, wanted = evidence.models, self.wanted_values()
        return [Objective(models, name, wanted.get(name), members) for name in self.objectives]

    def _stated(self, evidence: Evidence) -> Array:
        """The user's reference point as losses, with NaN where there is none."""
        signs = evidence.plan.signs.items()
        return np.array([self.loss(n, s * self.reference.get(n, np.nan)) for n, s in signs])


def aim_of(name: str, aim: Any) -> str | float:
    """An objective's direction or its wanted value, checked."""
    if isinstance(aim, str) and aim in ("minimize", "maximize"):
        return aim
    if isinstance(aim, Real) and not isinstance(aim, bool) and math.isfinite(aim):
        return float(aim)
    raise InputError(
        f'Unknown direction {aim!r} for {name!r}. Give "minimize", "maximize", or the wanted '
        "value as a finite number without quotes."
    )
