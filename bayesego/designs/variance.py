"""Designs that minimise the mean or the maximum kriging variance (Sacks et al. 1989).

The model has a constant mean and a Matérn 5/2 kernel, since a Gaussian kernel would reward points
that nearly coincide. The variance is evaluated at fixed reference points, and the design is
optimised with its exact gradient.
"""

import numpy as np
from numpy.typing import ArrayLike

from bayesego._numerics.blas import blas_threads_for
from bayesego._types import Array, Seed
from bayesego.designs.hypercubes import maximin_lhd
from bayesego.designs.sequences import sobol
from bayesego.errors import InputError, check_count

MAX_POINTS = 500

# The variance's power mean is its average at power 1, and nears its maximum as the power grows.
POWERS = {"imspe": (1,), "mmspe": (4, 16, 64)}
_NUGGET = 1e-8


def imspe(n: int, dim: int, *, lengthscale: ArrayLike | None = None, rng: Seed = None) -> Array:
    """A design that minimises the integrated mean squared prediction error of kriging.

    Args:
        n: The number of points.
        dim: The number of inputs.
        lengthscale: The kernel's length scale, or one for each input. The default is n^(-1/dim), at
            which neighbouring points have a correlation of about a half.
        rng: A seed or a NumPy generator.

    Returns:
        An (n, dim) array of points in the unit cube.
    """
    return _new_design("imspe", n, dim, lengthscale, rng)


def mmspe(n: int, dim: int, *, lengthscale: ArrayLike | None = None, rng: Seed = None) -> Array:
    """A design that minimises the maximum mean squared prediction error of kriging.

    Args:
        n: The number of points.
        dim: The number of inputs.
        lengthscale: The kernel's length scales, as for `imspe`.
        rng: A seed or a NumPy generator.

    Returns:
        An (n, dim) array of points in the unit cube.
    """
    return _new_design("mmspe", n, dim, lengthscale, rng)


def check_points(n: int) -> None:
    """Refuse more points than the search can move in reasonable time."""
    check_count("The number of points in an IMSPE or MMSPE design", n, high=MAX_POINTS)


def descend(
    kind: str, start: Array, fixed: Array, lengthscale: ArrayLike | None, rng: np.random.Generator
) -> Array:
    """Move the points of `start` to a local minimum of the criterion, given `fixed` runs."""
    from scipy.optimize import Bounds, minimize

    dim = start.shape[1]
    scales = _lengthscales(lengthscale, len(start) + len(fixed), dim)
    reference = _reference_points(kind, dim, rng) / scales

    def objective(flat: Array, power: int) -> tuple[float, Array]:
        points = np.vstack([flat.reshape(-1, dim), fixed]) / scales
        value, gradient = log_power_mean(points, reference, power)
        return value, (gradient[: len(start)] / scales).ravel()

    flat = start.ravel()
    options = {"maxiter": 60, "ftol": 1e-6}
    with blas_threads_for(len(start) + len(fixed)):
        for power in POWERS[kind]:
            flat = minimize(
                objective, flat, (power,), "L-BFGS-B", True, bounds=Bounds(0, 1), options=options
            ).x
    return flat.reshape(-1, dim)


def log_power_mean(points: Array, reference: Array, power: int) -> tuple[float, Array]:
    """The log of the power mean of the variance at `reference`, and its gradient in `points`.

    Both are in units of the length scales. With A = [[K, 1], [1', 0]], b = [k, 1] and the
    kriging weights w = A^-1 b, the variance is 1 - b'w and its change is w' dA w - 2 w' db.
    """
    n = len(points)
    K, K_slope = _matern(points, points)
    k, k_slope = _matern(points, reference)
    A = np.block([[K + _NUGGET * np.eye(n), np.ones((n, 1))], [np.ones(n), 0]])
    b = np.vstack([k, np.ones(len(reference))])
    weights = np.linalg.inv(A) @ b  # several times quicker than `solve` for so many columns
    variance = np.maximum(1 + _NUGGET - (b * weights).sum(axis=0), _NUGGET)

    powered = (variance / variance.max()) ** power
    value = np.log(variance.max()) + np.log(powered.mean()) / power
    weighted = weights[:n] * (powered / powered.sum() / variance)
    to_reference, to_runs = weighted * k_slope, (weighted @ weights[:n].T) * K_slope
    pull = to_reference.sum(axis=1) - to_runs.sum(axis=1)
    return value, 2 * (pull[:, None] * points - to_reference @ reference + to_runs @ points)


def _matern(U: Array, V: Array) -> tuple[Array, Array]:
    """The correlations, and the factors g for which their gradient in u is g (v - u)."""
    from scipy.spatial.distance import cdist

    from bayesego._numerics.correlation import MATERN52, correlation_and_slope  # it loads Numba

    correlations, slopes = correlation_and_slope(MATERN52, cdist(U, V, "sqeuclidean"))
    return correlations, -2 * slopes


def _new_design(kind: str, n: int, dim: int, lengthscale: ArrayLike | None, rng: Seed) -> Array:
    check_points(n)
    generator = np.random.default_rng(rng)
    start = maximin_lhd(n, dim, rng=generator)
    return descend(kind, start, start[:0], lengthscale, generator)


def _lengthscales(lengthscale: ArrayLike | None, n: int, dim: int) -> Array:
    if lengthscale is None:
        return np.full(dim, n ** (-1 / dim))
    try:
        scales = np.broadcast_to(np.asarray(lengthscale, dtype=float), dim)
    except (TypeError, ValueError):
        scales = np.zeros(dim)
    if not (np.isfinite(scales) & (scales > 0)).all():
        raise InputError(f"lengthscale must be 1 or {dim} positive number(s), not {lengthscale!r}.")
    return scales


def _reference_points(kind: str, dim: int, rng: np.random.Generator) -> Array:
    points = sobol(min(1024 * 2 ** (dim // 2), 4096), dim, rng=rng)
    if kind == "imspe":
        return points
    # The variance is mostly largest on the faces and in the corners.
    corners = np.unique(points[:1024].round(), axis=0)
    return np.vstack([np.clip(1.3 * points - 0.15, 0, 1), corners])
