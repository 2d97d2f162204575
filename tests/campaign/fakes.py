"""A tiny exact surrogate, so that the loop is tested quickly and apart from the samplers."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

import bayesego as be


def matern(U, V, scale):
    r = np.sqrt(5) * cdist(U, V) / scale
    return (1 + r + r**2 / 3) * np.exp(-r)


class FixedPosterior(be.Posterior):
    n_draws = 1

    def _whitened(self, U):
        return self.samples["whiten"] @ matern(self.data.U, U, self.surrogate.scale)

    def predict_unit(self, U, noise):
        v, s = self._whitened(U), self.samples
        variance = np.maximum(1 - (v**2).sum(axis=0), 0) + noise * s["nugget"]
        return be.Predictive((s["mean"] + s["e"] @ v)[None], np.sqrt(s["sigma2"] * variance)[None])

    def covariance_unit(self, U, V):
        prior = matern(U, V, self.surrogate.scale)
        return self.samples["sigma2"] * (prior - self._whitened(U).T @ self._whitened(V))[None]


@dataclass(frozen=True, kw_only=True)
class FixedGP(be.Surrogate):
    scale: float = 0.6
    posterior_class = FixedPosterior

    def sample(self, data, rng, state):
        nugget = 0.1 if self.noise else 1e-9
        K = matern(data.U, data.U, self.scale) + nugget * np.eye(len(data.y))
        whiten = np.linalg.inv(np.linalg.cholesky(K))
        e = whiten @ (data.y - data.y.mean())
        values = {"whiten": whiten, "e": e, "mean": data.y.mean(), "nugget": nugget}
        values["sigma2"] = np.mean(e**2)
        return {name: np.asarray(value) for name, value in values.items()}
