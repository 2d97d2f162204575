"""The goal of finding the best trade-offs among two or three outputs."""

import dataclasses
import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from bayesego._settings import Finite, check
from bayesego._types import Array
from bayesego.acquisition.criteria import in_blocks
from bayesego.acquisition.hypervolume import expected_gain, hypervolume, non_dominated
from bayesego.acquisition.improvement import log_improvement
from bayesego.campaign.goals.base import Goal, Summary, describe_point, no_result, rows_of
from bayesego.campaign.goals.pictures import Front
from bayesego.campaign.models.evidence import Evidence
from bayesego.campaign.settings.plan import Plan
from bayesego.campaign.strategies.iteration import Iteration
from bayesego.errors import InputError, unknown
from bayesego.surrogates.predictive import Predictive

_SIGNS = {"minimize": 1, "maximize": -1}


@dataclasses.dataclass(frozen=True)
class Pareto(Goal):
    """Find the best trade-offs, by the expected gain in hypervolume.

    Args:
        objectives: Two or three outputs, each with "minimize" or "maximize". A list of names
            minimises each.
        reference: The worst value of interest of some or all of them.
    """

    objectives: Any
    _: dataclasses.KW_ONLY
    reference: Any = None

    ranks_runs = names_directions = True

    def __post_init__(self) -> None:
        objectives = self.objectives
        if isinstance(objectives, list | tuple):
            objectives = dict.fromkeys(objectives, "minimize")
        named = isinstance(objectives, Mapping) and all(isinstance(n, str) for n in objectives)
        if not named or len(objectives) not in (2, 3):
            raise InputError(
                "Pareto needs two or three objectives by name, such as "
                f"{{'lift': 'maximize', 'drag': 'minimize'}}, not {self.objectives!r}."
            )
        for direction in objectives.values():
            if str(direction) not in _SIGNS:
                raise unknown("direction", direction, _SIGNS)
        reference = {} if self.reference is None else self.reference
        if not isinstance(reference, Mapping):
            if np.shape(reference) != (len(objectives),):
                raise InputError("reference needs one number for each objective, or names.")
            reference = dict(zip(objectives, reference, strict=True))
        for name, value in reference.items():
            if name not in objectives:
                raise unknown("objective", name, objectives)
            check(f"The reference of {name!r}", value, Finite)
        object.__setattr__(self, "objectives", dict(objectives))
        object.__setattr__(self, "reference", {n: float(v) for n, v in reference.items()})

    @property
    def names_responses(self) -> bool:
        return True

    def signs(self, response: str, maximize: bool) -> dict[str, int]:
        return {name: _SIGNS[direction] for name, direction in self.objectives.items()}

    def check(self, plan: Plan) -> None:
        super().check(plan)
        if plan.settings.maximize:
            raise InputError(
                "Each objective has its own direction. Give it there, not in maximize."
            )

    def choose(self, iteration: Iteration) -> tuple[Array, None]:
        evidence = iteration.evidence
        if not evidence.models.eligible.any():
            return iteration.fill_space(), None
        posteriors = [evidence.models.posterior(name) for name in self.objectives]
        members, front, _ = self.front(evidence)
        reference = self._reference(self._foreseen(front, iteration), evidence)
        # Until a run betters the user's reference there is no volume to add to, nor any gradient.
        if not (front < reference).all(axis=1).any():
            reference = np.maximum(reference, self._beyond(front, evidence))
        if len(iteration.pending):  # believe the posterior's means
            front = np.vstack(
                [front, np.column_stack([p.mean(iteration.pending) for p in posteriors])]
            )
            front = front[non_dominated(front)]

        def score(U: Array) -> Array:
            improvements = [partial(_improvement, p.predict_unit(U, False)) for p in posteriors]
            with np.errstate(divide="ignore"):
                return np.log(expected_gain(front, reference, improvements))

        anchors = evidence.observations.U[iteration.rng.permutation(members)]
        return iteration.maximise(in_blocks(score, posteriors[0]), anchors, apart=True)[0], None

    def front(self, evidence: Evidence) -> tuple[Array, Array, Array]:
        """The Pareto set's positions among the runs done, its signed values, and the reference."""
        index = np.flatnonzero(evidence.models.eligible)
        Y = np.column_stack([evidence.models.values(name) for name in self.objectives])
        members = index[non_dominated(Y[index])]
        return members, Y[members], self._reference(Y[members], evidence)

    def picture(self, evidence: Evidence) -> Front:
        values = np.column_stack([evidence.models.values(name) for name in self.objectives])
        return Front(values, self.front(evidence)[0])

    def _foreseen(self, front: Array, iteration: Iteration) -> Array:
        """The front with the ends that the posteriors expect it to grow, short of the worst runs.

        A reference set by the runs alone would let the front lengthen only by small steps.
        """
        U = iteration.observations.space.sample(500, iteration.rng)
        U = U[iteration.log_weight(U) > math.log(0.5)]
        if not len(U):
            return front
        means = np.column_stack(
            [iteration.models.posterior(name).mean(U) for name in self.objectives]
        )
        both = np.vstack([front, means])
        worst = [np.nanmax(iteration.observations.observed(name)) for name in self.objectives]
        return np.vstack([front, np.minimum(both[non_dominated(both)], worst)])

    def _reference(self, front: Array, evidence: Evidence) -> Array:
        reference = self._beyond(front, evidence)
        for j, (name, sign) in enumerate(evidence.plan.signs.items()):
            if name in self.reference:
                reference[j] = sign * self.reference[name]
        return reference

    def _beyond(self, front: Array, evidence: Evidence) -> Array:
        """A little past the front's worst values, so that extending its ends counts as a gain."""
        Y = np.column_stack([evidence.observations.observed(name) for name in self.objectives])
        Y = Y[~np.isnan(Y).any(axis=1)]
        spread = np.maximum(np.ptp(front, axis=0), np.median(Y, axis=0) - Y.min(axis=0))
        return front.max(axis=0) + 0.1 * np.where(spread > 0, spread, np.ptp(Y, axis=0) + 1e-300)

    def summarise(self, evidence: Evidence) -> Summary:
        done, models = evidence.observations.done, evidence.models
        if not models.eligible.any():
            return no_result(evidence)
        members, front, reference = self.front(evidence)
        signs = np.array(list(evidence.plan.signs.values()))
        runs = [done[i] for i in members]
        if models.estimated:
            means = [
                dict(zip(self.objectives, row, strict=True)) for row in (front * signs).tolist()
            ]
            pairs = zip(runs, means, strict=True)
            runs = [dataclasses.replace(run, outputs=run.outputs | mean) for run, mean in pairs]
        corner = dict(zip(self.objectives, (reference * signs).tolist(), strict=True))
        volume = hypervolume(front, reference)
        text = (
            f"The Pareto set holds {len(runs)} of {len(done)} runs. Its hypervolume is "
            f"{volume:.6g}, measured from {describe_point(corner)}."
        )
        if models.estimated:
            text += " The objectives are noisy, so its values are posterior estimates."
        values = {"ids": [run.id for run in runs], "hypervolume": volume, "reference": corner}
        return Summary(text, rows_of(runs, evidence), values)


def _improvement(predictive: Predictive, threshold: float) -> Array:
    return np.exp(log_improvement(predictive, threshold))
