"""The data for a figure of a goal's result. The figures themselves are drawn in `report/`."""

from collections.abc import Callable
from typing import NamedTuple

from bayesego._types import Array
from bayesego.campaign.run import Run
from bayesego.space.inputs import Input


class Front(NamedTuple):
    """Trade-offs: each finished run's objectives as losses to minimise, and the front's rows."""

    values: Array
    members: Array


class Profiles(NamedTuple):
    """An estimated objective along each of the `controls`, through the recommended design.

    `along` takes a control's name and some values. It gives draws of the objective, (draw, value),
    and which of those designs are not known to be safe.
    """

    label: str
    controls: dict[str, Input]
    best: Run
    along: Callable[[str, Array], tuple[Array, Array]]


class Field(NamedTuple):
    """A quantity over the whole space, as a function of rows in the unit cube."""

    label: str
    value: Callable[[Array], Array]


Picture = Front | Profiles | Field
