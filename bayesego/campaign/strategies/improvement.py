"""The basic strategy for a minimum: maximise an acquisition function over the whole space."""

import dataclasses
import math

import numpy as np

from bayesego._types import Array
from bayesego.acquisition.criteria import Score, build_score, improvement_power
from bayesego.acquisition.knowledge_gradient import log_knowledge_gradient
from bayesego.acquisition.pending import Fantasies
from bayesego.campaign.observations.as_made import counts_as_inside
from bayesego.campaign.strategies.iteration import Choice, Iteration
from bayesego.surrogates.abilities import Landmarks

_STAND_INS = 20  # random points that guide a search when no run can
# A pending run that is more likely than this to be feasible counts, or a batch would cluster there.
_HOPELESS = math.log(0.05)


@dataclasses.dataclass(frozen=True)
class Proposal:
    """The acquisition function's maximum, with what another strategy needs to improve on it.

    Attributes:
        gain: The largest expected improvement, whatever the acquisition function.
        best: The value to improve on.
        runs: The eligible runs at this iteration's held values, best first, with their `values`.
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
    seen, models = iteration.observations, iteration.models
    criterion = iteration.plan.settings.criterion
    (response,) = iteration.plan.responses
    order, values = models.ranked(response)
    # If all runs lie outside the bounds, any value better than their worst is progress.
    best = float(values[0] if len(values) else models.values(response).max())
    # A pending run that will break a limit is no improvement, however good its response.
    feasible = (
        models.log_feasible(iteration.pending) > _HOPELESS if len(iteration.pending) else None
    )
    posterior = models.posterior(response)
    fantasies = Fantasies(posterior, iteration.pending, iteration.rng, feasible)
    anchors, space = seen.U[order], seen.space
    if space.held:
        # Runs at other values of the held inputs are the best guide to where to look.
        anchors = space.admit(seen.U)
        if not len(anchors):  # at these values, a constraint forbids them all
            anchors = space.sample(_STAND_INS, iteration.rng)
        guesses = posterior.mean(anchors)
        anchors = anchors[np.argsort(guesses, kind="stable")]
        own = counts_as_inside(space, [seen.done[i] for i in order])
        if not space.fidelity or not own.any():
            best = float(min(values[own].min(initial=np.inf), guesses.min()))
        order, values = order[own], values[own]
    marked = posterior.ability(Landmarks)
    how = dataclasses.replace(iteration.plan.search, landmarks=marked.landmarks if marked else None)

    def search(score: Score, *, apart: bool, refine: bool = True) -> tuple[Array, float]:
        return iteration.maximise(
            score, anchors, apart=apart, refine=refine, search=how, objectives=[posterior]
        )

    # Whatever the acquisition function, the stopping rule reads the largest expected improvement.
    rng = iteration.rng
    u, log_gain = search(build_score("ei", fantasies, best, rng), apart=fantasies.is_local)
    gain = math.exp(min(log_gain, 700.0))
    if improvement_power(criterion) != 1:
        # Without a margin, the likeliest improvement is the tiniest move from the best run.
        score = build_score(criterion, fantasies, best - gain if criterion == "pi" else best, rng)
        apart = fantasies.is_local or criterion in ("thompson", "pi")
        u, _ = search(score, apart=apart, refine=criterion != "thompson")
    elif len(order) and _is_turn_to_resolve_noise(iteration):
        learning = log_knowledge_gradient(posterior, seen.U[order[0]])
        u = search(learning, apart=False)[0] if learning else u
    return Proposal(u, gain, best, fantasies, seen.U[order], values, anchors)


def _is_turn_to_resolve_noise(iteration: Iteration) -> bool:
    """The default alternates under noise. The knowledge gradient alone explores too little."""
    seen, settings = iteration.observations, iteration.plan.settings
    is_default = (settings.criterion, settings.search) == ("ei", "local")
    is_plain = not (len(iteration.pending) or seen.space.held or iteration.only_looking)
    return is_default and is_plain and iteration.models.estimated and len(seen.done) % 2 == 0
