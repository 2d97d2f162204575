"""The choice of a run's fidelity, once its other inputs are chosen."""

from typing import Any

import numpy as np

from bayesego._types import Array
from bayesego.acquisition.candidates import is_among
from bayesego.campaign.settings.costs import ROUNDING
from bayesego.campaign.strategies.iteration import Iteration
from bayesego.surrogates.abilities import Linked
from bayesego.surrogates.base import Posterior
from bayesego.surrogates.joint import total_covariance

_MOST_IN_A_ROW = 15  # the most consecutive low-fidelity runs, however little they cost


def choose_fidelity(iteration: Iteration, u: Array, left: float) -> Any:
    """The level that removes most of the top level's variance at `u`, for its cost.

    Meliani et al. (2019) also choose the point first and the level second. Consecutive low-fidelity
    runs may cost at most as much as one at the top level. `left` is the remaining budget of cost.
    """
    space = iteration.plan.space
    assert space.fidelity is not None
    name, fidelity = space.fidelity
    costs, since = np.array(fidelity.costs), list[float]()
    for level in fidelity.decode(iteration.region.taken[::-1, space.columns[name]]):
        if level == fidelity.top:
            break
        since += filter(None, [fidelity.cost(level)])
    U = np.repeat(u[None], len(costs), axis=0)
    U[:, space.columns[name]] = fidelity.encode(fidelity.values)
    allowed = (costs + costs[-1] <= left + ROUNDING) & (sum(since) + costs <= costs[-1] + ROUNDING)
    allowed &= ~is_among(U, iteration.region.taken) & space.obeys(U) & (len(since) < _MOST_IN_A_ROW)
    if not allowed[:-1].any():
        return fidelity.top
    shares = []
    for response in iteration.plan.responses:
        posterior = across_fidelities(iteration.models.posterior(response))
        covariance = total_covariance(posterior, U, U)
        variances = np.maximum(posterior.predict_unit(U, True).sd() ** 2, 1e-300)
        taught = covariance[-1] ** 2 / variances
        shares.append(taught / (taught[-1] + 1e-300))
    merit = np.where(allowed, np.mean(shares, axis=0) / costs, 0.0)
    merit[-1] = 1 / costs[-1]
    return fidelity.values[int(merit.argmax())]


def across_fidelities(posterior: Posterior) -> Posterior:
    """The fit that draws on the lower fidelities, if there are any."""
    levels: Linked[Posterior] | None = posterior.ability(Linked)
    return levels.linked() if levels else posterior
