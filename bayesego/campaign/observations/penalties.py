"""Which of a campaign's results are penalties, given which results are poor."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from bayesego._types import Array
from bayesego.space.penalties import are_unmistakable, least_penalty, penalties_among

_ABOVE_PLATEAUS = 99_999  # a smaller code, such as 9999, may be a cap that a goal is to map
_FEWEST_FIRST = 10  # the runs that show a response's usual size, whatever the first design


class Penalty(NamedTuple):
    """An output's results from `mildest` up, if `side` is 1, or else from it down."""

    output: str
    side: int
    mildest: float

    def covers(self, value: float) -> bool:
        return self.side * value >= self.side * self.mildest

    @property
    def note(self) -> str:
        return (
            f"Took {self.output} of {self.mildest:.3g} {'or more' if self.side > 0 else 'or less'} "
            "for a penalty, since it lies far beyond the other results. Those runs are kept, and "
            "count as failures. Return NaN to say that a run failed."
        )


@dataclasses.dataclass(frozen=True)
class PenaltyRule:
    """What a goal says about outlying results.

    Attributes:
        optimises: Whether one side of each response is sought, so that only the other is poor.
        small_codes: Whether a code such as 9999 is set aside even where a plateau may be sought.
        sets_aside: The goal's own verdict, or None for the usual one. It is given a response, the
            side, the mildest outlier and all the results, the last two times that side.
    """

    optimises: bool = True
    small_codes: bool = False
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
                if (least := self._least_outlier(y, side, n_first(n_init))) == np.inf:
                    continue
                poor: bool | None
                if output not in signs:
                    limit = limits[output][side > 0]
                    poor = limit is not None and side * limit < least
                elif (poor := self.sets_aside(output, side, least, y)) is None:
                    poor = side == signs[output] or not self.optimises
                if poor:
                    found.append(Penalty(output, side, side * least))
        return found

    def _least_outlier(self, y: Array, side: int, n_first: int) -> float:
        least = least_penalty(y, n_first, plain_only=not self.optimises)
        if self.optimises:
            return least
        # A smaller code is set aside too, if a table's would be.
        codes = are_unmistakable(side * y) & penalties_among(side * y)
        codes &= self.small_codes | (np.abs(y) >= _ABOVE_PLATEAUS)
        return least if codes.all() else float(y[y > y[~codes].max()].min(initial=least))


def n_first(n_init: int) -> int:
    """How many of the earliest runs show a response's usual size."""
    return max(n_init, _FEWEST_FIRST)
