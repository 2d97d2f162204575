"""A Gaussian mixture fitted to points, for use as a proposal that covers all their modes."""

from typing import NamedTuple

import numpy as np
from scipy import special

from bayesego._types import Array

_ROUNDS = 6


class Mixture(NamedTuple):
    """Component k has the weight `shares[k]`, and the covariance `roots[k] @ roots[k].T`."""

    shares: Array
    means: Array
    roots: Array

    def logpdf(self, Z: Array) -> Array:
        return special.logsumexp(self.log_parts(Z), axis=0)

    def log_parts(self, Z: Array) -> Array:
        """Each component's weighted log density: (n_components, n_points)."""
        # With the points on the last axis, NumPy's inner loops are long.
        scores = np.linalg.inv(self.roots) @ (np.ascontiguousarray(Z.T) - self.means[..., None])
        log_scale = np.linalg.slogdet(self.roots)[1] + Z.shape[1] / 2 * np.log(2 * np.pi)
        return (np.log(self.shares) - log_scale)[:, None] - np.square(scores, out=scores).sum(
            axis=1
        ) / 2

    def place(self, chances: Array, steps: Array) -> Array:
        """Draw points, given one uniform number and one row of standard normal numbers for each."""
        which = np.searchsorted(np.cumsum(self.shares)[:-1], chances)
        Z = self.means[which]
        for k, root in enumerate(self.roots):
            Z[which == k] += steps[which == k] @ root.T
        return Z

    def aligned(self) -> "Mixture":
        """Rotate the roots so that only the first normal number moves along a component's mean."""
        along = np.einsum("kij,ki->kj", self.roots, self.means)
        axes = np.broadcast_to(np.eye(along.shape[1]), self.roots.shape)
        turns = np.linalg.qr(np.concatenate([along[..., None], axes], axis=2))[0]
        return self._replace(roots=self.roots @ turns)

    def with_tails(self, share: float, factor: float) -> "Mixture":
        """Give part of each component's weight to a wider copy, to bound importance weights."""
        return Mixture(
            np.concatenate([(1 - share) * self.shares, share * self.shares]),
            np.tile(self.means, (2, 1)),
            np.concatenate([self.roots, factor * self.roots]),
        )


def pooled(mixtures: list[Mixture], weights: list[float]) -> Mixture:
    shares = np.concatenate([w * m.shares for m, w in zip(mixtures, weights, strict=True)])
    _, means, roots = map(np.concatenate, zip(*mixtures, strict=True))
    return Mixture(shares / shares.sum(), means, roots)


def fit_mixture(Z: Array, most: int, rng: np.random.Generator) -> Mixture:
    """Fit up to `most` components by a few iterations of EM, from widely separated centres.

    A component with few points cannot estimate its correlations, so they are shrunk towards zero.
    """
    n, dim = Z.shape
    spread = Z.std(axis=0) + 1e-9
    nearest, distances = np.ones(n), list[Array]()
    while len(distances) < min(most, max(n // (8 * dim + 16), 1)) and nearest.any():
        centre = Z[rng.choice(n, p=nearest / nearest.sum())]
        distances.append((((Z - centre) / spread) ** 2).sum(axis=1))
        nearest = np.min(distances, axis=0)
    responsibility = 1.0 * (np.argmin(distances, axis=0) == np.arange(len(distances))[:, None])
    for _ in range(_ROUNDS):
        responsibility = responsibility[
            responsibility.sum(axis=1) >= min(3.0, responsibility.sum(axis=1).max())
        ]
        counts = responsibility.sum(axis=1)
        means = responsibility @ Z / counts[:, None]
        steps = Z - means[:, None]
        scatter = (steps * responsibility[..., None]).mT @ steps / counts[:, None, None]
        variances = np.einsum("kjj->kj", scatter)
        shrinkage = (dim / (dim + counts))[:, None] ** 2 * (
            variances + 0.05 * counts @ variances / n
        )
        scatter += (shrinkage + (1e-4 * spread) ** 2)[:, None] * np.eye(dim)
        mixture = Mixture(counts / counts.sum(), means, np.linalg.cholesky(scatter))
        responsibility = special.softmax(mixture.log_parts(Z), axis=0)
    return mixture
