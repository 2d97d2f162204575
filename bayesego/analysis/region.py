"""Where the runs lie: whether their inputs depend on each other, and what is extrapolation."""

import warnings

import numpy as np
from scipy.spatial import KDTree

from bayesego._types import Array
from bayesego.analysis.fitting import Fit
from bayesego.analysis.sampling import Distributions
from bayesego.analysis.words import listing
from bayesego.space.inputs import Choice

_MOST_RUNS = 2000


class DependenceWarning(UserWarning):
    """Effects and indices assume independent inputs, and these are not."""


def dependence(fit: Fit, distributions: Distributions = None) -> str | None:
    """Say how the inputs depend on each other. Giving all their distributions overrides that."""
    if distributions and set(distributions) >= set(fit.space.names):
        return None
    if fit.space.constraints:
        cause = f"The inputs are tied by {listing(fit.space.constraints)}"
    elif names := fit.dependent:
        cause = f"In these runs, {listing(names)} can be largely predicted from the other inputs"
    else:
        return None
    return (
        f"{cause}. Effects and Sobol indices vary each input on its own, through combinations "
        "that were never run, so they may credit the wrong input."
    )


def warn_if_dependent(fit: Fit, distributions: Distributions) -> None:
    if message := dependence(fit, distributions):
        warnings.warn(message, DependenceWarning, stacklevel=3)


def beyond_runs(fit: Fit, U: Array) -> Array:
    """Which coded points lie outside the runs' ranges, or farther from them than any run is."""
    runs = np.unique(fit.posterior.data.U, axis=0)
    low, high = runs.min(axis=0), runs.max(axis=0)
    margin = (high - low) / min(len(runs), 100) + 1e-9  # a design stops this short of its bounds
    outside = ((low - margin > U) | (high + margin < U)).any(axis=1)
    if len(runs) < 2:
        return outside
    tree = KDTree(_spaced(runs))
    widest_gap = tree.query(tree.data, k=2)[0][:, 1].max()
    # In one or two inputs, a point between two runs can be farther from both than any run is
    # from its neighbour.
    slack = 1 + 2 / fit.space.dim
    return outside | (tree.query(U)[0] > slack * widest_gap)


def cover(fit: Fit, n: int, rng: np.random.Generator) -> Array:
    """About `n` coded points over the designs that can be made, its corners and the runs too."""
    if fit.candidates is not None:
        return fit.candidates
    runs = _spaced(fit.posterior.data.U, n // 4)
    if fit.dependent:
        points = nearby(fit, runs, n, rng)
    else:
        inside = fit.space.sample(n // 2, rng)
        faces = np.where(rng.random(inside.shape) < rng.random((len(inside), 1)) ** 0.5, 1, 0)
        points = np.vstack([inside, np.where(faces, np.rint(inside), inside)])
    return np.unique(fit.space.admit(np.vstack([runs, points])), axis=0)


def nearby(fit: Fit, centres: Array, n: int, rng: np.random.Generator) -> Array:
    """Up to `n` designs at all distances from the centres.

    Dependent inputs move only towards other runs, which keeps a blend's shares summing to one.
    """
    if fit.candidates is not None:
        return centres[:0]
    start = centres[np.arange(n) % len(centres)]
    reach = 10 ** rng.uniform(-2.2, 0, (n, 1))
    if fit.dependent:
        return fit.space.admit(start + reach * (rng.choice(fit.posterior.data.U, n) - start))
    moved = rng.random(start.shape) < np.maximum(rng.random((n, 1)), 1 / fit.space.dim)
    points = start + 0.5 * reach * moved * rng.standard_normal(start.shape)
    for name, input_ in fit.space.inputs.items():
        if isinstance(input_, Choice):  # small steps would never change it
            rows = np.flatnonzero(rng.random(n) < 0.1)
            points[rows, fit.space.columns[name]] = rng.random((len(rows), input_.width))
    return fit.space.admit(points)


def _spaced(U: Array, most: int = _MOST_RUNS) -> Array:
    return U[:: -(-len(U) // max(most, 1))]
