"""Bounds on kriging's mean and standard deviation over a box, under a Gaussian correlation.

Expand the process to second order about the box's centre. The value and the derivatives there are
kriged exactly. The remainder holds no term of a trend, so its posterior sd is at most its prior
one, sigma sqrt(15) rho^3 / 6, where rho^2 = 2 sum_j theta_j radius_j^2. By Cauchy and Schwarz, its
posterior mean is at most that times sqrt(S) / sigma, where S is the runs' generalised sum of
squares. These are tighter in small boxes than the bounds of Jones, Schonlau and Welch (1998).
"""

import math

import numpy as np

from bayesego._types import Array
from bayesego.surrogates.gaussian.conditional import Conditional
from bayesego.surrogates.gaussian.trend import Trend
from bayesego.surrogates.predictive import Enclosure

_CELLS = 2**19  # the most covariances held at once
_ROUNDING = 2e-15  # the rounding error of a posterior variance, relative to the prior variance


def enclose(fit: Conditional, inverse_scales: Array, centres: Array, radii: Array) -> Enclosure:
    """Bound the prediction over boxes, on the scale of `fit.z`."""
    n, dim = fit.U.shape
    size = max(_CELLS // (n * (dim + 1) * (dim + 2) // 2), 1)
    parts = [
        _enclose(fit, math.sqrt(2) * inverse_scales, centres[start : start + size], radii)
        for start in range(0, len(centres), size)
    ]
    return Enclosure(*map(np.concatenate, zip(*parts, strict=True)))


def _enclose(fit: Conditional, rates: Array, centres: Array, radii: Array) -> Enclosure:
    (count, dim), reach = centres.shape, rates * radii
    j, k = np.triu_indices(dim)
    # Rows for the value, and for the first and second derivatives in units of the radii.
    gaps = rates[:, None] * (fit.U.T - centres[:, :, None])
    first = reach[:, None] * gaps
    second = first[:, j] * first[:, k] - ((j == k) * reach[j] ** 2)[:, None]
    rows = np.concatenate([np.ones_like(first[:, :1]), first, second], axis=1)
    rows *= np.exp(-np.minimum((gaps**2).sum(axis=1, keepdims=True) / 2, 80.0))
    prior = np.concatenate([[1.0], reach**2, (1 + 2 * (j == k)) * (reach[j] * reach[k]) ** 2])
    terms = _trend_rows(fit.trend, centres, radii)
    explained = fit.solution.explain(*(a.reshape(-1, a.shape[2]) for a in (rows, terms)))
    means, v, t = (a.reshape(count, len(prior), -1) for a in explained)
    unexplained = prior - np.einsum("bin,bin->bi", v, v) + (t**2).sum(axis=2)
    sds = np.sqrt(np.maximum(unexplained, 0.0) + _ROUNDING * prior)

    slopes, curves, halves = slice(1, dim + 1), slice(dim + 1, None), np.where(j == k, 0.5, 1.0)
    remainder = math.sqrt(15) / 6 * (reach @ reach) ** 1.5
    curvature = means[:, curves, 0]
    sag = np.where(j == k, np.maximum(-curvature, 0.0), np.abs(curvature)) @ halves
    # The linear part's variance is at most root^2 + 2 covariances'x, and its square root lies below
    # its tangent.
    root = np.hypot(sds[:, 0], sds[:, slopes].sum(axis=1))
    covariances = (t[:, slopes] @ t[:, 0, :, None] - v[:, slopes] @ v[:, 0, :, None])[..., 0]
    sigma = math.sqrt(fit.sigma2)
    return Enclosure(
        loc=means[:, 0, 0],
        scale=sigma * sds[:, 0],
        least_loc=means[:, 0, 0] - sag - math.sqrt(fit.solution.squares) * remainder,
        loc_slopes=means[:, slopes, 0],
        most_scale=sigma * (root + sds[:, curves] @ halves + remainder),
        scale_slopes=sigma * covariances / root[:, None],
        play=sigma * reach + np.abs(means[:, slopes, 0]),
    )


def _trend_rows(trend: Trend, centres: Array, radii: Array) -> Array:
    """The terms and their derivatives: (box, row, term)."""
    (count, dim), (p, q) = centres.shape, trend.terms.T
    columns = np.column_stack([np.ones(count), trend.scale * centres - trend.shift])[:, None]
    slopes = trend.scale * radii[:, None] * np.eye(dim, dim + 1, 1)
    j, k = np.triu_indices(dim)
    first = slopes[:, p] * columns[..., q] + slopes[:, q] * columns[..., p]
    second = slopes[j][:, p] * slopes[k][:, q] + slopes[k][:, p] * slopes[j][:, q]
    second = np.broadcast_to(second, (count, *second.shape))
    return np.concatenate([columns[..., p] * columns[..., q], first, second], axis=1)
