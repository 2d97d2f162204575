"""BART as pymc-bart samples it, by particle Gibbs. It needs `pip install pymc-bart` (0.13).

The built-in BART is much faster. Start from this file to change what that one fixes, such as the
prior of the noise.
"""

import pymc as pm
import pymc_bart as pmb
import pytensor.tensor as pt
from pytensor.tensor.sharedvar import TensorSharedVariable

import bayesego as be


def model(
    X: TensorSharedVariable, y: TensorSharedVariable, noise: bool
) -> tuple[pt.TensorVariable, pt.TensorVariable]:
    # pymc-bart takes arrays, not pm.Data, so this model is compiled again for every fit.
    trees = pmb.BART("trees", X.get_value(), y.get_value(), m=50)
    sigma = pm.HalfNormal("sigma", 0.5 if noise else 0.1)
    pm.Normal("y", mu=trees, sigma=sigma, observed=y)
    return trees, sigma


# A step updates a tenth of the trees, so ten steps make one sweep.
surrogate = be.PyMCSurrogate(model=model, n_burn=1000, thin=10)
