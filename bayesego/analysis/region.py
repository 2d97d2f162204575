"""Dependence among the inputs, and feasible points at which to search."""

import warnings

import numpy as np

from bayesego._types import Array
from bayesego._wording import listing
from bayesego.emulator import Emulator
from bayesego.emulator.ties import dependent_inputs
from bayesego.sampling.thinning import thinned
from bayesego.space.distribution_forms import Distributions
from bayesego.space.distributions import InputDistribution
from bayesego.space.inputs import Choice


class DependenceWarning(UserWarning):
    """Main effects and Sobol indices assume independent inputs, but these inputs are dependent."""


def dependence(emulator: Emulator, spread: InputDistribution) -> str | None:
    """Describe how the inputs depend on each other, and how that affects the indices."""
    listed = emulator.dependent
    if spread.candidates is not None:
        listed = dependent_inputs(spread.space, spread.candidates)
    if spread.dependent:
        cause = f"The distributions make {listing(spread.dependent)} dependent"
    elif spread.coupling and spread.can_redraw:
        return (
            f"The inputs are linked by {listing(spread.coupling)}. Effects and Sobol indices use "
            "only the feasible designs, where one input carries information about another, so a "
            "first-order index can exceed the total. Shapley effects divide the variance among "
            "the inputs exactly."
        )
    elif spread.coupling:
        cause = f"The inputs are linked by {listing(spread.coupling)}"
    elif listed and set(spread.varying) - set(spread.given):
        among = "In these runs" if spread.candidates is None else "Among the candidates"
        cause = f"{among}, {listing(listed)} can be largely predicted from the other inputs"
    else:
        return None
    return (
        f"{cause}. Effects and Sobol indices vary each input independently, which includes "
        "combinations that were never run, so they may attribute an effect to the wrong input. "
        "Shapley effects allow for the dependence."
    )


def assuming_independence(
    emulator: Emulator, distributions: Distributions | InputDistribution
) -> InputDistribution:
    """The input distribution for an analysis that assumes independence, with a warning if not."""
    spread = emulator.input_distribution(distributions)
    if message := dependence(emulator, spread):
        warnings.warn(message, DependenceWarning, stacklevel=3)
    return spread


def cover(emulator: Emulator, spread: InputDistribution, n: int, rng: np.random.Generator) -> Array:
    """About `n` coded points that cover the feasible designs, including corners and the runs."""
    if spread.candidates is not None:
        return spread.candidates
    runs = thinned(emulator.data.U, n // 4)
    if emulator.dependent:
        points = nearby(emulator, spread, runs, n, rng)
    else:
        inside = spread.space.sample(n // 2, rng)
        faces = np.where(rng.random(inside.shape) < rng.random((len(inside), 1)) ** 0.5, 1, 0)
        points = np.vstack([inside, np.where(faces, np.rint(inside), inside)])
    return np.unique(spread.space.admit(np.vstack([runs, points])), axis=0)


def nearby(
    emulator: Emulator, spread: InputDistribution, centres: Array, n: int, rng: np.random.Generator
) -> Array:
    """Up to `n` designs at all distances from the centres.

    Dependent inputs move only towards other runs, which keeps a blend's shares summing to one.
    """
    if spread.candidates is not None:
        return centres[:0]
    space, start = spread.space, centres[np.arange(n) % len(centres)]
    reach = 10 ** rng.uniform(-2.2, 0, (n, 1))
    if emulator.dependent:
        return space.admit(start + reach * (rng.choice(emulator.data.U, n) - start))
    moved = rng.random(start.shape) < np.maximum(rng.random((n, 1)), 1 / space.dim)
    points = start + 0.5 * reach * moved * rng.standard_normal(start.shape)
    for name, input_ in space.inputs.items():
        if isinstance(input_, Choice):  # small steps would never change it
            rows = np.flatnonzero(rng.random(n) < 0.1)
            points[rows, space.columns[name]] = rng.random((len(rows), input_.width))
    return space.admit(points)
