"""Scrambled low-discrepancy sequences. For a given seed, a longer design extends a shorter one."""

import warnings

import numpy as np

from bayesego._types import Array, Seed
from bayesego.designs.hypercubes import check_size


def sobol(n: int, dim: int, *, rng: Seed = None) -> Array:
    """The first n points of a Sobol sequence. They are balanced when n is a power of 2.

    Args:
        n: The number of points.
        dim: The number of inputs.
        rng: A seed or a NumPy generator.

    Returns:
        An (n, dim) array of points in the unit cube.
    """
    from scipy.stats import qmc

    check_size(n, dim)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The balance properties")
        return qmc.Sobol(dim, rng=np.random.default_rng(rng)).random(n)


def halton(n: int, dim: int, *, rng: Seed = None) -> Array:
    """The first n points of a Halton sequence.

    Args:
        n: The number of points.
        dim: The number of inputs.
        rng: A seed or a NumPy generator.

    Returns:
        An (n, dim) array of points in the unit cube.
    """
    from scipy.stats import qmc

    check_size(n, dim)
    return qmc.Halton(dim, rng=np.random.default_rng(rng)).random(n)
