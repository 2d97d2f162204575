"""Derivatives of any posterior, by finite differences that adapt to rounding and discontinuities.

No single spacing works everywhere. A noise-free fit may lose half of its digits to rounding, and
needs a large spacing. Draws that each put a discontinuity in a different place average to a
staircase, which needs a small one.
"""

import math
from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bayesego._types import Array
from bayesego.errors import InputError
from bayesego.surrogates.abilities import Unconstrained
from bayesego.surrogates.base import Posterior, name_of
from bayesego.surrogates.data import InCube
from bayesego.surrogates.joint import mean_and_stretch
from bayesego.surrogates.predictor import BLOCK_CELLS

# Five-point stencils, in the order in which they are tried: a central one and two one-sided ones
# for each spacing in the unit cube. The nodes are uneven, so that jumps of equal height cannot
# cancel.
_NODES = np.array([0.0, 1.13, 2.0, 2.91, 3.97])
_STENCILS = list(product([1e-3, 1e-2, 3e-5, 1e-6, 3e-8], _NODES - _NODES[[2, 0, 4], None]))
_TOLERANCE = 1e-5  # relative to a point's steepest slope
_TINY = 1e-11  # a spacing at which differences show only rounding error

_VARIANCE_STEPS = np.array([1e-4, 1e-3, 1e-2])
_CLEAR = 30  # a variance is trusted if it exceeds this multiple of its rounding error
_ROUGH = 1.5  # a path is rough if a tenth of the spacing raises a slope's variance by this factor
_GROUP = 12  # the most stencils in one covariance matrix


class Slopes(NamedTuple):
    """Derivatives in the unit cube: (point, column, output)."""

    local: Array  # the derivative of the smooth piece that contains the point
    coarse: Array  # a central difference, which includes any jump within 0.002 of the point


def differentiate(function: Callable[[Array], Array], U: Array, columns: ArrayLike) -> Slopes:
    """Differentiate a map from points to (point, output) along some columns of U.

    Each derivative comes from the stencil with the least error, as judged by the fourth difference
    and by the function's rounding error (Moré and Wild 2011, SIAM J. Sci. Comput. 33, 1292-1314).
    """
    axes = np.eye(U.shape[1])[np.asarray(columns, int)]

    def along(points: Array, directions: Array, offsets: Array) -> Array:
        moved = points + offsets[:, None, None] * directions
        values = function(moved.reshape(-1, U.shape[1]))
        return values.reshape(len(offsets), len(points), values.shape[1])

    near = along(U, axes.sum(axis=0), _TINY * np.arange(1, 7))
    rounding = np.abs(np.diff(near, 2, axis=0)).max(axis=0) + np.spacing(np.abs(near[0]))
    slopes = np.zeros((len(U), len(axes), near.shape[2]))
    errors, coarse = np.full_like(slopes, np.inf), None
    for step, offsets in _STENCILS:
        # The weights that give the slope and the quartic coefficient of the interpolating
        # polynomial.
        weights = np.linalg.inv(np.vander(offsets, increasing=True))[[1, 4]]
        gain = np.linalg.norm(weights[0]) / step
        enough = np.maximum(_TOLERANCE * np.abs(slopes).max(axis=1), 3 * gain * rounding)
        i, j = np.nonzero((errors > enough[:, None]).any(axis=2))
        if len(i):
            values = along(U[i], axes[j], step * offsets)
            slope, quartic = np.tensordot(weights, values - values[2], 1)
            error = gain * (6 * np.abs(quartic) + rounding[i])
            better = error < errors[i, j]
            slopes[i, j] = np.where(better, slope / step, slopes[i, j])
            errors[i, j] = np.where(better, error, errors[i, j])
        coarse = slopes.copy() if coarse is None else coarse
    return Slopes(slopes, slopes if coarse is None else coarse)


def why_no_derivative(posterior: Posterior) -> str | None:
    """Return a phrase that says why the fit's mean has no useful derivative, or None if it has one.

    Step functions, such as trees, have zero slope almost everywhere. A mean of freshly drawn random
    values is discontinuous everywhere.
    """
    shaped: Unconstrained[Posterior] | None = posterior.ability(Unconstrained)
    if shaped:  # monotone smoothing removes only some of a tree's jumps
        return why_no_derivative(shaped.unconstrained())
    U = np.random.default_rng(0).random((8, posterior.data.U.shape[1]))
    if posterior.covariance_unit(U[:1], U[:1]) is not None:
        return None
    few = posterior.thinned(64)
    for j in range(U.shape[1]):
        nudged, moved = U.copy(), U.copy()
        nudged[:, j], moved[:, j] = U[:, j] + 1e-8, 1 - U[:, j]
        here, near, far = few.mean(InCube(np.vstack([U, nudged, moved]))).reshape(3, -1)
        if np.abs(near - here).max() < 1e-13 * np.abs(far - here).max():
            return "with step functions"
        if np.median(np.abs(near - here)) > 1e-4 * np.ptp(posterior.data.y) > 0:
            return "by drawing random values"
    return None


def slope_sd(posterior: Posterior, U: Array, columns: Array) -> Array:
    """The posterior sd of the surface's derivative in the unit cube: (point, column).

    Its square is the variance of the draws' mean slopes plus the mean of their own variances. It
    is infinite if the posterior's paths are too rough to have a derivative.
    """

    def draw_means(V: Array) -> Array:
        return posterior.reduce(InCube(V), lambda each: each.draw_moments()[0]).T

    variance = differentiate(draw_means, U, columns).local.var(axis=2)
    if posterior.covariance_unit(U[:1], U[:1]) is None:
        if posterior.predict_unit(U[:1], False).scale is not None:
            raise InputError(
                f"The uncertainty of a gradient needs the covariance between points, which "
                f"{name_of(posterior.surrogate)} does not give. Ask for the gradient alone."
            )
        return np.sqrt(variance)
    # Use every draw here, because a few rough ones may hold most of the variance.
    (i, j), axes = np.indices(variance.shape).reshape(2, -1), np.eye(U.shape[1])[columns]
    size = np.clip(math.isqrt(BLOCK_CELLS // posterior.n_draws) // 4, 1, _GROUP)
    for start in range(0, len(i), size):
        rows = slice(start, start + size)
        variance[i[rows], j[rows]] += _process_variance(posterior, U[i[rows]], axes[j[rows]])
    return np.sqrt(variance)


def _process_variance(posterior: Posterior, U: Array, directions: Array) -> Array:
    """The variance of the slope given a draw, averaged over the draws, for each row of U."""
    offsets = np.concatenate([[0, _TINY, 2 * _TINY], _VARIANCE_STEPS, -_VARIANCE_STEPS])
    V = (U[:, None] + offsets[:, None] * directions[:, None]).reshape(-1, U.shape[1])
    stretch, matrices = mean_and_stretch(posterior, V)[1], posterior.covariance_unit(V, V)
    assert matrices is not None
    each = np.arange(len(V)).reshape(len(U), -1)
    C = matrices[:, each[:, :, None], each[:, None]]  # (draw, row, offset, offset)
    rounding = np.ptp(C[..., :3, :3], axis=(2, 3)) * stretch[:, each[:, 0]] ** 2
    C = C * stretch[:, each[:, :, None]] * stretch[:, each[:, None]]
    increments = C.diagonal(axis1=2, axis2=3) - 2 * C[..., 0] + C[..., :1, 0]
    up, down = np.split(np.maximum(increments[..., 3:], 0.0), 2, axis=2)
    # If one side is far larger than the other, it has crossed a discontinuity.
    lesser = np.minimum(up, down)
    both = np.where(up + down > 20 * lesser, lesser, (up + down) / 2)
    is_clear = (both > _CLEAR * rounding[..., None]) | (_VARIANCE_STEPS.max() == _VARIANCE_STEPS)
    variances = np.maximum(both, rounding[..., None]) / _VARIANCE_STEPS**2
    shortest = np.take_along_axis(variances, is_clear.argmax(axis=2)[..., None], axis=2)[..., 0]
    is_rough = is_clear[..., 0] & (variances[..., 0] > _ROUGH * variances[..., 1])
    return np.where(is_rough.mean(axis=0) > 0.5, np.inf, shortest.mean(axis=0))
