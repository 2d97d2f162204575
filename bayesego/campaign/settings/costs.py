"""Which level of fidelity a run is made at, and what runs cost."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesego._types import Array
from bayesego.acquisition.candidates import is_among
from bayesego.campaign.run import Run
from bayesego.errors import Exhausted
from bayesego.space import Fidelity, Space
from bayesego.surrogates.joint import total_covariance

if TYPE_CHECKING:
    from bayesego.campaign.strategies.step import Step

_MOST_IN_A_ROW = 15  # cheap runs, however little they cost
_ROUNDING = 1e-9


def cost_of(space: Space, runs: Sequence[Run]) -> float:
    """Without levels, each run costs 1."""
    if space.fidelity is None:
        return float(len(runs))
    name, fidelity = space.fidelity
    return math.fsum(fidelity.cost(run.x[name]) for run in runs)


def top_cost(space: Space) -> float:
    return space.fidelity[1].costs[-1] if space.fidelity else 1.0


def n_borrowed(space: Space, runs: Sequence[Run]) -> int:
    """The runs at levels that cannot be run, which no budget counts."""
    return sum(not cost_of(space, [run]) for run in runs) if space.fidelity else 0


def check_affordable(space: Space, left: float, max_cost: float) -> None:
    """The last run is at the top level, since no other can be named best."""
    if left < top_cost(space) - _ROUNDING:
        raise Exhausted(f"Used the cost of {max_cost:g}.")


def design_sizes(fidelity: Fidelity, dim: int, usual: int) -> dict[Any, int]:
    """The first design's runs at each level, where one level alone has the `usual` number."""
    *lower, top = [
        (level, c) for level, c in zip(fidelity.values, fidelity.costs, strict=True) if c < math.inf
    ]
    lower = [(level, cost) for level, cost in lower if cost < top[1]]
    if not lower:
        return {top[0]: usual}
    few = min(3 + dim // 3, 5)
    many = round(min(max(usual / 4 * top[1] / lower[0][1], dim + 2, few), 2 * usual))
    return {lower[0][0]: many, **{level: few + 1 for level, _ in lower[1:]}, top[0]: few}


def choose_level(step: "Step", u: Array, left: float) -> Any:
    """The level that removes most of the top level's variance at `u`, for its cost.

    Meliani et al. (2019) choose in these two steps. Cheap runs in a row may cost as much as one at
    the top, which tests what they have led to.
    """
    evidence, space = step.evidence, step.plan.space
    assert space.fidelity is not None
    name, fidelity = space.fidelity
    costs, since = np.array(fidelity.costs), list[float]()
    for level in fidelity.decode(step.region.taken[::-1, space.columns[name]]):
        if level == fidelity.top:
            break
        since += filter(None, [fidelity.cost(level)])
    U = np.repeat(u[None], len(costs), axis=0)
    U[:, space.columns[name]] = fidelity.encode(fidelity.values)
    allowed = (costs + costs[-1] <= left + _ROUNDING) & (
        sum(since) + costs <= costs[-1] + _ROUNDING
    )
    allowed &= ~is_among(U, step.region.taken) & space.obeys(U) & (len(since) < _MOST_IN_A_ROW)
    if not allowed[:-1].any() or not step.has_model:
        return fidelity.top
    shares = []
    for response in step.plan.responses:
        posterior = evidence.posterior(response).linked()
        covariance = total_covariance(posterior, U, U)
        variances = np.maximum(posterior.predict_unit(U, True).sd() ** 2, 1e-300)
        taught = covariance[-1] ** 2 / variances
        shares.append(taught / (taught[-1] + 1e-300))
    merit = np.where(allowed, np.mean(shares, axis=0) / costs, 0.0)
    merit[-1] = 1 / costs[-1]
    return fidelity.values[int(merit.argmax())]
