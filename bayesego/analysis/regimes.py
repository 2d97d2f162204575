"""Where the response changes regime: the discontinuities that an emulator's runs show."""

from bayesego.emulator import Emulator
from bayesego.surrogates.fronts import Front, fronts_of

__all__ = ["Front", "find_fronts"]


def find_fronts(emulator: Emulator, leading: list[str]) -> list[Front]:
    """The fronts across the `leading` inputs, in coded inputs and in the units of the response.

    Censored runs are left out, because a bound would look like a plateau with a jump at its edge.
    """
    columns = {emulator.space.columns[name].start for name in leading}
    found = fronts_of(emulator.posterior, emulator.censored == 0)
    return [front for front in found if columns.issuperset(front.columns)]
