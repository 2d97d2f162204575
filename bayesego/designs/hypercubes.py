"""Latin hypercubes: one point in each of n equal slices of every axis."""

import math

import numpy as np

from bayesego._types import Array, Seed
from bayesego.errors import MAX_CANDIDATES, MAX_GP_ROWS, InputError, check_count
from bayesego.space.sampling import latin_hypercube

MAX_OPTIMISED = MAX_GP_ROWS  # the optimised kinds hold an n by n matrix
_DECORRELATING_SWEEPS = 150


def random_lhd(n: int, dim: int, *, rng: Seed = None) -> Array:
    """A Latin hypercube with each point anywhere in its cell (McKay, Beckman and Conover 1979).

    Args:
        n: The number of points.
        dim: The number of inputs.
        rng: A seed or a NumPy generator.

    Returns:
        An (n, dim) array of points in the unit cube.
    """
    check_size(n, dim)
    return latin_hypercube(n, dim, np.random.default_rng(rng))


def midpoint_lhd(n: int, dim: int, *, rng: Seed = None) -> Array:
    """A random Latin hypercube with each point in the middle of its cell.

    Args:
        n: The number of points.
        dim: The number of inputs.
        rng: A seed or a NumPy generator.

    Returns:
        An (n, dim) array of points in the unit cube.
    """
    check_size(n, dim)
    return np.random.default_rng(rng).permuted(np.tile(_midpoints(n), (1, dim)), axis=0)


def maximin_lhd(n: int, dim: int, *, rng: Seed = None, corners: bool = False) -> Array:
    """A Latin hypercube whose two closest points are far apart (Morris and Mitchell 1995).

    Args:
        n: The number of points.
        dim: The number of inputs.
        corners: Whether to make the last two of the n rows all zeros and all ones.
        rng: A seed or a NumPy generator.

    Returns:
        An (n, dim) array of points in the unit cube.
    """
    from bayesego.designs.exchange import anneal

    check_size(n, dim, optimised=True)
    if corners and n < 2:
        raise InputError("A design with the two corners needs at least 2 points. Ask for more.")
    generator = np.random.default_rng(rng)
    fixed = np.array([np.zeros(dim), np.ones(dim)]) if corners else np.empty((0, dim))
    n_free = n - len(fixed)
    if not n_free:
        return fixed
    start = midpoint_lhd(n_free, dim, rng=generator)
    if dim == 1:  # a common shift keeps the spacing, and lets seeds give different designs
        start += generator.uniform(-0.4, 0.4) / n_free
    return np.vstack([anneal(start, generator, fixed=fixed), fixed])


def maxpro_lhd(n: int, dim: int, *, rng: Seed = None) -> Array:
    """A Latin hypercube that fills every subset of the inputs (Joseph, Gul and Ba 2015).

    It minimises the sum over pairs of points of 1 / prod_j (x_j - x'_j)^2.

    Args:
        n: The number of points.
        dim: The number of inputs.
        rng: A seed or a NumPy generator.

    Returns:
        An (n, dim) array of points in the unit cube.
    """
    from bayesego.designs.exchange import anneal

    check_size(n, dim, optimised=True)
    generator = np.random.default_rng(rng)
    return anneal(midpoint_lhd(n, dim, rng=generator), generator, product=True)


def symmetric_lhd(n: int, dim: int, *, rng: Seed = None) -> Array:
    """A maximin Latin hypercube that contains 1 - x for each x (Ye, Li and Sudjianto 2000).

    Args:
        n: The number of points.
        dim: The number of inputs.
        rng: A seed or a NumPy generator.

    Returns:
        An (n, dim) array of points in the unit cube.
    """
    from bayesego.designs.exchange import anneal

    check_size(n, dim, optimised=True)
    generator = np.random.default_rng(rng)
    half = generator.permuted(np.tile(np.arange(n // 2)[:, None], (1, dim)), axis=0)
    half = np.where(generator.random(half.shape) < 0.5, half, n - 1 - half)
    ranks = np.vstack([half, n - 1 - half, np.full((n % 2, dim), n // 2)])
    return anneal((ranks + 0.5) / n, generator, symmetric=True)


def low_correlation_lhd(n: int, dim: int, *, rng: Seed = None) -> Array:
    """A Latin hypercube with the least root-mean-square correlation of columns (Owen 1994).

    Args:
        n: The number of points.
        dim: The number of inputs.
        rng: A seed or a NumPy generator.

    Returns:
        An (n, dim) array of points in the unit cube.
    """
    check_size(n, dim, optimised=True)
    generator = np.random.default_rng(rng)
    ranks = np.floor(n * midpoint_lhd(n, dim, rng=generator))
    centred = ranks - (n - 1) / 2
    for _ in range(_DECORRELATING_SWEEPS):
        if not sum(_decorrelate(centred, j, generator) for j in range(dim)):
            break
    return (centred + n / 2) / n


def orthogonal_array_lhd(n: int, dim: int, *, rng: Seed = None) -> Array:
    """A Latin hypercube with one point in each cell of a p by p grid, for every pair of inputs.

    n must be the square of a prime p of at least dim - 1 (Tang 1993). The design comes from SciPy.

    Args:
        n: The number of points.
        dim: The number of inputs.
        rng: A seed or a NumPy generator.

    Returns:
        An (n, dim) array of points in the unit cube.
    """
    from scipy.stats import qmc

    check_size(n, dim)
    top = max(math.isqrt(n), dim) * 2 + 10
    primes = [p for p in range(2, top) if all(p % k for k in range(2, math.isqrt(p) + 1))]
    sizes = [p * p for p in primes if p >= dim - 1]
    if n not in sizes:
        nearest = sorted(sorted(sizes, key=lambda size: abs(size - n))[:2])
        raise InputError(
            f"An orthogonal array of {dim} input(s) needs n = p^2 for a prime p of at least "
            f"{max(dim - 1, 2)}, not {n}. Use {nearest[0]} or {nearest[1]} points."
        )
    return qmc.LatinHypercube(dim, strength=2, rng=np.random.default_rng(rng)).random(n)


def uniform_lhd(n: int, dim: int, *, rng: Seed = None) -> Array:
    """A Latin hypercube of low centred discrepancy (Fang et al. 2000), from SciPy.

    Args:
        n: The number of points.
        dim: The number of inputs.
        rng: A seed or a NumPy generator.

    Returns:
        An (n, dim) array of points in the unit cube.
    """
    from scipy.stats import qmc

    check_size(n, dim, optimised=True)
    generator = np.random.default_rng(rng)
    return qmc.LatinHypercube(dim, scramble=False, optimization="random-cd", rng=generator).random(
        n
    )


def _decorrelate(centred: Array, j: int, rng: np.random.Generator) -> bool:
    """Make the best of some exchanges in column j, if it lowers that column's correlations."""
    a, b = rng.integers(len(centred), size=(2, 1000))
    gaps = centred[a] - centred[b]
    products = centred[:, j] @ centred
    after = products - gaps[:, j, None] * gaps
    after[:, j] = products[j] = 0
    sizes = np.einsum("ij,ij->i", after, after)
    best = sizes.argmin()
    if sizes[best] >= products @ products:
        return False
    centred[[a[best], b[best]], j] = centred[[b[best], a[best]], j]
    return True


def check_size(n: int, dim: int, *, optimised: bool = False) -> None:
    """Refuse a design that is empty or too large."""
    check_count("The number of points", n, high=MAX_CANDIDATES)
    check_count("The number of inputs", dim)
    if optimised and n > MAX_OPTIMISED:
        raise InputError(
            f"{n:,} points are over the limit of {MAX_OPTIMISED:,} for an optimised design. "
            "Use a Sobol or a random one."
        )


def _midpoints(n: int) -> Array:
    return (np.arange(n)[:, None] + 0.5) / n
