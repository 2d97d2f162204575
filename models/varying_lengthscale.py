"""A Gaussian process whose length scale varies, for a response that is calm here and busy there.

All length scales at x are multiplied by s(x), and log s is a sum of a few cosine waves in each
input. The covariance is the nonstationary Matern of Paciorek and Schervish, which is positive
definite for any s.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

# Half-periods across an input's range. More of them let the length scale change more abruptly.
WAVES = np.arange(1, 5)


class VaryingMatern52(pm.gp.cov.Covariance):
    """PyMC's own varying kernel, Gibbs, takes only one input. A kernel needs `full` and `diag`."""

    def __init__(
        self, dim: int, lengthscale: pt.TensorVariable, weights: pt.TensorVariable
    ) -> None:
        super().__init__(dim)
        self.lengthscale, self.weights = lengthscale, weights

    def stretch(self, X: pt.TensorVariable) -> pt.TensorVariable:
        waves = pt.cos(np.pi * X[:, :, None] * WAVES)
        return pt.exp((waves * self.weights).sum(axis=(1, 2)))

    def full(self, X: pt.TensorVariable, Xs: pt.TensorVariable | None = None) -> pt.TensorVariable:
        Xs = X if Xs is None else Xs
        s, t = self.stretch(X)[:, None], self.stretch(Xs)[None, :]
        mean_square = (s**2 + t**2) / 2
        squared_gaps = (((X[:, None] - Xs[None]) / self.lengthscale) ** 2).sum(axis=2)
        r = pt.sqrt(5 * squared_gaps / mean_square + 1e-12)  # sqrt has no gradient at 0
        # Points whose length scales differ cannot be fully correlated.
        overlap = (s * t / mean_square) ** (self.input_dim / 2)
        return overlap * (1 + r + r**2 / 3) * pt.exp(-r)

    def diag(self, X: pt.TensorVariable) -> pt.TensorVariable:
        return pt.ones(X.shape[:1])


def model(X: pt.TensorVariable, y: pt.TensorVariable, dim: int, noise: bool) -> pm.gp.Marginal:
    # Zero weights give a stationary process. Faster waves get less weight.
    weights = pm.Normal("weights", 0.0, 1 / (WAVES * np.sqrt(dim)), shape=(dim, len(WAVES)))
    lengthscale = pm.LogNormal("lengthscale", np.log(0.5 * np.sqrt(dim)), 1.0, dims="input")
    amplitude = pm.LogNormal("amplitude", 0.0, 0.7)
    sigma = pm.LogNormal("sigma", np.log(0.2 if noise else 0.005), 1.2)

    gp = pm.gp.Marginal(cov_func=amplitude**2 * VaryingMatern52(dim, lengthscale, weights))
    gp.marginal_likelihood("y", X=X, y=y, sigma=sigma)
    return gp
