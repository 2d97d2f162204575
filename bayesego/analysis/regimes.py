"""Where the response changes regime: the discontinuities that an emulator's runs show."""

import numpy as np

from bayesego._types import Seed
from bayesego.emulator import Emulator
from bayesego.space import Choice
from bayesego.surrogates.fronts import Front, fronts_of

__all__ = ["Front", "find_fronts"]


def find_fronts(emulator: Emulator, leading: list[str], rng: Seed = 0) -> list[Front]:
    """The fronts across the `leading` inputs, in coded inputs and in the units of the response."""
    space = emulator.space
    columns = [space.columns[n].start for n in leading if not isinstance(space.inputs[n], Choice)]
    return fronts_of(emulator.posterior, np.array(columns), rng) if columns else []
