"""The basic strategy for a minimum: maximise an acquisition function over the whole space."""

import dataclasses
import math

import numpy as np

from bayesego._types import Array
from bayesego.acquisition.criteria import build_score, improvement_power
from bayesego.acquisition.pending import Fantasies
from bayesego.campaign.observations.as_made import counts_as_inside
from bayesego.campaign.strategies.iteration import Choice, Iteration
from bayesego.surrogates.abilities import Landmarks

_STAND_INS = 20  # random points that guide a search when no run can
# A pending run that is any likelier to be feasible must count, or a batch would crowd about it.
_HOPELESS = math.log(0.05)


@dataclasses.dataclass(frozen=True)
class Proposal:
    """The acquisition function's maximum, with what another strategy needs to better it.

    Attributes:
        gain: The largest expected improvement, whatever the acquisition function.
        best: The value to improve on.
        runs: The eligible runs at this step's held values, best first, with their `values`.
        anchors: The points around which the search looked, most promising first.
    """

    point: Array
    gain: float
    best: float
    fantasies: Fantasies
    runs: Array
    values: Array
    anchors: Array

    @property
    def choice(self) -> Choice:
        return self.point, self.gain


def maximise_acquisition(iteration: Iteration) -> Proposal:
    seen, models, criterion = (
        iteration.observations,
        iteration.models,
        iteration.plan.settings.criterion,
    )
    (response,) = iteration.plan.responses
    order, values = models.ranked(response)
    # If all runs lie outside the bounds, any value better than their worst is progress.
    best = float(values[0] if len(values) else models.values(response).max())
    # A pending run that will break a limit is no improvement, however good its response.
    feasible = (
        models.log_feasible(iteration.pending) > _HOPELESS if len(iteration.pending) else None
    )
    fantasies = Fantasies(models.posterior(response), iteration.pending, iteration.rng, feasible)
    anchors, space = seen.U[order], seen.space
    if space.held:
        # Runs at other values of the held inputs are the best guide to where to look.
        anchors = space.admit(seen.U)
        if not len(anchors):  # at these values, a constraint forbids them all
            anchors = space.sample(_STAND_INS, iteration.rng)
        guesses = fantasies.posterior.mean(anchors)
        anchors = anchors[np.argsort(guesses, kind="stable")]
        own = counts_as_inside(space, [seen.done[i] for i in order])
        if not space.fidelity or not own.any():
            best = float(min(values[own].min(initial=np.inf), guesses.min()))
        order, values = order[own], values[own]
    marked = fantasies.posterior.ability(Landmarks)
    how = dataclasses.replace(iteration.plan.search, landmarks=marked.landmarks if marked else None)

    def search(name: str, threshold: float) -> tuple[Array, float]:
        score = build_score(name, fantasies, threshold, iteration.rng)
        one_path = name == "thompson"
        apart = one_path or fantasies.is_local or name == "pi"
        return iteration.maximise(
            score,
            anchors,
            apart=apart,
            refine=not one_path,
            search=how,
            objectives=[fantasies.posterior],
        )

    # Whatever the criterion, the stopping rule reads the largest EI.
    u, log_gain = search("ei", best)
    gain = math.exp(min(log_gain, 700.0))
    if improvement_power(criterion) != 1:
        # Without a margin, the likeliest improvement is the tiniest step from the best run.
        u, _ = search(criterion, best - gain if criterion == "pi" else best)
    return Proposal(u, gain, best, fantasies, seen.U[order], values, anchors)
