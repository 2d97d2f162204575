"""The cost of runs, and the division of the initial design among fidelities."""

import math
from collections.abc import Sequence
from typing import Any

from bayesego.campaign.run import Run
from bayesego.errors import Exhausted
from bayesego.space import Fidelity, Space

ROUNDING = 1e-9


def cost_of(space: Space, runs: Sequence[Run]) -> float:
    """Return the total cost of the runs. Without a fidelity, each costs 1."""
    if space.fidelity is None:
        return float(len(runs))
    name, fidelity = space.fidelity
    return math.fsum(fidelity.cost(run.x[name]) for run in runs)


def top_cost(space: Space) -> float:
    return space.fidelity[1].costs[-1] if space.fidelity else 1.0


def n_borrowed(space: Space, runs: Sequence[Run]) -> int:
    """Count the runs at levels that cannot be run. They do not count towards any budget."""
    return sum(not cost_of(space, [run]) for run in runs) if space.fidelity else 0


def check_affordable(space: Space, left: float, max_cost: float) -> None:
    """Raise `Exhausted` unless a high-fidelity run is affordable, as no other can be best."""
    if left < top_cost(space) - ROUNDING:
        raise Exhausted(f"Used the cost of {max_cost:g}.")


def usual_sizes(space: Space) -> dict[Any, int]:
    """Return the initial design's size at each fidelity, or under None if there is no fidelity."""
    dim = len(space.names) - bool(space.fidelity)
    usual = min(3 * dim + 3, 2 * dim + 10)
    return _design_sizes(space.fidelity[1], dim, usual) if space.fidelity else {None: usual}


def _design_sizes(fidelity: Fidelity, dim: int, usual: int) -> dict[Any, int]:
    """Divide the initial design among the levels. `usual` is its size with a single level."""
    *lower, top = [
        (level, c) for level, c in zip(fidelity.values, fidelity.costs, strict=True) if c < math.inf
    ]
    lower = [(level, cost) for level, cost in lower if cost < top[1]]
    if not lower:
        return {top[0]: usual}
    few = min(3 + dim // 3, 5)
    many = round(min(max(usual / 4 * top[1] / lower[0][1], dim + 2, few), 2 * usual))
    return {lower[0][0]: many, **{level: few + 1 for level, _ in lower[1:]}, top[0]: few}
