"""A stationary Gaussian process in PyMC: the file to copy when you start a model of your own.

bayesego calls `model` inside a `pm.Model`, with X in the unit cube and y standardised, so the
priors below suit any units.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt


def model(X: pt.TensorVariable, y: pt.TensorVariable, dim: int, noise: bool) -> pm.gp.Marginal:
    # Points lie further apart in more dimensions, so the length scales grow with sqrt(dim).
    lengthscale = pm.LogNormal("lengthscale", np.log(0.5 * np.sqrt(dim)), 1.0, dims="input")
    amplitude = pm.LogNormal("amplitude", 0.0, 0.7)
    # A deterministic simulator keeps a little noise, for what is too fine to resolve.
    sigma = pm.LogNormal("sigma", np.log(0.2 if noise else 0.005), 1.2)

    # Marginal integrates the surface out, so NUTS has only the parameters above to sample.
    gp = pm.gp.Marginal(cov_func=amplitude**2 * pm.gp.cov.Matern52(dim, ls=lengthscale))
    gp.marginal_likelihood("y", X=X, y=y, sigma=sigma)
    return gp
