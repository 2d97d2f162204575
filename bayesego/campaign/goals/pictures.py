"""The forms that a goal's result takes in a figure. They hold numbers, which `report/` draws."""

from collections.abc import Callable
from typing import NamedTuple

from bayesego._types import Array
from bayesego.campaign.run import Run
from bayesego.space import Space


class Front(NamedTuple):
    """Trade-offs: each finished run's objectives, to be minimised, and the rows on the front."""

    values: Array
    members: Array


class Profiles(NamedTuple):
    """An estimated objective along each of the `controls`, through the recommended design.

    `draws` takes rows in their unit cube, and gives an array (draw, row).
    """

    label: str
    controls: Space
    best: Run
    draws: Callable[[Array], Array]


class Field(NamedTuple):
    """A quantity over the whole space, as a function of rows in the unit cube."""

    label: str
    value: Callable[[Array], Array]


Picture = Front | Profiles | Field
