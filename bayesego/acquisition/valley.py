"""A small Gaussian process about the best run, whose metric follows a narrow valley.

In the coordinates z = (u - best) A, with G = z . z' and q = z . z, the covariance is

    1 + w0 G + w1 q q' + w2 G^2 + w3 Matern(sqrt(w4) |z - z'|) + w5 height^2 [same run]

so the surface is a slope, a bowl that is round in z, any other quadratic, and the rest. A run's
error grows with its height above the best. High runs then give the shape, and cannot spoil the
last digits of low ones, which is what a surrogate of the whole space suffers from.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize, special

from bayesego._numerics.correlation import MATERN52, correlation_and_slope
from bayesego._types import Array
from bayesego.acquisition.improvement import log_improvement
from bayesego.surrogates.predictive import Predictive

# The normal prior of log w.
_LOG_WEIGHTS = np.array([0.0, 0.0, -2.0, -3.0, 0.0, -6.0])
_LOG_WEIGHT_SDS = np.array([3.0, 3.0, 3.0, 4.0, 1.5, 5.0])
_N_WEIGHTS = len(_LOG_WEIGHTS)
# Each fit changes the metric by exp(B). The sd of B's entries, and the share of the metric's
# logarithm that B is expected to undo, so that a shape which the runs stop showing fades.
_TURN, _FADING = 0.15, 0.1
_NARROWEST = 1e-5
_ITERATIONS = 5
_REACH = 1.5  # of the trust region, over the distance to the 2d-th nearest run
_INFLATION = 1.5  # of the sd, to allow for uncertainty in the fitted hyperparameters
_JITTER = 1e-13


class Shape(NamedTuple):
    """What one fit hands to the next: a symmetric metric of determinant 1, and log w."""

    metric: Array
    log_weights: Array

    @staticmethod
    def round(dim: int) -> "Shape":
        return Shape(np.eye(dim), _LOG_WEIGHTS)


class Valley:
    """The fit to the runs nearest the first of U, which is the best.

    Raises:
        LinAlgError: The runs are too alike to be fitted.
    """

    def __init__(self, U: Array, y: Array, shape: Shape) -> None:
        self.centre, dim = U[0], U.shape[1]
        distances = np.linalg.norm((U - self.centre) @ shape.metric, axis=1)
        near = np.argsort(distances, kind="stable")[: min(9 * dim + 6, 150)]
        heights = y[near] - y[0]
        if not heights.any() or not distances[near].any():
            raise linalg.LinAlgError
        self._unit = linalg.norm(heights) / np.sqrt(len(near))  # it cannot overflow
        # The fit would magnify rounding errors, which vary with the origin and the unit of y.
        digits, powers = np.frexp(heights / self._unit)
        heights = np.ldexp(np.rint(digits * 2**22), powers - 22)
        errors = heights**2 + (1e-3 * np.sort(heights)[min(dim, len(near) - 1)]) ** 2
        steps = U[near] - self.centre
        start = shape.metric / np.sqrt(np.mean(distances[near] ** 2))
        log_weights, change = _most_probable(steps @ start, heights, errors, shape)
        self._A, self._weights = start @ linalg.expm(change), np.exp(log_weights)
        self.shape = Shape(_normalised(self._A), log_weights)

        self._near, self._Z = near, steps @ self._A
        K = _terms(self._Z, self._Z, self._weights)[0]
        factor = linalg.cholesky(_with_errors(K, self._weights[5] * errors), lower=True)
        self._whiten = linalg.solve_triangular(factor, np.eye(len(near)), lower=True)
        self._residuals = self._whiten @ heights
        lengths = np.sort(np.linalg.norm(self._Z, axis=1))
        self._from_ball = _REACH * lengths[min(2 * dim, len(near) - 1)] * linalg.inv(self._A)

    def left_out(self, n: int) -> tuple[Array, Array]:
        """The places of the best `n` runs that were fitted, and the error of each without it."""
        best = np.argsort(self._near)[:n]
        columns = self._whiten[:, best]
        return self._near[best], self._unit * self._residuals @ columns / (columns**2).sum(axis=0)

    def _predict(self, U: Array) -> Predictive:
        """The height above the best run, over the runs' typical height."""
        Z, w = (U - self.centre) @ self._A, self._weights
        q = (Z**2).sum(axis=1)
        prior = 1 + w[0] * q + (w[1] + w[2]) * q**2 + w[3]
        gain = _terms(Z, self._Z, w)[0] @ self._whiten.T
        variance = np.maximum(prior - (gain**2).sum(axis=1), 1e-15 * prior)
        sd = _INFLATION * np.sqrt(np.mean(self._residuals**2) * variance)
        return Predictive((gain @ self._residuals)[None], sd[None])

    def propose(self, rng: np.random.Generator) -> tuple[Array, float]:
        """The point of the trust region with the largest expected improvement, and that."""
        dim, level = len(self.centre), min(self._predict(self.centre[None]).loc.item(), 0.0)

        def inside(T: Array) -> Array:
            T = T / np.maximum(np.linalg.norm(T, axis=1, keepdims=True), 1.0)
            return np.clip(self.centre + T @ self._from_ball, 0.0, 1.0)

        def loss(T: Array) -> Array:
            return -log_improvement(self._predict(inside(T)), level)

        sizes = np.exp(rng.uniform(-4.0, 0.3, (200, 1))) / np.sqrt(dim)
        T = sizes * rng.standard_normal((len(sizes), dim))
        start = T[np.argmin(loss(T))]
        size, h = 0.3 * np.linalg.norm(start), 3e-3  # the optimiser's unit, and a step in it
        stencil = h * np.vstack([np.zeros(dim), np.eye(dim), -np.eye(dim)])

        def with_slope(t: Array) -> tuple[float, Array]:
            values = loss(start + size * (t + stencil))
            return values[0], (values[1 : dim + 1] - values[dim + 1 :]) / (2 * h)

        limits = {"maxfun": 20, "maxiter": 20, "gtol": 3e-3}
        found = optimize.minimize(
            with_slope, np.zeros(dim), jac=True, method="L-BFGS-B", options=limits
        )
        return inside(start + size * found.x[None])[0], float(self._unit * np.exp(-found.fun))


def _terms(Z: Array, Z2: Array, w: Array) -> tuple[Array, list[Array], Array, Array]:
    """The covariance, its four terms, the squared distances, and the Matern's slope in those."""
    G, q, q2 = Z @ Z2.T, (Z**2).sum(axis=1), (Z2**2).sum(axis=1)
    r2 = w[4] * np.maximum(q[:, None] + q2 - 2 * G, 0.0)
    rest, slope = correlation_and_slope(MATERN52, r2)
    terms = [G, np.outer(q, q2), G**2, rest]
    return 1 + w[0] * G + w[1] * terms[1] + w[2] * terms[2] + w[3] * rest, terms, r2, slope


def _with_errors(K: Array, variances: Array) -> Array:
    return K + np.diag(variances + _JITTER * np.diag(K))


def _most_probable(Z: Array, heights: Array, errors: Array, shape: Shape) -> tuple[Array, Array]:
    """A few steps towards the mode of log w and B. The next run's fit goes on from there."""
    dim = Z.shape[1]
    values, vectors = np.linalg.eigh(shape.metric)
    expected = -_FADING * (vectors * np.log(values)) @ vectors.T
    # In these units the curvature is much alike in all directions, so few steps are needed.
    units = np.concatenate([_LOG_WEIGHT_SDS, np.full(dim**2, _TURN)]) / 3
    ends = np.repeat([[-30, -2], [12, 2]], [_N_WEIGHTS, dim**2], axis=1)

    def with_slope(scaled: Array) -> tuple[float, Array]:
        value, slope = negative_log_posterior(scaled * units, Z, heights, errors, expected)
        return value, slope * units

    found = optimize.minimize(
        with_slope,
        np.concatenate([shape.log_weights, np.zeros(dim**2)]) / units,
        jac=True,
        method="L-BFGS-B",
        bounds=optimize.Bounds(*ends / units),
        options={"maxfun": _ITERATIONS, "maxiter": _ITERATIONS},
    )
    return _unpack(found.x * units, dim)


def _unpack(parameters: Array, dim: int) -> tuple[Array, Array]:
    B = parameters[_N_WEIGHTS:].reshape(dim, dim)
    return parameters[:_N_WEIGHTS], (B + B.T) / 2


def negative_log_posterior(
    parameters: Array, Z0: Array, heights: Array, errors: Array, expected: Array
) -> tuple[float, Array]:
    """Of log w and B, where z = z0 exp(B), with the overall variance integrated out; its slope."""
    n, dim = Z0.shape
    log_weights, B = _unpack(parameters, dim)
    values, vectors = np.linalg.eigh(B)
    Z, w = Z0 @ (vectors * np.exp(values)) @ vectors.T, np.exp(log_weights)
    K, terms, r2, slope = _terms(Z, Z, w)
    factor, failed = linalg.lapack.dpotrf(_with_errors(K, w[5] * errors), lower=True)
    if failed:
        return 1e10, np.zeros_like(parameters)
    alpha = linalg.lapack.dpotrs(factor, heights, lower=True)[0]
    inverse, squares = linalg.lapack.dpotri(factor, lower=True)[0], heights @ alpha
    by_K = (inverse + np.tril(inverse, -1).T - n / squares * np.outer(alpha, alpha)) / 2

    by_r2 = by_K * w[3] * slope
    by_weights = [w[k] * np.vdot(by_K, term) for k, term in enumerate(terms)]
    by_weights += [np.vdot(by_r2, r2), w[5] * np.diag(by_K) @ errors]
    by_G = by_K * (w[0] + 2 * w[2] * terms[0]) - 2 * w[4] * by_r2
    by_q = 2 * w[1] * by_K @ np.diag(terms[0]) + 2 * w[4] * by_r2.sum(axis=1)
    by_A = 2 * Z0.T @ (by_G @ Z + by_q[:, None] * Z)
    # The derivative of a matrix exponential is a divided difference in its eigenbasis.
    divided = np.exp(values) * special.exprel(values[:, None] - values)
    by_B = vectors @ (vectors.T @ (by_A + by_A.T) / 2 @ vectors * divided) @ vectors.T

    scores, turn = (log_weights - _LOG_WEIGHTS) / _LOG_WEIGHT_SDS, (B - expected) / _TURN
    value = n / 2 * np.log(squares) + np.log(np.diag(factor)).sum()
    value += (scores @ scores + np.vdot(turn, turn)) / 2
    slopes = [by_weights + scores / _LOG_WEIGHT_SDS, (by_B + turn / _TURN).ravel()]
    return float(value), np.concatenate(slopes)


def _normalised(A: Array) -> Array:
    """The symmetric matrix of determinant 1 that gives the same shape."""
    vectors, values, _ = np.linalg.svd(A)
    values = np.maximum(values, _NARROWEST * values[0])
    return (vectors * values) @ vectors.T / np.exp(np.log(values).mean())
