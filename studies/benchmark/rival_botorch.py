"""BoTorch as its introduction uses it: SingleTaskGP, LogEI and optimize_acqf."""

import warnings

import numpy as np
import torch
from botorch.acquisition import LogExpectedImprovement, qLogNoisyExpectedImprovement
from botorch.exceptions import ModelFittingError
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from botorch.optim import optimize_acqf
from gpytorch.mlls import ExactMarginalLogLikelihood

from bayesego._types import Array
from bayesego.study import Trial


def propose(X: Array, y: Array, noise: bool = False) -> Array:
    """One design step. BoTorch maximises, and knows no failed run: those get the worst value."""
    inputs = torch.tensor(X)
    values = torch.tensor(-np.nan_to_num(y, nan=np.nanmax(y)))[:, None]
    model = SingleTaskGP(inputs, values)
    try:
        fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
    except ModelFittingError:
        model.eval()
    if noise:
        criterion = qLogNoisyExpectedImprovement(model, inputs)
    else:
        criterion = LogExpectedImprovement(model, values.max())
    bounds = torch.tensor([[0.0] * X.shape[1], [1.0] * X.shape[1]], dtype=torch.double)
    point, _ = optimize_acqf(criterion, bounds, q=1, num_restarts=10, raw_samples=512)
    return point[0].numpy()


def optimize(trial: Trial) -> None:
    torch.manual_seed(trial.seed)
    with warnings.catch_warnings(action="ignore"):
        while trial.remaining:
            trial(propose(trial.X, trial.y, trial.noise))
