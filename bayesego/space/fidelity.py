"""The input that selects the fidelity at which a simulator is run."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from bayesego.errors import InputError
from bayesego.space.inputs import Choice


@dataclass(frozen=True, init=False)
class Fidelity(Choice):
    """An input that selects the fidelity of a simulator, for multi-fidelity modelling.

    Args:
        levels: A dict that maps each level to the cost of one run, in any unit. List the levels
            from the lowest fidelity to the highest. A level that cannot be run again, such as an
            earlier campaign, has the cost None or infinity.

    Examples:
        >>> inputs = {"x": (0.0, 1.0), "mesh": be.Fidelity({"coarse": 0.1, "fine": 1})}
    """

    costs: tuple[float, ...] = ()

    def __init__(self, levels: Mapping[Any, float | None]) -> None:
        if not isinstance(levels, Mapping) or len(levels) < 2:
            raise InputError(
                "A Fidelity needs two levels or more with their costs, such as {'coarse': 0.1, "
                "'fine': 1}."
            )
        costs = tuple(math.inf if cost is None else cost for cost in levels.values())
        if not all(isinstance(c, numbers.Real) and c > 0 for c in costs) or costs[-1] == math.inf:
            raise InputError(
                "Each level's cost must be above zero, and the cost of the last level must be "
                f"finite, not {dict(levels)}."
            )
        super().__init__(list(levels))
        object.__setattr__(self, "costs", tuple(map(float, costs)))

    @property
    def top(self) -> Any:
        """The level with the highest fidelity."""
        return self.values[-1]

    def cost(self, level: Any) -> float:
        """Return the cost of one run at `level`. A level that cannot be run again costs 0."""
        cost = self.costs[self.values.index(level)]
        return cost if cost < math.inf else 0.0

    def to_record(self) -> dict[str, Any]:
        return super().to_record() | {"costs": [c if c < math.inf else None for c in self.costs]}
