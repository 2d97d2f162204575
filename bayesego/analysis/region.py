"""Where designs can lie: whether their inputs depend on each other, and points that keep to it."""

import warnings

import numpy as np

from bayesego._types import Array
from bayesego.analysis.sampling import sobol_sequence
from bayesego.analysis.words import listing
from bayesego.emulator import Emulator
from bayesego.emulator.extrapolation import thinned
from bayesego.space.distribution_forms import Distributions
from bayesego.space.distributions import InputDistribution
from bayesego.space.inputs import Choice


class DependenceWarning(UserWarning):
    """Effects and indices assume independent inputs, and these are not."""


def dependence(emulator: Emulator, spread: InputDistribution) -> str | None:
    """Say how the inputs depend on each other. Giving all their distributions overrides that."""
    if spread.dependent:
        cause = f"The distributions tie {listing(spread.dependent)} together"
    elif len(spread.given) == len(emulator.space.names):
        return None
    elif emulator.space.constraints:
        cause = f"The inputs are tied by {listing(emulator.space.constraints)}"
    elif names := emulator.dependent:
        cause = f"In these runs, {listing(names)} can be largely predicted from the other inputs"
    else:
        return None
    return (
        f"{cause}. Effects and Sobol indices vary each input on its own, through combinations "
        "that were never run, so they may credit the wrong input. Shapley effects allow for that."
    )


def taken_alone(emulator: Emulator, distributions: Distributions) -> InputDistribution:
    """The inputs' distribution, with a warning if they do not in truth vary independently."""
    spread = InputDistribution(emulator.space, distributions)
    if message := dependence(emulator, spread):
        warnings.warn(message, DependenceWarning, stacklevel=3)
    return spread


def cover(emulator: Emulator, n: int, rng: np.random.Generator) -> Array:
    """About `n` coded points over the designs that can be made, its corners and the runs too."""
    if emulator.candidates:
        return emulator.space.encode(emulator.candidates)
    runs = thinned(emulator.data.U, n // 4)
    if emulator.dependent:
        points = nearby(emulator, runs, n, rng)
    else:
        inside = emulator.space.sample(n // 2, rng)
        faces = np.where(rng.random(inside.shape) < rng.random((len(inside), 1)) ** 0.5, 1, 0)
        points = np.vstack([inside, np.where(faces, np.rint(inside), inside)])
    return np.unique(emulator.space.at_top().admit(np.vstack([runs, points])), axis=0)


def nearby(emulator: Emulator, centres: Array, n: int, rng: np.random.Generator) -> Array:
    """Up to `n` designs at all distances from the centres.

    Dependent inputs move only towards other runs, which keeps a blend's shares summing to one.
    """
    if emulator.candidates:
        return centres[:0]
    start = centres[np.arange(n) % len(centres)]
    reach = 10 ** rng.uniform(-2.2, 0, (n, 1))
    if emulator.dependent:
        return emulator.space.at_top().admit(
            start + reach * (rng.choice(emulator.data.U, n) - start)
        )
    moved = rng.random(start.shape) < np.maximum(rng.random((n, 1)), 1 / emulator.space.dim)
    points = start + 0.5 * reach * moved * rng.standard_normal(start.shape)
    for name, input_ in emulator.space.inputs.items():
        if isinstance(input_, Choice):  # small steps would never change it
            rows = np.flatnonzero(rng.random(n) < 0.1)
            points[rows, emulator.space.columns[name]] = rng.random((len(rows), input_.width))
    return emulator.space.at_top().admit(points)


def population(
    emulator: Emulator, spread: InputDistribution, n: int, rng: np.random.Generator
) -> Array:
    """Coded inputs at random. Those that cannot vary independently keep their ties."""
    U = spread.encode(sobol_sequence(n, len(spread.marginals), rng))
    if emulator.candidates:
        tied = rng.choice(emulator.space.encode(emulator.candidates), n)
    elif emulator.space.constraints:
        tied = emulator.space.sample(n, rng)
    elif emulator.dependent:
        tied = rng.choice(emulator.data.U, n)
    else:
        return U
    for name in spread.marginals.keys() - spread.given:
        if name not in emulator.space.at_top().held:
            U[:, emulator.space.columns[name]] = tied[:, emulator.space.columns[name]]
    return U


def is_tied(emulator: Emulator, spread: InputDistribution) -> bool:
    """Whether `population` draws some inputs otherwise than `spread` does."""
    has_ties = bool(emulator.candidates or emulator.space.constraints or emulator.dependent)
    return has_ties and len(spread.given) < len(emulator.space.names)
