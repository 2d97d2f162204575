"""The input that says which of several models makes a run."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from bayesego.errors import InputError
from bayesego.space.inputs import Choice


@dataclass(frozen=True, init=False)
class Fidelity(Choice):
    """Levels of one simulator, from the roughest to the one that counts.

    Args:
        levels: The cost of a run at each level, in any one unit. A level that cannot be run again,
            such as an earlier campaign, costs None or infinity.
    """

    costs: tuple[float, ...] = ()

    def __init__(self, levels: Mapping[Any, float | None]) -> None:
        if not isinstance(levels, Mapping) or len(levels) < 2:
            raise InputError(
                "Give two levels or more with their costs, as {'coarse': 0.1, 'fine': 1}."
            )
        costs = tuple(math.inf if cost is None else cost for cost in levels.values())
        if not all(isinstance(c, numbers.Real) and c > 0 for c in costs) or costs[-1] == math.inf:
            raise InputError(
                "Each level's cost must be above zero, and the last level's finite, not "
                f"{dict(levels)}."
            )
        super().__init__(list(levels))
        object.__setattr__(self, "costs", tuple(map(float, costs)))

    @property
    def top(self) -> Any:
        return self.values[-1]

    def cost(self, level: Any) -> float:
        """What a run at a level is charged. Those that were borrowed are free."""
        cost = self.costs[self.values.index(level)]
        return cost if cost < math.inf else 0.0

    def to_record(self) -> dict[str, Any]:
        return super().to_record() | {"costs": [c if c < math.inf else None for c in self.costs]}
