"""A flexible Gaussian process that may jump across boundaries, fitted by its posterior mode.

    z = warp(y) = f(x) + sum over boundaries of s(x) g(x) + noise

f is the sum of a Gaussian, an additive, a Matérn 3/2 and a quadratic term, on stretched inputs.
g is a constant plus a Gaussian term. For a discontinuity, the switch s is -1/2 on one side of its
boundary and 1/2 on the other. A `Profile` puts a continuous s in its place.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import linalg, optimize, special

from bayesego._types import Array
from bayesego.surrogates.fronts.search import cost, features, gradients
from bayesego.surrogates.transforms import LogWarp

_MEAN_VARIANCE, _JITTER, _DELTA = 4.0, 1e-8, 1e-5
_LOG_WEIGHTS = (-18.0, 7.0)


# Returns the covariance of a continuous switch s at scaled distances t from its boundary, and the
# derivative of each entry in its row's t.
Profile: TypeAlias = Callable[[Array], tuple[Array, Array]]


def sigmoid(t: Array) -> tuple[Array, Array]:
    s = special.expit(t) - 0.5
    return np.outer(s, s), np.outer(0.25 - s**2, s)


def hinge(t: Array) -> tuple[Array, Array]:
    s = np.hypot(1, t) / 50
    return np.outer(s, s), np.outer(t / s / 50**2, s)


def ridge(t: Array) -> tuple[Array, Array]:
    """Any smooth function of the distance, such as a peak or a pole: Matérn 5/2."""
    gap = t[:, None] - t
    decay = np.exp(-(r := np.abs(gap)))
    return (1 + r + r**2 / 3) * decay, -gap * (1 + r) * decay / 3


class Parameters(NamedTuple):
    """The hyperparameters.

    `weights` and `switched` are log variances; the response has variance 1.
    """

    lengthscales: Array  # logarithms
    stretches: Array  # of each input: the log ratio of its warping's slopes at the two ends
    warp: Array  # the same for the response
    noise_slopes: Array  # of the log noise variance, along each input
    weights: Array  # Gaussian, additive, Matérn, quadratic, noise
    switched: Array  # for each boundary: constant, Gaussian
    transition: Array  # empty, or a profile's log width and the changes to its boundary

    @classmethod
    def initial(cls, dim: int) -> "Parameters":
        lengths, weights = np.full(dim, np.log(0.3 * np.sqrt(dim))), [-1.0, -1, -3, -1, -5]
        return cls(
            lengths, np.zeros(dim), np.zeros(1), np.zeros(dim), np.array(weights), *np.empty((2, 0))
        )

    def like(self, vector: Array) -> "Parameters":
        return Parameters(
            *(vector[a:b] for a, b in pairwise(accumulate(map(len, self), initial=0)))
        )


@dataclass(frozen=True, eq=False)
class Model:
    """X is centred. With a `profile`, the response is continuous at the last boundary."""

    X: Array
    y: Array
    parameters: Parameters
    boundaries: tuple[Array, ...] = ()
    profile: Profile | None = None
    is_heteroscedastic: bool = False  # if False, the noise slopes stay at 0
    score: float = -np.inf  # the log posterior density at the mode

    @property
    def net_score(self) -> float:
        """The score, minus what the search for the boundaries could gain by chance."""
        return self.score - float(sum(map(cost, self.boundaries)))

    @property
    def warp(self) -> LogWarp:
        return self._warp(self.parameters.warp[0])

    def moved_boundary(self) -> Array:
        """The profile's boundary, after the fit has moved it."""
        return self._scaled_boundary(self.parameters.transition)[0]

    def with_jump(self, boundary: Array) -> "Model":
        """Add a discontinuity. Like the other changes below, this needs `fitted` afterwards."""
        switched = np.r_[self.parameters.switched, 0.0, -4.0]
        parameters = self.parameters._replace(switched=switched)
        return replace(self, parameters=parameters, boundaries=(*self.boundaries, boundary))

    def without(self, k: int) -> "Model":
        switched = np.delete(self.parameters.switched, [2 * k, 2 * k + 1])
        boundaries = self.boundaries[:k] + self.boundaries[k + 1 :]
        parameters = self.parameters._replace(switched=switched)
        return replace(self, parameters=parameters, boundaries=boundaries)

    def restarted(self, **changes: Array) -> "Model":
        """Reset the kernel hyperparameters to their initial values, except for `changes`."""
        switched = np.tile([0.0, -4.0], len(self.boundaries))
        fresh = Parameters.initial(self.X.shape[1])
        kept = {"switched": switched, "transition": self.parameters.transition}
        kept |= {"warp": self.parameters.warp, **changes}
        return replace(self, parameters=fresh._replace(**kept))

    def smoothed(self, k: int, profile: Profile, width: float) -> "Model":
        """Replace discontinuity k by a continuous profile of this width."""
        boundary, rest = self.boundaries[k], self.without(k)
        near = np.argsort(np.abs(features(self.X) @ boundary))[:10]
        boundary = boundary / np.linalg.norm(gradients(boundary, self.X[near]), axis=1).mean()
        switched = np.r_[rest.parameters.switched, self.parameters.switched[2 * k : 2 * k + 2]]
        transition = np.r_[np.log(width), np.zeros(len(boundary))]
        parameters = rest.parameters._replace(switched=switched, transition=transition)
        return Model(self.X, self.y, parameters, (*rest.boundaries, boundary), profile)

    def sharpened(self) -> "Model":
        """Replace the profile by a discontinuity again."""
        parameters = self.parameters._replace(transition=np.empty(0))
        return replace(self, parameters=parameters, profile=None)

    def fitted(self, least_width: float = 1e-5, turning: bool = False) -> "Model":
        """Optimise to the nearest mode.

        `turning` lets a profile's boundary tilt towards any input.
        """
        p, low, high = self.parameters, self.y.min(), self.y.max()
        # The warp may be as strong as the logarithm of the response, or of its negative.
        reach = np.log(abs(high)) - np.log(abs(low)) if low > 0 or high < 0 else 0.0
        bounds = [
            *[(-3.5, 4.0)] * len(p.lengthscales),
            *[(-8.0, 8.0)] * len(p.stretches),
            (max(min(reach, -4.0), -25.0), min(max(reach, 4.0), 100.0)),
            *[(-12.0, 12.0) if self.is_heteroscedastic else (0.0, 0.0)] * len(p.noise_slopes),
            *[_LOG_WEIGHTS] * (len(p.weights) + len(p.switched)),
        ]
        if self.profile:
            free = self.boundaries[-1] != 0
            free[: 1 + self.X.shape[1] * turning] = True
            bounds += [(np.log(least_width), 0.0), *[(-50.0 * on, 50.0 * on) for on in free]]
        result = optimize.minimize(
            lambda vector: self._loss(p.like(vector)),
            np.clip(np.concatenate(p), *np.transpose(bounds)),
            jac=True,
            method="L-BFGS-B",
            bounds=bounds,
            options={"maxfun": 80, "ftol": 2e-5, "maxcor": 20},
        )
        return replace(self, parameters=p.like(result.x), score=-float(result.fun))

    def whitening(self) -> tuple[Array, Array]:
        """The warped response and its precision matrix."""
        p = self.parameters
        return self._warped(p.warp[0])[0], _inverse(self._covariance(p).total)[0]

    def z_scores(self, points: Array, level: float) -> Array:
        """By how many standard deviations the predictions at the points exceed `level`."""
        p, n = self.parameters, len(self.y)
        z, precision = self.whitening()
        K = replace(self, X=np.vstack([self.X, points]))._covariance(p).total
        variance = K.diagonal()[n:] - ((K[n:, :n] @ precision) * K[n:, :n]).sum(axis=1)
        # Extend the warp along its tangent, because it may be undefined at a level beyond the runs.
        warp, end = self.warp, np.clip(level, self.y.min(), self.y.max())
        raw, target = warp.forward(self.y), warp.forward(end)
        target = (target + (level - end) * np.exp(warp.log_slope(end)) - raw.mean()) / raw.std()
        return (K[n:, :n] @ precision @ z - target) / np.sqrt(np.maximum(variance, _JITTER))

    def across(self, k: int, points: Array) -> tuple[Array, Array, Array]:
        """Predict the response just below and just above boundary k, at the given points.

        Also return the z-score of the difference. Any profile must be a sigmoid at that boundary.
        """
        p, n = self.parameters, len(self.y)
        z, precision = self.whitening()
        both = replace(self, X=np.vstack([self.X, points]))
        rest = both.sharpened().without(k)
        constant, own = np.exp(p.switched[2 * k : 2 * k + 2])
        terms = rest._covariance(rest.parameters)
        switch = self._switch(self.boundaries[k])
        if self.profile:
            switch = special.expit(features(self.X) @ self.moved_boundary()) - 0.5
        height = (constant + own * terms.parts[0][n:, :n]) * switch
        variance = constant + own - ((height @ precision) * height).sum(axis=1)
        middle, jump = (cross @ precision @ z for cross in (terms.total[n:, :n], height))
        warp = self.warp
        raw = warp.forward(self.y)
        lower, upper = (
            warp.inverse(raw.mean() + raw.std() * (middle + s * jump / 2)) for s in (-1, 1)
        )
        return lower, upper, jump / np.sqrt(np.maximum(variance, _JITTER))

    @cached_property
    def _low_and_range(self) -> tuple[float, float]:
        return self.y.min(), np.ptp(self.y)

    @cached_property
    def _fixed_parts(self) -> list[Array]:
        """What no parameter changes: the quadratic term, and the covariance of each switch."""
        switches = map(self._switch, self.boundaries)
        return [(1 + self.X @ self.X.T) ** 2, *(np.outer(switch, switch) for switch in switches)]

    def _warp(self, strength: float) -> LogWarp:
        return LogWarp(*self._low_and_range, np.expm1(strength))

    def _warped(self, strength: float) -> tuple[Array, float]:
        """The standardised response, and the log Jacobian of the map from y / range(y)."""
        z, n = self._warp(strength).forward(self.y), len(self.y)
        centred = z - (total := z.sum()) / n
        sd = np.sqrt((centred**2).sum() / n)
        return centred / sd, float(-np.expm1(strength) * total - n * np.log(sd))

    def _switch(self, boundary: Array) -> Array:
        return (features(self.X) @ boundary > 0) - 0.5

    def _scaled_boundary(self, transition: Array) -> tuple[Array, Array]:
        """The profile's boundary divided by its width, and its derivatives in `transition`."""
        boundary = self.boundaries[-1]
        scaled = boundary * np.exp(-transition[0])
        # The boundary moves in units of the width. Its norm is fixed, so it cannot sharpen the
        # profile.
        unit = np.append(0.0, boundary[1:]) / np.linalg.norm(boundary[1:])
        moves = np.eye(len(unit)) - np.outer(unit, unit)
        return scaled + moves @ transition[1:], np.column_stack([-scaled, moves])

    def _covariance(self, p: Parameters) -> "_Covariance":
        V = _stretched(self.X, p.stretches) / np.exp(p.lengthscales)
        # A search evaluates this thousands of times, so the matrices are contiguous and reused.
        n, columns = len(V), np.ascontiguousarray(V.T)
        gaps = columns[:, :, None] - columns[:, None]
        each = gaps**2
        square = each.sum(axis=0)
        np.exp(np.multiply(each, -0.5, out=each), out=each)
        distance = np.sqrt(3 * square)
        decay, gaussian = np.exp(-distance), np.exp(-0.5 * square)
        quadratic, *switches = self._fixed_parts
        profile_slopes = np.empty((0, 0))
        if self.profile:
            t = features(self.X) @ self._scaled_boundary(p.transition)[0]
            switches[-1], profile_slopes = self.profile(t)
        parts = [gaussian, each.sum(axis=0), (1 + distance) * decay, quadratic]
        parts.append(np.diag(np.exp(self.X @ p.noise_slopes)))
        for switch in switches:
            parts += [switch, switch * gaussian]
        stack, weights = np.array(parts), np.exp(np.concatenate([p.weights, p.switched]))
        total = _weighted_sum(weights, stack) + _MEAN_VARIANCE
        total.flat[:: n + 1] += _JITTER + 1e-12 * total.diagonal().max()
        return _Covariance(total, stack, weights, V, gaps, each, decay, profile_slopes)

    def _loss(self, p: Parameters) -> tuple[float, Array]:
        """The negative log posterior density and its gradient.

        Rasmussen and Williams (2006), Gaussian Processes for Machine Learning, equation 5.9.
        """
        K, (z, log_jacobian) = self._covariance(p), self._warped(p.warp[0])
        precision, log_det = _inverse(K.total)
        alpha = precision @ z
        W = 0.5 * (np.outer(alpha, alpha) - precision)  # the derivative in the covariance matrix
        w = K.weights
        by_weight = w * (K.parts.reshape(len(w), -1) @ W.ravel())
        radial = w[0] * K.parts[0] + 3 * w[2] * K.decay + _weighted_sum(w[6::2], K.parts[6::2])
        by_pair = np.multiply(K.each, w[1], out=K.each)
        by_pair += radial
        by_pair *= K.gaps
        by_pair *= W
        by_input = 2 * np.ascontiguousarray(by_pair.sum(axis=1).T)
        moved = _stretched(self.X, p.stretches + _DELTA) / np.exp(p.lengthscales) - K.V
        z_moved, jacobian_moved = self._warped(p.warp[0] + _DELTA)
        by_transition = np.empty(0)
        if self.profile:
            by_parameter = features(self.X) @ self._scaled_boundary(p.transition)[1]
            by_t = 2 * (W * (w[-2] + w[-1] * K.parts[0]) * K.profile_slopes).sum(axis=1)
            by_transition = by_t @ by_parameter
        gradient = [
            -(by_input * K.V).sum(axis=0),
            (by_input * moved).sum(axis=0) / _DELTA,
            [(jacobian_moved - log_jacobian - alpha @ (z_moved - z)) / _DELTA],
            w[4] * (W.diagonal() * K.parts[4].diagonal()) @ self.X,
            by_weight,
            by_transition,
        ]
        vector = np.concatenate(p)
        centres, precisions = _prior(len(p.stretches), len(vector))
        shifted = vector - centres
        prior_gradient = precisions * shifted
        value = log_jacobian - 0.5 * (z @ alpha + log_det + prior_gradient @ shifted)
        return -value, prior_gradient - np.concatenate(gradient)


class _Covariance(NamedTuple):
    """The covariance matrix, and the pieces of it that its derivatives need."""

    total: Array
    parts: Array
    weights: Array
    V: Array  # the stretched inputs divided by their length scales
    gaps: Array
    each: Array
    decay: Array
    profile_slopes: Array  # empty without a profile


@cache
def _prior(dim: int, size: int) -> tuple[Array, Array]:
    """Means and precisions of weak normal priors on length scales, stretches, warp and noise."""
    counts = [dim, dim, 1 + dim, size - 3 * dim - 1]
    centres = np.r_[Parameters.initial(dim).lengthscales, np.zeros(size - dim)]
    return centres, np.repeat([1 / 1.5**2, 1 / 2.0**2, 1 / 5.0**2, 0.0], counts)


def _weighted_sum(weights: Array, matrices: Array) -> Array:
    n = matrices.shape[1]
    return (weights @ matrices.reshape(-1, n * n)).reshape(n, n)


def _stretched(X: Array, strengths: Array) -> Array:
    U = X + 0.5
    return U * special.exprel(strengths * U) / special.exprel(strengths)


def _inverse(K: Array) -> tuple[Array, float]:
    """The inverse and the log determinant."""
    lower = linalg.cholesky(K, lower=True, check_finite=False)
    root = linalg.lapack.dtrtri(lower, lower=True)[0]
    return root.T @ root, 2 * float(np.log(lower.diagonal()).sum())
