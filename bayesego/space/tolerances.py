"""Tolerances: the error by which an input, as built, differs from its nominal value."""

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesego._types import Array
from bayesego.errors import InputError, unknown
from bayesego.space.distribution_forms import read_factors, split_texts
from bayesego.space.factors import Copula, Discrete, Law
from bayesego.space.families import family_by_name
from bayesego.space.inputs import Real
from bayesego.space.numerals import read_numeral
from bayesego.space.space import Space

# By input name; or texts such as "R1=2%".
Tolerances = Mapping[str, Any] | Sequence[str] | None

_FORMS = 'a standard deviation such as 0.04 or "2%", or a distribution such as uniform(-0.1, 0.2)'
_NEGLIGIBLE = 6.0  # the normal score beyond which an error is taken never to occur
_LEAST_SHARE = 1e-6  # of its nominal value, to which a logarithmic input can fall


@dataclass(frozen=True)
class Tolerance:
    """An error that is added to the nominal value. If `relative`, it is a share of that value.

    `sd` is the standard deviation of a normal error, if that is how it was given. The `factor`
    on the error is for asking what another tolerance would do, and is not stored.
    """

    error: Discrete | Law
    relative: bool = False
    sd: float | None = None
    factor: float = 1.0

    def built(self, input_: Real, nominal: Array, errors: Array) -> Array:
        """The values as built. They need not lie within the bounds, nor on the input's grid."""
        values = nominal + self.factor * errors * (np.abs(nominal) if self.relative else 1.0)
        return np.maximum(values, _LEAST_SHARE * nominal) if input_.log else values

    def reach(self, input_: Real, score: float) -> tuple[float, float]:
        """The least and greatest values as built, for errors out to this normal score."""
        errors = self.error.at_scores(np.array([-score, score]))
        low, high = self.built(input_, np.array(input_.bounds), errors)
        return float(low), float(high)

    def to_record(self) -> Any:
        if self.sd is None:
            return self.error.to_record()
        return f"{100 * self.sd:.12g}%" if self.relative else self.sd


def tolerances_record(tolerances: Tolerances) -> dict[str, Any]:
    """The tolerances as JSON values, in a form that is read back as the same."""
    return {name: each.to_record() for name, each in _read(tolerances, []).items()}


def read_tolerances(tolerances: Tolerances, space: Space) -> dict[str, Tolerance]:
    """Return the tolerances by input name, after checking that each input can have one."""
    found = _read(tolerances, space.names)
    for name, tolerance in found.items():
        if name not in space.inputs:
            raise InputError(f"In the tolerances: {unknown('input', name, space.names)}")
        if not isinstance(input_ := space.inputs[name], Real):
            raise InputError(
                f"{name!r} is an integer, a choice or a fidelity, so it cannot have a tolerance. "
                "For standard values that scatter, use Ordinal, or Real with `step`."
            )
        lowest = space.held.get(name, input_.low)
        (worst,) = tolerance.error.at_scores(np.array([-_NEGLIGIBLE]))
        if input_.log and worst <= (-1 if tolerance.relative else -lowest):
            raise InputError(
                f"The tolerance of {name!r} could make it negative at its nominal value of "
                f"{lowest:g}, which a log scale cannot hold. Give a relative tolerance under 16%, "
                "a bounded distribution or a linear scale."
            )
    return found


def clash(name: str) -> InputError:
    return InputError(
        f"{name!r} is in the environment, and has a tolerance too. Keep the tolerance if its "
        "nominal value is to be chosen, and otherwise its distribution."
    )


def _read(tolerances: Any, names: list[str]) -> dict[str, Tolerance]:
    texts = [tolerances] if isinstance(tolerances, str) else tolerances
    if isinstance(texts, Sequence) and all(isinstance(text, str) for text in texts):
        tolerances = dict(split_texts(texts, names))
        if len(tolerances) < len(texts):
            raise InputError("An input's tolerance is given twice. Keep one.")
    if not isinstance(tolerances, Mapping | None):
        raise InputError(f"Give the tolerances as a dict by input name, not {tolerances!r}.")
    return {str(name): _tolerance(str(name), given) for name, given in (tolerances or {}).items()}


def _tolerance(name: str, given: Any) -> Tolerance:
    numeral = read_numeral(given.strip()) if isinstance(given, str) else None
    sd = given if numeral is None else numeral.value
    if isinstance(sd, numbers.Real):
        if isinstance(sd, bool) or not 0 < float(sd) < math.inf:
            raise InputError(
                f"The tolerance of {name!r} must be a finite number above 0, not {given!r}. "
                "Leave out an input that does not scatter."
            )
        normal = Law([name], family_by_name("norm", [0.0, float(sd)], {}))
        return Tolerance(normal, numeral is not None and numeral.unit == "%", float(sd))
    try:
        (error,) = read_factors({name: given}, {}).values()
    except InputError as cause:
        raise InputError(f"Cannot read the tolerance of {name!r}. Give {_FORMS}. {cause}") from None
    is_numeric = not isinstance(error, Copula) and error.at_scores(np.zeros(1)).dtype != object
    if isinstance(error, Copula) or not is_numeric or "%" in str(given):
        raise InputError(f"Cannot read the tolerance of {name!r}, {given!r}. Give {_FORMS}.")
    return Tolerance(error)
