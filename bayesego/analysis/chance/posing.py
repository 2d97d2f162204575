"""Building a design problem from an emulator and a user's arguments."""

import copy
import warnings
from collections.abc import Mapping, Sequence

import numpy as np

from bayesego._wording import either, listing
from bayesego.analysis.averaging import Average
from bayesego.analysis.chance.limits import Problem, Risk, check_risk, limits_for
from bayesego.analysis.region import cover
from bayesego.analysis.reliability.crashes import CrashModel
from bayesego.emulator import Emulator
from bayesego.errors import InputError, unknown
from bayesego.space.distribution_forms import Distributions
from bayesego.space.distributions import names_in
from bayesego.space.outputs import checked_limits
from bayesego.space.tolerances import Tolerances, clash, read_tolerances

Limits = Mapping[str, Sequence[float | None]] | None

_MIXTURES = 4096  # of runs whose inputs depend on each other


def pose(
    emulator: Emulator,
    distributions: Distributions,
    tolerances: Tolerances,
    limits: Limits,
    risk: Risk,
    environment: Sequence[str] | None,
    rng: np.random.Generator,
) -> tuple[Emulator, Average]:
    """The emulator of the objective, with its limits and risk, and the random inputs.

    The arguments override the emulator's own settings for whatever they name. An input that is
    given a distribution is always in the environment.
    """
    posed = _objective(emulator, checked_limits({} if limits is None else limits))
    named = names_in(distributions, posed.space)
    for name, tolerance in read_tolerances(tolerances, posed.space).items():
        if name in named:
            raise clash(name)
        posed.tolerances = posed.tolerances | {name: tolerance.to_record()}
    own, risk = posed.risk, check_risk(risk, posed.limits)
    if isinstance(risk, Mapping) and own is not None:
        risk = {**(own if isinstance(own, Mapping) else dict.fromkeys(posed.limits, own)), **risk}
    posed.risk = own if risk is None else risk

    spread = posed.input_distribution(distributions)
    if environment is None and named:
        usual = spread.given if posed.environment is None else posed.environment
        environment = list(dict.fromkeys([*usual, *named]))
    average = Average(spread, posed.environment if environment is None else environment, rng)
    if risk is not None and not average.dim:
        raise InputError(
            "Nothing is random, so a risk has no meaning. Give tolerances, or distributions for "
            "the inputs that you cannot control."
        )
    return posed, average


def _objective(emulator: Emulator, limits: dict[str, list[float | None]]) -> Emulator:
    """A copy with these limits added. With several outputs, the unconstrained one is selected."""
    if emulator.several and (names := limits.keys() - emulator.outputs) and not emulator.fit_output:
        raise InputError(f"In the limits: {unknown('output', min(names), emulator.outputs)}")
    bounds = emulator.limits | limits
    free = [name for name in emulator.outputs if name not in bounds]
    posed = copy.copy(emulator[free[0]] if len(free) == 1 else emulator.alone())
    for name in limits:
        if name != posed.output and posed.limit_fit(name) is None:
            both = either(f"as emulate(runs, {[posed.output, name]!r})", "each with --response")
            raise InputError(
                f"There is a limit on {name!r}, but no fit to it. Check its name, or fit both "
                f"outputs, {both}."
            )
    posed.limits = bounds
    return posed


def limited_fits(emulator: Emulator) -> dict[str, Emulator]:
    """The emulator of each constrained output, with a warning for any that an old file lacks."""
    limited = emulator.limited()
    if missing := [name for name in emulator.limits if name not in limited]:
        warnings.warn(
            f"This emulator has no fit to {listing(missing)}, so the optimum may violate the "
            "constraint on it. Create the emulator from its campaign again, and save that.",
            stacklevel=4,
        )
    return limited


def problem_of(
    emulator: Emulator,
    sign: int,
    average: Average,
    crashes: CrashModel | None,
    rng: np.random.Generator,
) -> Problem:
    """The problem. Design variables that are dependent in the runs stay at mixtures of runs."""
    fits = {name: other.posterior for name, other in emulator.limited().items()}
    edge = crashes.edge if crashes else None
    limits = limits_for(fits, emulator.limits, emulator.risk, average, edge)
    controls = average.controls
    tied = set(emulator.dependent) - {*controls.held, *controls.space.constrained_names}
    mixtures = cover(emulator, controls, _MIXTURES, rng) if tied else None
    return Problem(average, emulator.posterior, sign, limits, candidates=mixtures)
