"""Where the response changes regime: the discontinuities that an emulator's runs show."""

from bayesego.emulator import Emulator
from bayesego.surrogates.fronts import Front, fronts_of

__all__ = ["Front", "find_fronts"]


def find_fronts(emulator: Emulator, leading: list[str]) -> list[Front]:
    """The fronts across the `leading` inputs, in coded inputs and in the units of the response."""
    columns = {emulator.space.columns[name].start for name in leading}
    return [front for front in fronts_of(emulator.posterior) if columns.issuperset(front.columns)]
