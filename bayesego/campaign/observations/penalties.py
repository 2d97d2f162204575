"""Finding the penalties among a campaign's results: values such as 1e10 that mean a failure."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from bayesego._types import Array
from bayesego.space.penalties import are_unmistakable, least_penalty, penalties_among

_FEWEST_FIRST = 10  # the fewest early runs from which a response's usual size is judged


class Penalty(NamedTuple):
    """The penalties of an output: `mildest` and above if `side` is 1, or else it and below."""

    output: str
    side: int
    mildest: float

    def covers(self, value: float) -> bool:
        return self.side * value >= self.side * self.mildest

    @property
    def note(self) -> str:
        return (
            f"Took {self.output} of {self.mildest:.3g} {'or more' if self.side > 0 else 'or less'} "
            "for a penalty, since it is far beyond the other results. Those runs are kept, and "
            "count as failures. Return NaN to say that a run failed."
        )


@dataclasses.dataclass(frozen=True)
class PenaltyRule:
    """How a goal decides whether outlying results are penalties.

    Attributes:
        optimises: Whether each response is minimised or maximised, so that only one side is poor.
        sets_aside: A function that returns the goal's own decision, or None for the default. It is
            given a response's name, the side, the mildest outlier and all the results. The last
            two are multiplied by the side.
    """

    optimises: bool = True
    sets_aside: Callable[[str, int, float, Array], bool | None] = lambda *_: None

    def find(
        self,
        results: Mapping[str, Array],
        signs: Mapping[str, int],
        limits: Mapping[str, Sequence[float | None]],
        n_init: int,
    ) -> list[Penalty]:
        """The penalties among the results of each output, which are in the order of the runs."""
        found = []
        for output, values in results.items():
            for side in (1, -1):
                y = side * values[~np.isnan(values)]
                least = _least_code(y, side)
                if not (self.optimises and signs.get(output) == -side):  # not the good side
                    plain_only = not self.optimises
                    least = min(least, least_penalty(y, n_first(n_init), plain_only=plain_only))
                if least == np.inf:
                    continue
                if output not in signs:
                    limit = limits[output][side > 0]
                    poor = limit is not None and side * limit < least
                else:
                    poor = self.sets_aside(output, side, least, y) is not False
                if poor:
                    found.append(Penalty(output, side, side * least))
        return found


def _least_code(y: Array, side: int) -> float:
    """The least value from which y holds only failure codes, such as 9999, or infinity."""
    codes = are_unmistakable(side * y)
    if codes.any():
        codes &= penalties_among(side * y)
    return np.inf if codes.all() else float(y[y > y[~codes].max()].min(initial=np.inf))


def n_first(n_init: int) -> int:
    """The number of early runs from which a response's usual size is judged."""
    return max(n_init, _FEWEST_FIRST)
