"""A Gaussian process on warped inputs, for a response that changes fastest at one end of a range.

Each input passes through its own Kumaraswamy distribution function, 1 - (1 - x^a)^b. An `a`
below 1 stretches the low end, much as a log scale would, and a `b` below 1 the high end.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt


def warp(X: pt.TensorVariable, a: pt.TensorVariable, b: pt.TensorVariable) -> pt.TensorVariable:
    # The gradient is infinite at 0 and 1, and a point may lie outside the bounds, so the curve
    # covers the inside of the range and a straight line carries on from there.
    inside = pt.clip(X, 1e-6, 1 - 1e-6)
    return 1 - (1 - inside**a) ** b + (X - inside)


def model(X: pt.TensorVariable, y: pt.TensorVariable, dim: int, noise: bool) -> pm.gp.Marginal:
    # a = b = 1 is no warp, so the priors are centred there.
    a = pm.LogNormal("a", 0.0, 0.7, dims="input")
    b = pm.LogNormal("b", 0.0, 0.7, dims="input")
    lengthscale = pm.LogNormal("lengthscale", np.log(0.5 * np.sqrt(dim)), 1.0, dims="input")
    amplitude = pm.LogNormal("amplitude", 0.0, 0.7)
    sigma = pm.LogNormal("sigma", np.log(0.2 if noise else 0.005), 1.2)

    stationary = pm.gp.cov.Matern52(dim, ls=lengthscale)
    warped = pm.gp.cov.WarpedInput(dim, cov_func=stationary, warp_func=warp, args=(a, b))
    gp = pm.gp.Marginal(cov_func=amplitude**2 * warped)
    gp.marginal_likelihood("y", X=X, y=y, sigma=sigma)
    return gp
